from pathlib import Path

import numpy as np
import pytest
from scipy import optimize
from written import heston

import volspec as vs

SPX = Path(__file__).parents[3] / "examples" / "spx_variance_swaps.csv"
YEARS = np.array([0.1, 0.25, 0.5, 1, 2, 5])
HESTON, MARKET = vs.load("heston"), vs.Market(1.0, 0.03, 0.01)
TRUTH = {"kappa": 3.0, "theta": 0.06, "nu": 0.8, "rho": -0.5, "v": 0.03}


def heston_vols(kappa, theta, v, years=YEARS):
    return np.sqrt(theta + (v - theta) * -np.expm1(-kappa * years) / (kappa * years))


def test_known_values_come_back_and_nothing_else_moves():
    fitted = vs.fit(vs.load("heston"), vs.SwapQuotes(YEARS, heston_vols(4, 0.07, 0.01)))
    assert fitted.model.values == pytest.approx({"kappa": 4, "theta": 0.07, "v": 0.01, "nu": 0.5, "rho": -0.7})
    assert fitted.moved == ("kappa", "theta", "v")


def test_real_quotes_against_a_global_optimiser():
    quotes = vs.read_quotes(SPX)

    def rmse(point):
        return np.sqrt(np.mean((heston_vols(*point, quotes.maturities) - quotes.vols) ** 2))

    best = optimize.differential_evolution(rmse, [(0.1, 50), (0.01, 0.2), (0.001, 0.2)], seed=0, tol=1e-9)
    assert vs.fit(vs.load("heston"), quotes).rmse == pytest.approx(best.fun, rel=1e-6)


def test_assumptions_bind():
    subject = heston(assume=["kappa*theta <= 0.1"])
    values = vs.fit(subject, vs.SwapQuotes(YEARS, heston_vols(4, 0.07, 0.01))).model.values
    assert 0.0999 < values["kappa"] * values["theta"] <= 0.1


def test_fixed_values_stay():
    assert vs.fit(vs.load("heston"), vs.read_quotes(SPX), fixed=["kappa"]).model.values["kappa"] == 1.5


def surface(model, years=(0.25, 1.0, 2.0), market=MARKET, engine=None):
    calls = vs.Call(market.spot * np.linspace(0.8, 1.2, 7), np.array(years)[:, None])
    vols = vs.implied_volatility(vs.price(model, calls, market, engine), calls, market)
    return vs.OptionQuotes.from_vols(calls.maturity, calls.strike, vols, market)


@pytest.mark.parametrize(
    ("name", "truth", "engine", "expected", "tolerance"),
    [
        ("heston", TRUTH, None, "Fourier", 1e-6),
        ("three_halves", {"eps": 6.0, "rho": -0.7, "v": 0.04, "q": -30.0}, None, "Fourier", 1e-5),
        ("cev", {"sigma": 0.35, "p": 0.3}, None, "Formula", 1e-6),
        ("sabr", {"nu": 0.7, "rho": -0.5, "a": 0.25}, None, "PDE", 5e-3),
        ("garch_diffusion", {"nu": 1.8, "rho": -0.5, "v": 0.03, "theta": 0.05}, None, "MonteCarlo", 0.04),
        ("heston", {"nu": 0.7, "rho": -0.5}, vs.MonteCarlo(), "MonteCarlo", 0.03),
    ],
)
def test_each_engine_recovers_known_values(name, truth, engine, expected, tolerance):
    model = vs.load(name)
    fitted = vs.fit(model, surface(model.with_values(truth)), engine=engine, fixed=model.values.keys() - truth.keys())
    assert (fitted.engines, fitted.converged) == ({"option": expected}, True)
    assert {key: fitted.values[key] for key in truth} == pytest.approx(truth, rel=tolerance)


@pytest.mark.parametrize(("engine", "tolerance"), [(None, 1e-5), (vs.MonteCarlo(16_384), 0.03)])
def test_vix_futures_and_options(engine, tolerance):
    truth, years = HESTON.with_values(TRUTH), np.array([[0.1], [0.5]])
    futures = vs.price(truth, vs.VixFuture(years)).value
    calls = vs.VixCall(futures * [0.9, 1, 1.2, 1.4], years)
    vols = vs.implied_volatility(vs.price(truth, calls).value / futures, vs.Call(calls.strike / futures, years))
    quotes = [
        vs.OptionQuotes.from_vols(years, calls.strike, vols, futures=futures),
        vs.SwapQuotes(YEARS, heston_vols(3, 0.06, 0.03)),
    ]
    fitted = vs.fit(HESTON, quotes, engine=engine)
    assert fitted.values == pytest.approx(TRUTH | {"rho": -0.7}, rel=tolerance)
    assert fitted.unidentified == ("rho",)
    assert fitted.by_kind.keys() == {"VIX future", "VIX option", "swap"}


