import numpy as np
import oracles
import pytest
import written
from commands import run
from scipy import stats

import volspec as vs

HESTON, MARKET, CALL = vs.load("heston"), vs.Market(100, 0.03, 0.01), vs.Call(105, 1)


def flat(greeks):
    return np.array([greeks.delta, greeks.gamma, *greeks.sensitivities.values()])


def test_greeks_are_blacks():
    result = vs.greeks(vs.load("black_scholes").with_values(sigma=0.2), CALL, MARKET)
    d = (np.log(100 / 105) + 0.04) / 0.2
    exact = np.exp(-0.01) * np.array([stats.norm.cdf(d), stats.norm.pdf(d) / 20, 100 * stats.norm.pdf(d)])
    assert flat(result.greeks) == pytest.approx(exact, rel=1e-7)
    assert np.all(abs(flat(result.greeks) - exact) <= flat(result.greeks.errors))


@pytest.mark.parametrize("product", [CALL, vs.DigitalCall(100, 1), vs.VarianceCall(0.2, 0.5), vs.VixCall(20, 0.25)])
def test_every_engine_gives_the_same_greeks(product):
    exact = vs.greeks(HESTON, product, MARKET).greeks
    for engine, factor in ((vs.PDE(), 1), (vs.MonteCarlo(20_000, 100), 4)):
        found = vs.greeks(HESTON, product, MARKET, engine)
        allowed = factor * flat(found.greeks.errors) + flat(exact.errors) + 1e-9
        assert np.all(abs(flat(found.greeks) - flat(exact)) <= allowed), (
            engine,
            flat(found.greeks),
            flat(exact),
            allowed,
        )
    assert found.details["greeks"]["v"] == "pathwise"


@pytest.mark.parametrize("name", ["double_mean_reverting", "bergomi_two_factor", "three_halves", "jacobi"])
def test_pathwise_derivatives_are_the_limit_of_differences(name):
    model, engine = vs.load(name), vs.MonteCarlo(2000, 24, seed=1, control_variates=False)
    found = vs.greeks(model, CALL, MARKET, engine)
    assert [key for key, method in found.details["greeks"].items() if method != "pathwise"] == ["gamma"]
    for key, slope in found.greeks.sensitivities.items():
        step = 1e-7 * max(abs(model.values[key]), 0.01)
        up, down = (
            vs.price(vs.compile(model).with_values({key: model.values[key] + h}), CALL, MARKET, engine, check=False)
            for h in (step, -step)
        )
        assert slope == pytest.approx((up.value - down.value) / (2 * step), rel=1e-3, abs=1e-4), key


def test_a_payoff_that_jumps_gets_common_random_numbers():
    model, option = vs.load("black_scholes"), vs.UpAndOutCall(100, 130, 1)
    found = vs.greeks(model, option, MARKET, vs.MonteCarlo(100_000, 12))
    assert set(found.details["greeks"].values()) == {"common random numbers"}
    assert np.all(
        abs(flat(found.greeks) - flat(vs.greeks(model, option, MARKET).greeks)) <= 4 * flat(found.greeks.errors)
    )


def test_a_value_on_its_bound_has_a_one_sided_slope():
    slope = vs.greeks(HESTON.with_values(v=0), vs.VarianceSwap(1), names="v").greeks.sensitivities["v"]
    assert slope == pytest.approx(-np.expm1(-1.5) / 1.5)


def test_a_swap_is_hedged_by_itself_and_a_forward_swap_by_two():
    model = vs.load("double_heston")
    found = vs.hedge(model, vs.VarianceSwap(2, start=0.5), swaps=[0.5, 2])
    assert found.variance_notionals == pytest.approx([-0.5 / 1.5, 2 / 1.5], abs=1e-7)


def test_a_volatility_swap_has_a_vega_notional_of_one_where_variance_is_nearly_certain():
    found = vs.hedge(HESTON.with_values(nu=0.01, v=0.09), vs.VolatilitySwap(2), swaps=[2])
    assert found.vega_notionals == pytest.approx([1], abs=1e-3)


def test_the_hedged_position_does_not_move_with_the_states():
    model = vs.load("double_heston")
    found, moved = (
        vs.hedge(model, CALL, MARKET),
        model.with_values({z: 1.001 * model.values[z.name] for z in list(model.states)[:1]}),
    )
    option, swaps = (
        vs.price(moved, p, MARKET).value - vs.price(model, p, MARKET).value
        for p in (CALL, vs.VarianceSwap(found.maturities))
    )
    assert found.variance_notionals @ swaps == pytest.approx(option, rel=1e-3)


def test_the_minimum_variance_delta_is_the_slope_of_a_days_profit_on_the_stock():
    paths = vs.simulate(HESTON, [1 / 365], market=MARKET, engine=vs.MonteCarlo(2000))
    spots, variances = paths.stock[:, 0], paths.states["v"][:, 0]
    prices = [
        oracles.heston_call(dict(HESTON.values) | {"v": v}, 105, 364, spot=spot, rate=0.03, dividend=0.01)
        for spot, v in zip(spots, variances, strict=True)
    ]
    line, found = stats.linregress(spots, prices), vs.hedge(HESTON, CALL, MARKET)
    assert found.minimum_variance_delta == pytest.approx(line.slope, abs=4 * line.stderr)
    assert abs(found.stock - line.slope) > 20 * line.stderr


