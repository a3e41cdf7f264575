"""The integrals (1/pi) Re of F(y) exp(-i k y) over y > 0, for many F and many k, by adaptive Filon quadrature.

On each panel F, less its own oscillation, becomes a Legendre series, whose product with a wave integrates exactly. So
the nodes depend on F alone, however large k is, and a slow decay costs only a few more panels, each twice as long.
"""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ....errors import NumericalError
from ...numerics import vecmath as vm
from ...numerics.jit import kernel
from ...support.types import Array, Complex
from .special.elementary import modulus, wave

_ORDER = 20
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)
_ANALYSIS = np.polynomial.legendre.legvander(_NODES, _ORDER - 1) * _WEIGHTS[:, None] * (np.arange(_ORDER) + 0.5)
_MOMENTS_TO_NODES = np.ascontiguousarray((_ANALYSIS * 1j ** np.arange(_ORDER)).T)
FIRST_EDGES = np.array([0.0, 1.0, 2.5, 5.0, 10.0, 20.0, 40.0])  # of the panels, in scales
_NEGLIGIBLE = 1e-6  # of the tolerance: a panel that holds less is left out
_ENDS = slice(None, None, _ORDER - 1)  # the first and last nodes
# A peak is about a scale wide. It can hide in a panel of more than so many, whose nodes are so far below the envelope.
_PEAK_WIDTHS, _TROUGH = 6.0, 100.0
_MOST_ROUNDS, _MOST_PANELS = 70, 1500  # the latter for each function
_MOST_DEAR_PANELS = 150  # where jumps are integrated over time: each node then costs as much as F oscillates

Indices = NDArray[np.int64]


@attrs.frozen(eq=False)
class Sample:
    """F at some nodes. `size` bounds it and its parts before they cancel; `noise` is its error, `phase` its angle."""

    values: Complex
    size: Array
    noise: Array
    phase: Array


# From the index of a function for each row, and the row's nodes.
Integrand = Callable[[Indices, Array], Sample]


@attrs.frozen(eq=False)
class Inverse:
    """The panels of several functions, and for each function the error of any of its integrals."""

    owners: Indices
    centres: Array
    halves: Array
    waves: Array
    series: Complex
    errors: Array

    def __call__(self, owners: Indices, k: Array) -> Array:
        order = owners.argsort(kind="stable")
        cuts, totals = owners[order].searchsorted(np.arange(len(self.errors) + 1)), np.zeros(len(k))
        _accumulate(self.owners, self.centres, self.halves, self.waves, self.series, cuts, k[order], totals)
        values = np.empty(len(k))
        values[order] = totals / math.pi
        return values

    @property
    def nodes(self) -> Array:
        """A row for each panel."""
        return self.centres[:, None] + self.halves[:, None] * _NODES

    def where(self, keep: Any) -> "Inverse":
        """Some of the panels."""
        return Inverse(
            self.owners[keep], self.centres[keep], self.halves[keep], self.waves[keep], self.series[keep], self.errors
        )

    def of(self, values: Complex, owners: Indices, k: Array) -> Array:
        """The integrals of other functions, from their values at the `nodes`. Each set of them gives a row."""
        count, shifts = len(values), len(self.errors) * np.arange(len(values))[:, None]
        centres, halves, waves, errors = (
            np.tile(part, count) for part in (self.centres, self.halves, self.waves, self.errors)
        )
        series = (values * self._calming).reshape(-1, _ORDER) @ _ANALYSIS
        every = Inverse((self.owners + shifts).ravel(), centres, halves, waves, series, errors)
        return every((owners + shifts).ravel(), np.tile(k, count)).reshape(count, -1)

    def weights(self, k: Array) -> Complex:
        """For each k, of the `nodes`: a function's integral is the real part of the weighted sum of its values."""
        moments = _bessel(((self.waves - k[:, None]) * self.halves).ravel()) @ _MOMENTS_TO_NODES.view(float)
        waves = 2 / math.pi * self.halves * np.exp(-1j * k[:, None] * self.centres)
        return np.asarray(moments.view(complex).reshape(len(k), -1, _ORDER) * waves[..., None] * self._calming)

    @property
    def _calming(self) -> Complex:
        """What takes a function's own oscillation out of its values."""
        return np.asarray(np.exp(-1j * (self.waves * self.halves)[:, None] * _NODES))


