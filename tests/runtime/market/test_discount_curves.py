import pickle

import numpy as np
import pytest
import QuantLib as ql
from commands import run

import volspec as vs

# Andersen and Piterbarg, table 6.1
YEARS = np.array([1, 2, 3, 5, 7, 10, 12, 15, 20, 25])
RATES = np.array([4.2, 4.3, 4.7, 5.4, 5.7, 6.0, 6.1, 5.9, 5.6, 5.55]) / 100
INTERPOLATIONS = ["linear_yield", "flat_forward", "hermite", "cubic", "tension"]
TIMES = np.linspace(0.1, 25, 250)


def par_rates(curve, discount=None, years=YEARS):
    found = []
    for maturity in years:
        dates = np.arange(2 * maturity + 1) / 2
        own, factors = curve.discount(dates), (discount or curve).discount(dates[1:])
        found.append((own[:-1] / own[1:] - 1) @ factors / (factors.sum() / 2))
    return np.array(found)


@pytest.mark.parametrize("rates", [RATES, RATES - 0.055], ids=["positive", "negative"])
@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
def test_the_swaps_are_repriced(interpolation, rates):
    curve = vs.bootstrap(YEARS, rates, interpolation=interpolation)
    assert par_rates(curve) == pytest.approx(rates, abs=1e-10)
    slopes = np.log(curve.discount(TIMES + 0.013 - 1e-5) / curve.discount(TIMES + 0.013 + 1e-5)) / 2e-5
    assert curve.forward_rate(TIMES + 0.013) == pytest.approx(slopes, abs=1e-8)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("linear_yield", ql.PiecewiseLinearZero),
        ("flat_forward", ql.PiecewiseFlatForward),
        ("cubic", ql.PiecewiseNaturalCubicZero),
    ],
)
def test_against_quantlib(ours, theirs):
    today, days = ql.Date(15, 1, 2020), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    helpers = []
    for years, rate in zip(YEARS.tolist(), RATES.tolist(), strict=True):
        dates = ql.MakeSchedule(today, today + ql.Period(years, ql.Years), ql.Period(ql.Semiannual))
        helpers.append(ql.FixedRateBondHelper(ql.makeQuoteHandle(100.0), 0, 100.0, dates, [rate], days, ql.Unadjusted))
    peer = theirs(today, helpers, days)
    expected = [peer.discount(time) for time in TIMES.tolist()]
    assert vs.bootstrap(YEARS, RATES, interpolation=ours).discount(TIMES) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("tension", "limit"), [(1e-4, "cubic"), (1e6, "linear_yield")])
def test_the_limits_of_tension(tension, limit):
    curve = vs.bootstrap(YEARS, RATES, interpolation="tension", tension=tension)
    expected = vs.bootstrap(YEARS, RATES, interpolation=limit).zero_rate(TIMES)
    assert curve.zero_rate(TIMES) == pytest.approx(expected, abs=1e-8)


def test_smoothing_meets_its_error_and_is_smoother():
    exact, smooth = (vs.bootstrap(YEARS, RATES, interpolation="cubic", rms=rms) for rms in (None, 5e-4))
    assert np.sqrt(np.mean((par_rates(smooth) - RATES) ** 2)) == pytest.approx(5e-4, rel=1e-4)
    bends = [np.sum(np.diff(curve.zero_rate(TIMES), 2) ** 2) for curve in (exact, smooth)]
    assert bends[1] < bends[0] / 2


def test_an_overlay_is_a_jump_in_the_forward_rate():
    curve = vs.bootstrap(YEARS, RATES, interpolation="cubic", overlays=[(0.99, 1.0, 0.02)])
    assert curve.forward_rate(0.990001) - curve.forward_rate(0.989999) == pytest.approx(0.02, abs=1e-6)
    assert par_rates(curve) == pytest.approx(RATES, abs=1e-10)


def test_deposits_fras_and_bonds():
    curve = vs.bootstrap([vs.Deposit(0.5, 0.03), vs.FRA(0.5, 1.0, 0.04), vs.Bond(2, 0.05, 1.01, frequency=1)])
    first = 1 / 1.015 / 1.02
    assert curve.discount([0.5, 1, 2]) == pytest.approx([1 / 1.015, first, (1.01 - 0.05 * first) / 1.05], abs=1e-12)


