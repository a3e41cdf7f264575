import datetime as dt
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from commands import run
from hypothesis import given, settings, strategies as st

import volspec as vs

MARKET, STRIKES = vs.Market(100, 0.04, 0.01), np.arange(80, 121, 5.0)
AS_OF, DAYS = dt.date(2024, 3, 14), (29, 92)
HEAD = "Expiration Date,Calls,Last Sale,Net,Bid,Ask,Volume,IV,Strike,Puts,Last Sale,Net,Bid,Ask,Volume,IV"


def rows():
    """Black's prices at 25%, a cent either side."""
    model = vs.load("black_scholes").with_values(sigma=0.25)
    for days in DAYS:
        calls, puts = (vs.price(model, kind(STRIKES, days / 365), MARKET).value for kind in (vs.Call, vs.Put))
        for strike, call, put in zip(STRIKES, calls, puts, strict=True):
            yield AS_OF + dt.timedelta(days), strike, *(round(p + d, 6) for p in (call, put) for d in (-0.001, 0.001))


def wide():
    return "expiry,strike,call_bid,call_ask,put_bid,put_ask\n" + "".join(",".join(map(str, r)) + "\n" for r in rows())


def cboe(date_line, root="SPXW"):
    def line(day, k, call_bid, call_ask, put_bid, put_ask):
        call, put = (f"{root}{day:%y%m%d}{side}{int(1000 * k):08}" for side in "CP")
        return f"{day:%a %b %d %Y},{call},0,0,{call_bid},{call_ask},0,0,{k},{put},0,0,{put_bid},{put_ask},0,0"

    return "\n".join(
        ["", "S&P 500 INDEX,Last: 100,Change: 1", f"{date_line},Bid: 99", HEAD, *(line(*r) for r in rows())]
    )


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (path := tmp_path / "quotes.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return vs.read_quotes(path, **options)

    return read


def assert_is_the_chain(quotes):
    assert np.unique(quotes.maturities) == pytest.approx(np.divide(DAYS, 365))
    assert quotes.forwards == pytest.approx(MARKET.forward(quotes.maturities), rel=1e-6)
    assert quotes.discounts == pytest.approx(MARKET.discount(quotes.maturities), rel=1e-5)
    assert quotes.vols == pytest.approx(0.25, abs=1e-4)
    assert len(quotes) == 2 * len(STRIKES)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text,
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("Cotações de março\n\n" + text).encode("cp1252"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.upper().replace("_", " ").replace(",", "\t"),
        lambda text: "\n\n".join([text.split()[0], *reversed(text.split()[1:])]),
        lambda text: text.replace("2024-04-12", "12.04.2024").replace("2024-06-14", "14.06.2024"),
        lambda text: text.replace("2024-04-12", "04/12/2024").replace("2024-06-14", "06/14/2024"),
        lambda text: text.replace("2024-04-12", "12-Apr-24").replace("2024-06-14", "20240614"),
        lambda text: text.replace("2024-04-12", "29D").replace("2024-06-14", "92d"),
    ],
)
def test_files_as_people_save_them(read, change):
    assert_is_the_chain(read(change(wide()), as_of="2024-03-14"))


def test_workbooks_and_frames(tmp_path):
    frame = pd.read_csv(io.StringIO(wide()), parse_dates=["expiry"])
    frame.to_excel(tmp_path / "quotes.xlsx", index=False, startrow=2)
    for source in (frame, frame.set_index(["expiry", "strike"]), frame.to_dict("list"), tmp_path / "quotes.xlsx"):
        assert_is_the_chain(vs.read_quotes(source, as_of=AS_OF))


@pytest.mark.parametrize(
    "line",
    [
        '"Date: March 14, 2024 at 5:34 PM EDT"',
        '"Date: March 14, 2024, 11:02\u202fPM EDT"',
        '"Date: March 15, 2024 at 12:23 AM EDT"',
        "Date: 14 March 2024 at 6:10 pm GMT-4",
        '"Date: 14 de marzo de 2024, 5:34 p. m. GMT-4"',
        "Date: 14. März 2024 um 17:34 GMT-4",
        "Date: 14 mars 2024 à 17:34 UTC−4",
        "Date: 14 марта 2024 г. в 17:34 GMT-4",
        "Date: 14. maaliskuuta 2024 klo 17.34 UTC-4",
        "Date: 2024年3月14日 GMT-4 下午5:34",
        "Date: 2024년 3월 14일 오후 5:34 GMT-4",
        "Date: 15 March 2024 at 07:00 GMT+9",
        "Mar 14 2024 @ 16:45 ET",
    ],
)
def test_cboe_in_any_language(read, line):
    quotes = read(cboe(line))
    assert (quotes.as_of, quotes.spot) == (dt.datetime(2024, 3, 14, 16), 100)
    assert_is_the_chain(quotes)


@pytest.mark.parametrize(
    ("saved", "close"),
    [
        ("March 17, 2024 at 1:00 PM", (3, 15, 16)),
        ("April 1, 2024 at 8:00 AM", (3, 28, 16)),
        ("March 14, 2024 at 11:00 AM", (3, 14, 11)),
    ],
)
def test_quotes_are_as_of_the_last_close(read, saved, close):
    assert read(cboe(f'"Date: {saved} EDT"')).as_of == dt.datetime(2024, *close)


def test_morning_and_evening_series_are_different_expiries(read):
    line = "Date: 14 March 2024 at 17:00"
    both = cboe(line) + "\n" + cboe(line, "SPX").partition(HEAD)[2]
    assert np.diff(np.unique(read(both).maturities))[::2] == pytest.approx(6.5 / 24 / 365)


