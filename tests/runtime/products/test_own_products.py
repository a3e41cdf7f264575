"""Products that users write: each gets the engines that fit its claim, and no others."""

import pickle

import attrs
import numpy as np
import pytest
from commands import run
from scipy import stats

import volspec as vs

HESTON, BLACK = vs.load("heston"), vs.load("black_scholes")
MARKET = vs.Market(100, 0.03, 0.01)
SIMULATION = vs.MonteCarlo(40_000, 100)
ENGINES = {"Formula": vs.Formula(), "Fourier": vs.Fourier(), "PDE": vs.PDE(tolerance=3e-4), "Expansion": vs.Expansion()}


@attrs.frozen
class Straddle(vs.Product):
    level: float
    expiry: float

    def describe(self):
        stock = vs.Underlying.stock(self.expiry)
        return stock.call(self.level) + stock.put(self.level)


@attrs.frozen
class PowerCall(vs.Product):
    strike: float
    maturity: float

    def describe(self):
        return vs.Underlying.stock(self.maturity).pays(lambda s: np.maximum(s - self.strike, 0) ** 2, [self.strike])


@attrs.frozen
class RangeDigital(vs.Product):
    lower: float
    upper: float
    maturity: float
    cash: float = 1.0

    def describe(self):
        stock = vs.Underlying.stock(self.maturity)
        return self.cash * (stock.above(self.lower) - stock.above(self.upper))


@attrs.frozen
class CappedVixCall(vs.Product):
    strike: float
    cap: float
    maturity: float

    def describe(self):
        vix = vs.Underlying.vix(self.maturity)
        return vix.call(self.strike) - vix.call(self.cap)


@attrs.frozen
class Described(vs.Product):
    build: object
    maturity: float = 0.5

    def describe(self):
        return self.build(self.maturity)


class SquaredCall(vs.Call):
    def payoff(self, paths):
        return super().payoff(paths) ** 2


U = vs.Underlying
CASES = {
    "straddle": (HESTON, Straddle([90, 105], 0.5), "Fourier PDE Expansion"),
    "straddle, Black": (BLACK, Straddle([90, 105], 0.5), "Formula Fourier PDE Expansion"),
    "power call": (HESTON, PowerCall([95, 105], 0.5), "Fourier PDE"),
    "range digital": (BLACK, RangeDigital(95, [105, 120], 0.5, [2, -3]), "Formula Fourier PDE"),
    "capped VIX call": (HESTON, CappedVixCall([15, 20], 30, 0.5), "Fourier PDE"),
    "forward": (BLACK, Described(lambda t: U.stock(t).forward(90)), "Formula Fourier PDE Expansion"),
    "later straddle": (HESTON, Described(lambda t: (r := U.gross_return(t, start=0.25)).call(1) + r.put(1)), "Fourier"),
    "short swap": (HESTON, Described(lambda t: -100 * U.variance(t, start=0.25).forward(0.01)), "Formula Fourier PDE"),
    "covered": (HESTON, Described(lambda t: U.volatility(t).forward() - U.volatility(t).call(0.2)), "Fourier PDE"),
    "put on a swap": (HESTON, Described(lambda t: U.swap_variance(t, tenor=0.5).put(0.04)), "Fourier PDE"),
    "digital knock-out": (BLACK, Described(lambda t: U.stock(t).above(100).knock_out(above=115)), "PDE"),
    "any knock-in": (BLACK, Described(lambda t: U.stock(t).pays(np.sqrt).knock_in(below=90)), "PDE"),
    "VIX digital": (HESTON, Described(lambda t: U.vix(t).above(20)), ""),
    "variance knock-out": (HESTON, Described(lambda t: U.variance(t).forward().knock_out(below=90)), ""),
    "overridden payoff": (BLACK, SquaredCall(100, 0.5), ""),
}


def agree(first, second, bias=0.0):
    assert np.all(abs(first.value - second.value) <= 4 * (first.error + second.error) + bias), (first, second)


@pytest.mark.parametrize("case", CASES)
def test_it_gets_the_engines_that_fit_and_they_agree_with_simulation(case):
    model, product, fitting = CASES[case]
    compiled = vs.compile(model)
    assert [name for name, engine in ENGINES.items() if not engine.objection(compiled, product)] == fitting.split()
    simulated = vs.price(model, product, MARKET, SIMULATION)
    assert np.all(simulated.error < 0.02 * abs(simulated.value))
    for name in fitting.split():
        is_approximate = name == "Expansion" and model is HESTON
        agree(vs.price(model, product, MARKET, ENGINES[name]), simulated, 0.05 if is_approximate else 1e-9)


def test_a_range_digital_has_its_textbook_price():
    sigma = BLACK.values["sigma"]
    law = stats.lognorm(sigma, scale=100 * np.exp(0.02 - sigma**2 / 2))
    expected = np.exp(-0.03) * (law.cdf(110) - law.cdf(95))
    assert vs.price(BLACK, RangeDigital(95, 110, 1), MARKET).value == pytest.approx(expected, rel=1e-11)