def invert(
    integrand: Integrand,
    scales: Array,
    tolerances: Array,
    eager: bool,
    spans: Array | None = None,
    first_edges: Array = FIRST_EDGES,
    envelope: Integrand | None = None,
) -> Inverse:
    """`scales` are where each F begins to decay. If its k lie within its row of `spans`, their waves end the tail.

    An `eager` search, for an F that is cheap, saves rounds with more panels. It starts from the `first_edges`.
    Where F may rise again after it has fallen, the size of the `envelope` bounds it, and decides where the tail ends.
    """
    spans = np.full((len(scales), 2), [-np.inf, np.inf]) if spans is None else spans
    owners, edges, books = _first_panels(scales, tolerances, spans, first_edges if eager else FIRST_EDGES[:-2])
    kept, most = [], _MOST_PANELS if eager or envelope is None else _MOST_DEAR_PANELS
    with np.errstate(all="ignore"):
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            sample = integrand(owners, nodes := _nodes(edges))
            ceilings = (
                sample.size[:, _ENDS].copy() if envelope is None else envelope(owners, nodes[:, _ENDS].copy()).size
            )
            turns = sample.phase[:, -1] - sample.phase[:, 0]
            series, facts = _analyse(sample.values, sample.size, sample.noise, ceilings, turns, owners, edges, books)
            if not math.isfinite(series[:, 0].sum().real):
                raise NumericalError("the transform could not be evaluated where it is needed; use MonteCarlo")
            is_kept, next_owners, edges = _judge(
                owners, edges, facts, books, most if rounds_left else 0, 2 if eager else 1
            )
            kept.append((owners[is_kept], *facts[is_kept, : _WAVE + 1].T.copy(), series[is_kept]))
            if not len(owners := next_owners):
                break
    parts = kept[0] if len(kept) == 1 else [np.concatenate(part) for part in zip(*kept, strict=True)]
    return Inverse(*parts, errors=books[:, _ERROR] / math.pi + books[:, _TAIL])  # type: ignore[misc]


@kernel
def spans_of(owners: Indices, k: Array, count: int) -> Array:
    """The lowest and highest k of each of so many functions."""
    spans = np.empty((count, 2))
    for owner in range(count):
        spans[owner, 0], spans[owner, 1] = math.inf, -math.inf
    for i, owner in enumerate(owners):
        spans[owner, 0], spans[owner, 1] = min(spans[owner, 0], k[i]), max(spans[owner, 1], k[i])
    return spans


# The columns of the books, which have a row for each function. `_REACH` is where its last panel ends.
_SCALE, _TOLERANCE, _LOWEST, _HIGHEST, _REACH, _USED, _ERROR, _TAIL = range(8)
# Those of the facts about each panel: its wave number, the series' error, that of rounding, a bound on its integral,
# and the integral beyond it.
_CENTRE, _HALF, _WAVE, _ROUGH, _NOISE, _BOUND, _BEYOND = range(7)


@kernel
def _first_panels(scales: Array, tolerances: Array, spans: Array, first_edges: Array) -> tuple[Indices, Array, Array]:
    """Their owners, their edges as rows (left, right), and the books."""
    each, books = len(first_edges) - 1, np.zeros((len(scales), _TAIL + 1))
    owners, edges = np.empty(each * len(scales), np.int64), np.empty((each * len(scales), 2))
    for owner, scale in enumerate(scales):
        books[owner, _SCALE], books[owner, _TOLERANCE] = scale, tolerances[owner]
        books[owner, _LOWEST], books[owner, _HIGHEST] = spans[owner, 0], spans[owner, 1]
        books[owner, _REACH] = scale * first_edges[-1]
        for n in range(each):
            panel = owner * each + n
            owners[panel], edges[panel, 0], edges[panel, 1] = owner, scale * first_edges[n], scale * first_edges[n + 1]
    return owners, edges, books


@kernel
def _nodes(edges: Array) -> Array:
    nodes = np.empty((len(edges), _ORDER))
    for panel in range(len(edges)):
        centre, half = (edges[panel, 0] + edges[panel, 1]) / 2, (edges[panel, 1] - edges[panel, 0]) / 2
        for i in range(_ORDER):
            nodes[panel, i] = centre + half * _NODES[i]
    return nodes


