from types import SimpleNamespace

import numpy as np
import pytest
from plain_euler import plain_euler

import volspec as vs
from volspec import specs
from volspec.symbolic.algebra.forms import is_zero
from volspec.symbolic.expressions.functions import to_jets
from volspec.symbolic.spec.regions import region_of

every_entry = pytest.mark.parametrize("name", specs.names())
MODELS = [name for name in specs.names() if isinstance(vs.load(name), vs.Model)]
every_model = pytest.mark.parametrize("name", MODELS)
TOO_FAST_FOR_PLAIN_EULER = {"guyon_lekeufack", "mixed_bergomi", "quintic", "quintic_two_factor"}  # see test_papers.py
WITH_AN_ATOM = {"barndorff_nielsen_shephard", "self_exciting"}
WITH_A_DERIVED_CURVE = {"four_halves", "mixed_bergomi", "quintic", "quintic_two_factor", "three_halves", "wishart"}


@every_entry
def test_no_check_is_refuted_or_unknown(name):
    assert vs.check(vs.load(name)).verdict in ("proved", "conditional")


@every_entry
def test_it_is_named_described_and_saved_without_loss(name):
    model = vs.load(name)
    assert model.name == name
    assert model.description
    assert vs.from_toml(vs.to_toml(model)) == model


@every_model
def test_simulated_variance_matches_the_curve_and_the_stock_is_a_martingale(name):
    model, engine = vs.compile(vs.load(name)), vs.MonteCarlo(paths=50_000, control_variates=False)
    forward = vs.price(model, vs.Call(-9.0, 0.25), engine=engine)
    assert forward.value == pytest.approx(10.0, abs=4 * forward.error)
    if model.has_curve:
        variance = vs.price(model, vs.VarianceSwap(0.25), engine=engine)
        assert variance.value == pytest.approx(model.swap_variance(0.25), abs=4 * variance.error + 1e-4)


def promise(result):
    return result.error * (4 if result.engine == "MonteCarlo" else 1)


def by_plain_euler(model, product, market):
    paths = plain_euler(model, float(product.maturity))
    if isinstance(product, vs.VixFuture):
        payoffs = paths.vix
    elif isinstance(product, vs.VariancePut):
        payoffs = np.maximum(product.strike**2 - paths.realized_variance, 0) * market.discount(product.maturity)
    else:
        stock = paths.stock * market.forward(product.maturity)
        payoffs = np.maximum(product.strike[:, None] - stock, 0) * market.discount(product.maturity)
    error = payoffs.std(axis=-1) / np.sqrt(payoffs.shape[-1])
    return SimpleNamespace(value=payoffs.mean(axis=-1), error=error, engine="MonteCarlo")


def case(name):
    """A state with no Brownian noise has an atom, at which an engine may say that its error is above its aim."""
    marks = [pytest.mark.filterwarnings("ignore:.*misses the tolerance")] if name in WITH_AN_ATOM else []
    return pytest.param(name, marks=marks)


@pytest.mark.parametrize("name", [case(name) for name in MODELS if name not in TOO_FAST_FOR_PLAIN_EULER])
def test_engines_agree_within_their_errors(name):
    """Where only one engine applies, it is held against a plain loop that uses no generated code."""
    model, market = vs.compile(vs.load(name)), vs.Market(1.0, 0.03, 0.01)
    products = [vs.Put([0.9, 1.1], 0.5)] + [vs.VariancePut(0.2, 0.5), vs.VixFuture(0.25)] * model.equations.has_variance
    for product in products:
        engines = (vs.Formula(), vs.Fourier(), vs.Quadrature(), vs.PDE(), vs.MonteCarlo(paths=40_000))
        results = [vs.price(model, product, market, e) for e in engines if e.objection(model, product) is None]
        if len(results) == 1:
            results.insert(0, by_plain_euler(vs.load(name), product, market))
        first, *others = results
        for other in others:
            assert np.all(abs(other.value - first.value) <= promise(first) + promise(other) + 1e-12), (product, results)


@every_model
def test_a_written_curve_is_the_derived_one(name):
    model = vs.load(name)
    if model.curve is None:
        assert vs.compile(model).has_curve == (name in WITH_A_DERIVED_CURVE)
    else:
        assert is_zero(to_jets(vs.derive.curve(model.replace(curve=None)).curve - model.curve), region_of(model))
