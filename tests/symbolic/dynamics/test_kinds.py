"""A process of a kind that no code has heard of: nothing is proved, refuted, derived, found or priced."""

import attrs
import pytest
import sympy as sp

import volspec as vs
from volspec import derive
from volspec.codegen import schemes
from volspec.codegen.parts.expansions import write_separable
from volspec.codegen.parts.operators import write_operators
from volspec.codegen.parts.simulation import write_simulation
from volspec.codegen.parts.transforms import write_local_volatility, write_transform
from volspec.codegen.writing.arrays import ArrayWriter
from volspec.codegen.writing.tree import render
from volspec.runtime.models.schemes import SCHEMES
from volspec.symbolic import checks
from volspec.symbolic.arguments.inquiry import Inquiry
from volspec.symbolic.dynamics.kinds import DIFFUSIONS, Kind
from volspec.symbolic.spec import model as model_module
from volspec.symbolic.structure.states import structure_of

LEAPS = Kind("leaps")
OBJECTION = "the model has leaps, for which this method is not known to be sound"
MODELS = ["heston", "black_scholes", "cev", "three_halves", "bergomi_one_factor", "fitted_heston", "sabr"]
v, theta = sp.symbols("v theta")


@pytest.fixture
def leaping(monkeypatch):
    """Loads a model that leaps, as does any that is made from it. Its drifts and loadings are those of a diffusion."""
    ordinary = model_module.motion_of

    def motion_of(*arguments):
        return attrs.evolve(ordinary(*arguments), kinds=DIFFUSIONS | {LEAPS})

    def load(name, **changes):
        model = vs.load(name).replace(name=f"leaping_{name}", **changes)
        monkeypatch.setattr(model_module, "motion_of", motion_of)
        return model.replace()

    return load


def test_the_gate_opens_to_those_who_name_every_kind(leaping):
    motion = leaping("heston").motion
    assert motion.coefficients(DIFFUSIONS | {LEAPS}).drift[v] == sp.Symbol("kappa") * (theta - v)
    assert motion.objection(DIFFUSIONS) == OBJECTION
    for too_few in (DIFFUSIONS, frozenset({LEAPS}), frozenset()):
        with pytest.raises(vs.DerivationError, match="not known to be sound"):
            motion.coefficients(too_few)


@pytest.mark.parametrize("name", MODELS)
def test_every_check_is_unknown_and_no_fact_is_stated(leaping, name):
    report = vs.check(leaping(name))
    assert {result.verdict for result in report.values()} == {"unknown"}
    assert all(OBJECTION in result.reason for result in report.values())
    assert not report.facts


def test_what_is_refuted_for_a_diffusion_is_not_for_another_kind(leaping):
    wrong = {"curve": "theta + (v - theta)*exp(-2*kappa*x)"}
    assert vs.check(vs.load("heston").replace(**wrong), only="hjm").verdict == "refuted"
    report = vs.check(leaping("heston", **wrong))
    assert list(report) == list(checks.CHECKS)
    assert {result.verdict for result in report.values()} == {"unknown"}


@pytest.mark.parametrize("name", ["hjm", "short_variance", "invariance", "curve_martingale", "stock_martingale"])
def test_a_check_that_claims_a_kind_too_soon_is_stopped_by_the_theorems_that_it_uses(leaping, name):
    hasty = attrs.evolve(checks.CHECKS[name], sound_for=DIFFUSIONS | {LEAPS})
    assert Inquiry().result(hasty, leaping("heston")).verdict == "unknown"


ARGUMENTS = {
    "averaged": [1.0],
    "coordinates": [{"y": "log(v)"}],
    "fitted": ["0.04"],
    "piecewise": [{"nu": [1]}],
    "realisation": [["u(x)"]],
}


@pytest.mark.parametrize("name", derive.__all__)
def test_every_derivation_refuses(leaping, name):
    with pytest.raises(vs.DerivationError, match=OBJECTION):
        getattr(derive, name)(leaping("heston"), *ARGUMENTS.get(name, []))


def test_fitting_by_the_level_refuses(leaping):
    with pytest.raises(vs.DerivationError, match=OBJECTION):
        derive.fitted(leaping("heston"), "0.04", by="level")


@pytest.mark.parametrize(
    "use",
    [
        lambda model: model.ito("v**2"),
        lambda model: model.generator("v**2"),
        lambda model: model.to_stratonovich(),
        lambda model: model.short_variance,
        lambda model: model.diffusion,
        lambda model: vs.generate(model),
        lambda model: vs.price(model, vs.Call(1.0, 1.0)),
        lambda model: vs.price(model, vs.VarianceSwap(1.0), check=False),
        lambda model: vs.price(model, vs.Call(1.0, 1.0), engine=vs.MonteCarlo(scheme="euler"), check=False),
        lambda model: vs.simulate(model, [1.0], check=False),
    ],
)
def test_calculus_and_pricing_refuse(leaping, use):
    with pytest.raises(vs.DerivationError, match=OBJECTION):
        use(leaping("heston"))


@pytest.mark.parametrize("name", MODELS)
def test_no_structure_is_found(leaping, name):
    model = leaping(name)
    found = structure_of(model)
    assert (found.gaussian, found.square_roots, found.describe()) == ({}, {}, [])
    assert not found.has_linear_drift
    assert found.three_halves(v) is None


def test_no_variable_is_taken_to_be_independent_of_another(leaping):
    assert vs.load("heston").motion.inputs(v) == [v]
    assert leaping("heston").motion.inputs(v) == [v, vs.S]


@pytest.mark.parametrize("name", ["heston", "black_scholes"])
@pytest.mark.parametrize(
    "write", [write_simulation, write_transform, write_operators, write_separable, write_local_volatility]
)
def test_every_part_of_a_pricer_objects(leaping, write, name):
    model = leaping(name)
    part = write(model, ArrayWriter(model))
    assert part.records
    assert not part.code
    for record in part.records.values():
        assert "Unavailable" in render([record])
        assert "leaps" in render([record])


@pytest.mark.parametrize("name", SCHEMES)
def test_no_scheme_is_picked(leaping, name):
    assert schemes.pick(vs.load("heston"), name)
    model = leaping("heston")
    assert schemes.pick(model, name) is None
    assert OBJECTION in schemes.needs(model, name)
