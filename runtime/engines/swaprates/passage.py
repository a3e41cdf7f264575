"""Simulation of the swap rate until it reaches zero. Carr and Sun, section 6.1.

Far from zero the steps are Platen's, of weak order 2. Near it they have frozen coefficients, for which a Brownian
bridge gives the chance of a crossing exactly, and its time, which is inverse Gaussian.
"""

import attrs
import numpy as np

from ....errors import NumericalError
from ...models.swap_rate import CompiledSwapRateModel
from ...support.types import Array

_MOST_STEPS = 200_000


@attrs.frozen(eq=False)
class Passage:
    """By start and path: the variance realized, the log stock given the swap rate's path, and the later state."""

    time: Array
    log_mean: Array
    undrawn: Array  # the variance of the rest of the log stock
    later: Array | None


def first_passage(
    model: CompiledSwapRateModel, starts: Array, paths: int, steps: float, generator: np.random.Generator
) -> Passage:
    """`starts` has a row for the state that ends, perhaps one for a later state, and a column for each start.

    All starts share their random numbers. About `steps` steps cover the mean time, and more where the noise is large.
    """
    count = starts.shape[1]
    y, path = np.repeat(starts, paths, axis=1), np.tile(np.arange(paths), count)
    totals: Array = np.zeros((3, y.shape[1]))
    place, usual = np.nonzero(y[0] > 0)[0], np.repeat(starts[0], paths) / steps
    ends = np.empty((3 + len(y), y.shape[1]))
    for _ in range(_MOST_STEPS):
        if not len(place):
            time, log_mean, undrawn, _, *later = ends.reshape(len(ends), count, paths)
            return Passage(time, log_mean, undrawn, later[0] if later else None)
        alive = np.zeros(paths, bool)
        alive[path] = True
        slot = np.cumsum(alive) - 1
        normal, chance = generator.standard_normal(slot[-1] + 1)[slot[path]], generator.random(slot[-1] + 1)[slot[path]]
        drift, g, rho = model.coefficients(y)
        size = np.maximum(abs(g[0]), 1e-9 * np.sqrt(usual))
        step = np.maximum(usual, y[0] / np.maximum(abs(drift[0]), 1) / steps)
        step = np.maximum(np.minimum(step, 2 / steps * (y[0] / size) ** 2), usual / 64)
        root, g[0] = np.sqrt(step), np.copysign(size, g[0])
        noise, centre = root * normal, y + drift * step
        moved = centre + g * noise
        is_far = centre[0] > 5 * size * root
        (then, _, _), (_, up, _), (_, down, _) = (
            model.coefficients(np.maximum(at, 1e-300)) for at in (moved, centre + g * root, centre - g * root)
        )
        moved += is_far * (
            (then - drift) * step / 2 + (up + down - 2 * g) * noise / 4 + (up - down) * root * (normal**2 - 1) / 4
        )
        hit = np.flatnonzero(chance <= np.exp(-2 * y[0] * np.maximum(moved[0], 0) / (size**2 * step)))
        mean, shape = (
            y[0, hit] / np.maximum(abs(moved[0, hit]), 1e-12 * y[0, hit]),
            y[0, hit] ** 2 / (size**2 * step)[hit],
        )
        odds = generator.wald(mean, shape)
        step[hit] *= odds / (1 + odds)
        noise[hit] = -(y[0, hit] + drift[0, hit] * step[hit]) / g[0, hit]
        moved[:, hit] = y[:, hit] + drift[:, hit] * step[hit] + g[:, hit] * noise[hit]
        totals += step, rho[0] * (noise - rho[0] * step / 2), (1 - rho[0] ** 2) * step
        y = np.maximum(moved, 1e-300)
        if len(hit):
            ends[:, place[hit]] = np.vstack([totals[:, hit], y[:, hit]])
            kept = np.delete(np.arange(len(place)), hit)
            y, totals, place, path, usual = y[:, kept], totals[:, kept], place[kept], path[kept], usual[kept]
        if np.any(y > 1e90):
            break
    raise NumericalError(f"on some paths the swap rate of {model.name} does not come down to zero")
