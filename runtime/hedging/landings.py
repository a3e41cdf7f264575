"""Where the jumps of a model land, and how often: a rule of quadrature for all its counting processes together.

The rules for the sizes are those of the grids. Here they apply to all the states, however many there are.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..engines.grids.noises import Rule, drawn, scores
from ..models.capabilities.jumps import CountingProcess, JumpLaws, SizeNoise
from ..models.compiled import CompiledModel
from ..support.types import Array

RuleFor = Callable[[CountingProcess, int], Rule]  # of the normal scores of a process's size, by its index
Point = Sequence[float] | Sequence[Array]

_DENSE, _MANY_OUTCOMES = 28, 25_000  # for a size, and for a process
_NEAR, _FAR = 7.0, 8.25  # normal scores, beyond which the chances are 1e-12 and 1e-16
_HEAVIEST_TAIL = 0.01  # the share of a jump's mean square that may lie between those


class Landings(NamedTuple):
    """The last two axes are the point of departure and the outcome."""

    moves: Array  # a row for each entry of z
    accrued: Array  # variance: the square of the jump of log S
    rates: Array  # the intensity times the outcome's chance

    @property
    def covariance(self) -> Array:
        return np.asarray(np.einsum("ipo,jpo,po->ijp", self.moves, self.moves, self.rates))


def landings(model: CompiledModel, time: float, z: Point, rule_for: RuleFor) -> Landings:
    """From the points z, whose entries are numbers or rows."""
    points, moves, rates = list(np.reshape(np.broadcast_arrays(*z), (len(z), -1))), [], []
    for process in model.require(JumpLaws).processes:
        rules = {index: rule_for(process, index) for index in range(len(process.sizes))}
        found = drawn(process.sizes, rules, time, points, model.p)
        changes = process.changes(found.clock, *found.sizes, found.z, model.p)
        rate = process.intensity(found.clock, found.z, model.p) * found.chances
        moves.append(np.where(rate > 0, changes, 0.0).reshape(len(z), len(points[0]), -1))
        rates.append(np.where(rate > 0, rate, 0.0).reshape(len(points[0]), -1))
    all_moves, all_rates = np.concatenate(moves, axis=-1), np.concatenate(rates, axis=-1)
    accrued = np.zeros_like(all_rates)
    if model.equations.has_stock and model.equations.has_variance:
        ratios = 1 + all_moves[-1] / points[-1][:, None]
        accrued = np.log(np.maximum(ratios, np.finfo(float).epsneg)) ** 2
    return Landings(all_moves, accrued, all_rates)


def continuous_noises(process: CountingProcess, sizes: Sequence[int] | None = None) -> int:
    """How many noises of these sizes, or of all, need a rule."""
    chosen = process.sizes if sizes is None else [process.sizes[index] for index in sizes]
    return sum(noise != SizeNoise.CHOICE for size in chosen for noise in size.noises)


def at_most(outcomes: int, points: int = _DENSE) -> RuleFor:
    """So many points for each noise, or fewer where a process would have more than about so many outcomes."""

    def rule_for(process: CountingProcess, _size: int) -> Rule:
        affordable = round(outcomes ** (1 / max(continuous_noises(process), 1)))
        return scores(max(min(points, affordable), 3))

    return rule_for


def jump_covariance(model: CompiledModel, time: float, z: Point) -> Array:
    """What jumps add to the covariance rates of the states and the stock."""
    found = landings(model, time, z, at_most(_MANY_OUTCOMES)).covariance
    return found.reshape(len(z), len(z), *np.broadcast_shapes(*map(np.shape, z)))


def unseen_share(model: CompiledModel, spot: float) -> float:
    """About the share of the jumps' variance that comes from sizes beyond the rules. It refuses too large a share."""
    sizes = {index for process in model.require(JumpLaws).processes for index in range(len(process.sizes))}
    names, worst = [*model.equations.states, "the stock"], 0.0

    def variances(size: int, reach: float) -> Array:
        points = np.arange(-reach, reach + 0.125, 0.25)
        dense, others = Rule(points, np.exp(-(points**2) / 2) / math.sqrt(32 * math.pi)), at_most(_MANY_OUTCOMES, 5)
        found = landings(model, 0.0, model.z(spot), lambda process, k: dense if k == size else others(process, k))
        return np.diagonal(found.covariance[..., 0])

    for size in sizes:
        with np.errstate(all="ignore"):
            near, far = variances(size, _NEAR), variances(size, _FAR)
            shares = np.where(far == 0, 0.0, np.nan_to_num(1 - near / far, nan=1.0))
        if shares.max() > _HEAVIEST_TAIL:
            raise InputError(
                f"in {model.name}, the jumps of {names[shares.argmax()]} have an infinite variance, or one that comes "
                "from sizes too rare and large to count. There is no hedge of least variance; `greeks` has the delta"
            )
        worst = max(worst, float(shares.max()))
    return worst
