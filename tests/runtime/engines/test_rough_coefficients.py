"""Coefficients that a coarse look misses: a brief event in time, and a jump in the stock."""

import math

import mpmath as mp
import pytest

import volspec as vs
from volspec.errors import VolspecWarning

EVENT = vs.from_toml("""
drivers = ["B"]
[parameters]
day = { value = 0.3, range = "(0, oo)" }
width = { value = 0.002, range = "(0, oo)" }
[stock]
sde = "S*sqrt(0.04 + 4*exp(-((t - day)/width)^2))*dB"
""")
STEEP = vs.from_toml("""
drivers = ["B"]
[stock]
sde = "S*(0.3 - 0.1*tanh((S - 0.95)/0.00005))*dB"
""")
HESTON_WITH_EVENT = vs.from_toml("""
drivers = ["W", "B"]
[parameters]
day = { value = 0.3, range = "(0, oo)" }
width = { value = 0.002, range = "(0, oo)" }
nu = { value = 0, range = "[0, oo)" }
[states]
v = { value = 0.04, range = "[0, oo)", sde = "2*(0.04 - v)*dt + nu*sqrt(v)*dW" }
[stock]
sde = "S*sqrt(v*(1 + 100*exp(-((t - day)/width)^2)))*dB"
[correlations]
"W,B" = "-0.6"
""")
THRESHOLD = vs.from_toml("""
drivers = ["B"]
[parameters]
level = { value = 0.95, range = "(0, oo)" }
[stock]
sde = "S*Piecewise((0.4, S < level), (0.2, True))*dB"
""")


def variance_with_event(width):
    return 0.04 + 4 * width * math.sqrt(math.pi)


@pytest.mark.parametrize("width", [0.002, 0.0003])
@pytest.mark.parametrize(
    ("model", "engine"), [(EVENT, vs.Formula()), (EVENT, vs.PDE()), (HESTON_WITH_EVENT, vs.Fourier())]
)
def test_an_option_counts_an_event_of_a_day_or_less(model, engine, width):
    found = vs.price(model.with_values(width=width), vs.Call(1.0, 1.0), engine=engine)
    assert abs(found.value - math.erf(math.sqrt(variance_with_event(width) / 8))) <= found.error < 1e-5


@pytest.mark.parametrize("width", [0.002, 0.0003])
def test_swaps_count_an_event_if_they_outlive_it(width):
    found = vs.price(EVENT.with_values(width=width), vs.VarianceSwap([0.25, 1.0]))
    assert all(abs(found.value - [0.04, variance_with_event(width)]) <= found.error)


def put_at_the_threshold(level, maturity):
    """For a spot of 1 above the level. The Laplace transform in maturity is a power of the stock on each side."""

    def transform(s):
        rising, falling = 0.5 + mp.sqrt(0.25 + 2 * s / 0.4**2), 0.5 - mp.sqrt(0.25 + 2 * s / 0.2**2)
        return level ** (1 - falling) / (s * (rising - falling))

    return float(mp.invertlaplace(transform, maturity))


@pytest.mark.parametrize("level", [0.9, 0.95, 0.99])
def test_a_grid_warns_of_a_jump_in_the_stock_and_allows_for_it(level):
    with pytest.warns(VolspecWarning) as caught:
        found = vs.price(THRESHOLD.with_values(level=level), vs.Put(level, 0.5), engine=vs.PDE())
    assert "jumps with the stock" in str(caught[0].message)
    assert abs(found.value - put_at_the_threshold(level, 0.5)) <= found.error < 1e-3


def test_a_simulation_warns_of_a_jump_in_the_stock():
    with pytest.warns(VolspecWarning, match="jumps with the stock"):
        vs.price(THRESHOLD, vs.Put(0.95, 0.1), engine=vs.MonteCarlo(paths=1000))


@pytest.mark.filterwarnings("error")
def test_a_jump_that_is_out_of_reach_draws_no_warning():
    found = vs.price(THRESHOLD.with_values(level=0.2), vs.Call(1.0, 0.25), engine=vs.PDE())
    assert abs(found.value - math.erf(math.sqrt(0.01 / 8))) <= found.error


def test_a_switch_far_narrower_than_a_cell_counts_as_a_jump():
    with pytest.warns(VolspecWarning) as caught:
        vs.price(STEEP, vs.Put(0.95, 0.5), engine=vs.PDE())
    assert "jumps with the stock" in str(caught[0].message)
