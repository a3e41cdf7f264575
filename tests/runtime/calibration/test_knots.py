"""Functions that move at knots. Most tests use Black and Scholes with a volatility in time, whose smiles are known."""

from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from commands import run
from scipy import integrate

import volspec as vs
from volspec.fitted_functions import Moving
from volspec.runtime.calibration.knots import bends, states_stay_in_range, usual_times
from volspec.runtime.market.knots import KnotCurve
from volspec.runtime.models.capabilities.equations import Curve

SPEC = """
name = "in_time"
drivers = ["B"]
[parameters]
vol_1 = { value = 1.0, range = "(0, oo)" }  # a name that a knot would have
[functions]
vol = { value = "0.2", range = "[0.1, 0.3]" }
[stock]
sde = "S*vol_1*vol(t)*dB"
"""
TIMES, YEARS = [0.0, 0.5, 1.0, 2.0], np.array([0.25, 0.5, 0.75, 1.0, 1.5, 2.0])
STRIKES = np.array([0.9, 1.0, 1.1])
HELD = {"fixed": ["vol_1"], "knots": {"vol": TIMES}}


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    path = tmp_path_factory.mktemp("knots") / "in_time.toml"
    path.write_text(SPEC)
    return path


@pytest.fixture(scope="module")
def model(spec):
    return vs.load(spec)


def term_vols(values):
    totals = [integrate.quad(lambda t: np.interp(t, TIMES, values) ** 2, 0, end, points=TIMES)[0] for end in YEARS]
    return np.sqrt(totals / YEARS)


def quotes_of(values):
    return vs.OptionQuotes.from_vols(YEARS[:, None], STRIKES, term_vols(values)[:, None] + 0 * STRIKES)


def test_a_function_that_is_not_todays_curve_comes_back_and_is_saved(model, tmp_path):
    truth = [0.15, 0.25, 0.18, 0.22]
    fitted = vs.fit(model, quotes_of(truth), roughness=0, **HELD)
    assert (fitted.moved, fitted.values, fitted.standard_errors) == (("vol",), {"vol_1": 1.0}, {})
    assert fitted.curves["vol"]["values"] == pytest.approx(truth, rel=1e-5)
    vs.save(fitted.model, tmp_path / "fitted.toml")
    again = vs.load(tmp_path / "fitted.toml")
    assert again == fitted.model
    assert np.sqrt(vs.price(again, vs.VarianceSwap(YEARS)).value) == pytest.approx(term_vols(truth), rel=1e-6)


def test_the_values_keep_to_the_range(model):
    fitted = vs.fit(model, quotes_of([0.2, 0.2, 0.2, 0.5]), **HELD)
    assert 0.2999 < max(fitted.curves["vol"]["values"]) <= 0.3
    assert fitted.at_bound == ("vol",)


def test_roughness_straightens(model):
    fitted = vs.fit(model, quotes_of([0.15, 0.25, 0.18, 0.22]), roughness=10, **HELD)
    slopes = np.diff(fitted.curves["vol"]["values"]) / np.diff(TIMES)
    assert np.ptp(slopes) < 1e-4


def test_the_objective_has_the_mean_squared_bend():
    values = dict(zip("abcd", [1.0, 3.0, 2.0, 5.0], strict=True))  # the chords give 1.5 and 11/3
    rows = bends("abcd", TIMES, size=2.0, roughness=0.1)
    total = sum(sum(share * values[name] for name, share in row.items()) ** 2 for row in rows)
    assert total == pytest.approx(0.1 * np.mean([(1.5 / 2) ** 2, (5 / 3 / 2) ** 2]))


def test_derivatives_in_the_knots_are_generated(model):
    moving = Moving.of(model, {"vol": TIMES}, YEARS, None, None, 1.0)
    compiled = vs.compile(moving.searched)
    gradient = compiled.require(Curve).integral_gradient(2.0, 0.0, compiled.z(1.0), compiled.p)
    areas = [0.25, 0.5, 0.75, 0.5]  # under the function that is 1 at one knot and 0 at the others
    assert gradient[-len(TIMES) :] == pytest.approx(2 * 0.2 * np.array(areas))


def test_quotes_lie_between_any_two_usual_knots():
    assert usual_times(np.array([0.02, 0.25, 0.26, 0.27, 4.0])) == pytest.approx([0, 14 / 365, 0.25, 1 / 3, 5])
    assert usual_times(np.array([80.0])).tolist() == [0, 80]


def test_the_curve_and_its_slope():
    curve = KnotCurve([0.5, 1.0, 3.0], [1.0, 2.0, 1.0])
    assert curve([0, 0.75, 2, 9]).tolist() == [1, 1.5, 1.5, 1]
    assert curve([0, 0.5, 1, 3], 1).tolist() == [0, 2, -0.5, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"knots": "vole"}, "vol"),
        ({"knots": "vol", "fixed": "vol"}, "also fixed"),
        ({"knots": {"vol": [1, 0.5]}}, "increase"),
        ({"knots": {"vol": [-1, 0.5]}}, "knots of vol"),
        ({"knots": 10}, "expected names"),
        ({"knots": "vol", "roughness": -1}, "roughness"),
        ({"knots": "vol", "maturities": (5, 6)}, "no quote is left"),
    ],
)
def test_bad_requests(model, options, message):
    with pytest.raises(vs.InputError, match=message):
        vs.fit(model, quotes_of([0.2] * 4), **options)