def test_a_call_with_another_payoff_is_never_priced_as_a_call():
    result = vs.price(HESTON, SquaredCall([95, 105], [[0], [0.5]]), MARKET, None)
    assert result.engine == "MonteCarlo"
    agree(result, vs.price(HESTON, PowerCall([95, 105], [[0], [0.5]]), MARKET))
    with pytest.raises(vs.InputError, match=r"Fourier does not apply.*use MonteCarlo"):
        vs.price(HESTON, SquaredCall(100, 1), MARKET, vs.Fourier())
    with pytest.raises(vs.InputError, match="expected a Call or a Put"):
        vs.implied_volatility(5.0, SquaredCall(100, 1), MARKET)


def test_another_payoff_does_not_lose_the_right_to_exercise():
    class Doubled(vs.AmericanPut):
        def payoff(self, paths):
            return 2 * np.maximum(self.strike - paths.stock(self.maturity), 0)

    with pytest.raises(vs.InputError, match="when to exercise"):
        vs.price(BLACK, Doubled(100, 1), MARKET)


def test_a_payoff_alone_makes_a_product():
    @attrs.frozen
    class Average(vs.Product):
        maturity: float

        def dates(self):
            return [self.maturity / 2, self.maturity]

        def payoff(self, paths):
            return paths.stock(self.dates()).mean(axis=0)

    result = vs.price(BLACK, Average([0, 1]), MARKET, SIMULATION)
    assert result.value == pytest.approx([100, 50 * (np.exp(0.01) + np.exp(0.02)) * np.exp(-0.03)], rel=1e-6)


@pytest.mark.parametrize("engine", [None, vs.PDE(), SIMULATION], ids=["best", "grid", "simulation"])
def test_greeks_are_those_of_the_parts(engine):
    own = vs.greeks(BLACK, Straddle(100, 0.5), MARKET, engine).greeks
    call, put = (vs.greeks(BLACK, kind(100, 0.5), MARKET).greeks.columns() for kind in (vs.Call, vs.Put))
    for name, value in own.columns().items():
        assert value == pytest.approx(call[name] + put[name], abs=4 * own.errors.columns()[name] + 1e-6)


def test_maturity_zero_pays_today():
    result = vs.greeks(HESTON, Straddle([90, 120], 0), MARKET)
    assert (result.value.tolist(), result.greeks.delta.tolist()) == ([10, 20], [1, -1])
    vix = vs.price(HESTON, vs.VixFuture(0)).value
    assert vs.price(HESTON, CappedVixCall(10, [12, 90], 0)).value == pytest.approx([2, vix - 10])


def test_a_backtest_is_that_of_the_parts():
    def profits(product):
        return vs.backtest(BLACK, product, MARKET, engine=vs.MonteCarlo(512, 20), rebalances=10).profits

    expected = profits(vs.Call(100, 0.5)) + profits(vs.Put(100, 0.5))
    assert profits(Straddle(100, 0.5)) == pytest.approx(expected, abs=1e-9)


def test_a_call_by_another_name_has_an_implied_volatility():
    product = Described(lambda t: U.stock(t).call(105))
    implied = vs.implied_volatility(vs.price(BLACK, product, MARKET), product, MARKET)
    assert implied == pytest.approx(BLACK.values["sigma"])


def test_an_exported_product_is_on_the_command_line(monkeypatch):
    names = [*dir(vs), "CappedVixCall"]
    monkeypatch.setattr(vs, "CappedVixCall", CappedVixCall, raising=False)
    monkeypatch.setattr(vs, "__dir__", lambda: names)
    done = run("price", "heston", "capped-vix-call", "--strike=15,20", "--term=cap=30", "--maturity=0.5", "--json")
    assert done.json["value"] == pytest.approx(vs.price(HESTON, CappedVixCall([15, 20], 30, 0.5)).value)
    assert run("price", "heston", "product").status == 2


def test_it_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(PowerCall(100, 1))).claim.at(np.array([103.0])) == [9]


def test_a_short_variance_option_is_negative_on_a_grid():
    short = vs.VarianceCall(0.2, 0.5, vega_notional=-1)
    agree(vs.price(HESTON, short, MARKET, ENGINES["PDE"]), vs.price(HESTON, short, MARKET))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Straddle(100, -1), "maturity must be zero or positive"),
        (lambda: Straddle("high", 1), "strike must be a number"),
        (lambda: Straddle([1, 2], [1, 2, 3]), "do not broadcast"),
        (lambda: Straddle((90, 100), 1), "as a list or an array"),
        (lambda: CappedVixCall(-1, 30, 1), "strike must be zero or positive"),
        (lambda: Described(lambda t: U.stock(t)), "must return a claim"),
        (lambda: Described(lambda t: U.stock(t).call(1) - U.stock(2 * t).call(1)), "same underlying"),
        (lambda: Described(lambda t: U.variance(t).call(1) + U.volatility(t).call(1)), "same underlying"),
        (lambda: Described(lambda t: U.stock(t).call(1) + U.stock(t).put(1).knock_in(above=2)), "and barrier"),
        (lambda: Described(lambda t: U.stock(t).call(1) + 1), "only a claim"),
        (lambda: Described(lambda t: U.stock(t).call(1) - 1), "only a claim"),
        (lambda: Described(lambda t: U.stock(t).call(1).knock_out(above=2, below=0.5)), "one barrier"),
        (lambda: Described(lambda t: U.gross_return(t, start=2 * t).call(1)), "start must be before"),
        (lambda: vs.price(HESTON, vs.Product()), "must define `describe`"),
    ],
)
def test_a_wrong_description_is_named(make, message):
    with pytest.raises(vs.InputError, match=message):
        make()
