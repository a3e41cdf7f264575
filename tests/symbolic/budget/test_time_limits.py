"""Limits on time, with clocks that the tests move."""

import concurrent.futures
import itertools
import logging
import sys
import time
import types

import pytest
import sympy as sp

import volspec as vs
from volspec.symbolic.algebra import smt
from volspec.symbolic.algebra.forms import factored, is_zero
from volspec.symbolic.budget import deadline, memory
from volspec.symbolic.structure import states as structure

a, b, c, d = sp.symbols("a b c d")


@pytest.fixture
def ticking(monkeypatch):
    """Each look at the clock costs a millisecond."""
    ticks = itertools.count()
    monkeypatch.setattr(deadline, "clock", lambda: next(ticks) / 1000)


def spin():
    while True:
        deadline.checkpoint()


ENDLESS = {
    "expand": lambda: sp.expand(sp.Mul(*(a + s for s in sp.symbols("s:40")))),
    "factor": lambda: sp.factor(sp.Mul(*sp.symbols("s:20")) * a + sp.Mul(*sp.symbols("u:20")) * (a + 1)),
    "sparse product": lambda: sp.prod(itertools.repeat(sp.ring("s", sp.ZZ)[1])),
    "normal form": lambda: is_zero((a + b + c + d + 1) ** 500),
}


@pytest.mark.parametrize("work", ENDLESS.values(), ids=ENDLESS)
def test_algebra_is_stopped_in_any_thread(ticking, work):
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        assert pool.submit(deadline.attempt, 0.05, work, "late").result() == "late"


def test_waiting_uses_none_of_a_limit():
    def wait():
        time.sleep(0.3)
        deadline.checkpoint()
        return "done"

    assert deadline.attempt(0.2, wait, "late") == "done"


def test_a_limit_leaves_debuggers_and_profilers_their_hooks(ticking):
    hooks = sys.gettrace(), sys.getprofile()
    assert deadline.within(1, lambda: (sys.gettrace(), sys.getprofile())) == hooks


def test_an_import_is_let_finish(ticking, tmp_path, monkeypatch):
    source = "from volspec.symbolic.budget import deadline\nfor _ in range(50): deadline.checkpoint()\nwhole = True\n"
    (tmp_path / "slow_to_import.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    assert deadline.attempt(0.01, lambda: (__import__("slow_to_import"), spin()), "late") == "late"
    assert sys.modules.pop("slow_to_import").whole


def test_sympy_is_right_after_being_stopped_anywhere(ticking):
    from sympy.integrals.manualintegrate import manualintegrate

    f = a**2 * sp.exp(3 * a) * b
    outcomes = [deadline.attempt(n / 1000, lambda: manualintegrate(f, a), None) for n in (2, 3, 5, 8, 13, 21)]
    assert None in outcomes
    primitive = manualintegrate(f, a)
    assert not primitive.has(sp.Integral)
    assert sp.expand(sp.diff(primitive, a) - f) == 0


def test_only_a_long_stage_says_what_it_is_doing(ticking, caplog):
    with caplog.at_level(logging.INFO, "volspec"):
        for name, seconds in (("short", 0.1), ("long", 5)):
            with deadline.stage(name):
                deadline.attempt(seconds, spin, None)
    assert caplog.messages == ["long"]


def test_a_result_that_was_cut_short_is_only_lent(ticking, monkeypatch):
    now, runs, store = [0.0], [], {}
    monkeypatch.setattr(memory, "clock", lambda: now[0])

    def work():
        runs.append(now[0])
        now[0] += 1
        return deadline.attempt(0.01, spin, "late") if len(runs) == 1 else "whole"

    assert memory.recall(store, "key", work) == "late"
    cuts = deadline.cuts()
    assert memory.recall(store, "key", work) == "late"
    assert deadline.cuts() > cuts
    now[0] += 11
    assert memory.recall(store, "key", work) == "whole"
    now[0], cuts = 1e9, deadline.cuts()
    assert memory.recall(store, "key", work) == "whole"
    assert (len(runs), deadline.cuts()) == (2, cuts)


def test_the_solver_runs_out_of_steps_without_a_cut(monkeypatch):
    claim, cuts = [a**2 + b**2 < 2 * a * b], deadline.cuts()
    assert smt.solve(claim, 1.0)[0] == "unsat"
    monkeypatch.setattr(smt, "_STEPS_A_SECOND", 1)
    assert smt.solve(claim, 1.0)[0] == "unknown"
    assert deadline.cuts() == cuts


def test_the_solver_tries_again_after_a_pause(monkeypatch):
    steps = iter([1])  # the first search gives up, after 11 s on the wall and none of CPU
    real = smt._solver

    @smt.contextlib.contextmanager
    def interrupted_once():
        with real() as ask:
            yield (lambda commands: "unknown") if next(steps, 0) else ask

    monkeypatch.setattr(smt, "_solver", interrupted_once)
    monkeypatch.setattr(smt, "_SEARCHES", smt._SEARCHES[:1])
    monkeypatch.setattr(smt, "time", types.SimpleNamespace(monotonic=itertools.count(0, 11).__next__))
    assert smt.solve([a**2 + b**2 < 2 * a * b], 1.0)[0] == "unsat"


def test_factoring_copes_with_far_apart_rates_and_with_many_exponents():
    rates = sp.exp(-a / 10**7) + sp.exp(-1441 * a)
    assert is_zero(deadline.within(5, lambda: factored(b * rates + c * rates)) - (b + c) * rates)
    one, other = (sp.exp(sp.Add(*sp.symbols(f"{letter}:20"))) for letter in "su")
    quotient = (b * one + b * other + one + other) / (one + other)
    assert deadline.within(5, lambda: factored(quotient)) == b + 1


def test_dependence_is_seen_without_algebra_and_independence_is_still_found(monkeypatch):
    found, v = structure.structure_of(vs.load("heston")), sp.Symbol("v")
    assert found.free_of((v**2 - 1) / (v + 1) - v) == -1
    assert found.free_of(sp.sqrt(v**2) / v) == 1
    monkeypatch.setattr(structure, "factored", None)
    assert found.free_of(sp.sqrt(v + sp.exp(v))) is None
