"""What one jump does to a grid: the matrix P that takes values V to their mean after it.

If the move along each axis depends on that axis alone, P V is a sum of terms X V Y', with small matrices X and Y.
There is one term for each outcome of the sizes that both moves share, and so mostly just one. Otherwise P is a sparse
matrix with a row for every node, which costs much more.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from ....errors import NumericalError
from ...support.types import Array
from .jumps import Jumps, Outcomes
from .landings import Matrix, landing_matrix
from .noises import Rules, scores

_AT_ONCE = 1_000_000  # landings
_MOST_WEIGHTS = 60_000_000  # of a matrix
_DENSE = 0.1  # the share of entries from which a full matrix is the faster
_COARSEST, _FEWEST = 40, 8  # intervals of an axis, and the points for each of several noises that go with them
_MOST_OUTCOMES = 8192  # of several noises together
_ONE = np.zeros(1)  # the nodes of an axis that a matrix leaves out


class Moments(NamedTuple):
    """Of the move along one axis. Each has the grid's shape, or broadcasts to it."""

    mean: Array
    lost: Array  # the part of the mean that lies beyond the ends
    square: Array  # the mean square of the rest


@attrs.frozen(eq=False)
class Transition:
    """If y has one node, its functions take several grids side by side."""

    after: Callable[[Array], Array]  # from V to P V
    carried: Callable[[Array], Array]  # the transpose, for masses
    moments: tuple[Moments, Moments]


def transition(jumps: Jumps, time: float, x: Array, y: Array, start: tuple[float, float], intervals: int) -> Transition:
    """The quadrature is finer for more `intervals`, so that refining the grid shows its error too."""
    builder = _Builder(jumps, time, (x, y), start, intervals)
    return builder.separated() if jumps.is_separable else builder.whole()


def cost(jumps: Sequence[Jumps]) -> float:
    """Roughly, how many times dearer a step is on a fine grid than with the simplest jumps."""
    total = 1.0
    for jump in jumps:
        is_joint = all(move is not None for move in jump.moves)
        if not jump.is_separable:
            total += 60 if is_joint else 15
        elif set(jump.drawn_for(0)) & set(jump.drawn_for(1)):
            total += 10
    return total


