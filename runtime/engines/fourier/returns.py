"""Claims on R = exp(X), whose mean is one unless the stock is a strict local martingale."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ....errors import NumericalError
from ...numerics import vecmath as vm
from ...numerics.black import LogNormal, normal
from ...numerics.jit import kernel
from ...numerics.quadrature import adaptive
from ...support.types import Array, Complex
from . import tails
from .inversion import Indices, Integrand, Inverse, Sample, invert, spans_of
from .special.elementary import times, wave
from .transforms import Transform

_WIDEST = 250.0  # in X; a payoff of the square of R would overflow beyond
_ROUNDING = 8e-16  # of an intrinsic value, as a share of the forward or the strike


def _distinct(maturity: Array, start: Array) -> tuple[Array, Array, Indices]:
    """The distinct pairs, and which of them each contract has."""
    keys = maturity + 1j * start if start.any() else maturity
    ordered, is_new = np.sort(keys), np.ones(len(keys), bool)
    is_new[1:] = ordered[1:] != ordered[:-1]
    distinct = ordered[is_new]
    return distinct.real, distinct.imag, distinct.searchsorted(keys)


def _periods(transform: Transform, maturity: Array, start: Array) -> tuple[Array, Array, Indices, Array]:
    """The distinct periods, which of them each contract has, and the Black variance that matches E[sqrt(R)] on each."""
    ends, starts, owners = _distinct(maturity, start)
    variance = -8 * transform.log(0.5, 0.0, ends, starts).real
    if not np.isfinite(variance).all():
        raise NumericalError("the transform could not be evaluated where it is needed; use MonteCarlo")
    return ends, starts, owners, np.maximum(variance, 1e-30)


@kernel
def _weighted_gap(log: Complex, y: Array, variance: Array, order: int, accuracy: float) -> tuple[Complex, Array, Array]:
    values, size, noise = np.empty_like(log), np.empty_like(y), np.empty_like(y)
    for row in range(len(y)):
        for i in range(y.shape[1]):
            here, over_square = log[row, i], 1 / (0.25 + y[row, i] ** 2)
            own, black = vm.exp(here.real), vm.exp(-variance[row] / 2 * (0.25 + y[row, i] ** 2))
            gap = (times(own, wave(here.imag)) if own != 0 else 0j) - black
            weight = over_square if order == 2 else math.sqrt(over_square) if order == 1 else 1.0
            values[row, i] = (
                gap * complex(0.5 * over_square, -y[row, i] * over_square) if order == 1 else times(weight, gap)
            )
            size[row, i] = (own + black) * weight
            noise[row, i] = accuracy * size[row, i] * (1 + vm.minimum(1e9, abs(here.real) + abs(here.imag)))
    return values, size, noise


def _envelope(transform: Transform, integrand: Callable[..., Sample]) -> Integrand | None:
    return None if transform.envelope is None else functools.partial(integrand, of=transform.envelope)


class Gap(NamedTuple):
    """The first three have an entry for each contract, and `owners` says which of the inverse's functions it has."""

    variance: Array
    integral: Array
    error: Array
    inverse: Inverse
    owners: Indices
    maturities: Array  # of those functions


def against_black(transform: Transform, maturity: Array, start: Array, order: int, k: Array, tolerance: Array) -> Gap:
    """Black's variance, the integral of (transform - Black's) times a weight along Re u = 1/2, and its error.

    The weight is 1, 1/u or 1/|u|**2 for the `order` 0, 1 or 2.
    That line lies inside the strip of every martingale (Andersen and Piterbarg, Theorem 8.4.4).
    """
    ends, starts, owners, variance = _periods(transform, maturity, start)
    tolerances, spans = spans_of(owners, tolerance, len(ends))[:, 0].copy(), spans_of(owners, k, len(ends))

    def integrand(rows: Indices, y: Array, of: Transform = transform) -> Sample:
        log = of.log(0.5 + 1j * y, 0.0, ends[rows, None], starts[rows, None])
        return Sample(*_weighted_gap(log, y, variance[rows], order, transform.accuracy), log.imag)

    envelope = _envelope(transform, integrand)
    inverse = invert(integrand, 1 / np.sqrt(variance), tolerances, transform.is_cheap, spans, envelope=envelope)
    return Gap(variance[owners], inverse(owners, k), inverse.errors[owners], inverse, owners, ends)


