"""Fits that simulate: their derivatives against differences, and their careful prices against transforms."""

import attrs
import numpy as np
import pytest

import volspec as vs
from volspec.runtime.calibration import paths
from volspec.runtime.calibration.mixtures import merged, mixed_options, mixed_slopes
from volspec.runtime.calibration.pricers import Nudge, Pricer, implied
from volspec.runtime.calibration.simulated import SimulatedSmiles, SimulatedVix, sharing_paths
from volspec.runtime.models.capabilities.simulation import Linearisations
from volspec.runtime.numerics.black import LogNormal

YEARS = np.array([[0.05], [0.3]])
SMILES = vs.OptionQuotes.from_vols(YEARS, np.linspace(0.9, 1.08, 20), 0.2)
VIX = vs.OptionQuotes.from_vols(YEARS, [18.0, 22.0, 27.0], 1.0, futures=20.0)
HESTON = vs.load("heston").with_values(kappa=4, theta=0.05, nu=0.9, rho=-0.7, v=0.03)
# A floor that moves, a Gaussian state, a coefficient that changes in time, and a mean from today's state.
AWKWARD = """
name = "awkward"
drivers = ["W", "B"]
[parameters]
weights = { value = 3.0, range = "(0, oo)" }
carry = { value = 0.8, range = "(0, oo)" }
level = { value = 0.25, range = "(0, oo)" }
floor = { value = -0.2, range = "(-oo, 0)" }
rho = { value = -0.6, range = "(-1, 0]" }
[states]
X = { value = 0.1, range = "(-oo, oo)", sde = "-weights*X*dt + carry*(1 + t)*dW" }
[stock]
range = "(floor, oo)"
sde = "(S - floor)*level*exp(X)/mean(exp(X))*dB"
[correlations]
"W,B" = "rho"
"""


def pricers(engine, with_vix=True):
    of_vix = [SimulatedVix(engine, 1.0, YEARS.ravel(), VIX)] if with_vix else []
    return sharing_paths([SimulatedSmiles(engine, 1.0, SMILES), *of_vix])


def nudges(model, step):
    return [Nudge(name, step, model.at(model.values | {name: value + step})) for name, value in model.values.items()]


@pytest.mark.parametrize(("spec", "with_vix"), [(HESTON, True), (vs.from_toml(AWKWARD), False)], ids=["qe", "awkward"])
def test_slopes_are_those_of_the_prices_and_need_no_other_price(spec, with_vix, monkeypatch):
    model, own = vs.compile(spec), pricers(vs.MonteCarlo(512, threads=1), with_vix)
    expected = [Pricer.slopes(pricer, model, pricer.vols(model), nudges(model, 1e-8)) for pricer in own]
    monkeypatch.delattr(Pricer, "slopes")
    for pricer, differences in zip(own, expected, strict=True):
        found = pricer.slopes(model, pricer.vols(model), nudges(model, 0.01))
        assert found == pytest.approx(differences, rel=1e-3, abs=2e-5)


def test_slopes_hold_over_several_batches_whose_normals_are_not_kept(monkeypatch):
    monkeypatch.setattr(paths, "_BATCH", 256)
    monkeypatch.setattr(paths, "_MOST_KEPT", 0)
    model = vs.compile(HESTON)
    for pricer in pricers(vs.MonteCarlo(1024, threads=1)):
        arguments = model, pricer.vols(model), nudges(model, 1e-8)
        assert pricer.slopes(*arguments) == pytest.approx(Pricer.slopes(pricer, *arguments), rel=1e-3, abs=2e-5)


def test_a_model_without_its_spec_gets_differences():
    model = vs.compile(HESTON)
    capabilities = {kind: record for kind, record in model.equations.capabilities.items() if kind is not Linearisations}
    bare = attrs.evolve(model, equations=attrs.evolve(model.equations, capabilities=capabilities))
    [pricer] = pricers(vs.MonteCarlo(512), with_vix=False)
    generated, differences = (pricer.slopes(m, pricer.vols(m), nudges(m, 1e-8)) for m in (model, bare))
    assert differences == pytest.approx(generated, rel=1e-3, abs=2e-5)


def test_only_equal_settings_share_paths():
    first, second = pricers(vs.MonteCarlo(512))
    assert first.paths is second.paths
    first, second = sharing_paths([first, attrs.evolve(second, engine=vs.MonteCarlo(512, seed=5))])
    assert first.paths is not second.paths


def test_reported_and_corrected_prices_are_the_transforms():
    model = vs.compile(HESTON)
    calls = vs.Call(SMILES.strikes, SMILES.maturities)
    futures = vs.price(HESTON, vs.VixFuture(VIX.maturities)).value
    prices = vs.price(HESTON, vs.VixCall(VIX.strikes, VIX.maturities)).value
    of_vix = vs.implied_volatility(prices / futures, vs.Call(VIX.strikes / futures, VIX.maturities))
    exact = vs.implied_volatility(vs.price(HESTON, calls), calls), np.r_[futures[::3] / 100, of_vix]
    for pricer, expected in zip(pricers(vs.MonteCarlo()), exact, strict=True):
        reported, corrected = pricer.vols(model, final=True), pricer.vols(model) + pricer.correction(model)
        assert reported == pytest.approx(expected, rel=0.01)
        assert corrected == pytest.approx(expected, rel=0.01)
        assert not np.allclose(reported, corrected, rtol=1e-6), "a fit must not report the points that it searched on"


def sample(count, conditional_share):
    generator = np.random.default_rng(1)
    variance = 0.002 * np.exp(generator.normal(0, 1, count))
    drawn = (1 - conditional_share) * variance
    return np.sqrt(drawn) * generator.normal(size=count) - drawn / 2, conditional_share * variance


STRIKES = np.array([0.8, 0.9, 0.99, 1.0, 1.05, 1.15])


@pytest.mark.parametrize("share", [0.0, 0.01, 0.5, 1.0])
def test_a_mixture_is_the_mean_of_blacks_formula_and_merging_keeps_its_volatilities(share):
    log_mean, variance = sample(60_001, share)
    expected = np.array([LogNormal(log_mean, variance).option(k, 1 if k >= 1 else -1).mean() for k in STRIKES])
    equal = np.full(len(variance), 1 / len(variance))
    assert mixed_options(log_mean, variance, equal, STRIKES) == pytest.approx(expected, rel=1e-5)
    fewer = merged(log_mean, variance)
    assert len(fewer[0]) < len(variance) / 4
    found = mixed_options(*fewer, STRIKES)
    assert implied(STRIKES, 1.0, found) == pytest.approx(implied(STRIKES, 1.0, expected), rel=5e-4)


def test_a_put_below_the_floor_is_worthless_and_has_no_slope():
    log_mean, variance = sample(8, 0.5)
    strikes = np.array([-0.1, 0.0])
    assert not mixed_options(log_mean, variance, np.ones(8), strikes).any()
    assert not any(part.any() for part in mixed_slopes(log_mean, variance, strikes))
