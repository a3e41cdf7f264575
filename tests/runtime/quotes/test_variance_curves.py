import math

import numpy as np
import pytest
from commands import run
from hypothesis import given, strategies as st
from scipy import integrate, interpolate

import volspec as vs
from volspec.runtime.numerics.splines import Spline

HESTON, MARKET, YEARS = (
    vs.load("heston").with_values(v=0.02),
    vs.Market(100, 0.03, 0.01),
    np.array([1 / 24, 1 / 8, 0.25, 0.5, 1]),
)
SWAPS = vs.SwapQuotes([0.1, 0.25, 0.5, 1, 2], [0.3, 0.2, 0.21, 0.25, 0.24])


def chain(reach=(-14, 5), count=150):
    strikes = 100 * np.exp(0.2 * np.sqrt(YEARS[:, None]) * np.linspace(*reach, count))
    years, vols = YEARS[:, None] + 0 * strikes, np.empty_like(strikes)
    for kind, outside in ((vs.Call, strikes >= 100), (vs.Put, strikes < 100)):
        option = kind(strikes[outside], years[outside])
        vols[outside] = vs.implied_volatility(vs.price(HESTON, option, MARKET), option, MARKET)
    return vs.OptionQuotes.from_vols(years, strikes, vols, MARKET)


def heston_swaps(kappa, theta, v=0.02):
    return np.sqrt(theta + (v - theta) * -np.expm1(-kappa * YEARS) / (kappa * YEARS))


def test_a_heston_chain_gives_back_its_curves():
    found, speed = vs.replicate(chain(count=600)), 1.5 + 0.7 * 0.5
    assert found.vols == pytest.approx(heston_swaps(1.5, 0.04), abs=2e-5)
    assert found.entropy_vols == pytest.approx(heston_swaps(speed, 0.06 / speed), abs=2e-5)
    gamma = vs.price(HESTON, vs.GammaSwap(1), MARKET, vs.MonteCarlo(100_000, 50))
    assert found.gamma_vols[-1] ** 2 * MARKET.discount(1) == pytest.approx(gamma.value, abs=4 * gamma.error + 2e-5)
    assert found.vix == pytest.approx(
        100 * math.sqrt(np.interp(30 / 365, YEARS, found.vols**2 * YEARS) * 365 / 30), abs=0.03
    )


@pytest.mark.filterwarnings("ignore:the strikes are too narrow")
def test_the_wings_are_stated_and_their_share_measured():
    narrow, exact = chain((-2.5, 2), 30), heston_swaps(1.5, 0.04)
    flat, linear = vs.replicate(narrow), vs.replicate(narrow, "linear")
    assert np.all(abs(linear.vols - exact) < abs(flat.vols - exact) / 3)
    assert np.all((flat.wing_shares > 0) & (flat.wing_shares < linear.wing_shares))


@pytest.mark.filterwarnings("ignore:the strikes are too narrow")
def test_the_vix_follows_the_white_paper():
    """By hand: the forward is 100.5, and the puts stop at two zero bids, so the strikes are 90 to 110."""
    strikes, puts = [70, 75, 80, 85, 90, 95, 100, 105, 110], [0.1, 0.1, 0.1, 0.1, 0.3, 0.9, 2.5, 5.6, 9.8]
    bids = [0.1, 0.1, 0, 0, *puts[4:]]
    calls = np.add(puts, np.subtract(100.5, strikes))
    table = {
        "days": 30,
        "rate": 0,
        "strike": strikes,
        "call_bid": calls,
        "call_ask": calls,
        "put_bid": bids,
        "put_ask": puts,
    }
    total = 2 * 5 * np.dot([0.3, 0.9, 2.75, 1.1, 0.3], 1 / np.square(strikes[4:])) - 0.005**2
    assert vs.replicate(vs.read_quotes(table)).vix == pytest.approx(100 * math.sqrt(total * 365 / 30), abs=1e-10)


@pytest.mark.parametrize("swap", ["variance", "entropy"])
def test_the_weights_pay_at_least_the_static_hedge_and_exactly_at_the_strikes(swap):
    strikes, prices = np.array([60, 80, 90, 100, 115, 140.0]), np.linspace(60, 140, 161)
    puts, calls = vs.replication_weights(strikes, 100, 0.5, swap)
    paid = np.maximum(strikes - prices[:, None], 0) @ puts + np.maximum(prices[:, None] - strikes, 0) @ calls
    x = prices / 100
    gap = paid - 4 * (x - 1 - np.log(x) if swap == "variance" else x * np.log(x) - x + 1)
    assert gap.min() > -1e-12
    assert gap[np.isin(prices, strikes)] == pytest.approx(0, abs=1e-12)


def test_the_log_contract_hedges_realized_variance():
    assert vs.realized_variance([100, 110, 100], 2) == pytest.approx(2 * math.log(1.1) ** 2)
    history = vs.replication_history(np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.0126, 1000))))
    assert len(history.errors) == 910
    assert abs(history.errors).max() < 1e-3 < history.realized.std()


def test_the_spline_has_its_cubic_and_linear_limits():
    knots, values, times = np.array([0, 0.3, 1, 2.5, 3]), np.array([1, -1, 2, 0, 0.5]), np.linspace(0, 3, 100)
    cubic = interpolate.CubicSpline(knots, values, bc_type="natural")
    for order in range(3):
        assert Spline(knots, values, 1e-7)(times, order) == pytest.approx(cubic(times, order), abs=1e-10)
    assert Spline(knots, values, 1e7)(times) == pytest.approx(np.interp(times, knots, values), abs=1e-5)
    taut = Spline(knots, values, 2.0)
    assert taut(knots[1:-1] - 1e-9, 1) == pytest.approx(taut(knots[1:-1], 1), abs=1e-6)
    assert np.diff((taut(times, 2) - 4 * taut(times))[35:80], 2) == pytest.approx(0, abs=1e-11)


