"""Quotes, fits and prices as data frames."""

import sys
from pathlib import Path

import attrs
import narwhals
import numpy as np
import pytest

import volspec as vs

EXAMPLES = Path(__file__).parents[2] / "examples"
HESTON = vs.load("heston")


@pytest.fixture(params=["pandas", "polars", "pyarrow"])
def library(request):
    return pytest.importorskip(request.param).__name__.replace("pyarrow", "arrow")


def columns(frame):
    return narwhals.from_native(frame).to_dict(as_series=False)


@pytest.mark.parametrize(("name", "underlying"), [("chain.csv", "stock"), ("vix_options.csv", "vix")])
def test_options_read_back(library, name, underlying):
    quotes = vs.read_quotes(EXAMPLES / name, underlying=underlying)
    again = vs.read_quotes(quotes.to_frame(library), underlying=underlying)
    for field in ("maturities", "strikes", "forwards", "discounts", "vols", "bids", "asks"):
        np.testing.assert_allclose(getattr(again, field), getattr(quotes, field), rtol=1e-9, atol=1e-14)


def test_spreads_in_volatility_read_back(library):
    spreads = {"bid_vol": [0.28, 0.19, 0.1], "ask_vol": [0.34, 0.21, 0.2]}
    quotes = vs.read_quotes({"maturity": [1] * 3, "forward": [100] * 3, "strike": [60, 100, 140]} | spreads)
    again = vs.read_quotes(quotes.to_frame(library))
    np.testing.assert_allclose([again.vols, again.implied(again.bids)], [[0.31, 0.2, 0.15], spreads["bid_vol"]])
    moved = attrs.evolve(quotes, values=1.01 * quotes.values)
    np.testing.assert_allclose(vs.read_quotes(moved.to_frame(library)).vols, moved.vols)


def test_swaps_and_futures_read_back(library):
    swaps, futures = (
        vs.SwapQuotes([1, 2], [0.2, 0.25], [0.19, 0.24], [0.21, 0.26]),
        vs.FutureQuotes([0.1, 0.2], [18, 19]),
    )
    again = vs.read_quotes(swaps.to_frame(library))
    np.testing.assert_allclose([again.vols, again.bids, again.asks], [swaps.vols, swaps.bids, swaps.asks])
    assert vs.read_quotes(futures.to_frame(library), underlying="vix") == futures


def test_each_row_of_prices_has_its_own_terms(library):
    table = columns(vs.greeks(HESTON, vs.Call([0.9, 1.1], [[0.5], [2]])).to_frame(library))
    assert (table["strike"], table["maturity"]) == ([0.9, 1.1, 0.9, 1.1], [0.5, 0.5, 2, 2])
    alone = vs.greeks(HESTON, vs.Call(1.1, 0.5))
    expected = [alone.value, alone.greeks.delta, alone.greeks.sensitivities["v"]]
    assert [table[name][1] for name in ("value", "delta", "d/dv")] == pytest.approx(expected, rel=1e-5)
    assert 0 < table["delta_error"][1] < 1e-4
    assert columns(vs.price(HESTON, vs.VarianceSwap(1.0)).to_frame(library))["value"] == pytest.approx([0.04])


def test_a_fit_has_a_row_for_each_quote(library):
    fit = vs.fit(HESTON, vs.SwapQuotes([0.5, 1, 2], [0.2, 0.23, 0.21]), states_only=True)
    table = columns(fit.to_frame(library))
    assert (table["kind"], table["quoted"]) == (["swap"] * 3, [0.2, 0.23, 0.21])
    assert np.sqrt(np.mean(np.subtract(table["model"], table["quoted"]) ** 2)) == pytest.approx(fit.rmse)


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(vs.InputError, match="needs pandas, which is not installed"):
        vs.FutureQuotes([0.1], [18]).to_frame()
    with pytest.raises(vs.InputError, match="did you mean 'polars'"):
        vs.FutureQuotes([0.1], [18]).to_frame("polar")