def test_a_yahoo_chain(read):
    lines = ["contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,impliedVolatility"]
    for day, k, *prices in rows():
        for side, (bid, ask) in zip("CP", (prices[:2], prices[2:]), strict=True):
            lines.append(f"XYZ{day:%y%m%d}{side}{int(1000 * k):08},2024-03-14 20:00:00+00:00,{k},1,{bid},{ask},0.26")
    assert_is_the_chain(quotes := read("\n".join(lines)))
    assert "last trade" in quotes.notes[0]


def test_matrices_of_volatilities(read):
    down = "Strike,29D,92D\n" + "".join(f"{k},25%,25%\n" for k in STRIKES)
    across = "\n".join([f"tenor,{','.join(map(str, STRIKES))}", *(f"{n}D" + ",25" * len(STRIKES) for n in DAYS)])
    assert_is_the_chain(read(down, market=MARKET))
    assert_is_the_chain(read(across, market=MARKET, quoted="percent"))


def test_other_headings_are_mapped(read):
    text = wide().replace("expiry", "Verfall").replace("strike", "Basis")
    assert_is_the_chain(read(text, as_of=AS_OF, columns={"expiry": "Verfall", "strike": "basis"}))


def test_bad_quotes_are_dropped_and_counted(read):
    more = "2024-03-14,100,1,2,1,2\n2024-04-12,150,0,0.05,49,51\n2024-04-12,60,39,41,0.2,0.1\n"
    quotes = read(wide() + more, as_of=AS_OF)
    assert quotes.dropped == {"expired": 2, "zero bid": 1, "crossed": 1}
    assert_is_the_chain(quotes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("expiry,vol\n2024-06-14,0.2", "--as-of"),
        ("date,expiry,vol\n01/02/2024,03/04/2024,0.2", "--dates dmy"),
        ("t,strike,forward,bid,ask\n1,110,100,0.3,0.4\n1,120,100,0.2,0.3", "--quoted price"),
        ("t,strike,forward,type,bid,ask\n" + "".join(f"1,{k},100,c,0.2,0.21\n" for k in STRIKES), "--quoted"),
        ("t,strike,vol\n1,100,0.2", "--spot"),
        ("t,strike,forward,price\n1,100,100,8", "calls or puts"),
        ("t;strike;forward;vol\n1;4.100;4.100;20%", "--decimal"),
        ("when,what\n1,2", "--column"),
        ("t,strike,k,forward,vol\n1,1,1,1,0.2", "both give the strike"),
        ("t,strike,forward,vol\n1,90,100,0.2\n1,100,105,0.2", "not the same on all its rows"),
        ("t,strike,forward,vol\n1,90,100,0.2\n1,1O0,100,0.2", "line 3: strike is '1o0'"),
        ("maturity,vol\n0,0.2", "line 2: maturity must be positive"),
        ("maturity,vol\n1,nan", "line 2: vol is 'nan'"),
        ("maturity,vol\n1,20", "write 0.2 or 20%"),
        ("maturity,vol\n0,5,0,2", "are the commas decimal"),
        ("maturity,vol\n# a comment\n#REF!,0.2\n1,0.2", "line 3: maturity is '#ref!'"),
        ("maturity,vol\n", "no quotes"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(read, text, message):
    with pytest.raises(vs.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text", ["maturity,vol\n0.25,0.2\n1,0.25\n", "SPX swaps\n\nVol;Maturity\n25 %;1,0\n0,2;3M", "3M,1Y\n20%,25%"]
)
def test_swap_quotes(read, text):
    assert read(text) == vs.SwapQuotes([0.25, 1], [0.2, 0.25])


def test_a_huge_file_that_is_not_text_is_refused_at_once(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(10**9)
    assert "not a text file" in run("curve", tmp_path / "large.csv").err


@settings(max_examples=300)
@given(st.data())
def test_a_damaged_file_gives_quotes_or_an_input_error(tmp_path_factory, data):
    content = bytearray(data.draw(st.sampled_from(SAMPLES)))
    pieces = st.binary(max_size=4) | st.sampled_from(
        [b",", b"\n", b'"', b"-", b"0", b"1e999", b"%", b"nan", b"/", b";"]
    )
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, len(content)))
        content[at : at + data.draw(st.integers(0, 12))] = data.draw(pieces)
    (path := tmp_path_factory.getbasetemp() / "damaged.csv").write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vs.VolspecWarning)
        try:
            assert np.all(vs.read_quotes(path).maturities > 0)
        except vs.InputError as error:
            assert str(error).startswith(str(path))


SAMPLES = [
    b"maturity,bid,ask\n3M,19%,21%\n1,0.24,0.26\n",
    b"date,expiry,strike,type,bid,ask,spot\n2024-03-14,2024-06-14,90,P,1,1.2,100\n2024-03-14,2024-06-14,110,C,1,1.2,100\n",
    f'\nSPX,Last: 100\n"Date: March 14, 2024 at 5:34 PM EDT"\n{HEAD}\n'.encode()
    + b"Fri Apr 12 2024,SPX240412C00100000,0,0,2,3,0,0,100,SPX240412P00100000,0,0,2,3,0,0\n",
]


def test_cboe_columns_out_of_order_are_refused(tmp_path):
    (tmp_path / "moved.csv").write_bytes(
        SAMPLES[2].replace(b"Calls", b"@").replace(b"Puts", b"Calls").replace(b"@", b"Puts")
    )
    with pytest.raises(vs.InputError, match="in their order"):
        vs.read_quotes(tmp_path / "moved.csv")