@given(
    st.lists(st.tuples(st.floats(0.001, 2), st.floats(1e-3, 1)), min_size=1, max_size=12),
    st.sampled_from(["flat", "tension"]),
)
def test_a_curve_reprices_its_swaps_and_is_never_negative(pieces, interpolation):
    steps, variances = np.transpose(pieces)
    years = np.cumsum(steps)
    vols = np.sqrt(np.cumsum(steps * variances) / years)
    curve = vs.variance_curve(vs.SwapQuotes(years, vols), interpolation)
    assert curve.swap_volatility(years) == pytest.approx(vols, rel=1e-12)
    assert curve(np.interp(np.linspace(0, len(years), 20_000), range(len(years) + 1), [0, *years])).min() > 0
    assert integrate.quad(curve, 0, years[0])[0] == pytest.approx(steps[0] * variances[0], rel=1e-5)


def test_within_the_spread_a_curve_is_smoother():
    quotes = vs.SwapQuotes(SWAPS.maturities, SWAPS.vols, SWAPS.vols - 0.02, SWAPS.vols + 0.02)
    exact, loose, times = (
        vs.variance_curve(quotes),
        vs.variance_curve(quotes, within_spread=True),
        np.linspace(0, 2, 999),
    )
    assert np.all(abs(loose.vols - SWAPS.vols) <= 0.02 + 1e-12)
    assert np.sum(loose(times, 1) ** 2) < np.sum(exact(times, 1) ** 2) / 2


def test_holidays_have_no_variance():
    curve = vs.variance_curve(SWAPS, holidays=[(0.05, 0.06), (0.3, 0.32)])
    assert curve([0.055, 0.31]).tolist() == [0, 0]
    assert integrate.quad(curve, 0, 0.5, points=[0.05, 0.06, 0.1, 0.25, 0.3, 0.32])[0] == pytest.approx(0.21**2 / 2)


def test_falling_total_variance_is_named():
    with pytest.warns(vs.VolspecWarning, match=r"falls with maturity near 0\.5, 1 "):
        assert vs.variance_curve(vs.SwapQuotes([0.1, 0.5, 1], [0.2, 0.3, 0.2])).extent[0] > 0


@pytest.mark.parametrize("interpolation", ["flat", "tension"])
def test_a_curve_binds_to_xi_and_is_saved(tmp_path, interpolation):
    curve = vs.variance_curve(SWAPS, interpolation, holidays=[(0.3, 0.32)])
    curve.save(tmp_path / "curve.json")
    assert vs.load_curve(tmp_path / "curve.json") == curve
    model = vs.load("bergomi_one_factor").with_values(xi=curve)
    assert vs.from_toml(vs.to_toml(model)) == model
    swaps = vs.VarianceSwap(SWAPS.maturities)
    assert vs.price(model, swaps).value == pytest.approx(SWAPS.vols**2, rel=1e-11)
    solved, simulated = (vs.price(model, swaps, engine=engine) for engine in (vs.PDE(), vs.MonteCarlo(20_000)))
    assert np.all(abs(solved.value - SWAPS.vols**2) <= solved.error)
    assert np.all(abs(simulated.value - SWAPS.vols**2) <= 4 * simulated.error + 2e-4)


def test_a_curve_that_the_model_cannot_follow_is_refused():
    model = vs.load("fitted_heston")
    with pytest.raises(vs.InputError, match="must be smooth"):
        vs.compile(model.with_values(xi=vs.variance_curve(SWAPS, "flat")))
    with pytest.raises(vs.InconsistentModelError, match="drift of v at 0 points out of its range"):
        vs.price(model.with_values(xi=vs.variance_curve(SWAPS)), vs.Call(1, 1))


def test_from_a_chain_to_exact_swap_prices_on_the_command_line(tmp_path):
    chain().save(path := tmp_path / "chain.csv")
    curve = run("curve", path, "-o", tmp_path / "curve.json", "--json").json
    swap = "bergomi_one_factor", "variance-swap", "--maturity", 0.5, "--json"
    assert run("price", *swap, "--fit", path).json["value"] == pytest.approx(
        curve["vols"][3] ** 2 * MARKET.discount(0.5), rel=1e-10
    )
    assert run("price", *swap, "--set", f"xi={tmp_path}/curve.json").json["value"] == pytest.approx(
        curve["vols"][3] ** 2
    )
    assert "VIX: " in run("curve", path).out
    assert "is an input" in run("repair", path, "-o", path).err


def test_rate_curves_and_proportional_dividends():
    market = vs.Market(100, vs.DiscountCurve([0.5, 1], [0.02, 0.04]), dividends={0.4: 0.05})
    assert market.forward([0.3, 1]) == pytest.approx([100 * math.exp(0.006), 95 * math.exp(0.04)])
    model, plain = vs.load("black_scholes"), vs.Market(100, market.rate)
    swap = vs.VarianceSwap(1, observations=4)
    for engine in (vs.Fourier(), vs.MonteCarlo(1000)):
        assert vs.price(model, swap, market, engine).value == pytest.approx(vs.price(model, swap, plain, engine).value)
    for option in (vs.DownAndOutCall(95, 88, 1), vs.UpAndOutCall(95, 120, 1)):
        simulated = vs.price(model, option, market, vs.MonteCarlo(200_000, 12))
        assert vs.price(model, option, market).value == pytest.approx(simulated.value, abs=4 * simulated.error)
    before = vs.price(model, vs.BermudanCall(90, 1, [0.4 - 1e-9]), market)
    assert vs.price(model, vs.AmericanCall(90, 1), market).value == pytest.approx(before.value, abs=1e-3)
