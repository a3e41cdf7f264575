"""A fit ends at a minimum, or says that it did not."""

import numpy as np
import pytest
from scipy import optimize
from sweep_fits import MARKET, best_near, smiles

import volspec as vs
from volspec.runtime.calibration.leastsquares import Problem, Stop
from volspec.runtime.models.space import Space

HESTON = vs.load("heston")
TRUTH = {"kappa": 2.5, "theta": 0.05, "nu": 0.8, "rho": -0.75, "v": 0.025}
YEARS, NARROW = np.array([[0.25], [1.0], [3.0]]), np.linspace(0.8, 1.2, 7)


def quotes_of(model, years=YEARS, strikes=NARROW):
    return vs.OptionQuotes.from_vols(years, strikes, smiles(model, years, strikes), MARKET)


def test_a_staged_fit_does_not_keep_what_narrow_strikes_replicate():
    fitted = vs.fit(HESTON, quotes_of(HESTON.with_values(TRUTH)), staged=True)
    assert fitted.values == pytest.approx(TRUTH, rel=1e-6)
    assert fitted.stop == fitted.to_dict()["stop"] == "converged"


def test_a_staged_fit_needs_no_swaps():
    cev, truth = vs.load("cev"), {"sigma": 0.3, "p": 0.2}
    assert vs.fit(cev, quotes_of(cev.with_values(truth)), staged=True).values == pytest.approx(truth, rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*not known to pass")  # algebra does not see into a fitted curve
def test_a_curve_from_narrow_strikes_gets_the_models_wings():
    truth = HESTON.with_values(TRUTH | {"v": 0.05})
    quotes = quotes_of(truth)
    with pytest.warns(vs.VolspecWarning, match="strikes are too narrow"):
        assert vs.replicate(quotes).vols[-1] < 0.21
    fitted = vs.fit(vs.load("fitted_heston").with_values(kappa=2.5), quotes, fixed=["kappa"])
    assert np.sqrt(vs.compile(fitted.model).swap_variance(YEARS)) == pytest.approx(np.sqrt(0.05), abs=5e-4)
    assert fitted.values["nu"] == pytest.approx(0.8, rel=0.01)


def test_a_steep_smile_of_one_month():
    """Its last call is worth some 1e-12 of the forward."""
    strikes = np.array([60, 70, 80, 90, 95, 97.5, 100, 102.5, 105, 110, 120, 130]) / 100
    vols = np.array([0.3669, 0.3082, 0.2218, 0.1799, 0.1393, 0.1156, 0.1019, 0.0923, 0.0915, 0.1086, 0.1237, 0.136])
    quotes = vs.OptionQuotes.from_vols(0.083, strikes, vols, MARKET)
    fitted = vs.fit(vs.compile(HESTON), quotes, fixed=["kappa", "theta"])
    assert fitted.converged
    assert fitted.vols == pytest.approx(smiles(fitted.model, 0.083, strikes), abs=1e-7)
    assert best_near(fitted, 0.083, strikes, vols) == pytest.approx(fitted.rmse, rel=1e-4)


@pytest.mark.parametrize(("name", "truth"), [("heston", {"nu": 0.3, "rho": -0.9}), ("cev", {"sigma": 0.15, "p": 0.7})])
def test_options_worth_next_to_nothing_still_count(name, truth):
    model = vs.load(name)
    quotes = quotes_of(model.with_values(truth), 0.02, np.array([0.6, 1.3, 1.4]))
    assert quotes.values.max() < 1e-15
    fitted = vs.fit(model, quotes, fixed=model.values.keys() - truth.keys())
    assert {key: fitted.values[key] for key in truth} == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize("start", [{"nu": 0, "rho": 0}, {"nu": 0, "rho": 1}, {"rho": -1}, {"kappa": 0, "theta": 0}])
def test_a_start_on_an_end(start):
    fitted = vs.fit(HESTON.with_values(start), quotes_of(HESTON.with_values(TRUTH)))
    assert fitted.values == pytest.approx(TRUTH, rel=1e-6)


@pytest.mark.parametrize(("name", "end"), [("rho", -1), ("nu", 0), ("theta", 0)])
def test_a_truth_on_an_end(name, end):
    quotes = quotes_of(HESTON.with_values(TRUTH | {"nu": 0.3, name: end}), strikes=np.linspace(0.8, 1.05, 5))
    fitted = vs.fit(HESTON, quotes)
    assert fitted.converged
    assert fitted.rmse < 1e-6
    assert fitted.values[name] == pytest.approx(end, abs=2e-3)


def valley(point):
    """Rosenbrock's, with a residual that cannot vanish."""
    return np.array([10 * (point[1] - point[0] ** 2), 1 - point[0], 0.5 + point[1]])


def slopes(point):
    return np.array([[-20 * point[0], 10], [-1, 0], [0, 1]])


PLANE = Space({"a": -1.2, "b": 1.0}, ["a", "b"], dict.fromkeys("ab", (-np.inf, np.inf)), ())


@pytest.mark.parametrize("jacobian", [slopes, lambda point: -slopes(point), lambda point: np.nan * slopes(point)])
def test_wrong_slopes_give_way_to_differences(jacobian):
    found = Problem(PLANE, valley, jacobian).solve()
    assert found.stop == Stop.CONVERGED
    assert found.point == pytest.approx(optimize.least_squares(valley, PLANE.start, ftol=1e-14).x, abs=1e-4)


def test_a_stall_is_no_convergence():
    def walled(point):
        return valley(point) if point[0] < -1 else np.full(3, np.nan)

    assert Problem(PLANE, walled, slopes).solve().stop == Stop.STALLED
    assert Problem(PLANE, valley, slopes, most_steps=2).solve().stop == Stop.STEP_LIMIT


def test_a_fit_that_did_not_converge_says_so(monkeypatch):
    iterate = Problem._iterate
    monkeypatch.setattr(Problem, "_iterate", lambda problem, found, _: iterate(problem, found, 1))
    with pytest.warns(vs.VolspecWarning, match="ran out of steps"):
        fitted = vs.fit(HESTON, quotes_of(HESTON.with_values(TRUTH)), starts=1)
    assert (fitted.stop, fitted.converged) == ("step_limit", False)
    assert "step_limit" in repr(fitted)
