"""Containers, rows that are no quotes, and the choice of day, time and ticker. Each group of rows has its own vol."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import random
import sys
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from commands import run

import volspec as vs
from volspec.runtime.readers.tables import cells, containers, spool
from volspec.runtime.support import textfiles

HEAD = "date,ticker,expiry,strike,forward,vol"
STRIKES = range(80, 125, 5)
DAYS = {dt.date(2024, 3, 4): 0.21, dt.date(2024, 3, 5): 0.22, dt.date(2024, 3, 6): 0.23, dt.date(2024, 4, 3): 0.24}
EXPIRY = dt.date(2024, 6, 14)


def lines(date="2024-03-04", vol=0.21, ticker="AAA", expiry=EXPIRY):
    return [f"{date},{ticker},{expiry},{strike},100,{vol}" for strike in STRIKES]


def text(*rows, head=HEAD):
    return "\n".join([head, *rows]) + "\n"


def all_days(form="%Y-%m-%d"):
    rows = [row for day, vol in DAYS.items() for row in lines(f"{day:{form}}", vol, expiry=f"{EXPIRY:{form}}")]
    random.Random(0).shuffle(rows)
    return rows


def undated(vol):
    return text(*(f"{EXPIRY},{strike},100,{vol}" for strike in STRIKES), head="expiry,strike,forward,vol")


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def parquet(content):
    return pd.read_csv(io.BytesIO(content), parse_dates=["date"]).to_parquet(row_group_size=7)


@pytest.fixture
def save(tmp_path):
    def save(content, name="quotes.csv"):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def assert_is(quotes, vol, day=dt.date(2024, 3, 4)):
    assert quotes.strikes.tolist() == list(STRIKES)
    assert quotes.vols == pytest.approx(vol)
    assert quotes.maturities == pytest.approx((EXPIRY - day).days / 365, abs=1e-3)


def assert_is_the_history(history):
    assert history.dates == tuple(DAYS)
    for day in history:
        assert day.error is None
        assert_is(day.quotes, DAYS[day.date], day.date)


@pytest.mark.parametrize(
    "pack",
    [
        bytes,
        gzip.compress,
        bz2.compress,
        lzma.compress,
        parquet,
        lambda content: zipped(**{"a/q.csv": content, "README.txt": "Thanks", "__MACOSX/._q.csv": b"\0\5"}),
        lambda content: zipped(q=gzip.compress(content)),
        lambda content: zipped(q=parquet(content)),
        lambda content: gzip.compress(content.decode().replace("\n", "\r\n").encode("utf-16")),
    ],
)
def test_a_file_is_told_by_its_content(save, pack, monkeypatch):
    monkeypatch.setattr(textfiles, "_BLOCK_BYTES", 37)
    monkeypatch.setattr(spool, "_HELD_CHARACTERS", 500)
    path = save(pack(text(*all_days()).encode()))
    assert_is_the_history(vs.read_history(path))
    for day, vol in DAYS.items():
        assert_is(vs.read_quotes(path, as_of=day), vol, day)


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame,
        lambda frame: frame.set_index(["date", "strike"]),
        lambda frame: frame.astype({"ticker": "category", "vol": "float32"}),
        lambda frame: frame.assign(date=(frame.date + pd.Timedelta(hours=16)).dt.tz_localize("America/New_York")),
        lambda frame: frame.assign(expiry=frame.expiry - frame.date).rename(columns={"expiry": "maturity"}),
        lambda frame: frame.assign(expiry=frame.expiry - frame.date).rename(columns={"expiry": "dte"}),
        lambda frame: {name: column.to_numpy() for name, column in frame.items()},
        pl.from_pandas,
        lambda frame: pl.from_pandas(frame).lazy(),
        lambda frame: pl.from_pandas(frame).with_columns(pl.col("expiry") - pl.col("date"), pl.col("date").dt.date()),
        pa.Table.from_pandas,
    ],
)
def test_frames(convert, monkeypatch):
    monkeypatch.setattr(cells, "BATCH_ROWS", 5)
    rows = [*all_days(), *lines(vol=0.5, ticker="BBB")]
    frame = convert(pd.read_csv(io.StringIO(text(*rows)), parse_dates=["date", "expiry"]))
    assert_is_the_history(vs.read_history(frame, where={"ticker": "AAA"}))
    quotes = vs.read_quotes(frame, as_of="2024-04-03", where={"ticker": "AAA"})
    assert_is(quotes, 0.24, dt.date(2024, 4, 3))
    assert sorted(quotes.lines) == [line for line, row in enumerate(rows, 2) if row.startswith("2024-04-03")]


def test_a_missing_extra_is_named(save, monkeypatch):
    path = save(parquet(text(*lines()).encode()))
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(vs.InputError, match="extra `parquet`"):
        vs.read_quotes(path)


@pytest.mark.parametrize(
    ("pack", "message"),
    [
        (lambda content: gzip.compress(content)[:-20], "damaged or cut short"),
        (lambda content: zipped(q=content)[:-30], "damaged or cut short"),
        (lambda content: parquet(content)[:-30], "not a readable parquet"),
        (lambda content: gzip.compress(gzip.compress(gzip.compress(content))), "packed too many times"),
        (lambda content: gzip.compress(content + b"\n" * 3_000_000), "unpacks to over the limit"),
        (lambda content: zipped(q=content + b"\n" * 3_000_000), "unpacks to over the limit"),
        (lambda content: content + b"1," * 1_000_000, "a line is over the limit"),
        (lambda content: zipped(), "no files"),
        (lambda content: b"7z\xbc\xaf" + content, "7z archive; unpack it"),
    ],
)
def test_damage_and_bombs_are_refused(save, pack, message, monkeypatch):
    monkeypatch.setattr(containers, "_ROOM", 100_000)
    with pytest.raises(vs.InputError, match=message):
        vs.read_quotes(save(pack(text(*lines()).encode())))


def test_rows_that_are_no_quotes_are_counted(save):
    rows = [f"73,{strike},100,21" for strike in STRIKES]
    rows[3:3] = ["#DIV/0!,#N/A,,#VALUE!", "Subtotal,270,,", "73,130,100,#DIV/0!"]
    footer = ["Total,900,900,189", "Source: our desk,,,", '"Downloaded from a vendor on 03-04-2024, 03:30pm"']
    quotes = vs.read_quotes(save(text("(days),USD,USD,%", *rows, *footer, head="maturity,strike,forward,vol")))
    assert quotes.maturities == pytest.approx(0.2)
    assert quotes.vols == pytest.approx([0.21] * len(STRIKES))
    assert quotes.dropped == {"missing": 1}
    for count in ("1 row of units", "1 row without a value", "2 rows of totals", "2 rows of text"):
        assert count in quotes.notes[0]


def test_text_among_the_quotes_is_not_skipped(save):
    """It may say something about the rows under it."""
    with pytest.raises(vs.InputError, match="line 3"):
        vs.read_quotes(save("maturity,vol\n1,0.2\nAnother index\n2,0.3"))


def test_a_ticker_may_be_spelt_like_a_total(save):
    rows = (f"SUM,2024-03-04,{EXPIRY},{strike},100,0.21" for strike in STRIKES)
    assert_is(vs.read_quotes(save(text(*rows, head="ticker,date,expiry,strike,forward,vol"))), 0.21)


def test_several_days_need_a_choice(save):
    path = save(text(*all_days()))
    with pytest.raises(vs.InputError, match=r"4 days \(2024-03-04, .*--as-of 2024-04-03"):
        vs.read_quotes(path)
    with pytest.raises(vs.InputError, match=r"no quotes are of 2024-03-07.*2024-03-05.*nearest is 2024-03-06"):
        vs.read_quotes(path, as_of="2024-03-07")


def test_another_day_than_the_file_says_is_warned_of(save):
    with pytest.warns(vs.VolspecWarning, match="quoted on 2024-03-04"):
        assert_is(vs.read_quotes(save(text(*lines())), as_of="2024-03-05"), 0.21, dt.date(2024, 3, 5))


@pytest.mark.parametrize("form", ["%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%Y%m%d"])
def test_the_order_of_day_and_month_comes_from_the_whole_file(save, form):
    """The sample has both the 3rd of April and the 4th of March."""
    path = save(text(*all_days(form)))
    assert_is_the_history(vs.read_history(path))
    assert_is(vs.read_quotes(path, as_of="2024-03-04"), 0.21)


def test_an_open_order_is_asked_for(save):
    path = save("date,maturity,vol\n03/04/2024,1,0.2\n04/03/2024,1,0.3")
    with pytest.raises(vs.InputError, match="--dates dmy"):
        vs.read_quotes(path, as_of="2024-03-04")
    assert vs.read_quotes(path, as_of="2024-03-04", dates="dmy").vols == [0.3]


def test_a_blank_date_is_the_one_above(save):
    rows = [row if ",80," in row else row[10:] for day, vol in DAYS.items() for row in lines(day, vol)]
    assert_is_the_history(vs.read_history(save(text(*rows))))


def test_snapshots(save):
    vols = {"10:00": 0.1, "15:00": 0.3, "12:30": 0.2}
    path = save(text(*(row for time, vol in vols.items() for row in lines(f"2024-03-04 {time}", vol))))
    for as_of, time in ((None, "15:00"), ("2024-03-04", "15:00"), ("2024-03-04 14:00", "12:30")):
        assert_is(quotes := vs.read_quotes(path, as_of=as_of), vols[time])
        assert f"{quotes.as_of:%H:%M}" == time
        assert "10:00, 12:30, 15:00" in quotes.notes[0]
    with pytest.raises(vs.InputError, match="no quote is as early"):
        vs.read_quotes(path, as_of="2024-03-04 09:45")


def test_rows_stamped_one_by_one(save):
    def sweep(hour, vol):
        return [lines(f"2024-03-04 {hour}:00:{second:02}", vol)[second] for second in range(len(STRIKES))]

    assert_is(vs.read_quotes(save(text(*sweep(15, 0.3)))), 0.3)
    assert_is(vs.read_quotes(save(text(*sweep(14, 0.2), *sweep(15, 0.3))), as_of="2024-03-04 14:30"), 0.2)


def test_several_tickers_are_refused_with_an_option_that_mends_it(save):
    path = save(text(*lines(ticker="^SPX")[:4], *lines(ticker="SPXW")[4:], *lines(vol=0.5, ticker="BBB")[:5]))
    with pytest.raises(vs.InputError, match=r"2 tickers .* --where ticker=SPXW --where 'ticker=\^SPX'"):
        vs.read_quotes(path)
    with pytest.raises(vs.InputError, match="2 tickers"):
        vs.read_history(path)
    assert_is(vs.read_quotes(path, where={"Ticker": ["spx", "SPXW"]}), 0.21)
    assert run("curve", path, "--where", "ticker=SPXW", "--where", "ticker=^SPX").status == 0


def test_tickers_in_option_symbols(save):
    vols = {"SPY": 0.21, "SPYG": 0.5}
    rows = (f"{root}240614C{1000 * strike:08},100,{vol}" for root, vol in vols.items() for strike in STRIKES)
    path = save(text(*rows, head="contractSymbol,forward,vol"))
    with pytest.raises(vs.InputError, match=r"--where ticker=SPY$"):
        vs.read_quotes(path, as_of="2024-03-04")
    for where in ({"ticker": "SPY"}, {"contract symbol": "SPY24*"}):
        assert_is(vs.read_quotes(path, as_of="2024-03-04", where=where), 0.21)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"ticker": "CCC"}, "no ticker is 'ccc'; there is AAA, BBB"),
        ({"tickr": "AAA"}, "tickr.*ticker"),
        ({"ticker": "AAA", "vol": 0.5}, "--where: no"),
        ("ticker=AAA", "where must be a dict"),
    ],
)
def test_conditions_that_nothing_meets(save, where, message):
    with pytest.raises(vs.InputError, match=message):
        vs.read_quotes(save(text(*lines(), *lines(vol=0.5, ticker="BBB"))), where=where)


def test_files_of_one_day_are_not_merged_blindly(save):
    path = save(zipped(**{"aaa.csv": undated(0.21), "bbb.csv": undated(0.5)}))
    with pytest.raises(vs.InputError, match=r"--where file=aaa\.csv"):
        vs.read_quotes(path, as_of="2024-03-04")
    assert_is(vs.read_quotes(path, as_of="2024-03-04", where={"file": "aaa.csv"}), 0.21)
    assert_is(vs.read_quotes(save(zipped(calls=text(*lines()[4:]), puts=text(*lines()[:4])))), 0.21)


def test_a_folder_is_dated_by_columns_titles_or_names(save, tmp_path):
    save(undated(0.21), "z_20240304.csv")
    save(gzip.compress(undated(0.22).encode()), "date=2024-03-05/part.csv.gz")
    save("Date: March 6 2024\n" + undated(0.23), "saved_2024-03-09.csv")
    save(text(*lines("2024-04-03", 0.24)), "a.csv")
    save("About these files", "README.md")
    assert_is_the_history(vs.read_history(tmp_path))
    assert_is(vs.read_quotes(tmp_path, as_of="2024-03-04"), 0.21)
    save(undated(0.5), "other.csv")
    with pytest.warns(vs.VolspecWarning, match=r"other\.csv: no date"):
        assert_is_the_history(vs.read_history(tmp_path))


def test_a_bad_day_does_not_end_a_history(save, tmp_path):
    save(text(*all_days(), "2024-03-05,AAA,2024-06-14,1O0,100,0.2", "2024-03-06,AAA,2024-06-14,100,100,0,2"))
    save(b"\x1f\x8b cut short", "q_2024-03-07.csv.gz")
    history = vs.read_history(tmp_path)
    errors = [str(day.error) for day in history if day.quotes is None]
    assert len(history) == 5
    assert all(part in error for part, error in zip(("line 38: strike", "line 39", "damaged"), errors, strict=True))
    rest = history.without(["2024-03-04", dt.date(2024, 3, 5), np.datetime64("2024-03-06"), "2024-03-07"])
    assert [day.date for day in rest] == [dt.date(2024, 4, 3)]


def test_memory_follows_one_day(save, monkeypatch):
    monkeypatch.setattr(spool, "_HELD_CHARACTERS", 500_000)
    days = pd.bdate_range("2024-01-02", periods=100).date
    padding = "x" * 1000
    rows = (f"{day},AAA,{EXPIRY},{strike},100,0.2,{padding}" for strike in range(50, 250) for day in days)
    path = save(text(*rows, head=HEAD + ",remark"))
    vs.read_quotes(path, as_of=days[0])  # imports
    tracemalloc.start()
    try:
        assert len(vs.read_history(path).read(days[7]).quotes) == 200
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 4
    finally:
        tracemalloc.stop()