def _in_tails(
    transform: Transform,
    order: int,
    side: Array,
    k: Array,
    maturity: Array,
    start: Array,
    variance: Array,
    negligible: Array,
    tolerance: float,
    log_slopes: Callable[[Complex, Array], Complex] | None = None,
) -> tuple[Array, Array]:
    """For the `order` 0, 1 or 2: the density of X, the chance of a tail, or the option on it over its strike."""
    signed, begins, laws = _distinct(side * maturity, start)
    ends, starts, sides, spreads = abs(signed)[:, None], begins[:, None], np.sign(signed), np.empty(len(signed))
    spreads[laws] = np.sqrt(variance)

    def weight(rows: Indices, u: Complex) -> Complex:
        if order == 2:
            return 1 / (u * (u - 1))
        return sides[rows, None] / u if order == 1 else np.ones_like(u)

    envelope = transform.envelope
    return tails.Tails(
        log=lambda rows, u: transform.log(u, 0.0, ends[rows], starts[rows]),
        weight=weight,
        pole=np.maximum(sides, 0.0) if order == 2 else np.zeros(len(sides)),
        side=sides,
        spread=spreads,
        accuracy=transform.accuracy,
        is_cheap=transform.is_cheap,
        envelope=None if envelope is None else lambda rows, u: envelope.log(u, 0.0, ends[rows], starts[rows]),
        log_slopes=None if log_slopes is None else lambda rows, u: log_slopes(u, ends[rows]),
    ).prices(laws, k, negligible, tolerance)


def options(
    transform: Transform, side: int, strike: Array, maturity: Array, start: Array, tolerance: float
) -> tuple[Array, Array]:
    """E[(side (R - strike))+], with its error."""
    usable = np.where(strike > 0, strike, 1.0)
    k, root = np.log(usable), np.sqrt(usable)
    variance, integral, error, *_ = against_black(transform, maturity, start, 2, k, tolerance / root)
    mean, mean_error = np.ones_like(k), 0.0
    if not transform.is_martingale:
        mean, mean_error = np.exp(transform.log(1.0, 0.0, maturity, start).real), transform.accuracy
    wing = np.where(k < 0, -1, 1)
    # Taking the side that is out of the money keeps small prices free of rounding from the large ones.
    outside = LogNormal(-k * np.sign(k), variance).option(1.0, 1) * np.maximum(usable, 1) - root * integral
    outside = np.where(strike > 0, outside + (mean - 1) * (wing > 0), 0.0)
    error = np.where(strike > 0, root * error + 1e-13 * np.minimum(usable, 1) + mean_error * (wing > 0), 0.0)
    is_inside = np.where(strike > 0, wing, -1) != side
    parity = np.where(is_inside, side * (mean - strike), 0.0)
    rounding = np.where(is_inside, _ROUNDING * np.maximum(abs(strike), 1) + mean_error, 0.0)
    if transform.has_tails and len(rows := tails.lacks_digits(outside, error, tolerance)):
        negligible = np.maximum(rounding / usable / 10, tails.SMALLEST)
        small, its_error = _in_tails(
            transform, 2, wing[rows], k[rows], maturity[rows], start[rows], variance[rows], negligible[rows], tolerance
        )
        outside, error = tails.improved(outside, error, rows, usable[rows] * small, usable[rows] * its_error)
    highest = mean - np.minimum(strike, 0) if side > 0 else np.maximum(strike, 0)
    return np.clip(outside + parity, np.maximum(side * (mean - strike), 0), highest), error + rounding


def far_options(
    transform: Transform,
    side: Array,
    strike: Array,
    maturity: Array,
    tolerance: float,
    log_slopes: Callable[[Complex, Array], Complex] | None = None,
) -> tuple[Array, Array]:
    """Options that are far out of the money, and their errors. With `log_slopes`, as in `Tails`."""
    start, negligible = 0 * maturity, np.full(len(strike), tails.SMALLEST)
    _, _, owners, variance = _periods(transform, maturity, start)
    terms = side, np.log(strike), maturity, start, variance[owners], negligible
    value, error = _in_tails(transform, 2, *terms, tolerance, log_slopes)
    return strike * value, strike * error


def digitals(transform: Transform, side: Any, strike: Array, maturity: Array, tolerance: float) -> tuple[Array, Array]:
    """The chance that side (R - strike) is positive. The side may differ from strike to strike."""
    if not transform.has_density and len(strike) > 1:  # an integral ends only if the atom is on one side of its strikes
        each = zip(np.broadcast_to(side, strike.shape), strike[:, None], maturity[:, None], strict=True)
        value, error = np.hstack([digitals(transform, *terms, tolerance) for terms in each])
        return value, error
    usable = np.where(strike > 0, strike, 1.0)
    k, root = np.log(usable), np.sqrt(usable)
    variance, integral, error, *_ = against_black(transform, maturity, 0 * maturity, 1, k, tolerance * root)
    value = normal(-side * (k + variance / 2) / np.sqrt(variance)) + side * integral / root
    value, error = np.where(strike > 0, np.clip(value, 0, 1), side > 0), (error / root + 1e-13) * (strike > 0)
    return _with_tails(transform, 1, np.full(len(k), side), k, maturity, variance, value, error, tolerance)


