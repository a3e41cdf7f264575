"""Simulation of the swap rate until it reaches zero. Carr and Sun, section 6.1.

With realized variance as the clock, the state follows dy = b dt + g dW, and the time at which it reaches zero is the
variance realized up to the maturity. Given the path of y, the log of the forward is normal: it has moved by the sum of
rho dW - rho**2 dt/2, and a variance of (1 - rho**2) dt is left undrawn.

Far from zero the steps are Platen's, of weak order 2 (Kloeden and Platen, section 15.1). Near it they have frozen
coefficients, for which a Brownian bridge gives the chance of a crossing exactly, and its time, which is inverse
Gaussian.
"""

import attrs
import numpy as np
from numpy.typing import NDArray

from ....errors import NumericalError
from ...models.swap_rate import CompiledSwapRateModel
from ...support.types import Array

_MOST_STEPS = 200_000
_FAR = 5  # standard deviations of a step, from zero
_SHORTEST = 1 / 64  # of the usual step
_LEAST_NOISE = 1e-9  # of g, over the root of the usual step: the bridge divides by g
_NEAREST_END = 1e-12  # of a bridge to zero, over its start: the time of the crossing divides by it
_JUST_POSITIVE, _EXPLODED = 1e-300, 1e90  # values of y


@attrs.frozen(eq=False)
class Passage:
    """By start and path: the variance realized, the log stock given the swap rate's path, and the later state."""

    time: Array
    log_mean: Array
    undrawn: Array  # the variance of the rest of the log stock
    later: Array | None


@attrs.define(eq=False)
class _Walkers:
    """The paths that have not yet reached zero. Each array has one of them along its last axis."""

    y: Array  # a row for the state that ends, and perhaps one for a later state
    place: NDArray[np.intp]  # among all starts and paths
    path: NDArray[np.intp]  # walkers of one path share their random numbers
    usual_step: Array
    time: Array
    log_mean: Array
    undrawn: Array

    def without(self, ended: NDArray[np.intp]) -> "_Walkers":
        kept = np.delete(np.arange(len(self.place)), ended)
        return _Walkers(*(array.take(kept, axis=-1) for array in attrs.astuple(self, recurse=False)))


def first_passage(
    model: CompiledSwapRateModel, starts: Array, paths: int, steps: float, generator: np.random.Generator
) -> Passage:
    """`starts` has a row for the state that ends, perhaps one for a later state, and a column for each start.

    All starts share their random numbers. About `steps` steps cover the mean time, and more where the noise is large.
    """
    states, count = starts.shape
    y = np.repeat(starts, paths, axis=1)
    size = count * paths
    walkers = _Walkers(y, np.arange(size), np.tile(np.arange(paths), count), y[0] / steps, *np.zeros((3, size)))
    time, log_mean, undrawn, last_state = np.empty((4, count, paths))
    for _ in range(_MOST_STEPS):
        normal, chance = _draws(walkers, paths, generator)
        ended = _advance(model, walkers, steps, normal, chance, generator)
        if len(ended):
            places = walkers.place[ended]
            time.put(places, walkers.time[ended])
            log_mean.put(places, walkers.log_mean[ended])
            undrawn.put(places, walkers.undrawn[ended])
            last_state.put(places, walkers.y[-1, ended])
            walkers = walkers.without(ended)
        if not len(walkers.place):
            return Passage(time, log_mean, undrawn, last_state if states > 1 else None)
        if np.any(walkers.y > _EXPLODED):
            break
    raise NumericalError(f"on some paths the swap rate of {model.name} does not come down to zero")


def _draws(walkers: _Walkers, paths: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """A normal and a uniform number for each walker, drawn once for each path that still has one."""
    is_alive = np.zeros(paths, bool)
    is_alive[walkers.path] = True
    alive = np.count_nonzero(is_alive)
    own = (np.cumsum(is_alive) - 1)[walkers.path]
    return generator.standard_normal(alive)[own], generator.random(alive)[own]


def _advance(
    model: CompiledSwapRateModel,
    walkers: _Walkers,
    steps: float,
    normal: Array,
    chance: Array,
    generator: np.random.Generator,
) -> NDArray[np.intp]:
    """Takes one step, cut short where it meets zero. Returns the walkers for which it did."""
    y = walkers.y
    drift, g, (rho, *_) = model.coefficients(y)
    height = y[0]
    volatility = np.maximum(abs(g[0]), _LEAST_NOISE * np.sqrt(walkers.usual_step))
    g[0] = np.copysign(volatility, g[0])
    step = _step(height, drift[0], volatility, walkers.usual_step, steps)

    root = np.sqrt(step)
    noise = root * normal
    centre = y + drift * step
    moved = centre + g * noise
    is_far = centre[0] > _FAR * volatility * root

    # Platen's terms, in which differences of the coefficients stand for their derivatives.
    later_drift, _, _ = model.coefficients(np.maximum(moved, _JUST_POSITIVE))
    _, g_up, _ = model.coefficients(np.maximum(centre + g * root, _JUST_POSITIVE))
    _, g_down, _ = model.coefficients(np.maximum(centre - g * root, _JUST_POSITIVE))
    of_drift = (later_drift - drift) * step / 2
    of_bend = (g_up + g_down - 2 * g) * noise / 4
    of_slope = (g_up - g_down) * root * (normal**2 - 1) / 4
    moved += np.where(is_far, of_drift + of_bend + of_slope, 0.0)

    variance = volatility**2 * step
    crossing = np.exp(-2 * height * np.maximum(moved[0], 0) / variance)
    hit = np.flatnonzero(chance <= crossing)
    step[hit] *= _share_until_zero(height[hit], moved[0, hit], variance[hit], generator)
    noise[hit] = -(height[hit] + drift[0, hit] * step[hit]) / g[0, hit]
    moved[:, hit] = y[:, hit] + drift[:, hit] * step[hit] + g[:, hit] * noise[hit]

    walkers.y = np.maximum(moved, _JUST_POSITIVE)
    walkers.time += step
    walkers.log_mean += rho * (noise - rho * step / 2)
    walkers.undrawn += (1 - rho**2) * step
    return hit


def _step(height: Array, drift: Array, volatility: Array, usual: Array, steps: float) -> Array:
    """Longer than usual where the drift has far to go, and shorter where the noise is large beside the height."""
    for_drift = np.maximum(usual, height / np.maximum(abs(drift), 1) / steps)
    for_noise = 2 / steps * (height / volatility) ** 2
    return np.asarray(np.maximum(np.minimum(for_drift, for_noise), _SHORTEST * usual))


def _share_until_zero(start: Array, end: Array, variance: Array, generator: np.random.Generator) -> Array:
    """Of a Brownian bridge that meets zero. The time before over the time after is inverse Gaussian."""
    mean = start / np.maximum(abs(end), _NEAREST_END * start)
    odds = generator.wald(mean, start**2 / variance)
    return np.asarray(odds / (1 + odds))
