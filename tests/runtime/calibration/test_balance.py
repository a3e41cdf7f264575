"""Balanced weights, and the warnings of a fit that a few quotes have decided."""

import numpy as np
import pytest
from scipy import optimize

import volspec as vs

HESTON = vs.load("heston")
YEARS = np.array([[0.1], [0.5], [1.0]])
STRIKES = np.linspace(0.9, 1.1, 61)
CHAIN = vs.OptionQuotes.from_vols(YEARS, STRIKES, 0.2 - 0.3 * (STRIKES - 1) + 0 * YEARS)
SWAP = vs.SwapQuotes([0.5], [0.3])  # far above what the options imply
HELD = ["kappa", "theta", "nu", "rho"]


def test_balanced_weights_minimise_the_joint_error():
    def joint_error(v):
        model, calls = HESTON.with_values(v=v), vs.Call(STRIKES, YEARS)
        of_options = np.sqrt(np.mean((vs.implied_volatility(vs.price(model, calls), calls).ravel() - CHAIN.vols) ** 2))
        of_swap = np.sqrt(vs.price(model, vs.VarianceSwap(0.5)).value) - 0.3
        return np.sqrt(((of_options / CHAIN.vols.mean()) ** 2 + (of_swap / 0.3) ** 2) / 2)

    best = optimize.minimize_scalar(joint_error, bounds=(0.01, 0.2), options={"xatol": 1e-7})
    fitted = vs.fit(HESTON, [CHAIN, SWAP], weights="balanced", fixed=HELD)
    assert fitted.values["v"] == pytest.approx(best.x, rel=2e-3)
    assert fitted.joint_error == pytest.approx(best.fun, rel=1e-5)


def test_a_kind_counts_once_however_many_sets_it_has():
    whole = vs.fit(HESTON, [CHAIN, SWAP], weights="balanced", fixed=HELD)
    parts = [CHAIN.where(CHAIN.maturities < 0.2), CHAIN.where(CHAIN.maturities > 0.2), SWAP]
    assert vs.fit(HESTON, parts, weights="balanced", fixed=HELD).values == pytest.approx(whole.values, rel=1e-6)


def test_balanced_weights_do_not_mix():
    with pytest.raises(vs.InputError, match="give it alone"):
        vs.fit(HESTON, [CHAIN, SWAP], weights=["balanced", 2.0])


def test_a_kind_with_next_to_no_weight_is_named_unless_it_has_none():
    with pytest.warns(vs.VolspecWarning, match=r"the swaps have 1\.\d+% of the weight.*balanced"):
        vs.fit(HESTON, [CHAIN, SWAP], fixed=HELD)
    assert vs.fit(HESTON, [CHAIN, SWAP], weights=[1, 0], fixed=HELD).by_kind["swap"] > 0.05


def test_wings_that_drive_a_fit_are_named():
    """Far puts that are dearer than any diffusion makes them, beside smiles that the model fits."""
    deviations = np.linspace(-5, 1.5, 27)
    strikes = np.exp(0.2 * np.sqrt(YEARS) * deviations)
    calls = vs.Call(strikes, YEARS)
    vols = vs.implied_volatility(vs.price(HESTON, calls), calls) + 0.03 * np.maximum(-2.5 - deviations, 0) ** 2
    quotes = vs.OptionQuotes.from_vols(YEARS, strikes, vols)
    with pytest.warns(vs.VolspecWarning, match="far from the money drive this fit.*vega"):
        driven = vs.fit(HESTON, quotes)
    advised = vs.fit(HESTON, quotes, weights="vega")
    is_near = np.tile(abs(deviations) < 1.5, len(YEARS))
    assert np.linalg.norm(advised.errors[is_near]) < np.linalg.norm(driven.errors[is_near]) / 2
