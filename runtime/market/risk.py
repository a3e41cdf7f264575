"""Risk by bucket, against a discount or a variance curve. Andersen and Piterbarg, section 6.4."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from ...errors import InputError, unknown
from ..support.display import table
from ..support.terms import Term, checked
from ..support.types import Array
from .discount import DiscountCurve
from .instruments import Instrument
from .variance import VarianceCurve

Curve = DiscountCurve | VarianceCurve
_KINDS = ("par", "cumulative", "forward")


@attrs.frozen(eq=False)
class BucketRisk:
    """`deltas` has a row for the bucket that ends at each of `maturities`. `parallel` is for all of them at once.

    They are slopes for each unit of rate, of swap volatility, or of forward variance.
    """

    maturities: Array
    deltas: Array
    parallel: Term

    def _repr_html_(self) -> str:
        rows = self.deltas.reshape(len(self.maturities), -1).T
        return table(
            "Risk by bucket", {"maturity": self.maturities} | {f"delta {k or ''}": row for k, row in enumerate(rows)}
        )


def bucket_risk(value: Any, curve: Curve, kind: str = "par", *, buckets: Any = None, shift: float = 1e-4) -> BucketRisk:
    """How `value(curve)`, or an instrument's value, moves with each part of the curve, by central differences.

    "par" shifts one quote at a time and rebuilds the curve. "cumulative" keeps each shift in place for the next, so
    that the deltas sum to the parallel one. "forward" shifts the forward curve between maturities: the quotes', or for
    a discount curve any `buckets`.
    """
    if kind not in _KINDS:
        raise InputError("kind: " + unknown("kind", str(kind), _KINDS))
    maturities, shifted = _shifts(curve, kind == "forward", buckets)
    function, shift = _valuation(value, curve), checked(shift, "shift", "positive", True)

    def slope(pattern: Array) -> Array:
        up, down = (function(shifted(side * shift * pattern)) for side in (1, -1))
        return np.asarray(np.subtract(getattr(up, "value", up), getattr(down, "value", down)) / (2 * shift))

    if kind == "cumulative":
        totals = np.array([slope(pattern) for pattern in np.tri(len(maturities))])
        return BucketRisk(maturities, np.diff(totals, axis=0, prepend=0), totals[-1])
    return BucketRisk(
        maturities, np.array([slope(row) for row in np.identity(len(maturities))]), slope(1 + 0 * maturities)[()]
    )


def jacobian_hedge(
    value: Any, curve: Curve, hedges: Sequence[Any], *, buckets: Any = None, weights: Any = 1.0, reluctance: Any = 0.0
) -> Array:
    """The holdings of `hedges`, instruments or functions of the curve, with the forward-bucket risk of `value`.

    By least squares, with `weights` on the buckets and a `reluctance` to use each hedge.
    """
    functions = [_valuation(item, curve) for item in (value, *hedges)]
    slopes = bucket_risk(
        lambda moved: [float(getattr(v := f(moved), "value", v)) for f in functions], curve, "forward", buckets=buckets
    ).deltas
    weights, reluctance = (
        checked(weights, "weights", "zero or positive"),
        checked(reluctance, "reluctance", "zero or positive"),
    )
    if np.shape(weights) not in ((), (len(slopes),)) or np.shape(reluctance) not in ((), (len(hedges),)):
        raise InputError(f"weights needs one number or {len(slopes)}, and reluctance one or {len(hedges)}")
    weighted = slopes * np.reshape(weights, (-1, 1))
    matrix, target = (
        np.vstack([weighted[:, 1:], reluctance * np.identity(len(hedges))]),
        np.r_[weighted[:, 0], np.zeros(len(hedges))],
    )
    return np.asarray(np.linalg.lstsq(matrix, target, rcond=None)[0], float)


def _valuation(value: Any, curve: Curve) -> Callable[[Any], Any]:
    if isinstance(value, Instrument) and isinstance(curve, DiscountCurve):
        return lambda moved: value.value(moved, curve.recipe and curve.recipe.discount)
    if not callable(value):
        raise InputError(f"expected a function of the curve, or a rate instrument, not a {type(value).__name__}")
    return value  # type: ignore[no-any-return]


def _shifts(curve: Curve, of_forwards: bool, buckets: Any) -> tuple[Array, Callable[[Array], Curve]]:
    """The ends of the buckets, and the curve as a function of a shift in each."""
    if not isinstance(curve, DiscountCurve | VarianceCurve):
        raise InputError(f"curve: expected a DiscountCurve or a VarianceCurve, not a {type(curve).__name__}")
    if buckets is not None and not (of_forwards and isinstance(curve, DiscountCurve)):
        raise InputError("only the forward rates of a discount curve take buckets of their own")
    if isinstance(curve, VarianceCurve):
        years, vols = curve.maturities, curve.vols

        def moved(shifts: Array) -> Array:
            return (
                np.sqrt(vols**2 + np.cumsum(shifts * np.diff(years, prepend=0)) / years)
                if of_forwards
                else vols + shifts
            )

        return years, lambda shifts: attrs.evolve(curve, vols=moved(shifts))
    recipe = curve.recipe
    quoted = (
        curve.maturities if recipe is None else np.array([instrument.maturity for instrument in recipe.instruments])
    )
    if of_forwards:
        ends = np.unique(quoted if buckets is None else checked(buckets, "buckets", "positive"))
        spans = np.column_stack([np.r_[0, ends[:-1]], ends])
        return ends, lambda shifts: attrs.evolve(
            curve, overlays=[*curve.overlays, *np.column_stack([spans, shifts]).tolist()]
        )
    if recipe is None:
        raise InputError('this curve does not know its instruments; take one from bootstrap, or kind="forward"')

    def rebuilt(shifts: Array) -> Any:
        return attrs.evolve(
            recipe, instruments=[i.shifted(s, curve) for i, s in zip(recipe.instruments, shifts, strict=True)]
        ).curve()

    return quoted, rebuilt
