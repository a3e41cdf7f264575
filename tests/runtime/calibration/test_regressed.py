"""Fits to VIX quotes where the curve has no closed form."""

import forecasts
import numpy as np
import pytest

import volspec as vs
from volspec.runtime.calibration.pricers import implied
from volspec.runtime.calibration.regressed import RegressedVix

DATES = np.array([0.05, 0.15])


def test_the_futures_of_a_search_are_free_of_the_bias_of_its_steps():
    model = forecasts.path_dependent()
    limit = vs.price(model, vs.VixFuture(DATES), engine=vs.MonteCarlo(2**15), check=False)
    searched = 100 * RegressedVix(vs.MonteCarlo(2**15), 1.0, DATES, None).vols(model)
    assert np.all(abs(searched - limit.value) < 4 * limit.error)
    assert limit.error.max() < 0.12


def test_prices_are_smooth_in_the_values():
    model, pricer = forecasts.path_dependent(), RegressedVix(vs.MonteCarlo(2048), 1.0, DATES, None)
    usual = pricer.vols(model)
    wide, narrow = ((pricer.vols(model.with_values(b2=0.65 + step)) - usual) / step for step in (1e-3, 1e-7))
    assert narrow == pytest.approx(wide, rel=0.01)


def test_a_smile_of_the_transform_gives_back_its_values():
    heston = vs.compile(vs.load("heston"))
    strikes, futures = np.array([16.0, 19, 22, 26]), vs.price(heston, vs.VixFuture(0.15)).value
    calls = vs.price(heston, vs.VixCall(strikes, 0.15)).value
    vols = implied(strikes / futures, 0.15, (calls - np.maximum(futures - strikes, 0)) / futures)
    quotes = vs.OptionQuotes.from_vols(0.15, strikes, vols, futures=futures)
    start = forecasts.hidden(heston).with_values(nu=0.3, v=0.06)
    fitted = vs.fit(start, quotes, fixed=["kappa", "theta", "rho"], engine=vs.MonteCarlo())
    assert fitted.model.values == pytest.approx(heston.values, rel=0.02)
