"""Risk by bucket, against a discount or a variance curve. Andersen and Piterbarg, section 6.4."""

import functools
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
        deltas = {f"delta {index or ''}": row for index, row in enumerate(rows)}
        return table("Risk by bucket", {"maturity": self.maturities} | deltas)


def bucket_risk(value: Any, curve: Curve, kind: str = "par", *, buckets: Any = None, shift: float = 1e-4) -> BucketRisk:
    """How `value(curve)`, or an instrument's value, moves with each part of the curve, by central differences.

    "par" shifts one quote at a time and rebuilds the curve. "cumulative" keeps each shift in place for the next, so
    that the deltas sum to the parallel one. "forward" shifts the forward curve between maturities: the quotes', or for
    a discount curve any `buckets`.
    """
    if kind not in _KINDS:
        raise InputError("kind: " + unknown("kind", str(kind), _KINDS))
    maturities, shifted = _shifts(curve, kind == "forward", buckets)
    function, shift = _valuation(value, curve), checked(shift, "shift", "positive", scalar=True)

    def slope(pattern: Array) -> Array:
        up, down = (function(shifted(side * shift * pattern)) for side in (1, -1))
        return np.asarray(np.subtract(_number(up), _number(down)) / (2 * shift))

    if kind == "cumulative":
        totals = np.array([slope(pattern) for pattern in np.tri(len(maturities))])
        return BucketRisk(maturities, np.diff(totals, axis=0, prepend=0), totals[-1])
    deltas = np.array([slope(pattern) for pattern in np.identity(len(maturities))])
    return BucketRisk(maturities, deltas, slope(np.ones_like(maturities))[()])


def jacobian_hedge(
    value: Any, curve: Curve, hedges: Sequence[Any], *, buckets: Any = None, weights: Any = 1.0, reluctance: Any = 0.0
) -> Array:
    """The holdings of `hedges`, instruments or functions of the curve, with the forward-bucket risk of `value`.

    By least squares, with `weights` on the buckets and a `reluctance` to use each hedge.
    """
    functions = [_valuation(item, curve) for item in (value, *hedges)]

    def values(moved: Curve) -> list[float]:
        return [float(_number(function(moved))) for function in functions]

    slopes = bucket_risk(values, curve, "forward", buckets=buckets).deltas
    weights = checked(weights, "weights", "zero or positive")
    reluctance = checked(reluctance, "reluctance", "zero or positive")
    if np.shape(weights) not in ((), (len(slopes),)) or np.shape(reluctance) not in ((), (len(hedges),)):
        raise InputError(f"weights needs one number or {len(slopes)}, and reluctance one or {len(hedges)}")
    of_value, of_hedges = np.hsplit(slopes * np.reshape(weights, (-1, 1)), [1])
    matrix = np.vstack([of_hedges, reluctance * np.identity(len(hedges))])
    holdings, *_ = np.linalg.lstsq(matrix, np.r_[of_value.ravel(), np.zeros(len(hedges))], rcond=None)
    return np.asarray(holdings, float)


def _number(found: Any) -> Any:
    """A valuation may return a `Result`."""
    return getattr(found, "value", found)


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
        move = _with_forward_variances if of_forwards else _with_swap_vols
        return curve.maturities, functools.partial(move, curve)
    quoted = curve.maturities
    if curve.recipe is not None:
        quoted = np.array([instrument.maturity for instrument in curve.recipe.instruments])
    if of_forwards:
        ends = np.unique(quoted if buckets is None else checked(buckets, "buckets", "positive"))
        return ends, functools.partial(_with_forward_rates, curve, ends)
    if curve.recipe is None:
        raise InputError('this curve does not know its instruments; take one from bootstrap, or kind="forward"')
    return quoted, functools.partial(_with_quoted_rates, curve)


def _with_swap_vols(curve: VarianceCurve, shifts: Array) -> Curve:
    return attrs.evolve(curve, vols=curve.vols + shifts)


def _with_forward_variances(curve: VarianceCurve, shifts: Array) -> Curve:
    added = np.cumsum(shifts * np.diff(curve.maturities, prepend=0))
    return attrs.evolve(curve, vols=np.sqrt(curve.vols**2 + added / curve.maturities))


def _with_forward_rates(curve: DiscountCurve, ends: Array, shifts: Array) -> Curve:
    added = np.column_stack([np.r_[0, ends[:-1]], ends, shifts])
    return attrs.evolve(curve, overlays=[*curve.overlays, *added.tolist()])


def _with_quoted_rates(curve: DiscountCurve, shifts: Array) -> Any:
    pairs = zip(curve.recipe.instruments, shifts, strict=True)
    return attrs.evolve(curve.recipe, instruments=[quoted.shifted(shift, curve) for quoted, shift in pairs]).curve()