def test_what_cannot_move(model):
    quotes = quotes_of([0.2] * 4)
    of_the_stock = model.replace(stock=model.stock.subs(sp.Function("vol")(vs.t), sp.Function("vol")(vs.S)))
    with pytest.raises(vs.InputError, match="function of a state"):
        vs.fit(of_the_stock, quotes, knots=True)
    with pytest.raises(vs.InputError, match="declares no function"):
        vs.fit(vs.load("heston"), quotes, knots=True)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"times": [0, 1], "values": [0.2, 0.4]}, "outside the range"),
        ({"times": [1, 0], "values": [0.2, 0.2]}, "must increase"),
        ({"times": [0, 1], "values": [0.2]}, "one number"),
        ({"times": [0, 1], "values": [0.2, 0.2], "parameters": ["vol_1"] * 2}, "parameters"),
    ],
)
def test_bad_tables(model, table, message):
    with pytest.raises(vs.InputError, match=message):
        vs.check(model.with_values(vol=table))


def test_on_the_command_line(spec, tmp_path):
    truth = [0.15, 0.25, 0.18, 0.22]
    rows = [f"{years},{vol}" for years, vol in zip(YEARS, term_vols(truth), strict=True)]
    (swaps := tmp_path / "swaps.csv").write_text("\n".join(["maturity,vol", *rows]))
    command = ["fit", str(spec), str(swaps), "--fix", "vol_1", "--knots", "vol=0,0.5,1,2", "--roughness", "0"]
    assert run(*command, "--json").json["curves"]["vol"]["values"] == pytest.approx(truth, rel=1e-6)
    assert "0.18" in run(*command, "--weights", "balanced").out
    assert "not both" in run(*command, "--no-knots").err


def test_in_a_history(model, tmp_path):
    days = {"2024-01-02": [0.15, 0.25, 0.18, 0.22], "2024-01-03": [0.2, 0.21, 0.25, 0.2]}
    history = {day: quotes_of(values) for day, values in days.items()}
    vs.fit_history(model, history, weights="balanced", roughness=0, checkpoint=tmp_path / "days", **HELD)
    fits = vs.load_history_fit(tmp_path / "days")
    for day, values in days.items():
        assert fits.model_on(day).fitted_curves["vol"].values == pytest.approx(values, rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*not known to pass")  # algebra does not see into a fitted curve
def test_todays_curve_moves_by_default_and_stays_one_that_can_be_priced():
    """Heston's level xi + xi'/kappa cannot follow so steep a fall, and v must stay at xi(0)."""
    years, model = np.array([[0.25], [1.0], [3.0]]), vs.load("fitted_heston").with_values(kappa=0.5)
    quotes = vs.OptionQuotes.from_vols(years, STRIKES, np.array([[0.4], [0.27], [0.2]]) + 0.2 * (1 - STRIKES))
    fitted = vs.fit(model, quotes, fixed=["kappa", "nu", "rho"])
    curve = KnotCurve(**fitted.curves["xi"])
    times = np.linspace(0, 3, 601)
    assert -1e-3 < np.min(curve(times) + curve(times, 1) / 0.5) < 1e-3
    assert fitted.values["v"] == pytest.approx(curve(0), rel=1e-3)
    with pytest.warns(vs.VolspecWarning, match="unknown|not known|neither"):
        assert vs.price(fitted.model, vs.Call(1, 1)).value > 0


@pytest.mark.filterwarnings("ignore:.*not known to pass")
def test_a_curve_at_knots_is_guarded_to_the_very_end_of_each_piece():
    """At v = 0 the drift is 2 xi + xi'. It is least just before t = 1, where it is 2*0.0199 - 0.0401 < 0."""
    table = {"times": [0, 1, 2], "values": [0.06, 0.0199, 0.03]}
    model = vs.load("fitted_heston").with_values(kappa=2, v=0.06, xi=table)
    with pytest.raises(vs.InconsistentModelError, match="points out of its range at t = 1"):
        vs.price(model, vs.VarianceSwap(1.0))
    compiled = vs.compile(model)
    margins = [condition.margin(*compiled.values.values()) for condition in states_stay_in_range(compiled)]
    assert margins == pytest.approx([-0.0003, 2 * 0.0199 + 0.0101, 2 * 0.03], rel=1e-5)


def test_bucketed_vega_of_a_curve_at_knots():
    """The swaps that end at the knots are worth 0.04 and 0.05."""
    model = vs.load("dupire_lognormal").with_values(xi={"times": [0, 1, 2], "values": [0.03, 0.05, 0.07]})
    risk = vs.bucket_vega(model, vs.VarianceSwap(2.0))
    assert risk.deltas == pytest.approx([0, 2 * np.sqrt(0.05)], abs=1e-6)


def test_a_saved_spec_with_knots_still_loads():
    model = vs.load(Path(__file__).parents[2] / "saved" / "knots_spec_2.toml")
    assert vs.price(model, vs.VarianceSwap(2.0)).value == pytest.approx(term_vols([0.15, 0.25, 0.18, 0.22])[-1] ** 2)
