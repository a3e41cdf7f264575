import attrs
import numpy as np
import pytest
from commands import run
from scipy import stats
from with_jumps.merton_hedges import Merton, misses

import volspec as vs
from volspec.runtime.hedging.greeks import covariance

MERTON, BATES, MARKET = vs.load("merton"), vs.load("bates"), vs.Market(100, 0.03, 0.01)
EXACT, PUT = Merton(**MERTON.values), vs.Put(95, 0.5)


def spec(tmp_path, jump, stock):
    path = tmp_path / "model.toml"
    path.write_text(f'name = "own"\ndrivers = ["B"]\n[jumps]\nN = {jump}\n[stock]\n{stock}\n')
    return vs.load(path)


def figures(hedge):
    return np.array([hedge.stock, hedge.minimum_variance_delta, hedge.residual_variance, hedge.unhedged_variance])


def test_the_stock_alone_is_held_in_mertons_closed_form():
    strikes, years = np.array([80, 100, 115]), np.array([[0.02], [1.0]])
    found = vs.hedge(MERTON, vs.Call(strikes, years), MARKET, swaps=[])
    exact = np.vectorize(EXACT.least_variance_delta)(strikes, years)
    assert np.all(abs(found.stock - exact) <= found.errors["stock"])
    assert found.errors["stock"].max() < 1e-5
    assert found.minimum_variance_delta == pytest.approx(found.stock)
    assert found.variance_notionals.shape == (2, 3, 0)


@pytest.mark.parametrize(
    ("product", "engine", "exact", "accuracy"),
    [
        (vs.Call(105, 0.25), None, lambda: EXACT.hedge_of_call(105, 0.25, 1.0), 1e-5),
        (vs.Call(105, 0.25), vs.PDE(), lambda: EXACT.hedge_of_call(105, 0.25, 1.0), 5e-3),
        (vs.Call(105, 0.25), vs.MonteCarlo(20_000, 4), lambda: EXACT.hedge_of_call(105, 0.25, 1.0), 0.1),
        (vs.DigitalCall(90, 0.1), None, lambda: EXACT.hedge_of_call(90, 0.1, 1.0, is_digital=True), 1e-5),
        (vs.VarianceCall(0.25, 0.5), None, lambda: EXACT.hedge_of_variance_call(0.25, 0.5, 1.0), 5e-3),
    ],
)
def test_a_hedge_with_a_swap_is_within_its_errors(product, engine, exact, accuracy):
    found = vs.hedge(MERTON, product, MARKET, engine, swaps=1)
    assert misses(found, exact()).max() <= (4 if isinstance(engine, vs.MonteCarlo) else 1)  # standard errors
    assert found.errors["unhedged_variance"] < accuracy * found.unhedged_variance
    assert 0 < found.residual_share < found.stock_alone_share < 1


def test_a_payoff_is_hedged_as_the_option_that_it_spells_out():
    spelt = vs.EuropeanPayoff(lambda price: np.maximum(price - 95, 0), 0.5, kinks=[95])
    found = vs.hedge(MERTON, spelt, MARKET, vs.PDE(grid=(40, 161)), swaps=1)
    assert misses(found, EXACT.hedge_of_call(95, 0.5, 1)).max() <= 1
    assert found.errors["stock"] < 0.01


def test_barriers_and_early_exercise_are_priced_as_at_the_new_spot(tmp_path):
    model = spec(tmp_path, '{ intensity = "0.5" }', 'sde = "0.2*S*dB - 0.1*S*dN"')
    for product in (vs.DownAndOutPut(1, [0.8, 0.95], 0.5), vs.AmericanPut([1, 1.1], 0.5)):
        market, engine = vs.Market(1, 0.05), vs.PDE(grid=(40, 121))
        found = vs.hedge(model, product, market, engine, swaps=[])
        jump = vs.price(model, product, attrs.evolve(market, spot=0.9), engine).value - found.price.value
        exact = (0.04 * found.price.greeks.delta - 0.05 * jump) / 0.045
        assert found.stock == pytest.approx(exact, abs=5e-4)


