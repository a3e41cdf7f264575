"""The mean of Kummer's function over y = scale x, for a non-central chi-square x: a 3/2 model from a later start."""

from typing import Any

import numpy as np

from ....support.types import Array, Complex
from .kummer import log_kummer

_DEPTHS = np.array([0, 0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48])  # in log x, below its usual range
_NEARLY_NORMAL = 1e7  # the mean of x from which its saddle-point density is exact to rounding


def log_mean(a: Complex, b: Complex, scales: Array, freedom: float, centre: float, is_bounded: bool) -> Complex:
    """A transform that is not bounded by one grows as x falls, and then the mean reaches further into that tail."""
    from scipy.stats import ncx2

    if freedom + centre > _NEARLY_NORMAL:
        return _nearly_normal(a, b, scales, freedom, centre)
    law = ncx2(freedom, centre)
    lows, high = np.log(law.ppf(1e-16)) - _DEPTHS, np.log(law.isf(1e-16))
    depths = np.zeros(len(a), np.int64)
    if not is_bounded:
        with np.errstate(all="ignore"):
            terms = _table(a, b, scales, np.exp(lows)).real + np.log(law.pdf(np.exp(lows))) + lows
        matters = ~(terms < np.log(1e-16))
        depths = np.max(matters * np.arange(1, len(lows) + 1), axis=1)
    values = np.full(len(a), np.nan, complex)
    for depth in np.unique(depths[depths < len(lows)]):
        rows = depths == depth
        values[rows] = _between(a[rows], b[rows], scales[rows], law, lows[depth], high)
    return np.asarray(np.where((b.real <= 0) | (a.real <= -freedom / 2), np.inf, values))


def _table(a: Complex, b: Complex, scales: Array, x: Array) -> Complex:
    y = scales[:, None] * x
    return log_kummer(np.repeat(a, len(x)), np.repeat(b, len(x)), y.ravel(), False).reshape(y.shape)


def _between(a: Complex, b: Complex, scales: Array, law: Any, low: float, high: float) -> Complex:
    """The trapezoidal rule in log x converges geometrically: once a halving changes little, it is exact."""
    sums, weight, rows, count = np.zeros(len(a), complex), np.zeros(len(a)), np.arange(len(a)), 32
    x = np.exp(np.linspace(low, high, count + 1))
    with np.errstate(all="ignore"):
        while len(rows) and count < 2**14:
            chances, logs = law.pdf(x) * x, _table(a[rows], b[rows], scales[rows], x)
            coarse = sums[rows] / weight[rows]
            sums[rows] += np.exp(logs + np.log(chances)).sum(axis=1)
            weight[rows] += chances.sum()
            is_settled = abs(sums[rows] / weight[rows] - coarse) < 1e-11 * np.fmax(abs(coarse), 1)
            is_resolved = abs(a[rows].imag) * (high - low) < 2 * count  # or a wave could alias on both grids
            is_small = logs.real.max(axis=1) < np.log(1e-15)
            rows = rows[~((is_settled & is_resolved) | is_small) & np.isfinite(sums[rows])]
            x, count = np.exp(low + (high - low) * (np.arange(count) + 0.5) / count), 2 * count
        sums[rows] = np.nan
        return np.asarray(np.log(sums / weight + 1e-300))


def _nearly_normal(a: Complex, b: Complex, scales: Array, freedom: float, centre: float) -> Complex:
    """The trapezoidal rule in w, where x = freedom w + centre w**2 and (1 - 1/w)/2 is the saddle point."""
    gaps = np.linspace(-12, 12, 41) / np.sqrt(freedom / 2 + centre)
    w = 1 + gaps
    chances = (
        np.exp(freedom / 2 * (np.log1p(gaps) - gaps) - centre * gaps**2 / 2) * np.sqrt(freedom + 2 * centre * w) / w
    )
    logs = _table(a, b, scales, freedom * w + centre * w**2)
    middle = logs[:, len(w) // 2]
    with np.errstate(all="ignore"):
        return np.asarray(middle + np.log(np.exp(logs - middle[:, None]) @ chances / chances.sum()))
