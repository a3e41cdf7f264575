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

_ORDER = 20
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)
_ANALYSIS = np.polynomial.legendre.legvander(_NODES, _ORDER - 1) * _WEIGHTS[:, None] * (np.arange(_ORDER) + 0.5)
_MOMENTS_TO_NODES = np.ascontiguousarray((_ANALYSIS * 1j ** np.arange(_ORDER)).T)
FIRST_EDGES = np.array([0.0, 1.0, 2.5, 5.0, 10.0, 20.0, 40.0])  # of the panels, in scales
_ENDS = slice(None, None, _ORDER - 1)  # the first and last nodes
# A peak is about a scale wide. It can hide in a panel of more than so many, whose nodes are so far below the envelope.
_PEAK_WIDTHS, _TROUGH = 6.0, 100.0
_MOST_ROUNDS, _MOST_PANELS = 70, 1500  # the latter for each function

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
        order = np.argsort(owners, kind="stable")
        cuts, totals = np.searchsorted(owners[order], np.arange(len(self.errors) + 1)), np.zeros(len(k))
        _accumulate(self.owners, self.centres, self.halves, self.waves, self.series, cuts, k[order], totals)
        values = np.empty_like(totals)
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
    edges = scales[:, None] * (first_edges if eager else FIRST_EDGES[:-2])
    count, reach = len(scales), edges[:, -1].copy()
    spans = np.tile([-np.inf, np.inf], (count, 1)) if spans is None else spans
    owners, left, right = np.repeat(np.arange(count), edges.shape[1] - 1), edges[:, :-1].ravel(), edges[:, 1:].ravel()
    errors, tails, used, kept = np.zeros(count), np.zeros(count), np.zeros(count), []
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        centres, halves = (left + right) / 2, (right - left) / 2
        with np.errstate(all="ignore"):
            sample = integrand(owners, centres[:, None] + halves[:, None] * _NODES)
        if not np.isfinite(sample.values).all():
            raise NumericalError("the transform could not be evaluated where it is needed; use MonteCarlo")
        unseen = 0.0
        if envelope is not None:
            unseen = _allow_for_troughs(sample, envelope, owners, centres, halves, scales[owners])
        series, (waves, rough, beyond) = _analyse(
            sample.values, sample.size, sample.phase[:, -1] - sample.phase[:, 0], centres, halves, spans[owners]
        )
        rough += unseen
        noise, wanted = halves * (sample.noise @ _WEIGHTS), tolerances[owners]
        used += np.bincount(owners, minlength=count)
        may_go_on = (used[owners] < _MOST_PANELS) & (rounds_left > 0)
        split, is_last = (rough > np.maximum(wanted / 8, 4 * noise)) & may_go_on, right == reach[owners]
        tails[owners[is_last]] = beyond[is_last]
        errors += np.bincount(owners, np.where(split, 0.0, rough + noise), count)
        longer, parts = owners[is_last & may_go_on & (beyond > wanted / 4)], [owners, centres, halves, waves, series]
        kept.append([part[~split] for part in parts] if (any_split := split.any()) else parts)
        if not (any_split or len(longer)):
            break
        cut = np.where(left == 0, right / 3, centres)[split]
        growth = 2.0 ** np.arange(3 if eager else 2)
        further = reach[longer, None] * growth
        owners = np.concatenate([owners[split], owners[split], np.repeat(longer, len(growth) - 1)])
        left = np.concatenate([left[split], cut, further[:, :-1].ravel()])
        right = np.concatenate([cut, right[split], further[:, 1:].ravel()])
        reach[longer] = further[:, -1]
    return Inverse(*(np.concatenate(parts) for parts in zip(*kept, strict=True)), errors=errors / math.pi + tails)  # type: ignore[misc]


def _allow_for_troughs(
    sample: Sample, envelope: Integrand, owners: Indices, centres: Array, halves: Array, scales: Array
) -> Array:
    """Raises the sizes at the ends of each panel to the envelope's. Gives what may lie unseen between the nodes."""
    with np.errstate(all="ignore"):
        ends = envelope(owners, centres[:, None] + halves[:, None] * _NODES[_ENDS]).size
    may_hide = (halves > _PEAK_WIDTHS * scales) & (ends[:, 0] > _TROUGH * sample.size.max(axis=1))
    sample.size[:, _ENDS] = np.fmax(sample.size[:, _ENDS], ends)
    return np.where(may_hide, halves * ends[:, 0], 0.0)


@kernel
def _analyse(
    values: Complex, size: Array, turns: Array, centres: Array, halves: Array, spans: Array
) -> tuple[Complex, Array]:
    """Each panel's series; and as rows its wave number, the series' error, and the integral beyond the panel.

    The last supposes that F goes on decaying at least like the power that it shows on the panel.
    """
    series, facts = np.zeros((len(values), _ORDER), np.complex128), np.empty((3, len(values)))
    for panel in range(len(values)):
        centre, half = centres[panel], halves[panel]
        turn = turns[panel] / (2 * _NODES[-1]) if math.isfinite(turns[panel]) else 0.0
        for i in range(_ORDER):
            calm = values[panel, i] * complex(math.cos(turn * _NODES[i]), -math.sin(turn * _NODES[i]))
            for n in range(_ORDER):
                series[panel, n] += complex(calm.real * _ANALYSIS[i, n], calm.imag * _ANALYSIS[i, n])
        first = max(size[panel, 0], size[panel, 1], size[panel, 2])
        final = max(size[panel, -1], size[panel, -2], size[panel, -3])
        power = math.log(first / final) / math.log((centre + half) / (centre - half))
        bound = final * (centre + half) / min(power - 1, 1.0) if power > 1.02 else math.inf
        gap = max(spans[panel, 0] - turn / half, turn / half - spans[panel, 1])
        if power > 0 and gap * half > 10:
            bound = min(bound, 4 * final / gap)
        facts[0, panel], facts[1, panel] = turn / half, half * (abs(series[panel, -1]) + abs(series[panel, -2]))
        facts[2, panel] = bound / math.pi if final > 0 else 0.0
    return series, facts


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