def test_the_covariance_counts_jumps():
    values, squares = BATES.values, EXACT.growth(2) - 2 * EXACT.growth() + 1
    v, nu, spots = np.array([0.01, 0.09]), values["nu"], np.array([50.0, 100.0])
    cross = values["rho"] * nu * v * spots
    exact = [[nu**2 * v, cross], [cross, spots**2 * (v + values["lam"] * squares)]]
    assert covariance(vs.compile(BATES), 0.0, [v, spots]) == pytest.approx(np.array(exact), rel=1e-9)


def test_without_an_intensity_the_hedge_is_the_diffusions():
    values = {name: BATES.values[name] for name in vs.load("heston").values}
    plain = vs.hedge(vs.load("heston").with_values(values), PUT, MARKET, swaps=1)
    found = vs.hedge(BATES.with_values(lam=0), PUT, MARKET, swaps=1)
    assert figures(found) == pytest.approx(figures(plain), rel=1e-6, abs=1e-12)
    assert found.variance_notionals == pytest.approx(plain.variance_notionals, rel=1e-6)
    assert found.stock_alone_variance == pytest.approx(plain.stock_alone_variance, rel=1e-6)


def test_swaps_replicate_a_forward_swap_and_what_the_stocks_jumps_do_not_move():
    forward = vs.hedge(BATES, vs.VarianceSwap(2, start=0.5), swaps=[0.5, 2])
    assert forward.variance_notionals == pytest.approx([-1 / 3, 4 / 3])
    assert forward.residual_share < 1e-12
    # One swap cannot tell the variance's moves from the stock's jumps, and the two that are chosen can.
    assert vs.hedge(BATES, vs.VixFuture(0.25)).residual_share < 1e-12
    assert vs.hedge(BATES, vs.VixFuture(0.25), swaps=1).residual_share > 0.1


def test_jumps_of_a_state_and_of_the_stock_are_priced_where_they_land():
    model = vs.compile(vs.load("duffie_pan_singleton"))
    values, found = model.values, vs.hedge(model, PUT, MARKET, swaps=[])
    ups, up_chances = np.polynomial.laguerre.laggauss(24)
    scores, chances = np.polynomial.hermite_e.hermegauss(16)
    greeks = vs.greeks(model, PUT, MARKET, names="v")
    slopes = np.array([[values["nu"] * greeks.greeks.sensitivities["v"], 100 * greeks.greeks.delta], [0, 100]])
    moments = values["v"] * slopes @ [[1, values["rho"]], [values["rho"], 1]] @ slopes.T
    for up, up_chance in zip(values["m"] * ups, up_chances, strict=True):
        for score, chance in zip(scores, chances / chances.sum(), strict=True):
            spot = 100 * np.exp(values["mu"] + values["r"] * up + values["delta"] * score)
            after = vs.price(model.with_values(v=values["v"] + up), PUT, attrs.evolve(MARKET, spot=spot))
            jumps = [after.value - greeks.value, spot - 100]
            moments += values["lam"] * up_chance * chance * np.outer(jumps, jumps)
    assert found.stock == pytest.approx(moments[0, 1] / moments[1, 1], abs=found.errors["stock"])
    assert found.unhedged_variance == pytest.approx(moments[0, 0], abs=found.errors["unhedged_variance"])


def test_a_swap_completes_a_market_with_one_size_of_jump_though_the_volatility_is_local(tmp_path):
    model = spec(tmp_path, '{ intensity = "0.5" }', 'sde = "S*(0.15 + 0.1/(1 + S))*dB - 0.2*S*dN"')
    put = vs.Put(1, 0.5)
    found = vs.hedge(model, put)
    jump = vs.price(model, put, vs.Market(0.8)).value - found.price.value
    brownian = 0.2 * found.price.greeks.delta
    assert found.unhedged_variance == pytest.approx(brownian**2 + 0.5 * jump**2, rel=1e-6)
    assert found.residual_share < 1e-10 < found.stock_alone_share


def test_a_default_is_hedged_with_the_stock_alone(tmp_path):
    model = spec(tmp_path, '{ intensity = "0.1" }', 'sde = "0.2*S*dB - S*dN"\nrange = "[0, oo)"')
    found, above = vs.hedge(model, vs.Call(1, 1)), (0.1 + 0.02) / 0.2  # Black and Scholes's, at the rate of default
    delta = stats.norm.cdf(above)
    price = delta - np.exp(-0.1) * stats.norm.cdf(above - 0.2)
    assert found.stock == pytest.approx((0.04 * delta + 0.1 * price) / 0.14, abs=found.errors["stock"])
    assert not len(found.maturities)


