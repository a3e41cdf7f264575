"""Calendars, time zones and day counts, as they show in the maturities that are read."""

import datetime as dt
import json

import numpy as np
import pytest
import QuantLib as ql
from commands import run

import volspec as vs
from volspec.runtime.calendars.exchanges import calendar_named


def read(*, options=None, **columns):
    """One option for each row of the columns."""
    count = max((len(cells) for cells in columns.values() if isinstance(cells, list)), default=1)
    table = {"strike": [100] * count, "forward": 100, "vol": 0.2} | columns
    return vs.read_quotes(table, **(options or {}))


def days(quotes):
    return pytest.approx((365 * np.unique(quotes.maturities)).tolist(), abs=1e-3)


def as_of(text, calendar=None):
    return read(expiry="2030-06-21", options={"as_of": text, "calendar": calendar}).as_of


@pytest.mark.parametrize(
    "text",
    [
        "2024-05-15 14:00",
        "15 Mei 2024 2:00 PTG EDT",
        "05-15-2024 01:00pm CDT",
        "May 15, 2024 1 pm CT",
        "2024-05-15 13:00 CST",
        "2024-05-15 11:00 PDT",
        "2024-05-15 11:00 MST",
        "2024-05-15 12:00 Mountain Time",
        "15. Mai 2024 um 20:00 Uhr MESZ",
        "2024-05-15 20:00 CEST",
        "15 May 2024 19:00 BST",
        "2024年5月16日 JST 3:00",
        "2024-05-15 23:30 Asia/Kolkata",
        "20240515 14:00:00 US/Eastern",
        "2024-05-15 13:00 Etc/GMT+5",
        "2024-05-15T18:00:00.000Z",
        "20240515T180000Z",
        "2024-05-15 14:00:00-04",
        "2024-05-15 2:00 PM -0400",
        "2024-05-15 23:30 +05:30",
        "2024-05-15 23:30 UTC+5:30",
        "Wed May 15 14:00:00 EDT 2024",
        "Wed May 15 2024 20:00:00 GMT+0200 (Central European Summer Time)",
        "14:00 May 15, 2024",
        1715796000,
        1715796000123,
        1715796000123456,
        1.715796e18,
        45427 + 14 / 24,
        dt.datetime(2024, 5, 15, 18, tzinfo=dt.UTC),
        np.datetime64("2024-05-15T14:00"),
    ],
)
def test_one_moment_in_many_spellings(text):
    assert as_of(text) == dt.datetime(2024, 5, 15, 14)


@pytest.mark.parametrize(
    ("text", "calendar", "message"),
    [
        ("2024-05-15 14:00 IST", None, "may be Asia/Kolkata or Europe/Dublin.*--calendar"),
        ("2024-05-15 14:00 CST", "24/7", "may be America/Chicago or Asia/Shanghai"),
        ("2024-05-15 2:00 pm XYZ", None, "unknown time zone 'XYZ'; write an offset"),
        ("2024-05-15 14:00 Europe/Londn", None, "unknown time zone"),
        ("2024-05-15 14:00 Central European Time", None, "unknown time zone"),
        ("2024-05-15 14:00 +99:00", None, "not a date"),
        ("2024-05-15", "XNSY", "--calendar.*did you mean"),
    ],
)
def test_a_doubtful_zone_or_calendar_is_refused(text, calendar, message):
    with pytest.raises(vs.InputError, match=message):
        as_of(text, calendar)


@pytest.mark.parametrize(
    ("text", "calendar", "expected"),
    [
        ("2024-11-29 15:00", "NYSE", "2024-11-29 13:00"),  # a half day
        ("2024-11-28", "cboe", "2024-11-27 16:00"),
        ("2024-11-28", None, "2024-11-28 16:00"),
        ("2025-01-09 12:00", "XNYS", "2025-01-08 16:00"),  # mourning for President Carter
        ("2001-09-17 08:00", "XNYS", "2001-09-10 16:00"),
        ("4/27/94", "XNYS", "1994-04-26 16:00"),  # and for President Nixon
        ("2024-05-19 12:00", None, "2024-05-17 16:00"),
        ("2024-05-19 12:00", "24/7", "2024-05-19 12:00"),
        ("2024-05-19 00:00", "24/7", "2024-05-19 00:00"),
        ("2024-05-19", "24/7", "2024-05-19 08:00"),
        ("2024-05-15 00:00:00+00:00", None, "2024-05-15 16:00"),
        ("2024-05-15 14:00 IST", "XNSE", "2024-05-15 14:00"),
        ("2024-05-15 12:00 UTC", "NSE", "2024-05-15 15:30"),
        ("2024-05-01 10:00", "XEUR", "2024-04-30 22:00"),
        ("2024-05-19 18:00", "CME", "2024-05-19 18:00"),  # Monday's session has opened
    ],
)
def test_quotes_are_of_the_last_moment_of_trading(text, calendar, expected):
    assert as_of(text, calendar) == dt.datetime.fromisoformat(expected)