def test_projection_curves():
    discount = vs.bootstrap(YEARS, RATES - 0.004)
    projection = vs.bootstrap(YEARS, RATES, discount=discount)
    assert par_rates(projection, discount) == pytest.approx(RATES, abs=1e-10)
    basis = [vs.BasisSwap(years, 0.001, against=projection, frequency=2) for years in YEARS]
    assert par_rates(vs.bootstrap(basis, discount=discount), discount) == pytest.approx(RATES + 0.001, abs=1e-10)


def test_cross_currency_curves():
    swaps = [vs.RateSwap(years, rate) for years, rate in zip(YEARS, RATES, strict=True)]
    basis = [vs.CrossCurrencySwap(years, -0.002, frequency=2) for years in YEARS]
    projection, discount = vs.bootstrap_cross_currency(swaps + basis)
    assert par_rates(projection, discount) == pytest.approx(RATES, abs=1e-10)
    assert par_rates(discount) == pytest.approx(
        RATES - 0.002, abs=1e-10
    )  # a note at the index plus the basis is at par


@pytest.mark.parametrize("interpolation", ["flat_forward", "cubic"])
def test_deltas(interpolation):
    curve, swap = vs.bootstrap(YEARS, RATES, interpolation=interpolation), vs.RateSwap(8.5, 0.05)
    up, down = (swap.value(vs.bootstrap(YEARS, RATES + shift, interpolation=interpolation)) for shift in (1e-4, -1e-4))
    assert vs.bucket_risk(swap, curve, "cumulative").deltas.sum() == pytest.approx((up - down) / 2e-4, rel=1e-9)
    annuity = curve.discount(np.arange(1, 11) / 2).sum() / 2
    assert vs.bucket_risk(vs.RateSwap(5, RATES[3]), curve).deltas == pytest.approx(-annuity * (YEARS == 5), abs=1e-5)
    forward = vs.bucket_risk(lambda moved: moved.discount(4.0), curve, "forward", buckets=[1, 3, 6, 9])
    assert forward.deltas == pytest.approx(-curve.discount(4.0) * np.array([1, 2, 1, 0]), abs=1e-7)


def test_the_jacobian_hedge_finds_a_portfolio():
    curve, swaps = vs.bootstrap(YEARS, RATES), [vs.RateSwap(y, r) for y, r in zip(YEARS, RATES, strict=True)]
    found = vs.jacobian_hedge(lambda moved: 2 * swaps[1].value(moved) - swaps[5].value(moved), curve, swaps)
    assert found == pytest.approx(2 * (YEARS == 2) - (YEARS == 10), abs=1e-8)


def test_the_bucketed_vega_of_a_swap_is_in_its_own_bucket():
    quotes = vs.SwapQuotes([0.5, 1, 2], [0.18, 0.2, 0.21])
    model = vs.fit(vs.load("bergomi_two_factor"), quotes).model
    assert vs.bucket_vega(model, vs.VarianceSwap(1.0)).deltas == pytest.approx([0, 0.4, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("years", "rates", "message"),
    [([1, 2, 2], [0.01, 0.02, 0.03], "maturity 2 are duplicate"), ([1, 20, 30], [0.01, 0.01, 0.4], "maturity 30 and")],
)
def test_the_instrument_at_fault_is_named(years, rates, message):
    with pytest.raises(vs.InputError, match=message):
        vs.bootstrap(years, rates)


def test_from_a_file_to_a_price(tmp_path):
    source, saved = tmp_path / "rates.csv", tmp_path / "curve.json"
    source.write_text("Kind;Start;Maturity;Rate;Price\nDeposit;;6M;3,0%;\nFRA;6M;1Y;4,0%;\nBond;;2Y;5,0%;101\n")
    assert run("rates", source, "-o", saved, "--frequency", 1).status == 0
    curve = vs.load_curve(saved)
    assert curve.discount(1.0) == pytest.approx(1 / 1.015 / 1.02, abs=1e-12)
    assert pickle.loads(pickle.dumps(curve)).discount(2.0) == curve.discount(2.0)
    priced = [
        vs.price(vs.load("heston"), vs.Call(1, 1), vs.Market(rate=rate)).value for rate in (curve, np.log(1.015 * 1.02))
    ]
    assert priced[0] == pytest.approx(priced[1], abs=1e-10)