def test_what_cannot_be_hedged_says_why():
    with pytest.raises(vs.InputError, match="jumps of the stock have an infinite variance"):
        vs.hedge(MERTON.with_values(delta=4, lam=1e-4), PUT, MARKET)
    for product in (vs.GammaSwap(1), vs.VarianceSwap(1, observations=12), vs.ForwardStartCall(1, 0, 1)):
        with pytest.raises(vs.InputError, match="measured from today's spot"):
            vs.hedge(MERTON, product)

    @attrs.frozen
    class Squared(vs.Product):
        maturity: float

        def payoff(self, paths):
            return paths.stock(self.maturity) ** 2

    with pytest.raises(vs.InputError, match="hidden in its `payoff`"):
        vs.hedge(MERTON, Squared(1))


def test_greeks_in_the_jumps_parameters_are_the_series_and_options_hedge_them():
    names, call = ["lam", "mu", "delta"], vs.Call(105, 0.5)

    def slope(name):
        up, down = (attrs.evolve(EXACT, **{name: EXACT.values[name] + h}).call(105, 0.5)[0] for h in (1e-5, -1e-5))
        return (up - down) / 2e-5

    for engine, factor in ((vs.Fourier(), 1), (vs.PDE(), 1), (vs.MonteCarlo(40_000, 2), 4)):
        found = vs.greeks(MERTON, call, MARKET, engine, names=names).greeks
        for name in names:
            allowed = factor * found.errors.sensitivities[name] + 1e-7
            assert found.sensitivities[name] == pytest.approx(slope(name), abs=allowed), (engine, name)
    hedge = vs.parameter_hedge(MERTON, call, vs.Put([70, 85, 100, 120], 0.25), MARKET)
    assert max(map(abs, hedge.residuals.values())) < 1e-6


@pytest.mark.parametrize("product", [PUT, vs.VarianceCall(0.25, 0.5)])
def test_a_backtest_leaves_what_it_foresees_and_less_than_the_plain_delta(product):
    test = vs.backtest(MERTON, product, MARKET, vs.MonteCarlo(4000), swaps=[], rebalances=25)
    squares = test.profits**2
    assert squares.mean() == pytest.approx(test.foreseen_deviation**2, abs=4 * stats.sem(squares))
    gains = test.delta_hedged**2 - squares
    assert gains.mean() > 2 * stats.sem(gains)
    assert abs(test.mean) < 4 * stats.sem(test.profits)


def test_a_backtest_starts_with_todays_hedge():
    test = vs.backtest(MERTON, PUT, MARKET, vs.MonteCarlo(64), swaps=1, rebalances=1)
    assert test.foreseen_deviation**2 == pytest.approx(
        0.5 * EXACT.hedge_of_call(95, 0.5, 1).residual_variance, rel=0.01
    )


def test_a_diffusions_hedge_loses_the_price_of_the_jumps():
    wrong = vs.load("black_scholes").with_values(sigma=EXACT.sigma)
    test = vs.backtest(wrong, PUT, MARKET, vs.MonteCarlo(4000), rebalances=25, true_model=MERTON)
    gap = vs.price(wrong, PUT, MARKET).value - vs.price(MERTON, PUT, MARKET).value
    assert test.mean == pytest.approx(gap, abs=4 * stats.sem(test.profits))
    assert test.foreseen_deviation is None


def test_the_command_says_what_is_left():
    words = "hedge", "merton", "put", "--strike", 1, "--maturity", 0.5, "--backtest", 2
    record, found = run(*words, "--json").json, vs.hedge(MERTON, vs.Put(1, 0.5))
    assert (record["residual_variance"], record["residual_share"]) == (found.residual_variance, found.residual_share)
    assert record["hedge_errors"] == found.errors
    assert record["backtest"]["foreseen_deviation"] < record["backtest"]["delta_hedged_deviation"]
    assert f"{found.residual_share:.2%}" in run(*words).out
