"""Quirks of files that people have saved from vendors. The prices are Black's, at 25%, on a forward of 100."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import volspec as vs

DAY, EXPIRY, YEARS = "2024-03-04", "2024-09-04", 184 / 365
STRIKES = np.arange(60.0, 150.0, 5)


def black(strike, side, years=YEARS, forward=100.0):
    total = 0.25 * np.sqrt(years)
    d = np.log(forward / strike) / total + total / 2
    return side * (forward * ndtr(side * d) - strike * ndtr(side * (d - total)))


def chain(expiry=EXPIRY, years=YEARS):
    strike, side = np.tile(STRIKES, 2), np.repeat([1, -1], len(STRIKES))
    price = black(strike, side, years)
    columns = {"date": DAY, "expiry": expiry, "strike": strike, "type": np.where(side > 0, "C", "P")}
    return pd.DataFrame(columns | {"bid": 0.9999 * price, "ask": 1.0001 * price})


def restated(frame, side, strikes, by):
    is_stale = (frame.type == side) & frame.strike.isin(strikes)
    return frame.assign(bid=frame.bid * np.where(is_stale, by, 1), ask=frame.ask * np.where(is_stale, by, 1))


def symbols(frame, form="SPXW240904{side}{thousandths:08.0f}"):
    pairs = zip(frame.type, frame.strike, strict=True)
    return [form.format(side=side, strike=strike, thousandths=1000 * strike) for side, strike in pairs]


def assert_is_the_chain(quotes):
    assert quotes.vols == pytest.approx(0.25, abs=1e-4)
    assert quotes.forwards == pytest.approx(100, rel=1e-5)
    assert quotes.maturities == pytest.approx(YEARS, abs=1e-6)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "quotes.csv").write_text(text)
        return vs.read_quotes(tmp_path / "quotes.csv", **options)

    return read


@pytest.mark.parametrize(("side", "strikes", "by"), [("C", [120, 135], 8), ("P", [75], 20), ("C", [75, 80], 0.01)])
def test_old_bids_and_asks_that_contradict_their_neighbours_are_dropped(side, strikes, by):
    with pytest.warns(vs.VolspecWarning, match="contradict their neighbours"):
        quotes = vs.read_quotes(restated(chain(), side, strikes, by))
    assert quotes.dropped["contradicted"] == len(strikes)
    assert_is_the_chain(quotes)


def test_an_expiry_with_many_old_quotes_is_left_out():
    spoilt = restated(chain("2025-03-04", 1.0), "C", STRIKES[5::2], 6)
    with pytest.warns(vs.VolspecWarning, match="at the maturities 1 that those are left out"):
        assert_is_the_chain(vs.read_quotes(pd.concat([chain(), spoilt])))


def test_a_small_arbitrage_stays_for_the_repair():
    quotes = vs.read_quotes(restated(chain(), "C", [120], 1.7))
    assert len(quotes) == len(STRIKES)
    assert vs.find_arbitrage(quotes)


def test_a_shut_market_with_some_old_bids_gives_its_last_prices():
    frame = chain().assign(last=lambda f: (f.bid + f.ask) / 2)
    left = np.where(frame.index % 5 == 0, 1.2, 0)
    with pytest.warns(vs.VolspecWarning, match="hardly any option has a bid"):
        assert_is_the_chain(vs.read_quotes(frame.assign(bid=left * frame.bid, ask=left * frame.ask)))


def test_calls_below_their_intrinsic_value_show_a_missing_dividend():
    strikes = np.arange(30.0, 140.0, 5)
    table = {"years": 1, "strike": strikes, "call": black(strikes, 1, 1.0, 100 * np.exp(-0.03)), "S0": 100}
    with pytest.warns(vs.VolspecWarning, match="below their intrinsic value.*--dividend"):
        vs.read_quotes(table, rate=0)
    assert vs.read_quotes(table, rate=0, dividend=0.03).vols == pytest.approx(0.25, abs=1e-4)


def test_a_bare_rate_that_parity_cannot_test_is_spelt_out():
    table = {"tenor": "1Y", "strike": [90, 100, 110], "vol": 0.2, "spot": 100}
    with pytest.warns(vs.VolspecWarning, match=r"0\.12 is read as 12%.*--rate 0\.0012"):
        vs.read_quotes(table | {"rate": 0.12})
    assert vs.read_quotes(table | {"rate": 0.12}, rate=0.0012).discounts == pytest.approx(np.exp(-0.0012))
    assert vs.read_quotes(table | {"rate": 0.5}, rate=0.005).discounts == pytest.approx(np.exp(-0.005))
    assert any("0.05 is read as 5%" in note for note in vs.read_quotes(table | {"rate": 0.05}).notes)
    assert not any("is read as" in note for note in vs.read_quotes(table | {"rate": "12%"}).notes)


@pytest.mark.parametrize("heading", ["Effective Date", "fetch_date", "snapshot_date"])
def test_other_names_of_the_quote_date_come_before_the_last_trade(heading):
    assert_is_the_chain(vs.read_quotes(chain().rename(columns={"date": heading}).assign(lastTradeDate="2024-03-05")))


def test_a_heading_may_name_its_currency():
    assert_is_the_chain(vs.read_quotes(chain().rename(columns={"strike": "Strike (USD)", "ask": "Ask (USD)"})))
    assert_is_the_chain(vs.read_quotes(chain().assign(**{"Bid (EUR)": 1.0, "Ask (EUR)": 2.0})))


def test_a_settlement_price_of_zero_is_no_flag_for_the_evening():
    frame = chain().assign(root="SPX", settlement=0)
    assert vs.read_quotes(frame).maturities == pytest.approx(YEARS - 6.5 / 24 / 365)


def test_puts_may_stand_on_the_left(read):
    rows = [f"{black(k, -1):.6f},{k},{black(k, 1):.6f}" for k in STRIKES]
    assert_is_the_chain(read("\n".join(["Last,Strike,Last", *rows]), as_of=DAY, expiry=EXPIRY))


def test_each_side_may_have_its_own_ticker_and_strike(read):
    def half(strike, side):
        price = black(strike, side)
        return f"SPXW 9/4/24 {'C' if side > 0 else 'P'}{strike:g},{strike},{0.9999 * price},{1.0001 * price}"

    rows = [f"{half(k, 1)},{half(k, -1)}" for k in STRIKES]
    assert_is_the_chain(read("\n".join(["Ticker,Strike,Bid,Ask,Ticker,Strike,Bid,Ask", *rows]), as_of=DAY))


def test_bloombergs_monitor_heads_each_expiry_with_a_line(read):
    def half(strike, side):
        price, cut_short = black(strike, side), f"{strike:g}"[:2]
        return f"{strike},SPXW 9/4/24 {'C' if side > 0 else 'P'}{cut_short},{0.9999 * price},{1.0001 * price},0,25,0"

    top = ["Calls", ",".join(["Strike,Ticker,Bid,Ask,Last,IVM,Volm"] * 2), "4-Sep-24 (184d); CSize 100; R 0; IFwd 100"]
    assert_is_the_chain(read("\n".join([*top, *(f"{half(k, 1)},{half(k, -1)}" for k in STRIKES)]), as_of=DAY))


def test_a_workbook_says_that_other_sheets_hold_quotes_and_joins_them(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        chain("2025-03-04", 1.0).to_excel(book, sheet_name="March", index=False)
        chain().to_excel(book, sheet_name="September", index=False)
    with pytest.warns(vs.VolspecWarning, match=r"2 sheets.*--where sheet=September"):
        assert vs.read_quotes(path).maturities == pytest.approx(1)
    assert_is_the_chain(vs.read_quotes(path, where={"sheet": "September"}))
    assert np.unique(vs.read_quotes(path, where={"sheet": "*"}).maturities) == pytest.approx([YEARS, 1])
    with pytest.raises(vs.InputError, match="no sheet is 'may'; there is March, September"):
        vs.read_quotes(path, where={"sheet": "May"})


def test_thinkorswim_repeats_its_headings_under_a_line_for_each_expiry(read):
    rows = [f",{black(k, 1)},C,{black(k, 1)},C,4 SEP 24,{k},{black(k, -1)},C,{black(k, -1)},C" for k in STRIKES]
    top = ["4 SEP 24  (184)  100", ",BID,BX,ASK,AX,Exp,Strike,BID,BX,ASK,AX"]
    assert_is_the_chain(read("\n".join([*top, *rows[:9], "", *top, *rows[9:]]), as_of=DAY))


def test_brokers_and_feeds():
    frame = chain()
    polygon = {
        "details.ticker": symbols(frame, "O:SPXW240904{side}{thousandths:08.0f}"),
        "details.strike_price": frame.strike,
    }
    assert_is_the_chain(vs.read_quotes(polygon | {"last_quote.bid": frame.bid, "last_quote.ask": frame.ask}, as_of=DAY))
    cboe = {"option": symbols(frame), "bid": frame.bid, "ask": frame.ask, "theo": 0}
    assert_is_the_chain(vs.read_quotes(cboe | {"last_trade_time": f"{DAY}T16:00:00"}))
    broker = frame.rename(columns={"expiry": "lastTradeDateOrContractMonth"})
    assert_is_the_chain(vs.read_quotes(broker.assign(bid=broker.bid.where(broker.bid > 0.1, -1))))


def test_deribits_website_export(read):
    def row(strike, side):
        coins = black(strike, side) / 100
        name = f"BTC-4SEP24-{600 * strike:g}-{'C' if side > 0 else 'P'}"
        return f"{name},-,3,-,1.5,24.9,{0.9999 * coins},{coins},{1.0001 * coins},25.1,2"

    rows = [row(strike, side) for strike in STRIKES for side in (1, -1)]
    quotes = read("\n".join(["Instrument,Volume,Open,Last,Size,IV Bid,Bid,Mark,Ask,IV Ask,Size", *rows]), as_of=DAY)
    assert quotes.forwards == pytest.approx(60_000, rel=1e-5)
    assert quotes.vols == pytest.approx(0.25, abs=1e-4)


def test_optionsdx_stamps_coins_in_unix_time():
    frame = chain()
    table = {
        "[QUOTE_UNIXTIME]": 1709582400,  # 20:00 UTC
        "[QUOTE_DATE]": DAY,
        "[INSTRUMENT_NAME]": symbols(frame, "BTC-4SEP24-{strike:g}-{side}"),
        "[BID_PRICE]": frame.bid / 100,
        "[ASK_PRICE]": frame.ask / 100,
    }
    assert vs.read_quotes(table).maturities == pytest.approx(YEARS - 0.5 / 365)


def test_bloombergs_moneyness_takes_the_given_spot_or_warns(read):
    text = "Expiry,Exp Date,ImpFwd,90%,100%,110%\n6M,4 Sep 2024,102,24,20,19"
    assert read(text, as_of=DAY, spot=100).strikes == pytest.approx([90, 100, 110])
    with pytest.warns(vs.VolspecWarning, match="give --spot, or --column moneyness=90%"):
        read(text, as_of=DAY)
    assert read(text, as_of=DAY, spot=100, columns={"moneyness": "90%"}).moneyness == pytest.approx([0.9, 1, 1.1])


def test_a_matrix_says_how_to_take_its_moneyness_of_the_spot(read):
    text = "Tenor,90%,ATM,110%\n1Y,24%,20%,19%"
    quotes = read(text, spot=100, rate=0.05)
    assert quotes.moneyness == pytest.approx([0.9, 1, 1.1])
    assert any("--column spot_moneyness=90%" in note for note in quotes.notes)
    assert read(text, spot=100, rate=0.05, columns={"spot_moneyness": "90%"}).strikes == pytest.approx([90, 100, 110])


def test_a_currencys_surface_has_an_overnight_tenor_and_names_its_calls(read):
    quotes = read("Tenor,ATM,25D Call EUR,25D Put EUR\nO/N,9%,8%,10%\n1W,7%,6%,8%")
    assert quotes.maturities == pytest.approx(np.repeat([1, 7], 3) / 365)
    assert quotes.vols == pytest.approx([0.1, 0.09, 0.08, 0.08, 0.07, 0.06])


def test_a_pegged_currencys_percentages_are_doubted(read):
    text = "Tenor,ATM,25D RR,25D BF\n1M,2.5,-0.2,0.1"
    with pytest.warns(vs.VolspecWarning, match="read as 250%; give --quoted percent"):
        read(text)
    assert read(text, quoted="percent").vols == pytest.approx([0.027, 0.025, 0.025])


def test_a_history_refuses_a_misspelt_option_before_its_first_day():
    with pytest.raises(vs.InputError, match="unknown heading 'strke'"):
        vs.read_history(chain(), columns={"strike": "strke"})
    with pytest.raises(vs.InputError, match=r"^weights: unknown rule 'vgea'"):
        vs.fit_history(vs.load("heston"), chain(), weights="vgea")
