"""No verdict on a random awkward spec contradicts an independent judge, and the judge agrees with the theorems."""

import itertools
import subprocess
import sys
from pathlib import Path

import attrs
import judge
import pytest
import sympy as sp
from judge import Judge
from random_specs import FAMILIES, Drawn, draw
from spec_parts import NONNEGATIVE, POSITIVE, REAL, state, stock, to_toml
from sweep_verdicts import compare, examine
from with_jumps.judge import judge_of
from with_jumps.specs import WITH_JUMPS

import volspec as vs

SEED, TURNS = 0, 2


def spec(**keys):
    return to_toml({"drivers": ["W", "B"]} | keys)


@pytest.mark.parametrize("family", FAMILIES)
def test_no_verdict_contradicts_the_judge(family):
    for turn in range(1 if family in WITH_JUMPS else TURNS):
        drawn = draw(SEED, turn, [family])
        findings = examine(drawn).findings
        assert not findings, "\n".join([*findings, drawn.toml])


def test_the_judge_can_tell_most_claims():
    """A judge that never answered would contradict nothing."""
    plain = [name for name in FAMILIES if name not in WITH_JUMPS]
    answers = [Judge(draw(SEED, index, plain).toml)("invariance") for index in range(2 * len(plain))]
    assert answers.count(None) < len(answers) / 4
    assert answers.count(False) >= 4


def test_the_judge_needs_neither_volspec_nor_sympy():
    program = "import with_jumps.judge, sys; sys.exit('volspec' in sys.modules or 'sympy' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], cwd=Path(judge.__file__).parent, check=True)


def test_the_judge_finds_fellers_threshold():
    for level, power in itertools.product([0.45, 0.5, 0.55], [0.25, 0.5, 0.75]):
        text = spec(states={"v": state(POSITIVE, f"({level} - v)*dt + v**{power}*dW")})
        assert Judge(text)("invariance") is (power > 0.5 or (power == 0.5 and level >= 0.5)), text


@pytest.mark.parametrize(
    ("check", "sde", "intensity", "holds"),
    [
        ("invariance", "dN", "v", True),  # a birth process explodes if the reciprocals of its rates have a finite sum
        ("invariance", "dN", "v**1.25", False),
        ("invariance", "-dN", "Max(v - 1, 0)", True),
        ("invariance", "-dN", "Max(v - 0.9, 0)", False),
        ("curve_martingale", "-v*dt + dN", "v", True),
        ("curve_martingale", "-v**2*dt + v*dN", "v", False),
    ],
)
def test_the_judge_of_jumps_on_known_cases(check, sde, intensity, holds):
    text = spec(curve="v", jumps={"N": {"intensity": intensity}}, states={"v": state(NONNEGATIVE, sde)})
    assert judge_of(text)(check) is holds


def test_the_judge_finds_bubbles_as_andersen_and_piterbarg_8_a_4_says():
    for power, rho in itertools.product([0.5, 1, 1.5, 2], [0, 0.5, 0.75]):
        states = {"v": state(NONNEGATIVE, f"(1 - v)*dt + v**{power}*dW")}
        text = spec(states=states, stock=stock("sqrt(v)"), correlations={"W,B": str(rho)})
        assert Judge(text)("stock_martingale") is (power in (0.5, 2) or rho <= (0.5 if power == 1.5 else 0)), text


def test_the_judge_finds_bubbles_of_two_gaussian_factors():
    """The index gains its covariance with the stock times the volatility, which must not push it outward."""
    states = {"y": state(REAL, "-4*y*dt + dW"), "z": state(REAL, "-z*dt + dZ")}
    for volatility, rho in itertools.product(["exp(y + z)", "(y + z)**2", "(y + z)**3"], [-0.5, 0.1]):
        correlations = {"W,B": "0.3", "Z,B": str(rho)}
        text = spec(drivers=["W", "Z", "B"], states=states, stock=stock(volatility), correlations=correlations)
        assert Judge(text)("stock_martingale") is (0.3 + rho < 0 and volatility != "(y + z)**2"), text


@pytest.mark.parametrize(
    ("sde", "exists"),
    [
        ("Piecewise((1, y >= 0), (0, True))*dW", False),  # Karatzas and Shreve, Theorem 5.5.4
        ("Piecewise((1, y > 0), (0, True))*dW", True),
        ("Piecewise((1, y > 0), (-1, True))*dW", True),  # Tanaka's equation
        ("Piecewise((-1, y > 0), (1, True))*dt", False),
        ("Piecewise((-1, y > 0), (1, True))*dt + dW", True),
        ("y**2*dt + dW", False),
    ],
)
def test_the_judge_knows_when_there_is_a_solution(sde, exists):
    assert Judge(spec(states={"y": state(REAL, sde)}))("invariance") is exists


@pytest.mark.parametrize(
    ("check", "keys", "holds"),
    [
        ("hjm", {"curve": "1 + (atan(1/(x - 1)) + atan(x - 1))/9"}, False),
        ("hjm", {"curve": "Piecewise((1, t + x < 2), (3, True))"}, True),
        ("hjm", {"curve": "Abs(y)", "states": {"y": state(REAL, "dW")}}, False),
        ("hjm", {"curve": "y**2 + 1.000000000001*x", "states": {"y": state(REAL, "dW")}}, False),
        ("curve_martingale", {"curve": "1/r", "states": {"r": state(POSITIVE, "dt/r + dW")}}, False),
        ("short_variance", {"curve": "1", "stock": stock("sign(y)"), "states": {"y": state(REAL, "dW")}}, True),
        ("short_variance", {"curve": "1", "stock": stock("sign(y)"), "states": {"y": state(REAL, "y*dW")}}, None),
        ("nonnegative", {"curve": "xi(t + x)", "functions": {"xi": {"value": "1 - 2*exp(-999*(t - 4)**2)"}}}, False),
        ("stock_martingale", {"stock": stock("tanh(k*S)/k"), "parameters": {"k": {"value": 0}}}, False),
        ("stock_martingale", {"stock": stock("t**(-1/4)")}, True),
    ],
)
def test_the_judge_on_known_traps(check, keys, holds):
    assert Judge(spec(**keys))(check) is holds


@pytest.mark.parametrize(
    ("power", "verdict", "condition", "is_wrong"),
    [
        (1.5, "proved", None, True),
        (1, "refuted", None, True),
        (1, "proved", None, True),  # at the other value
        (1, "conditional", sp.Symbol("p") <= 2, True),
        (1, "conditional", sp.Symbol("p") <= 1, False),
        (1.5, "unknown", None, False),
    ],
)
def test_a_planted_verdict_is_caught(power, verdict, condition, is_wrong):
    text = spec(stock={"sde": "S**p*dB"}, parameters={"p": {"value": power, "range": "[1, 2]"}})
    report = vs.check(vs.from_toml(text), only="stock_martingale")
    planted = attrs.evolve(report["stock_martingale"], verdict=vs.Verdict(verdict), condition=condition)
    outcome = compare(Drawn("cev", text, [{"p": 2}]), attrs.evolve(report, results=(planted,)))
    assert bool(outcome.findings) == is_wrong
