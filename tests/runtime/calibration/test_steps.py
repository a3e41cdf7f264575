"""Follow-ups and revivals, on residuals that cost nothing."""

import math

import numpy as np
import pytest
from scipy import optimize

from volspec.runtime.calibration.leastsquares import Problem
from volspec.runtime.models.space import Space


def problem(residuals, start, lower, **settings):
    """With the list of points at which slopes were taken."""
    taken = []

    def jacobian(point):
        taken.append(point)
        return optimize.approx_fprime(point, residuals, 1e-8)

    space = Space(start, list(start), dict.fromkeys(start, (lower, math.inf)), [])
    return Problem(space, residuals, jacobian, tolerance=1e-6, **settings), taken


def test_follow_ups_save_slopes_in_a_curved_valley():
    def rosenbrock(point):
        x, y = point
        return np.array([10 * (y - x**2), 1 - x, 0.01])

    counts = []
    for follow_ups in (0, 2):
        subject, taken = problem(rosenbrock, {"x": -1.2, "y": 1.0}, -math.inf, follow_ups=follow_ups)
        assert subject.solve().point == pytest.approx([1, 1], abs=1e-4)
        counts.append(len(taken))
    assert counts[1] < counts[0]


def test_a_value_without_effect_is_revived():
    def residuals(point):
        """The first has a local minimum at a = 0, a low ridge at 3.6, and a zero beyond."""
        a, b = point
        return np.array([1 + a**2 / 10 - (a / 4) ** 4, b - 1])

    subject, _ = problem(residuals, {"a": 0.001, "b": 2.0}, 0.0)
    assert subject.solve().cost == pytest.approx(1, rel=1e-4)
    assert subject.solve(revives=True).cost < 1e-12