def densities(transform: Transform, level: Array, maturity: Array, tolerance: float) -> tuple[Array, Array]:
    """Of R."""
    usable = np.where(level > 0, level, 1.0)
    k, root = np.log(usable), np.sqrt(usable)
    variance, integral, error, *_ = against_black(transform, maturity, 0 * maturity, 0, k, tolerance * usable * root)
    black = np.exp(-((k + variance / 2) ** 2) / (2 * variance)) / np.sqrt(2 * math.pi * variance)
    value, error = np.maximum(black + integral / root, 0) * (level > 0), (error / root + 1e-15 * black) * (level > 0)
    value, error = _with_tails(transform, 0, np.where(k < 0, -1, 1), k, maturity, variance, value, error, tolerance)
    return value / usable, error / usable


def _with_tails(
    transform: Transform,
    order: int,
    side: Array,
    k: Array,
    maturity: Array,
    variance: Array,
    value: Array,
    error: Array,
    tolerance: float,
) -> tuple[Array, Array]:
    if not (transform.has_tails and len(rows := tails.lacks_digits(value, error, tolerance))):
        return value, error
    start, negligible = np.zeros(len(rows)), np.full(len(rows), tails.SMALLEST)
    small = _in_tails(
        transform, order, side[rows], k[rows], maturity[rows], start, variance[rows], negligible, tolerance
    )
    return tails.improved(value, error, rows, *small)


def expectation(
    transform: Transform, payoff: Callable[[Array], Array], kinks: Array, maturity: float, tolerance: float
) -> tuple[float, float]:
    """Of any payoff of R, against the density (Andersen and Piterbarg, section 8.4.5).

    Each wing has its density from the line Re u that matches the payoff's growth there, so that errors do not grow.
    """
    spread = math.sqrt(_periods(transform, np.array([maturity]), np.zeros(1))[3][0])
    size = max(float(np.max(abs(payoff(np.exp(np.linspace(-2, 2, 41) * min(spread, 1)))))), 1e-300)
    value = error = 0.0
    for side in (1, -1):
        with np.errstate(all="ignore"):
            near, far = abs(payoff(np.exp(side * np.array([6.0, 12.0])))) + size
        growth = side * round(math.log(far / near) / 6, 1) if np.isfinite(far) else math.inf
        tilt = growth if side * growth > 0.25 else 0.0
        exponents = tilt + side * np.r_[0, 2.0 ** np.arange(-8, 6, 0.5) / min(spread, 1)]
        moments = transform.log(exponents, 0.0, maturity).real if math.isfinite(tilt) else np.array([math.inf])
        if not np.isfinite(moments[0]):
            raise NumericalError(f"the payoff grows like S**{growth:g}, and that moment is infinite at this maturity")
        reaches = (moments[1:] - math.log(tolerance / size / 1000)) / abs(exponents[1:] - tilt)  # by Chernoff's bound
        reach = max(np.min(reaches, where=np.isfinite(reaches), initial=math.inf), spread)
        end = min(reach, _WIDEST / max(abs(tilt) / 2, 1))
        inverse = _tilted(transform, tilt, maturity, spread, tolerance / size / end / 8)

        def integrand(x: Array, side: int = side, tilt: float = tilt, inverse: Inverse = inverse) -> Array:
            weight = payoff(np.exp(side * x)) * np.exp(-tilt * side * x)
            return np.array([weight * inverse(np.zeros(len(x), np.int64), side * x), abs(weight) * inverse.errors[0]])

        marks = side * np.log(kinks[kinks > 0])
        edges = np.union1d(
            spread * np.sinh(np.linspace(0, math.asinh(end / spread), 129)), marks[(marks > 0) & (marks < end)]
        )
        (part, noise), rough = adaptive(integrand, edges, tolerance / 8)
        lost = 0.0 if reach <= end else float(abs(integrand(np.array([end]))).sum()) * end
        value, error = value + part, error + noise + rough + lost + tolerance / 100
    return value, error


def _tilted(transform: Transform, tilt: float, maturity: float, spread: float, tolerance: float) -> Inverse:
    """exp(tilt x) times the density of X."""

    def integrand(_rows: Indices, y: Array, of: Transform = transform) -> Sample:
        own = np.exp(log := of.log(tilt + 1j * y, 0.0, maturity))
        return Sample(own, abs(own), transform.accuracy * abs(own) * (1 + np.minimum(abs(log), 1e9)), log.imag)

    envelope = _envelope(transform, integrand)
    return invert(integrand, np.array([1 / spread]), np.array([tolerance]), transform.is_cheap, envelope=envelope)