def test_swaps_that_do_not_span_the_states_are_refused_with_some_that_do():
    with pytest.raises(vs.InputError, match=r"swaps at 1 do not span the states .*; those at .* do"):
        vs.hedge(vs.load("double_heston"), CALL, swaps=[1])
    states = {
        name: (0.02, written.NONNEGATIVE, f"(0.02 - {name})*dt + 0.1*sqrt({name})*d{w}") for name, w in ("aW", "bB")
    }
    twins = written.model(states, curve="0.04 + (a + b - 0.04)*exp(-x)")
    assert vs.check(twins).facts["hedging with swaps"].value is False
    assert vs.check(vs.load("double_heston")).facts["hedging with swaps"].value is True
    with pytest.raises(vs.InputError, match="no variance swaps span"):
        vs.hedge(twins, vs.VarianceCall(0.2, 1))


LIQUID = vs.Call([80, 100, 120], [[0.25], [1], [2]])
EXOTIC = vs.ForwardStartCall(1, 0.5, 1.5)


def test_a_parameter_hedge_by_least_squares_removes_every_exposure():
    found = vs.parameter_hedge(HESTON, EXOTIC, LIQUID, MARKET)
    assert list(found.residuals.values()) == pytest.approx([0] * 5, abs=1e-8)
    moved = HESTON.with_values(kappa=1.503, nu=0.499, v=0.0401)
    own, theirs = (vs.price(moved, p, MARKET).value - vs.price(HESTON, p, MARKET).value for p in (EXOTIC, LIQUID))
    assert found.positions @ theirs.ravel() == pytest.approx(own, rel=5e-3)


def test_the_linear_program_keeps_to_its_constraints_or_names_them():
    def hedged(**limits):
        return vs.parameter_hedge(HESTON, EXOTIC, LIQUID, MARKET, costs=0.1, **limits)

    exact, loose = hedged(), hedged(tolerances=0.01, limits=0.02)
    assert loose.cost < exact.cost
    assert max(map(abs, loose.residuals.values())) <= 0.01 + 1e-6
    assert abs(loose.positions).max() <= 0.02 + 1e-9
    prices = vs.price(HESTON, LIQUID, MARKET).value + 0.1
    assert abs(hedged(prices=prices, model_error=1e-5).model_error) <= 1.001e-5 < abs(hedged(prices=prices).model_error)
    with pytest.raises(vs.InputError, match=r"within the position limits.*tolerance of theta is missed"):
        hedged(tolerances={"theta": 0.01}, limits=1e-5)


def test_the_error_with_swaps_falls_like_a_root_and_with_stock_alone_stays():
    option, counts, engine = vs.VarianceCall(0.2, 0.5), [8, 32, 128], vs.MonteCarlo(3000, 1024)
    model = HESTON.with_values(nu=0.3)
    both, alone = (
        [vs.backtest(model, option, engine=engine, swaps=swaps, rebalances=n) for n in counts] for swaps in (None, [])
    )
    assert np.polyfit(np.log(counts), np.log([test.deviation for test in both]), 1)[0] == pytest.approx(-0.5, abs=0.07)
    assert alone[2].deviation == pytest.approx(alone[0].deviation, rel=0.1)
    assert alone[2].deviation > 10 * both[2].deviation
    assert both[2].premium == pytest.approx(vs.price(model, option).value, abs=1e-5)
    assert abs(both[2].mean) < 4 * stats.sem(both[2].profits) + 1e-5


@pytest.mark.parametrize("product", [CALL, vs.VixCall(20, 0.5), vs.VarianceSwap(1, start=0.5)])
def test_other_products_are_hedged_too(product):
    test = vs.backtest(HESTON.with_values(nu=0.3), product, MARKET, vs.MonteCarlo(1000), rebalances=100)
    assert test.deviation < 0.15 * test.unhedged.std()


def test_hedging_in_the_wrong_model_loses_the_difference_in_price():
    wrong, truth, option = HESTON.with_values(nu=0.2), HESTON.with_values(nu=0.35), vs.VarianceCall(0.2, 0.5)
    test = vs.backtest(wrong, option, engine=vs.MonteCarlo(3000), true_model=truth)
    gap = vs.price(wrong, option).value - vs.price(truth, option).value
    assert test.mean == pytest.approx(gap, abs=4 * stats.sem(test.profits) + 2e-5)


def test_the_command():
    words = "hedge", "heston", "variance-call", "--strike", 0.2, "--maturity", 0.5, "--swaps", 1, "--backtest", 4
    assert run(*words, "--json").json["variance_notionals"] == pytest.approx(
        vs.hedge(HESTON, vs.VarianceCall(0.2, 0.5), swaps=1).variance_notionals
    )
    assert "Profit and loss" in run(*words).out