def test_new_yorks_sessions_are_quantlibs():
    ours, theirs = calendar_named("XNYS"), ql.UnitedStates(ql.UnitedStates.NYSE)
    for day in np.arange("1990-01-01", "2060-01-01", dtype="datetime64[D]").tolist():
        assert (ours.session(day) is not None) == theirs.isBusinessDay(ql.Date(day.day, day.month, day.year)), day


@pytest.mark.parametrize(
    ("columns", "start", "calendar", "expected"),
    [
        ({"expiry": "2013-06-22"}, "2013-06-14", None, 7),
        ({"expiry": "2013-06-15"}, "2013-06-14", None, 1),  # no monthly option's Saturday
        ({"expiry": "2013-06-22"}, "2013-06-14", "24/7", 8),
        ({"symbol": "SPY130622C00100000"}, "2013-06-14", None, 7),
        ({"symbol": "SPX130622C00100000"}, "2013-06-14", None, 7 - 6.5 / 24),
        ({"symbol": "SPX140419C00100000"}, "2014-04-10", None, 7 - 6.5 / 24),  # the Friday is Good Friday
        ({"symbol": "SPXW241129C00100000"}, "2024-11-22", None, 7 - 3 / 24),
        ({"symbol": "BTC-25MAY24-100-C"}, "2024-05-19 20:00", None, 5.5),
        ({"expiry": "2024-06-21", "settlement": "AM"}, "2024-06-14", None, 7 - 6.5 / 24),
        ({"expiry": "2024-06-21", "settlement": 1.25, "type": "call", "bid": 1.1, "ask": 1.11}, "2024-06-14", None, 7),
        ({"expiry": 1718928000}, "2024-06-14", None, 7),  # Yahoo's midnight in Greenwich
        ({"expiry": 1718956800000}, "2024-06-16 08:00", "24/7", 5),
        ({"expiry": 45464}, "2024-06-14", None, 7),
        ({"expiry": "21JUN1996"}, "1996-06-14", "XNYS", 7),
        ({"expiry": "2024-11-08"}, "2024-11-01", "XNYS", 7),  # the clocks go back
    ],
)
def test_when_an_option_settles(columns, start, calendar, expected):
    assert [expected] == days(read(**columns, options={"as_of": start, "calendar": calendar}))


def test_an_expiry_beyond_the_announced_holidays():
    quotes = read(expiry="2060-06-24", options={"as_of": "2024-05-15", "calendar": "XNSE"})
    assert [(dt.date(2060, 6, 24) - dt.date(2024, 5, 15)).days] == days(quotes)
    assert "not on record" in str(quotes.notes)


def test_a_market_that_is_not_new_yorks_is_noticed():
    with pytest.warns(vs.VolspecWarning, match="--calendar"):
        read(expiry="2024-05-24 08:00 UTC", options={"as_of": "2024-05-19 08:00 UTC"})


def test_a_time_may_have_its_own_column():
    assert read(expiry="2024-06-07", date="2024-05-15", quote_time="10:30:00").as_of == dt.datetime(2024, 5, 15, 10, 30)


def test_expiry_gives_the_one_expiry_or_picks_it():
    options = {"as_of": "2024-05-15", "expiry": "2024-06-07"}
    assert days(read(options=options)) == [23]
    assert days(read(options={"expiry": "23D"})) == [23]
    assert days(read(expiry=["06/07/2024", "07/19/2024"], options=options)) == [23]
    assert days(read(days=[23, 65], options=options)) == [23]
    at_one = options | {"expiry": "2024-06-07 13:00"}
    assert days(read(expiry=["2024-06-07", "2024-07-19"], options=at_one)) == [23 - 3 / 24]
    with pytest.raises(vs.InputError, match="the file's expiries are 2024-06-14, 2024-07-19"):
        read(expiry=["2024-06-14", "2024-07-19"], options=options)
    with pytest.raises(vs.InputError, match="--expiry"):
        read()


