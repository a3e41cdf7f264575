"""A simulated Greek is within four stated errors and any other within one, or it warns."""

import numpy as np
import pytest
import sweep_greeks as exact

import volspec as vs

BLACK, HESTON, MARKET = vs.load("black_scholes"), vs.load("heston"), vs.Market(100, 0.05, 0.02)
USUAL = dict(HESTON.values)


def holds(case, engine):
    """The stated errors, once the Greeks are found to be within them."""
    found = exact.judged(case, engine)
    assert all(distance <= 1 for distance, _ in found.values()), found
    return {name: error for name, (_, error) in found.items()}


@pytest.mark.parametrize(
    ("family", "count"),
    [
        ("european-formula", 20),
        ("heston-fourier", 6),
        ("european-grid", 6),
        ("barrier-grid", 6),
        ("american-grid", 3),
        ("european-conditioned", 6),
        ("european-plain", 5),
        ("barrier-simulated", 4),
    ],
)
def test_random_cases(family, count):
    tally = exact.sweep(family, count)
    assert tally["misses"] == 0
    assert tally["warned"] <= count / 3


def test_a_bump_does_not_cross_a_barrier():
    errors = holds(exact.black_scholes(vs.DownAndOutCall(100, 99.9, 1), MARKET, 0.25), vs.MonteCarlo(50_000, 2))
    assert errors["delta"] < 0.05
    assert errors["gamma"] < 0.02


def test_each_barrier_of_an_array_is_met_from_its_own_side():
    """With the strike on the barrier and no carry, the price is the spot less the barrier in any model."""
    levels = np.array([99.8, 100.1, 70, 100])
    option = vs.DownAndOutCall(levels, levels, 0.25)
    found = vs.greeks(HESTON, option, vs.Market(100), vs.MonteCarlo(20_000, 64), names=[]).greeks
    assert np.all(abs(found.delta - [1, 0, 1, 0]) <= 4 * found.errors.delta)
    assert np.all(abs(found.gamma) <= 4 * found.errors.gamma)
    assert found.errors.delta.max() < 0.06


def test_a_barrier_within_a_written_payoff_shrinks_the_step_or_warns():
    def option(barrier):
        def payoff(paths):
            return (paths.stock(1) - barrier) * paths.survival(barrier, -1, 1)

        return vs.Payoff(payoff, [1], every_step=True)

    engine = vs.MonteCarlo(50_000, 2)
    found = vs.greeks(BLACK, option(98), vs.Market(100), engine, names=[]).greeks
    assert abs(found.delta - 1) <= 4 * found.errors.delta < 0.2
    with pytest.warns(vs.VolspecWarning, match="may have a kink"):
        vs.greeks(BLACK, option(100), vs.Market(100), engine, names=[])


@pytest.mark.parametrize("strike", [98.442, 100, 102.1158])
def test_paths_without_noise_state_the_error_of_their_differences(strike):
    errors = holds(exact.black_scholes(vs.DigitalCall(strike, 1 / 365), vs.Market(100), 0.2), vs.MonteCarlo(256))
    assert 0 < errors["gamma"] < 1e-4


def test_an_hour_and_ten_years_in_one_array():
    maturities = [1 / 8760, 10]
    wanted = [exact.black_scholes(vs.DigitalCall(100.1, years), MARKET, 0.2).exact["gamma"] for years in maturities]
    for engine in (vs.Formula(), vs.MonteCarlo(256, 1)):
        found = vs.greeks(BLACK.with_values(sigma=0.2), vs.DigitalCall(100.1, maturities), MARKET, engine).greeks
        assert np.all(abs(found.gamma - wanted) <= found.errors.gamma)
        assert np.all(found.errors.gamma < 1e-3 * abs(found.gamma))


@pytest.mark.parametrize("edge", [{"rho": -1.0, "nu": 0.15}, {"nu": 0.0}, {"v": 0.0, "nu": 0.2}])
def test_values_at_the_end_of_their_range(edge):
    """At a correlation of -1 conditioning smooths nothing, and a digital's paths have the slope zero."""
    case = exact.heston(vs.DigitalCall(102, 0.5), MARKET, USUAL | edge)
    assert max(holds(case, vs.Fourier()).values()) < 1e-2
    if edge["nu"]:
        assert holds(case, vs.MonteCarlo(20_000, 100))["delta"] < 1e-3


def test_the_bias_of_the_steps_is_removed():
    """With no noise in the variance the paths have none either, and the bias is all the error there is."""
    holds(
        exact.heston(vs.Call(100, 0.5), MARKET, USUAL | {"nu": 0.0, "rho": 0.0, "v": 0.2, "kappa": 8.0}),
        vs.MonteCarlo(256),
    )


def test_a_greek_that_few_paths_carry_warns():
    engine = vs.MonteCarlo(5000, 1, conditioning=False)
    for strike in (190, 400):
        with pytest.warns(vs.VolspecWarning, match="so few paths"):
            vs.greeks(BLACK.with_values(sigma=0.2), vs.DigitalCall(strike, 1), MARKET, engine, names=[])


def test_an_american_put_on_either_side_of_its_exercise_boundary():
    """The boundary is near 71.2."""

    def case(spot):
        return exact.american_put(100, 365, vs.Market(spot, 0.05, 0.02), 0.25)

    assert holds(case(72.5), vs.PDE())["gamma"] < 0.01
    assert holds(case(60), vs.PDE())["gamma"] < 1e-4
    with pytest.warns(vs.VolspecWarning, match="exercise boundary"):
        exact.judged(case(70.5), vs.PDE())


@pytest.mark.parametrize("engine", [None, vs.PDE(), vs.MonteCarlo(2000, 50)])
def test_maturity_zero_within_an_array(engine):
    both, later = (vs.greeks(HESTON, vs.Call(90, t), MARKET, engine, names="v").greeks for t in ([0, 0.5], [0.5]))
    assert both.delta == pytest.approx([1, *later.delta])
    assert both.gamma == pytest.approx([0, *later.gamma])
    assert both.sensitivities["v"] == pytest.approx([0, *later.sensitivities["v"]])


def test_todays_vix_moves_with_the_variance():
    found, years = vs.greeks(HESTON, vs.VixFuture(0)), 30 / 365
    weight = -np.expm1(-USUAL["kappa"] * years) / (USUAL["kappa"] * years)
    assert found.greeks.sensitivities["v"] == pytest.approx(100**2 * weight / (2 * found.value), rel=1e-7)
