"""Fits of many days. The quotes are a known model's, so the values that should be found are known."""

import csv
import datetime as dt
import functools
import json
import shutil
import subprocess
import sys
import weakref
from collections.abc import Mapping
from pathlib import Path

import attrs
import numpy as np
import pytest
from commands import run

import volspec as vs
from volspec import calibration

pytestmark = pytest.mark.filterwarnings("ignore:.*must stay constant")

SAVED = Path(__file__).parents[1] / "saved"
EXAMPLE = Path(__file__).parents[2] / "examples" / "smile_history.csv"
HESTON = vs.load("heston")
CALLS = vs.Call(np.linspace(0.85, 1.15, 5), [[0.25], [1.0], [2.0]])
DATES = [dt.date(2024, 3, 1) + dt.timedelta(days) for days in range(7)]
TRUTH = [{"kappa": 2 + i / 10, "theta": 0.05, "nu": 0.6, "rho": -0.6, "v": 0.03 + i / 200} for i in range(7)]


def smiles(model):
    vols = vs.implied_volatility(vs.price(model, CALLS).value, CALLS)
    return vs.OptionQuotes.from_vols(CALLS.maturity, CALLS.strike, vols)


@functools.cache
def sample():
    return {date: smiles(HESTON.with_values(values)) for date, values in zip(DATES, TRUTH, strict=True)}


@functools.cache
def unbroken():
    return vs.fit_history(HESTON, sample(), run_length=3)


@pytest.fixture
def fits(monkeypatch):
    """The model that each call of `fit` starts from."""
    starts, fit = [], calibration.fit
    monkeypatch.setattr(calibration, "fit", lambda model, *a, **k: starts.append(model) or fit(model, *a, **k))
    return starts


def test_each_day_finds_its_values_from_the_day_before(fits):
    with pytest.warns(vs.VolspecWarning, match="kappa moved between 2 and 2.6: it must stay constant") as caught:
        found = vs.fit_history(HESTON, sample(), run_length=None)
    assert len(caught) == 1
    assert found.moves["kappa"][:2] == pytest.approx((2, 2.6), rel=1e-4)
    for date, values in zip(DATES, TRUTH, strict=True):
        assert found.model_on(date).values == pytest.approx(values, rel=1e-4)
    assert [model.values for model in fits[-6:]] == [day.values for day in found.days[:-1]]


def test_states_alone_move_nothing_that_must_stay_constant():
    found = vs.fit_history(HESTON.with_values(TRUTH[0]), sample(), states_only=True)
    assert (found.moved, found.moves) == (("v",), {})
    assert found.values["v"][0] == pytest.approx(0.03)