def test_standard_errors_are_the_scatter_of_fits():
    generator, clean = np.random.default_rng(1), surface(HESTON.with_values(TRUTH))
    fits = [
        vs.fit(
            HESTON,
            vs.OptionQuotes.from_vols(
                clean.maturities, clean.strikes, clean.vols + generator.normal(0, 1e-3, len(clean)), MARKET
            ),
        )
        for _ in range(60)
    ]
    for name in TRUTH:
        assert np.mean([f.standard_errors[name] for f in fits]) == pytest.approx(
            np.std([f.values[name] for f in fits]), rel=0.3
        )


def test_the_checkers_conditions_bind_and_are_reported():
    fitted = vs.fit(heston(states={"v": vs.positive(0.04)}).with_values(nu=0.3), surface(HESTON.with_values(TRUTH)))
    assert 2 * fitted.values["kappa"] * fitted.values["theta"] == pytest.approx(fitted.values["nu"] ** 2, rel=1e-5)
    assert set(fitted.at_bound) == {"kappa", "theta", "nu"}
    vs.assert_consistent(fitted.model)


def test_filters_and_weights():
    quotes = surface(HESTON.with_values(TRUTH))
    kept = vs.fit(HESTON, quotes, maturities=(0.5, 1.5), moneyness=(0.9, 1.1))
    assert ([row["maturity"] for row in kept.by_maturity], len(kept.vols)) == ([1.0], 3)
    black, swaps = vs.load("black_scholes"), vs.SwapQuotes([1, 2], [0.2, 0.3], [0.199, 0.19], [0.201, 0.31])
    assert vs.fit(black, swaps, weights=[3, 1]).values["sigma"] == pytest.approx(0.225)
    assert vs.fit(black, swaps, weights="spread").values["sigma"] == pytest.approx(0.2, abs=1e-4)
    assert vs.fit(black, swaps, within_spread=True).values["sigma"] == pytest.approx(0.201, abs=1e-4)
    assert vs.fit(black, swaps, previous={"sigma": 0.15}, penalty=1).values["sigma"] == pytest.approx(0.2)


def test_a_refit_warns_of_what_must_stay_constant():
    quotes = surface(HESTON.with_values(TRUTH))
    with pytest.warns(vs.VolspecWarning) as caught:
        vs.fit(HESTON, quotes, previous=HESTON)
    assert [str(w.message).split()[1] for w in caught] == ["kappa", "nu*rho"]
    intraday = vs.fit(HESTON, quotes, previous=HESTON, states_only=True)
    assert intraday.moved == ("v",)


def test_piecewise_parameters():
    model = vs.derive.piecewise(HESTON, {"theta": [0.25, 1]})
    truth = {"theta_1": 0.03, "theta_2": 0.08, "theta_3": 0.05}
    fitted = vs.fit(model, surface(model.with_values(truth)), fixed=["kappa", "v"])
    assert fitted.values == pytest.approx(model.values | truth, rel=1e-5)


def test_a_staged_fit_takes_the_curve_from_swaps():
    swaps = vs.SwapQuotes(YEARS, heston_vols(3, 0.06, 0.03))
    assert vs.fit(HESTON, [swaps, surface(HESTON.with_values(TRUTH))], staged=True).values == pytest.approx(
        TRUTH, rel=1e-5
    )


def test_ctrl_c_keeps_the_best_point():
    errors = []

    def interrupt(error):
        errors.append(error)
        if len(errors) == 3:
            raise KeyboardInterrupt

    with pytest.warns(vs.VolspecWarning, match="interrupted"):
        fitted = vs.fit(HESTON, surface(HESTON.with_values(TRUTH)), progress=interrupt)
    assert (fitted.interrupted, fitted.converged) == (True, False)
    assert fitted.rmse == pytest.approx(errors[-1]) != errors[0]


def test_other_starts_get_past_a_local_minimum():
    truth = vs.load("double_mean_reverting").with_values(kappa=300, c=8, v=0.09, theta=0.015, m=0.06)
    years = np.geomspace(0.003, 4, 14)
    quotes = vs.SwapQuotes(years, np.sqrt(vs.compile(truth).swap_variance(years)))
    assert vs.fit(vs.load("double_mean_reverting"), quotes).rmse < 1e-8
