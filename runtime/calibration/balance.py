"""How much each kind of quote counts in a fit, and warnings of a fit that a few of them have decided."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from ..support.types import Array
from .pricers import Smiles
from .result import Fit
from .targets import Kind, Target

_SLIGHT_SHARE = 0.02  # of all the weight: a kind with less has next to none
_VISIBLE_MISS = 0.03  # of the mean quote: a smaller error needs no warning
_FAR = 1.5  # standard deviations of the log price, from the forward to where the wings begin
_MOST = 0.5  # a share of the squared error
_MUCH_BETTER = 0.5  # a factor on a squared error


def balanced(targets: Sequence[Target]) -> list[Target]:
    """Each kind of quote counts the same, relative to its mean, however many quotes and sets of them it has.

    The weighted mean of the squared errors is then proportional to the square of `Fit.joint_error`.
    """
    kinds = np.concatenate([target.kinds for target in targets])
    quoted = np.concatenate([target.quoted for target in targets])
    by_kind = {kind: 1 / (np.sum(kinds == kind) * quoted[kinds == kind].mean() ** 2) for kind in set(kinds)}
    mean = np.mean([by_kind[kind] for kind in kinds])
    return [attrs.evolve(t, weights=np.array([by_kind[kind] for kind in t.kinds]) / mean) for t in targets]


def slighted_kinds(fit: Fit) -> Iterator[str]:
    """Those that have next to no weight and are missed. One with no weight at all was left out on purpose.

    A kind's share is its part of the objective if all quotes were missed by the same fraction of their kind's mean.
    """
    means = {kind: fit.quoted[fit.kinds == kind].mean() for kind in fit.by_kind}
    counted = {kind: fit.weights[fit.kinds == kind].sum() * mean**2 for kind, mean in means.items()}
    for kind, error in fit.by_kind.items():
        share, miss = counted[kind] / sum(counted.values()), error / means[kind]
        if 0 < share < _SLIGHT_SHARE and miss > _VISIBLE_MISS:
            yield (
                f"the {kind}s have {share:.2%} of the weight, and are missed by {miss:.0%} of their mean; "
                'weights="balanced" (--weights balanced) makes each kind of quote count the same'
            )


def driven_by_wings(fit: Fit, targets: Sequence[Target], jacobian: Array) -> Iterator[str]:
    """Whether options far from the money hold most of the error, and the others are fitted much worse for their sake.

    How well the others could be fitted without them is told by one Gauss-Newton step. `jacobian` has the slopes of the
    weighted errors in its first rows.
    """
    is_far = np.concatenate([_distances(target) > _FAR for target in targets])
    is_near = ~is_far & (fit.kinds == Kind.OPTION)
    residuals = np.sqrt(fit.weights / fit.weights.sum()) * fit.errors
    squares = residuals**2
    if is_near.sum() <= 2 * jacobian.shape[1] or squares[is_far].sum() <= _MOST * squares.sum():
        return
    slopes = jacobian[: len(residuals)][~is_far]
    step, *_ = np.linalg.lstsq(slopes, -residuals[~is_far], rcond=None)
    left = np.sum((residuals[~is_far] + slopes @ step) ** 2)
    miss = np.sqrt(np.mean(fit.errors[is_near] ** 2))
    if left < _MUCH_BETTER * squares[~is_far].sum() and miss > _VISIBLE_MISS * fit.quoted[is_near].mean():
        yield (
            f"options far from the money drive this fit: the {is_far.mean():.0%} of the quotes beyond {_FAR:g} "
            f"standard deviations hold {squares[is_far].sum() / squares.sum():.0%} of the squared error, and for their "
            f'sake the nearer ones are missed by {100 * miss:.1f} points; try weights="vega" (--weights vega), '
            "or a range of moneyness"
        )


def _distances(target: Target) -> Array:
    """Of options on the stock from their forwards, in standard deviations. Other quotes have none."""
    if not isinstance(target.pricer, Smiles):
        return np.zeros(len(target.quoted))
    return np.asarray(abs(np.log(target.pricer.quotes.moneyness)) / (target.quoted * np.sqrt(target.maturities)))