def test_threads_and_a_cluster_change_nothing():
    distributed = pytest.importorskip("distributed")
    assert vs.fit_history(HESTON, sample(), run_length=3, threads=3).days == unbroken().days
    options = {"processes": False, "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "host": "127.0.0.1"}
    with distributed.Client(n_workers=2, threads_per_worker=1, **options) as client:
        assert vs.fit_history(HESTON, sample(), run_length=3, executor=client).days == unbroken().days


def test_a_penalty_draws_toward_the_day_before():
    found = vs.fit_history(HESTON, sample(), penalty={"kappa": 1e-5}, run_length=2, threads=2)
    chain = [vs.fit(HESTON, sample()[DATES[0]])]
    for date in DATES[1:]:
        chain.append(vs.fit(chain[-1], sample()[date], penalty={"kappa": 1e-5}))
    assert found.values["kappa"] == pytest.approx([fit.values["kappa"] for fit in chain], rel=1e-3)
    assert found.values["kappa"][-1] < 2.5


def test_a_poor_minimum_is_noticed_and_left():
    """A wave in the curve has a minimum near each frequency, and yesterday's is not today's."""
    wave = vs.from_toml("""
        name = "wave"
        drivers = ["W"]
        curve = "v*(1 + sin(w*x)/2)"
        [parameters]
        w = { value = 9.0, range = "[1, 12]" }
        [states]
        v = { value = 0.04, range = "(0, oo)", sde = "v*dW" }
    """)
    years = np.linspace(0.5, 5, 19)
    wave = vs.compile(wave)
    days = {
        date: vs.SwapQuotes(years, np.sqrt(wave.with_values(w=w).swap_variance(years)))
        for date, w in zip(DATES, (9, 9.1, 1.2), strict=False)
    }
    with pytest.warns(vs.VolspecWarning, match="not known to pass"):
        stuck = vs.fit(wave.with_values(w=9.1), days[DATES[2]], starts=1)
        found = vs.fit_history(wave, days, starts=1)
    assert stuck.rmse > 1e-3
    assert found.values["w"] == pytest.approx([9, 9.1, 1.2], rel=1e-6)
    assert [day.retried for day in found][1:] == [False, True]


def test_a_bad_day_is_reported_and_may_be_mended(tmp_path, fits):
    path = tmp_path / "days.jsonl"
    with pytest.warns(vs.VolspecWarning, match="1 of 7 days have no fit\n2024-03-02: quotes: expected"):
        found = vs.fit_history(HESTON, sample() | {DATES[1]: "nothing"}, run_length=3, checkpoint=path)
    assert list(found.failed) == [DATES[1]]
    assert np.isnan(found.rmse).tolist() == [date == DATES[1] for date in DATES]
    with pytest.raises(vs.InputError, match="has no fit"):
        found.model_on("2024-03-02")
    expected = unbroken()
    fits.clear()
    assert vs.fit_history(HESTON, sample(), run_length=3, checkpoint=path).days == expected.days
    assert len(fits) == 2  # the day, and the rest of its run
    assert vs.load_history_fit(path).days == expected.days


def test_it_resumes_after_ctrl_c_and_after_a_kill_in_mid_line(tmp_path, fits):
    def interrupt(share):
        if share > 0.6:
            raise KeyboardInterrupt

    path, expected = tmp_path / "days.jsonl", unbroken()
    with pytest.warns(vs.VolspecWarning, match="interrupted after 5 days"):
        part = vs.fit_history(HESTON, sample(), run_length=3, checkpoint=path, progress=interrupt)
    assert part.interrupted and part.days == expected.days[:5]
    path.write_bytes(path.read_bytes()[:-40])
    assert len(vs.load_history_fit(path)) == 4
    assert vs.fit_history(HESTON, sample(), run_length=3, checkpoint=path, threads=2).days == expected.days
    fits.clear()
    assert vs.fit_history(HESTON, sample(), run_length=3, checkpoint=path).days == expected.days
    assert not fits


def test_runs_are_not_mixed(tmp_path):
    path, two = tmp_path / "days.jsonl", dict(list(sample().items())[:2])
    vs.fit_history(HESTON, two, checkpoint=path)
    content = path.read_bytes()
    others = [
        ("another model", {"model": HESTON.with_values(nu=0.4)}),
        ("another model", {"model": vs.compile(HESTON)}),
        ("fixed was", {"fixed": ["nu"]}),
        ("weights was", {"weights": np.ones(15)}),
        ("engine was", {"engine": vs.Fourier()}),
        ("other quotes on 2024-03-02", {"history": two | {DATES[1]: sample()[DATES[2]]}}),
        ("its day 1 is 2024-03-01", {"history": {DATES[1]: two[DATES[1]]}}),
    ]
    for cause, changes in others:
        with pytest.raises(vs.InputError, match=cause):
            vs.fit_history(**{"model": HESTON, "history": two, "checkpoint": path} | changes)
    assert path.read_bytes() == content
    for cause, text in (("format 2", b'{"format": 2, "kind": "history"}\n'), ("not the checkpoint", b"a,b\n1,2")):
        path.write_bytes(text)
        with pytest.raises(vs.InputError, match=cause):
            vs.fit_history(HESTON, two, checkpoint=path)
        assert path.read_bytes() == text


@pytest.mark.parametrize(
    ("cause", "changes"),
    [
        ("did you mean 'kappa'", {"fixed": ["kapa"]}),
        ("run_length must be", {"run_length": 0}),
        ("threads must be", {"threads": 1.5}),
        ("executor: expected", {"executor": "cluster"}),
        ("there is no day", {"history": {}}),
        ("keys are the days", {"history": {"monday": None}}),
        ("^weights: unknown rule", {"weights": "heavy"}),
    ],
)
def test_bad_arguments_are_named_and_leave_no_file(tmp_path, cause, changes):
    with pytest.raises(vs.InputError, match=cause):
        vs.fit_history(**{"model": HESTON, "history": sample(), "checkpoint": tmp_path / "days.jsonl"} | changes)
    assert not list(tmp_path.iterdir())


def test_few_days_are_held_at_once():
    class Lazy(Mapping):
        def __getitem__(self, date):
            alive.add(quotes := attrs.evolve(sample()[DATES[0]]))
            counts.append(len(alive))
            return quotes

        def __iter__(self):
            return (DATES[0] + dt.timedelta(days) for days in range(len(self)))

        def __len__(self):
            return 30

    alive, counts = weakref.WeakSet(), []
    assert len(vs.fit_history(HESTON.with_values(TRUTH[0]), Lazy(), states_only=True)) == 30
    assert max(counts) <= 5


def test_histories_are_joined_by_date():
    years = [0.5, 1, 3]
    swaps = {DATES[1]: vs.SwapQuotes(years, np.sqrt(vs.compile(HESTON.with_values(TRUTH[1])).swap_variance(years)))}
    with pytest.warns(vs.VolspecWarning, match="history 2 has no quotes on this day"):
        found = vs.fit_history(HESTON, [dict(list(sample().items())[:2]), swaps])
    assert [day.quotes for day in found] == [0, 18]
    assert found[DATES[1]].values == pytest.approx(TRUTH[1], rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*not known to pass")
def test_each_day_keeps_its_curve(tmp_path):
    days = {DATES[i]: vs.SwapQuotes([0.5, 1, 2], np.array([0.2, 0.21, 0.22]) + i / 100) for i in range(2)}
    vs.fit_history(vs.load("dupire_lognormal"), days, checkpoint=tmp_path / "days.jsonl")
    found = vs.load_history_fit(tmp_path / "days.jsonl")
    for date, swaps in days.items():
        assert vs.compile(found.model_on(date)).swap_variance(swaps.maturities) == pytest.approx(swaps.vols**2)


def test_a_generated_pricer_needs_no_sympy(tmp_path):
    program = f"""
import runpy, sys, volspec as vs
model = runpy.run_path({str(SAVED / "pricer_1.py")!r})["model"]
days = {{"2024-03-01": vs.SwapQuotes([1], [0.2]), "2024-03-04": vs.SwapQuotes([1], [0.25])}}
vs.fit_history(model, days, states_only=True, checkpoint="days.jsonl")
assert abs(vs.load_history_fit("days.jsonl", model).model_on("2024-03-04").swap_variance(1) - 0.0625) < 1e-8
assert "sympy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


def test_a_checkpoint_of_format_one_opens_and_resumes(tmp_path, fits):
    saved = vs.load_history_fit(SAVED / "history_1.jsonl")
    assert list(saved.failed) == [dt.date(2024, 3, 4)]
    assert vs.compile(saved.model_on("2024-03-05")).swap_variance(1) == pytest.approx(0.25**2)
    days = {"2024-03-01": vs.SwapQuotes([1], [0.2]), "2024-03-04": None, "2024-03-05": vs.SwapQuotes([1], [0.25])}
    path = shutil.copy(SAVED / "history_1.jsonl", tmp_path)
    with pytest.warns(vs.VolspecWarning, match="1 of 3 days"):
        resumed = vs.fit_history(saved.model, days, states_only=True, checkpoint=path)
    assert resumed[DATES[4]] == saved[DATES[4]]
    assert len(fits) == 2  # both attempts at the day that fails


def test_the_views_agree():
    found = unbroken()
    frame, record = found.to_frame(), json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert frame["date"].dt.date.tolist() == DATES
    assert frame["nu_se"].tolist() == [day["standard_errors"]["nu"] for day in record["days"]]
    assert set(frame["stop"]) == {"converged"}
    assert "2024-03-07" in found._repr_html_()
    figure = found.plot(pytest.importorskip("matplotlib.figure").Figure())
    assert [panel.get_ylabel() for panel in figure.axes] == [*TRUTH[0], "rmse"]
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx(frame["kappa"])


def test_the_command_reports_a_bad_day_and_resumes(tmp_path, monkeypatch):
    source, table, picture = tmp_path / "quotes.csv", tmp_path / "days.csv", tmp_path / "days.png"
    source.write_text(EXAMPLE.read_text() + "2024-03-11,0.25,100,100,-0.2\n")
    words = ("history", "heston", source, "--states-only", "-o", table, "--plot", picture)
    fit, calls = calibration.fit, []

    def interrupted_later(*arguments, **keywords):
        calls.append(None)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return fit(*arguments, **keywords)

    monkeypatch.setattr(calibration, "fit", interrupted_later)
    assert run(*words).status == 130
    assert {path.name for path in tmp_path.iterdir()} == {"quotes.csv", "days.csv.checkpoint"}
    assert "other options" in run(*words, "--weights", "vega").err
    done = run(*words, "--threads", 2, "--json")
    assert (done.status, list(done.json["failed"])) == (0, ["2024-03-11"])
    assert "1 of 6 days have no fit" in done.err
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [float(row["v"]) for row in rows[:5]] == pytest.approx([0.04, 0.045, 0.06, 0.052, 0.048], abs=1e-4)
    assert (rows[5]["v"], rows[5]["stop"]) == ("", "failed")
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert not (tmp_path / "days.csv.checkpoint").exists()


def test_the_command_tests_its_outputs_first(tmp_path, fits):
    shutil.copy(EXAMPLE, tmp_path)
    cases = {
        "no folder": (EXAMPLE, "--plot", tmp_path / "none" / "days.png"),
        "end the name in .png": (EXAMPLE, "--plot", tmp_path / "days.bmp"),
        "is an input": (tmp_path / EXAMPLE.name, "--checkpoint", tmp_path / EXAMPLE.name),
        "two outputs": (EXAMPLE, "-o", tmp_path / "days", "--checkpoint", tmp_path / "days"),
        "among the quotes": (tmp_path, "-o", tmp_path / "days.csv"),
        "leave no day": (EXAMPLE, "--first", "2025-01-01"),
    }
    for cause, words in cases.items():
        done = run("history", "heston", *words)
        assert done.status == 2 and cause in done.err
    assert not fits