@kernel
def _analyse(
    values: Complex,
    size: Array,
    noise: Array,
    ceilings: Array,
    turns: Array,
    owners: Indices,
    edges: Array,
    books: Array,
) -> tuple[Complex, Array]:
    """Each panel's series and facts. `ceilings` are the envelope at its first and last nodes.

    The integral beyond it supposes that F goes on decaying at least like the power that it shows on the panel.
    """
    series, facts = np.empty((len(values), _ORDER), np.complex128), np.empty((len(values), _BEYOND + 1))
    calm, real, imag = np.empty(_ORDER, np.complex128), np.empty(_ORDER), np.empty(_ORDER)
    for panel, owner in enumerate(owners):
        centre, half = (edges[panel, 0] + edges[panel, 1]) / 2, (edges[panel, 1] - edges[panel, 0]) / 2
        turn, largest, rounding = turns[panel] / (2 * _NODES[-1]) if math.isfinite(turns[panel]) else 0.0, 0.0, 0.0
        for i in range(len(calm)):
            calm[i], real[i], imag[i] = values[panel, i] * wave(-turn * _NODES[i]), 0.0, 0.0
        for i in range(_ORDER):
            largest, rounding = max(largest, size[panel, i]), rounding + noise[panel, i] * _WEIGHTS[i]
            here = calm[i]
            for n in range(_ORDER):
                real[n], imag[n] = real[n] + here.real * _ANALYSIS[i, n], imag[n] + here.imag * _ANALYSIS[i, n]
        for n in range(_ORDER):
            series[panel, n] = complex(real[n], imag[n])
        first = max(size[panel, 0], size[panel, 1], size[panel, 2], ceilings[panel, 0])
        final = max(size[panel, -1], size[panel, -2], size[panel, -3], ceilings[panel, 1])
        power = math.log(first / final) / math.log((centre + half) / (centre - half))
        beyond = final * (centre + half) / min(power - 1, 1.0) if power > 1.02 else math.inf
        gap = max(books[owner, _LOWEST] - turn / half, turn / half - books[owner, _HIGHEST])
        if power > 0 and gap * half > 10:
            beyond = min(beyond, 4 * final / gap)
        may_hide = half > _PEAK_WIDTHS * books[owner, _SCALE] and first > _TROUGH * largest
        rough = first if may_hide else modulus(series[panel, -1]) + modulus(series[panel, -2])
        facts[panel, _CENTRE], facts[panel, _HALF], facts[panel, _WAVE] = centre, half, turn / half
        facts[panel, _ROUGH], facts[panel, _NOISE] = half * rough, half * rounding
        facts[panel, _BOUND], facts[panel, _BEYOND] = 2 * half * largest, beyond / math.pi if final > 0 else 0.0
    return series, facts


@kernel
def _judge(
    owners: Indices, edges: Array, facts: Array, books: Array, most: int, doublings: int
) -> tuple[NDArray[np.bool_], Indices, Array]:
    """Which panels are kept, with their errors in the books; and the next round's, from splits and longer tails."""
    is_kept, count = np.zeros(len(owners), np.bool_), 0
    next_owners, next_edges = np.empty(4 * len(owners), np.int64), np.empty((4 * len(owners), 2))
    for owner in owners:
        books[owner, _USED] += 1
    for panel, owner in enumerate(owners):
        left, right, wanted = edges[panel, 0], edges[panel, 1], books[owner, _TOLERANCE]
        may_go_on = books[owner, _USED] < most
        if may_go_on and facts[panel, _ROUGH] > max(wanted / 8, 4 * facts[panel, _NOISE]):
            cut = right / 3 if left == 0 else facts[panel, _CENTRE]
            for low, high in ((left, cut), (cut, right)):
                next_owners[count], next_edges[count, 0], next_edges[count, 1], count = owner, low, high, count + 1
        else:
            is_kept[panel] = left == 0 or facts[panel, _BOUND] > _NEGLIGIBLE * wanted
            left_out = 0.0 if is_kept[panel] else facts[panel, _BOUND]
            books[owner, _ERROR] += facts[panel, _ROUGH] + facts[panel, _NOISE] + left_out
        if right == books[owner, _REACH]:
            books[owner, _TAIL] = facts[panel, _BEYOND]
            for _ in range(doublings if may_go_on and facts[panel, _BEYOND] > wanted / 4 else 0):
                low, books[owner, _REACH] = books[owner, _REACH], 2 * books[owner, _REACH]
                next_owners[count], next_edges[count, 0], next_edges[count, 1], count = owner, low, 2 * low, count + 1
    return is_kept, next_owners[:count], next_edges[:count]


