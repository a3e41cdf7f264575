"""Integrals that have no closed form, by Gauss rules on panels that are halved until the halves agree with the whole.

`integrate` is for curves and other functions of a model, at many maturities or states at once. `Scan` looks for what
fell between the nodes. `Graded` is a fixed rule, for a search that integrates one smooth curve at values after values.
`adaptive` is for a payoff that may jump, against a density that is known only to some noise.

scipy's `quad_vec` cannot stand in. It trusts a panel on which it sees nothing, so in a two-year curve it misses most
events that last a day, and reports no error. Its break points and its tolerance are shared by all the integrals,
where each maturity here has its own. It also calls the function once for each node, and is slow to import.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...errors import NumericalError
from ..support.types import Array, Function

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# Lobatto's rule has nodes at the ends, so that no jump can hide between a panel's edge and its first node.
_LOBATTO_COUNT = 10
_LEGENDRE = np.polynomial.Legendre.basis(_LOBATTO_COUNT - 1)
_LOBATTO = np.r_[-1, _LEGENDRE.deriv().roots().real, 1]
_LOBATTO_WEIGHTS = 2 / (_LOBATTO_COUNT * (_LOBATTO_COUNT - 1) * _LEGENDRE(_LOBATTO) ** 2)
_TOLERANCE = 1e-13  # relative
_LEAST_TOLERANCE = 1e-16  # for each year, so that an integral of zero settles too
_MOST_PANELS, _MOST_HALVINGS = 5000, 60
# Over a long stretch, a term that decays within days must not fall between the nodes. So the first panels end at
# these shares of it, as far as they are longer than about a day.
_EARLY_SHARES, _SHORTEST_PANEL = (16.0**-4, 16.0**-3, 16.0**-2, 16.0**-1), 0.002
_SCAN_CELLS = 256  # of twelve nodes each
_GRADED_NODES, _GRADED_WEIGHTS = np.polynomial.legendre.leggauss(16)
_LAST_TERMS = np.polynomial.legendre.legvander(_GRADED_NODES, 15)[:, -2:] * _GRADED_WEIGHTS[:, None] * 15
_GRADES = 2.5 ** np.arange(-20, 0)  # the shares of the longest maturity at which its panels end
_GRADED_TOLERANCE = 1e-7  # of a panel's last terms; the error of a smooth function's integral is about their square


def integrate(
    function: Function, x: Array, t: Array, z: Sequence[Array], p: Array, breaks: Sequence[Any] = ()
) -> Array:
    """The integral of `function(y, t, z, p)` over y from 0 to x, by adaptive Gauss-Legendre panels.

    `breaks` are the maturities at which the function is not smooth.
    """
    shape = np.broadcast_shapes(x.shape, t.shape, *(state.shape for state in z))
    x = x.reshape((1,) * (len(shape) - x.ndim) + x.shape)
    cuts = [np.clip(np.nan_to_num(cut), 0, x) for cut in breaks]
    total = _in_pieces(function, x, t, z, p, cuts)
    is_one_curve = all(value.size == 1 for value in (t, *z))
    if is_one_curve and np.any(x > 0) and np.all(x >= 0) and np.isfinite(total).all():
        # One curve, such as today's, can be scanned for a brief event that fell between the nodes.
        now, states = t.reshape(()), [state.reshape(()) for state in z]
        edges = np.unique(np.concatenate([[0.0], x, *cuts], axis=None))
        totals = total.reshape(-1, x.size)  # a gradient has a row for each value
        scan = Scan(lambda y: np.broadcast_to(function(y, now, states, p), (len(totals), *y.shape)), edges)
        if np.any(abs(scan.up_to(x.ravel()) - totals) > _TOLERANCE * scan.sizes):
            cuts += [np.minimum(cut, x) for cut in scan.cuts(_TOLERANCE)]
            total = _in_pieces(function, x, t, z, p, cuts)
    return total


def _in_pieces(function: Function, x: Array, t: Array, z: Sequence[Array], p: Array, cuts: Sequence[Array]) -> Array:
    ends = np.sort(np.stack(np.broadcast_arrays(0 * x, *cuts, x)), axis=0)
    wide = [i for i in range(len(ends) - 1) if np.any(ends[i + 1] != ends[i])] or [0]
    pieces = (_piece(function, ends[i], ends[i + 1] - ends[i], t, z, p) for i in wide)
    total: Array = np.sum(list(pieces), axis=0)
    return total


def _piece(function: Function, start: Array, length: Array, t: Array, z: Sequence[Array], p: Array) -> Array:
    states = [state[..., None] for state in z]

    def panel(left: float, right: float) -> Array:
        nodes = left + (right - left) * (_NODES + 1) / 2
        values = function(start[..., None] + length[..., None] * nodes, t[..., None], states, p)
        return np.where(length == 0, 0.0, values @ _WEIGHTS * (length * (right - left) / 2))

    longest = np.max(length, initial=0)
    edges = [0.0, *(share for share in _EARLY_SHARES if share * longest > _SHORTEST_PANEL), 1.0]
    pending = [(left, right, panel(left, right)) for left, right in itertools.pairwise(edges)]
    scale = np.sum([abs(estimate) for _, _, estimate in pending], axis=0)
    total = np.zeros_like(scale)
    for _ in range(_MOST_PANELS):
        if not pending:
            return np.asarray(total)
        left, right, whole = pending.pop()
        middle = (left + right) / 2
        first, second = panel(left, middle), panel(middle, right)
        scale = np.maximum(scale, abs(first) + abs(second))
        if np.any(abs(first + second - whole) > _TOLERANCE * scale + _LEAST_TOLERANCE * abs(length)):
            pending += [(left, middle, first), (middle, right, second)]
        else:
            total = total + first + second
    raise NumericalError("the integral of the curve does not converge; it may have a pole before the maturity")


class Graded:
    """Integrals from zero to each of some maturities, on panels that shrink toward zero and end at the maturities."""

    def __init__(self, maturities: Array) -> None:
        edges = np.union1d(maturities, np.max(maturities) * np.r_[0, _GRADES])
        self._halves, self._places = np.diff(edges) / 2, np.searchsorted(edges, maturities) - 1
        self.nodes = edges[:-1, None] + self._halves[:, None] * (_GRADED_NODES + 1)

    def integrals(self, values: Array) -> Array:
        """From the values at the `nodes`, which make the last two axes."""
        return np.asarray(np.cumsum(values @ _GRADED_WEIGHTS * self._halves, axis=-1)[..., self._places])

    def resolves(self, values: Array) -> bool:
        """Whether one function's Legendre series have died out on the panels. It cannot see between the nodes."""
        left_over = np.cumsum(abs(values @ _LAST_TERMS).sum(axis=1) * self._halves)[self._places]
        return bool(np.all(left_over <= _GRADED_TOLERANCE * self.integrals(abs(values))))


