"""A reading is tested against what else the file says. The prices are Black's, at 25%."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import volspec as vs


def table(days=(20, 60), reach=4.0, rate=0.04, spot=4000.0):
    years, steps, side = (x.ravel() for x in np.meshgrid(np.divide(days, 365), np.linspace(-1, 1, 33), [1, -1]))
    forward, total = spot * np.exp(rate * years), 0.25 * np.sqrt(years)
    strike = np.round(spot * np.exp(reach * steps * total))
    d = np.log(forward / strike) / total + total / 2
    price = side * (forward * ndtr(side * d) - strike * ndtr(side * (d - total))) * np.exp(-rate * years)
    columns = {"days": np.round(365 * years), "strike": strike, "side": side}
    return pd.DataFrame(columns | {"bid": price * (1 - 1e-5), "ask": price * (1 + 1e-5)})


def assert_is_the_chain(quotes, rate=0.04):
    assert quotes.vols == pytest.approx(0.25, abs=1e-3)
    assert quotes.forwards == pytest.approx(4000 * np.exp(rate * quotes.maturities), rel=1e-4)


def scaled(frame, by):
    return frame.assign(bid=frame.bid * by, ask=frame.ask * by)


def test_bid_and_ask_come_before_a_last_price_unless_it_is_named():
    frame = table().assign(last=lambda f: f.bid + 5)
    assert_is_the_chain(vs.read_quotes(frame, quoted="price"))
    assert vs.read_quotes(frame, columns={"price": "last"}).vols.min() > 0.251


def test_a_shut_market_gives_its_last_prices_with_a_warning():
    with pytest.warns(vs.VolspecWarning, match="hardly any option has a bid"):
        assert_is_the_chain(vs.read_quotes(table().assign(last=lambda f: f.bid, bid=0, ask=0)))


def test_units_are_found_from_parity_or_the_spot():
    frame = table()
    assert_is_the_chain(vs.read_quotes(frame.assign(strike=1000 * frame.strike)))
    assert_is_the_chain(vs.read_quotes(frame.assign(strike=1000 * frame.strike, spot=4000)))
    coins = scaled(table(rate=0), 1 / 4000)
    assert_is_the_chain(vs.read_quotes(coins), rate=0)
    assert_is_the_chain(vs.read_quotes(coins[coins.side > 0].assign(forward=4000)), rate=0)


def test_a_spot_that_differs_by_expiry_is_a_forward():
    frame = table().assign(vol=0.25, spot=lambda f: 4000 * np.exp(0.04 * f.days / 365)).drop(columns=["bid", "ask"])
    assert_is_the_chain(vs.read_quotes(frame))


def test_stale_calls_are_dropped_and_a_late_spot_is_mended():
    calls = table(reach=7).query("side > 0").assign(spot=4012)
    calls = scaled(calls, np.where(calls.strike == calls.strike.min(), 1.1, 1))
    quotes = vs.read_quotes(calls, rate=0.04, dividend=0)
    assert quotes.spot == pytest.approx(4000, abs=0.1)
    assert quotes.dropped["stale"] > 0
    assert_is_the_chain(quotes)


def test_what_is_given_wins():
    with pytest.warns(vs.VolspecWarning, match="given rate of 0.00% is used"):
        assert np.all(vs.read_quotes(table().assign(rate=0.04), rate=0).discounts == 1)
    assert "given rate of 3.00%" in vs.read_quotes(table(), rate=0.03).notes[0]
    with pytest.warns(vs.VolspecWarning, match="by the given dividend"):
        quotes = vs.read_quotes(table(), spot=4000, rate=0.04, dividend=0.2)
    assert quotes.forwards == pytest.approx(4000 * np.exp(-0.16 * quotes.maturities))


def test_a_spot_alone_is_no_rate_of_zero():
    for given in ({"spot": 4000}, {"market": vs.Market(4000)}):
        quotes = vs.read_quotes(table(), **given)
        assert quotes.discounts == pytest.approx(np.exp(-0.04 * quotes.maturities), rel=1e-5)


def test_repeats_name_the_column_that_tells_them_apart():
    both = pd.concat([table().assign(desk="a"), scaled(table(), 1.3).assign(desk="b")], ignore_index=True)
    with pytest.raises(vs.InputError, match="--where desk=a"):
        vs.read_quotes(both)
    assert_is_the_chain(vs.read_quotes(both, where={"desk": "a"}))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (table(days=(2, 5)).rename(columns={"days": "maturity"}), "days=maturity"),
        (scaled(table(), 100), "different units"),
        (table().assign(side=lambda f: -f.side), "swapped"),
    ],
)
def test_what_cannot_be_is_refused(frame, message):
    with pytest.raises(vs.InputError, match=message):
        vs.read_quotes(frame, quoted="price")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"iv": 0.4}, "own column says 40.0%"),
        ({"spot": 400}, "the spot is 400"),
        ({"forward": 4100}, "by put-call parity"),
        ({"rate": 0.1}, "the file's rate of 10.00%"),
        ({"delta": 0.1}, "deltas"),
    ],
)
def test_a_disagreement_is_a_warning(more, message):
    with pytest.warns(vs.VolspecWarning) as caught:
        quotes = vs.read_quotes(table().assign(**more))
    assert any(message in warning for warning in quotes.warnings)
    assert len(caught) == len(quotes.warnings)


def test_columns_that_agree_raise_no_alarm():
    assert not vs.read_quotes(table().assign(iv=26.0, spot=4003, rate=0.042, delta=lambda f: f.side / 2)).warnings


def test_narrow_strikes_are_a_warning():
    assert not vs.replicate(vs.read_quotes(table())).warnings
    with pytest.warns(vs.VolspecWarning, match="strikes are too narrow"):
        assert len(vs.replicate(vs.read_quotes(table(reach=1))).warnings) == 2
