"""American quotes become European ones. The prices are QuantLib's."""

import warnings

import numpy as np
import pytest
import QuantLib as ql

import volspec as vs
from volspec.runtime.numerics.black import black_time_value, total_volatility
from volspec.runtime.readers.chains.american import Americans

TODAY = ql.Date(15, 5, 2024)


def american(side, spot, strike, days, rate, dividend, vol, cash=()):
    """`cash` are pairs of a day and a dividend."""
    ql.Settings.instance().evaluationDate = TODAY
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, ql.Actual365Fixed())) for r in (dividend, rate))
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, ql.Actual365Fixed()))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, vols)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if side > 0 else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + days))
    if paid := [(TODAY + day, amount) for day, amount in cash if day <= days]:
        schedule = ql.DividendVector(*map(list, zip(*paid, strict=True)))
        scheme, escrowed = ql.FdmSchemeDesc.Douglas(), ql.FdBlackScholesVanillaEngine.Escrowed
        engine = ql.FdBlackScholesVanillaEngine(process, schedule, 100, 200, 0, scheme, False, -1.0, escrowed)
    else:
        engine = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.accurateScheme())
    option.setPricingEngine(engine)
    return option.NPV()


def skew(strike, years):
    return max(0.18 - 0.1 * np.log(strike / 500) / years**0.4, 0.1)


def chain(rate=0.05, dividend=0.013, cash=(), days=(9, 37, 128, 400, 765), count=21, root="SPY", noise=0.0):
    rows, random = [], np.random.default_rng(1)
    for day in days:
        years = day / 365
        for strike in np.unique(np.round(500 * np.exp(np.linspace(-0.5, 0.3, count) * years**0.5))):
            for side in (1, -1):
                price = american(side, 500.0, strike, day, rate, dividend, skew(strike, years), cash)
                half = 0.005 + noise * price
                price += half * random.uniform(-0.5, 0.5) * (noise > 0)
                rows.append((root, day, strike, side, max(price - half, 0), price + half, 500))
    return dict(zip(("ticker", "days", "strike", "side", "bid", "ask", "spot"), zip(*rows, strict=True), strict=True))


def vol_errors(quotes):
    return abs(quotes.vols - [skew(k, t) for k, t in zip(quotes.strikes, quotes.maturities, strict=True)])


def conversion_errors(count):
    """Of the volatility, for random options out of the money."""
    random, errors = np.random.default_rng(0), []
    for _ in range(count):
        days, vol = int(np.exp(random.uniform(0, 7))), random.uniform(0.08, 1)
        years, (rate, dividend) = days / 365, random.uniform(0, 0.08, 2)
        moneyness = np.exp(random.uniform(-2.5, 2.5, 1) * vol * years**0.5)
        side, forward = np.sign(moneyness - 1), np.exp((rate - dividend) * years)
        price = american(side[0], 1.0, moneyness[0] * forward, days, rate, dividend, vol)
        option = Americans(side, moneyness, np.array([rate * years]), np.array([dividend * years]))
        value = option.european(np.array([price]) / forward * np.exp(rate * years))
        errors.append(abs(total_volatility(moneyness, value)[0] / years**0.5 - vol))
    return np.array(errors)


@pytest.fixture(scope="module")
def spy():
    return chain()


def test_european_volatilities_of_random_options():
    assert conversion_errors(100).max() < 2e-4


def test_a_price_no_higher_than_that_of_exercise_tells_nothing():
    put = Americans(np.array([-1]), np.array([1.5]), np.array([0.05]), np.array([0.0]))
    assert put.european(put.exercise_values()) == 0


def test_negative_rates_give_a_put_no_premium():
    put = Americans(np.array([-1]), np.array([0.9]), np.array([-0.01]), np.array([0.02]))
    value = black_time_value(put.moneyness, np.array([0.2]))
    assert put.european(value) == value


def test_a_chain_with_its_rate(spy):
    quotes = vs.read_quotes(spy, rate=0.05)
    assert quotes.forwards == pytest.approx(500 * np.exp(0.037 * quotes.maturities), rel=1e-4)
    assert quotes.discounts == pytest.approx(np.exp(-0.05 * quotes.maturities))
    assert vol_errors(quotes).max() < 3e-4
    assert np.all((quotes.bids < quotes.values) & (quotes.values < quotes.asks))


def test_without_a_rate_it_is_estimated_with_a_warning(spy):
    with pytest.warns(vs.VolspecWarning, match="give --rate"):
        quotes = vs.read_quotes(spy)
    assert -np.log(quotes.discounts) / quotes.maturities == pytest.approx(0.05, abs=2e-3)


def test_without_a_root_parity_shows_the_style(spy):
    bare = {name: column for name, column in spy.items() if name not in ("ticker", "spot")}
    with pytest.warns(vs.VolspecWarning, match="taken to be American"):
        assert vol_errors(vs.read_quotes(bare, rate=0.05)).max() < 1e-3


def test_a_column_or_the_user_sets_the_style(spy):
    styled = spy | {"ticker": ["SPX"] * len(spy["days"]), "exercise": ["A"] * len(spy["days"])}
    assert vol_errors(vs.read_quotes(styled, rate=0.05)).max() < 3e-4
    with pytest.warns(vs.VolspecWarning, match="put-call parity gives a rate of -"):
        vs.read_quotes(styled, exercise="european")


def test_puts_alone(spy):
    puts = {name: np.array(column)[np.array(spy["side"]) < 0] for name, column in spy.items()}
    quotes = vs.read_quotes(puts, rate=0.05, dividend=0.013)
    assert vol_errors(quotes)[quotes.moneyness < 1.03].max() < 1e-3
    assert quotes.dropped["near exercise"] > 0


def test_cash_dividends_and_noise():
    cash = [(day, 1.7) for day in range(36, 800, 91)]
    table = chain(dividend=0.0, cash=cash, count=15, noise=0.003)
    quotes = vs.read_quotes(table, rate=0.05)
    paid = [sum(a * np.exp(-0.05 * day / 365) for day, a in cash if day <= 365 * t) for t in quotes.maturities]
    assert quotes.forwards == pytest.approx((500 - np.array(paid)) / quotes.discounts, rel=4e-3)
    assert vol_errors(quotes).max() < 6e-3
    with warnings.catch_warnings(action="ignore"):
        guessed = vs.read_quotes(table)
    assert -np.log(guessed.discounts[-1]) / guessed.maturities[-1] == pytest.approx(0.05, abs=0.01)