class Scan:
    """The integrals of the rows of `function(time)` on many small cells between the `edges`.

    An adaptive rule trusts a panel on which it sees nothing, so it can miss a brief event. The cells do not.
    """

    def __init__(self, function: Callable[[Array], Array], edges: Array) -> None:
        self._function = function
        counts = np.ceil(np.diff(edges) / (edges[-1] - edges[0]) * _SCAN_CELLS).astype(int)
        self._places = np.r_[0, np.cumsum(counts)]  # of the edges among the times
        self._times = np.interp(np.arange(self._places[-1] + 1), self._places, edges)
        cells = self._integrals(self._times[:-1], self._times[1:])
        self._running = np.cumsum(np.pad(cells, ((0, 0), (1, 0))), axis=1)
        self.sizes = abs(cells).sum(axis=1, keepdims=True)

    def up_to(self, edges: Array) -> Array:
        return np.asarray(self._running[:, np.searchsorted(self._times, edges)])

    def cuts(self, share: float) -> Array:
        """Halves each panel while its integral differs from its cells' by over this share of the whole."""
        times, running = self._times, self._running
        allowed = share * self.sizes + _LEAST_TOLERANCE * (times[-1] - times[0])
        first, last, found = self._places[:-1], self._places[1:], []
        while len(first):
            gaps = abs(self._integrals(times[first], times[last]) - (running[:, last] - running[:, first]))
            is_split = (gaps > allowed).any(axis=0) & (last - first > 1)
            first, last = first[is_split], last[is_split]
            middle = (first + last) // 2
            found += [first, middle, last]
            first, last = np.r_[first, middle], np.r_[middle, last]
        return np.asarray(times[np.unique(np.concatenate(found))])

    def _integrals(self, left: Array, right: Array) -> Array:
        with np.errstate(all="ignore"):
            rows = self._function((left + right)[:, None] / 2 + (right - left)[:, None] / 2 * _NODES)
            return np.asarray(np.nan_to_num(rows @ _WEIGHTS * (right - left) / 2, posinf=0.0, neginf=0.0))


def adaptive(function: Callable[[Array], Array], edges: Array, tolerance: float) -> tuple[Array, float]:
    """The integrals of the two rows of `function(x)`, a value that may jump and its noise; and the first's error."""

    def panels(left: Array, right: Array) -> Array:
        nodes = (left + right)[:, None] / 2 + (right - left)[:, None] / 2 * _LOBATTO
        return np.asarray(function(nodes.ravel()).reshape(-1, *nodes.shape) @ _LOBATTO_WEIGHTS * (right - left) / 2)

    left, right = edges[:-1], edges[1:]
    whole, total, error = panels(left, right), 0.0, 0.0
    for rounds_left in range(_MOST_HALVINGS, -1, -1):
        middle = (left + right) / 2
        first, second = panels(left, middle), panels(middle, right)
        (value, noise), (refined, _) = whole, first + second
        gap = abs(refined - value)
        may_go_on = rounds_left > 0 and len(left) < _MOST_PANELS
        split = may_go_on & (gap > np.maximum(tolerance / len(edges) / 4, 2 * noise))
        total = total + (first + second)[:, ~split].sum(axis=1)
        error += 2 * gap[~split].sum()
        left, right = np.r_[left[split], middle[split]], np.r_[middle[split], right[split]]
        if not split.any():
            break
        whole = np.hstack([first[:, split], second[:, split]])
    return np.asarray(total), float(error)