@kernel
def _bessel(z: Array) -> Array:
    """A row of the spherical Bessel functions j_n for each z, by the recurrences of `_accumulate`."""
    table = np.empty((len(z), _ORDER))
    for i in range(len(z)):
        here, cosine = z[i], math.cos(z[i])
        zeroth = math.sin(here) / here if abs(here) > 1e-100 else 1.0
        if abs(here) >= _ORDER:
            now, before, step = zeroth, cosine / here, 1 / here
            for n in range(_ORDER):
                table[i, n] = now
                now, before = (2 * n + 1) * step * now - before, now
            continue
        now, before = 1.0, 0.0
        for n in range(2 * _ORDER + 7, -1, -1):
            now, before = (2 * n + 3) * now - here * here * before, now
            table[i, min(n, _ORDER - 1)] = now
        scale = (zeroth * now + (zeroth - cosine) * before) / (now**2 + (here * before) ** 2)
        for n in range(_ORDER):
            table[i, n], scale = table[i, n] * scale, scale * here
    return table


@kernel
def _accumulate(
    owners: Indices,
    centres: Array,
    halves: Array,
    waves: Array,
    series: Complex,
    cuts: Indices,
    k: Array,
    totals: Array,
) -> None:
    """The integral of P_n(x) exp(i z x) over [-1, 1] is 2 i**n j_n(z). The loops over k vectorise.

    The spherical Bessel functions come from their recurrence: upward for z above the order, and else downward
    (Miller), on j_n(z)/z**n.
    """
    work = np.empty((11, len(k)))
    for panel in range(len(owners)):
        first, count = cuts[owners[panel]], cuts[owners[panel] + 1] - cuts[owners[panel]]
        z, sine, cosine, step = work[0], work[1], work[2], work[3]
        now, before, real, imag = work[4], work[5], work[6], work[7]
        low, low_real, low_imag = work[8], work[9], work[10]
        any_low = any_high = False
        for i in range(count):
            z[i] = (waves[panel] - k[first + i]) * halves[panel]
            angle = z[i] - 2 * math.pi * np.floor(z[i] / (2 * math.pi))
            sine[i], cosine[i] = vm.sin(angle if abs(z[i]) > 1e5 else z[i]), vm.cos(angle if abs(z[i]) > 1e5 else z[i])
            low[i] = z[i] if abs(z[i]) < _ORDER else 0.0
            now[i], before[i], low_real[i], low_imag[i] = 1.0, 0.0, 0.0, 0.0
            any_low, any_high = any_low | (abs(z[i]) < _ORDER), any_high | (abs(z[i]) >= _ORDER)
        if any_low:
            for n in range(2 * _ORDER + 7, _ORDER, -2):  # from so high up that the arbitrary start is forgotten
                for i in range(count):
                    square = low[i] * low[i]
                    between = (2 * n + 3) * now[i] - square * before[i]
                    now[i], before[i] = (2 * n + 1) * between - square * now[i], between
            for n in range(_ORDER - 1, -1, -1):
                c = series[panel, n]
                for i in range(count):
                    now[i], before[i] = (2 * n + 3) * now[i] - low[i] * low[i] * before[i], now[i]
                    new_real = c.real * now[i] - low[i] * low_imag[i]
                    low_imag[i] = c.imag * now[i] + low[i] * low_real[i]
                    low_real[i] = new_real
        # The downward values get their scale from j_0 and j_-1, which also start the upward ones.
        for i in range(count):
            step[i] = 1 / z[i]
            zeroth = sine[i] * step[i] if abs(z[i]) > 1e-100 else 1.0
            scale = (zeroth * now[i] + (zeroth - cosine[i]) * before[i]) / (now[i] ** 2 + (low[i] * before[i]) ** 2)
            low_real[i], low_imag[i] = low_real[i] * scale, low_imag[i] * scale
            now[i], before[i], real[i], imag[i] = zeroth, cosine[i] * step[i], 0.0, 0.0
        if any_high:
            turned = 1 + 0j
            for n in range(_ORDER):
                c, turned = series[panel, n] * turned, turned * 1j
                for i in range(count):
                    real[i], imag[i] = real[i] + c.real * now[i], imag[i] + c.imag * now[i]
                    now[i], before[i] = (2 * n + 1) * step[i] * now[i] - before[i], now[i]
        for i in range(count):
            angle = k[first + i] * centres[panel]
            angle = angle - 2 * math.pi * np.floor(angle / (2 * math.pi)) if abs(angle) > 1e5 else angle
            a, b = (low_real[i], low_imag[i]) if abs(z[i]) < _ORDER else (real[i], imag[i])
            totals[first + i] += 2 * halves[panel] * (a * vm.cos(angle) + b * vm.sin(angle))