EXPIRIES = ["2024-06-07", "2025-06-20"]  # 23 and 401 days after 2024-05-15, of which 16 and 274 are trading days


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ({"dte": [23, 401]}, [23, 401]),
        ({"dte": [24, 402]}, [23, 401]),
        ({"dte": [16, 274]}, [23, 401]),
        ({"ttm": [23, 401]}, [23, 401]),
        ({"ttm": [0.06, 1.1]}, [23, 401]),
        ({"tenor": ["3W", "13M"]}, [23, 401]),
        ({"ttm": [23 / 360, 401 / 360]}, [23 * 365 / 360, 401 * 365 / 360]),
        ({"ttm": [16 / 252, 274 / 252]}, [16 * 365 / 252, 274 * 365 / 252]),
    ],
)
def test_counts_that_agree_with_the_dates(counts, expected):
    assert expected == days(read(date="2024-05-15", expiry=EXPIRIES, **counts))


def test_counts_that_disagree_with_the_dates():
    with pytest.warns(vs.VolspecWarning, match="'dte' disagrees.*23 days.*30 apart"):
        assert days(read(expiry=EXPIRIES, dte=[23, 401], options={"as_of": "2024-05-08"})) == [30, 408]
    with pytest.warns(vs.VolspecWarning, match="disagrees"):
        options = {"as_of": "2024-05-08", "columns": {"days": "dte"}}
        assert days(read(expiry=EXPIRIES, dte=[23, 401], options=options)) == [23, 401]
    with pytest.warns(vs.VolspecWarning, match="disagrees"):
        read(expiry=EXPIRIES, ttm=[0.063, 0.5])
    with pytest.warns(vs.VolspecWarning, match="has the symbol of 2024-06-07"):
        read(date="2024-05-15", expiry="2024-07-08", symbol="SPY240607C00100000")


def test_counts_and_symbols_settle_what_the_dates_leave_open():
    assert read(expiry=EXPIRIES, ttm=[0.063014, 1.09863]).as_of == dt.datetime(2024, 5, 15, 16)
    assert days(read(expiry="06/07/24", symbol="SPY240607C00100000", options={"as_of": "2024-05-15"})) == [23]
    for date, expiry in [("05/02/2024", "06/07/2024"), ("02/05/2024", "07/06/2024")]:
        assert read(date=date, expiry=expiry, dte=36).as_of == dt.datetime(2024, 5, 2, 16)


@pytest.mark.parametrize("counts", [[23, 65], [30], [7, 14], [2, 9, 16], [2.3, 65.3], [30, 365]])
def test_days_under_a_heading_of_years_are_refused_with_their_cure(counts):
    with pytest.raises(vs.InputError, match="--column 'days=ttm'"):
        read(ttm=counts)
    assert counts == days(read(ttm=counts, options={"columns": {"days": "ttm"}}))


def test_long_maturities_in_years_are_read():
    assert vs.read_quotes({"ttm": [1, 5, 10, 20, 30], "vol": 0.2}).maturities.tolist() == [1, 5, 10, 20, 30]
    assert vs.read_quotes({"years": [11, 23], "vol": 0.2}).maturities.tolist() == [11, 23]
    assert [swap.maturity for swap in vs.read_instruments({"maturity": [11, 23], "rate": 0.04})] == [11, 23]


def test_the_dates_of_rates_stand_and_their_day_follows_the_calendar(tmp_path):
    (path := tmp_path / "rates.csv").write_text("kind,maturity,rate\ndeposit,2024-06-22,0.04\n")
    done = run("rates", path, "--as-of", "2024-06-14 23:00 CEST", "--calendar", "XETR", "--json")
    assert json.loads(done.out)["maturities"] == pytest.approx([8 / 365])


def test_a_holiday_of_the_curve_ends_at_the_calendars_close(tmp_path):
    (path := tmp_path / "swaps.csv").write_text("expiry,vol\n2024-05-24,0.2\n2024-06-28,0.2\n")
    when = ["--as-of", "2024-05-19 08:00", "--calendar", "24/7", "--holiday", "2024-05-21"]
    run("curve", path, *when, "-o", tmp_path / "curve.json")
    assert 365 * np.ravel(vs.load_curve(tmp_path / "curve.json").holidays) == pytest.approx([1, 2])
