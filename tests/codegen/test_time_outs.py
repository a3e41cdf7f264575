"""What a time-out leaves behind: a warning, and nothing in a cache."""

import json

import pytest

import volspec as vs
from volspec import calibration
from volspec.cli.app import main
from volspec.codegen import module, schemes
from volspec.runtime.models.capabilities.simulation import Kernels
from volspec.symbolic import checks
from volspec.symbolic.budget import deadline, memory
from volspec.symbolic.derivations import recalibration

SWAP = vs.VarianceSwap(1.0)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("VOLSPEC_CACHE", str(tmp_path))
    return tmp_path


@pytest.fixture
def never_ends(monkeypatch):
    """Work that uses up the nearest limit at once, and counts its calls. `wait` lets time pass."""
    real, skipped = deadline.clock, [0.0]

    def work(*arguments):
        work.calls += 1
        skipped[0] += deadline.remaining()
        while True:
            deadline.checkpoint()

    work.calls, work.wait = 0, lambda seconds: skipped.__setitem__(0, skipped[0] + seconds)
    for owner in (deadline, memory):
        monkeypatch.setattr(owner, "clock", lambda: real() + skipped[0])
    return work


def misprinted():
    return vs.load("heston").replace(curve="theta + (v - theta)*exp(-2*kappa*x)")


def test_a_check_that_ran_out_of_time_is_run_again(cache, never_ends, monkeypatch):
    model = misprinted()
    with monkeypatch.context() as slow:
        slow.setattr(checks.hjm, "meaningless", never_ends)
        with pytest.warns(vs.VolspecWarning) as caught:
            vs.price(model, SWAP)
    assert any("hjm check is unknown" in str(warning.message) for warning in caught)
    assert not list(cache.glob("*.module"))
    never_ends.wait(10_000)
    for again in (model, misprinted()):
        with pytest.raises(vs.InconsistentModelError, match="hjm"):
            vs.price(again, SWAP)
    assert list(cache.glob("*.module"))


def test_a_check_that_always_runs_out_warns_at_each_price_but_is_not_run_for_each(never_ends, monkeypatch):
    monkeypatch.setattr(checks.stock_martingale, "decide", never_ends)
    model = vs.load("heston").replace(name="slow")
    for kappa in (1.5, 1.5, 1.6, 1.7, 1.8, 1.9):
        with pytest.warns(vs.VolspecWarning, match="stock_martingale check is unknown"):
            vs.price(model.with_values(kappa=kappa), SWAP)
    assert never_ends.calls == 2  # for all values, and at the first new ones


@pytest.mark.parametrize("stage", ["write_operators", "write_separable"])
def test_a_module_with_a_part_missing_prices_and_is_not_stored(cache, never_ends, monkeypatch, stage):
    monkeypatch.setattr(module, stage, never_ends)
    model = vs.load("heston").replace()
    assert vs.compile(model).swap_variance(1.0) > 0
    assert not list(cache.glob("*.module"))


def test_euler_stands_in_for_a_scheme_that_was_not_found_in_time(never_ends, monkeypatch):
    monkeypatch.setattr(schemes.Gaussian, "fits", never_ends)
    kernels = vs.compile(vs.load("heston").replace()).require(Kernels)
    assert kernels.by_scheme["auto"] is kernels.by_scheme["euler"]
    assert "in time" in kernels.needs["qe"]


def test_a_pricer_that_cannot_be_written_in_time_is_refused(never_ends, monkeypatch):
    monkeypatch.setattr(module, "write_coefficients", never_ends)
    with pytest.raises(vs.DerivationError, match="was not generated in"):
        vs.compile(vs.load("black_scholes").replace())


def test_advice_that_came_too_late_is_said_to_be_missing_and_not_stored(never_ends, monkeypatch):
    with monkeypatch.context() as slow:
        slow.setattr(recalibration, "recalibration_of", never_ends)
        model = vs.load("heston").replace()
        for _ in range(2):
            with pytest.warns(vs.VolspecWarning, match="whether refitting admits arbitrage"):
                assert calibration.must_stay_constant(model) == {}
    assert never_ends.calls == 1
    assert "kappa" in calibration.must_stay_constant(model.replace())


def test_the_command_line_says_what_it_is_doing_on_standard_error(never_ends, monkeypatch, capsys):
    monkeypatch.setattr(checks.hjm, "meaningless", never_ends)
    with pytest.raises(SystemExit):
        main(["check", "heston", "--only", "hjm", "--json"])
    printed = capsys.readouterr()
    assert "working: checking hjm of heston" in printed.err
    assert json.loads(printed.out)["checks"]["hjm"]["verdict"] == "unknown"


def test_todays_values_meet_a_moving_domain_at_time_zero():
    compiled = vs.compile(vs.load("heston").replace(domain=["v <= 1 + t"]))
    assert compiled.with_values(v=0.9).values["v"] == 0.9
    with pytest.raises(vs.InputError, match="v <= 1"):
        compiled.with_values(v=1.1)