@attrs.frozen(eq=False)
class _Builder:
    jumps: Jumps
    time: float
    nodes: tuple[Array, Array]
    start: tuple[float, float]
    intervals: int

    def separated(self) -> Transition:
        jumps, (rows, width) = self.jumps, map(len, self.nodes)
        shared = sorted(set(jumps.drawn_for(0)) & set(jumps.drawn_for(1)))
        joint = self._rules(shared, None)
        (first, in_x), (second, in_y) = (self._factor(axis, joint) for axis in (0, 1))
        moments = Moments(*in_x[:, :, None]), Moments(*in_y[:, None, :])
        if second is None:
            first_back = first.T
            return Transition(lambda grid: first @ grid, lambda grid: first_back @ grid, moments)
        if first is None:
            second_back = second.T
            return Transition(lambda grid: (second @ grid.T).T, lambda grid: (second_back @ grid.T).T, moments)
        wide = _side_by_side(second, width)
        first_back, wide_back = first.T, wide.T
        return Transition(
            lambda grid: (wide @ (first @ grid).reshape(rows, -1).T).T,
            lambda grid: first_back @ (wide_back @ grid.T).T.reshape(-1, width),
            moments,
        )

    def whole(self) -> Transition:
        x, y = (np.ravel(part) for part in np.meshgrid(*self.nodes, indexing="ij"))
        rules, shape = self._rules(self.jumps.all_drawn, self.intervals // 2), tuple(map(len, self.nodes))
        blocks, moments = [], []
        for part, found in self._outcomes(x, y, rules):
            to_x, to_y = x[part, None] + found.dx, y[part, None] + found.dy
            chances = self._surviving(to_x, found.chances)
            blocks.append(landing_matrix(*self.nodes, to_x, to_y, chances, self.jumps.compensated[0]))
            moments.append([self._moments(0, x[part], found), self._moments(1, y[part], found)])
            _require_room(blocks)
        matrix = _stacked(blocks)
        back = matrix.T
        in_x, in_y = np.concatenate(moments, axis=-1).reshape(2, -1, *shape)
        return Transition(
            lambda grid: (matrix @ grid.ravel()).reshape(shape),
            lambda grid: (back @ grid.ravel()).reshape(shape),
            (Moments(*in_x), Moments(*in_y)),
        )

    def _factor(self, axis: int, joint: Rules) -> tuple[Matrix, Array]:
        """The matrices of one axis, with a row for each node and term; and its moments. Those of x hold the chances
        of the terms."""
        jumps, nodes = self.jumps, self.nodes[axis]
        if jumps.moves[axis] is None:
            return None, np.zeros((len(Moments._fields), 1))
        own = [size for size in jumps.drawn_for(axis) if size not in joint]
        alone = attrs.evolve(jumps, moves=(None, jumps.moves[1]) if axis else (jumps.moves[0], None))
        x, y = np.array(self.start)[:, None]
        terms = attrs.evolve(jumps, moves=(None, None)).outcomes(self.time, x, y, joint).chances.size
        rules = {**joint, **self._rules(own, self.intervals * (1 if joint else 2))}
        blocks, moments = [], []
        x, y = np.broadcast_arrays(*((x, nodes) if axis else (nodes, y)))
        for part, found in attrs.evolve(self, jumps=alone)._outcomes(x, y, rules):
            moments.append(self._moments(axis, nodes[part], found))
            to = (nodes[part, None] + found[axis]).reshape(len(found.chances) * terms, -1)
            chances = found.chances.reshape(to.shape)
            if axis == 0:
                chances = self._surviving(to, chances)
            else:
                chances = chances / np.maximum(chances.sum(axis=1, keepdims=True), np.finfo(float).tiny)
            blocks.append(landing_matrix(nodes, _ONE, to, to, chances, jumps.compensated[0] and axis == 0))
            _require_room(blocks)
        return _stacked(blocks), np.concatenate(moments, axis=-1)

    def _rules(self, sizes: Sequence[int], if_alone: int | None) -> Rules:
        """`if_alone` is the number of points if there is just one noise. Several get fewer, which grow more slowly."""
        noises = max(self.jumps.continuous(sizes), 1)
        count = round(min(_FEWEST * max(self.intervals / _COARSEST, 1) ** 0.6, _MOST_OUTCOMES ** (1 / noises)))
        if noises == 1 and if_alone is not None:
            count = max(count, if_alone)
        return {size: scores(count, *self.jumps.reach(self.time, self.start, size)) for size in sizes}

    def _outcomes(self, x: Array, y: Array, rules: Rules) -> Iterator[tuple[slice, Outcomes]]:
        """For as many points at a time as are comfortable."""
        count = math.ceil(_AT_ONCE / math.prod(len(rule.points) for rule in rules.values()))
        if any(self.jumps.sizes[size].cuts for size in rules):
            count = math.ceil(_AT_ONCE / self.jumps.outcomes(self.time, x[:1], y[:1], rules).chances.size)
        for done in range(0, len(x), count):
            part = slice(done, done + count)
            found = self.jumps.outcomes(self.time, x[part], y[part], rules)
            # Only a jump too rare to count can overflow. At an end of a range, a size may have no meaning.
            yield part, Outcomes(*(np.nan_to_num(array, posinf=0.0, neginf=0.0) for array in found))

    def _surviving(self, to_x: Array, chances: Array) -> Array:
        low, high = self.jumps.walls
        return chances if (low, high) == (-math.inf, math.inf) else np.where((low < to_x) & (to_x < high), chances, 0.0)

    def _moments(self, axis: int, points: Array, found: Outcomes) -> Array:
        nodes, moves = self.nodes[axis], found[axis]
        inside = np.clip(moves, nodes[0] - points[:, None], nodes[-1] - points[:, None])
        return np.array([found.mean(moves), found.mean(moves - inside), found.mean(inside**2)])


def _require_room(blocks: Sequence[Matrix]) -> None:
    if sum(block.nnz for block in blocks) > _MOST_WEIGHTS:
        raise NumericalError("the jumps link more pairs of this grid's nodes than fit in memory; use a coarser grid")


def _stacked(blocks: Sequence[Matrix]) -> Matrix:
    from scipy.sparse import vstack

    matrix = vstack(blocks, format="csr") if len(blocks) > 1 else blocks[0]
    return matrix.toarray() if matrix.nnz > _DENSE * math.prod(matrix.shape) else matrix


def _side_by_side(matrix: Matrix, nodes: int) -> Matrix:
    """From a row for each node and term, to a column for each term and node."""
    wide = matrix.reshape(nodes, -1)
    return wide if isinstance(wide, np.ndarray) else wide.tocsr()
