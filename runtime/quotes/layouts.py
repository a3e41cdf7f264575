"""Vendors' layouts, as data: what a file's headings alone do not say.

A heading is written here by its key, in lower case and without blanks or punctuation. The first layout that recognises
a table is its layout, and a table that none recognises is `PLAIN`.
"""

import datetime as dt
import enum
import re
from collections.abc import Mapping, Sequence

import attrs


class Exercise(enum.Enum):
    EUROPEAN = "european"
    AMERICAN = "american"


class Sides(enum.Enum):
    """Where a table that has each heading twice keeps its calls and its puts."""

    UNDER_SYMBOLS = enum.auto()  # after the columns Calls and Puts
    AROUND_STRIKE = enum.auto()  # calls to the left of the strike, and puts to its right


@attrs.frozen(kw_only=True, eq=False)
class Layout:
    name: str
    marks: tuple[str, ...] = ()  # it is recognised by all the headings of any one of these; a repeated one counts twice
    roles: Mapping[str, str] = attrs.Factory(dict)  # for these roles, the headings in place of the usual ones
    ignored: str = ""  # headings that do not mean what they usually do
    sides: Sides | None = None
    rows: Mapping[str, str] = attrs.Factory(dict)  # from a heading to a pattern; other rows are of other instruments
    rows_kept: str = ""  # the same in words
    given_once: tuple[str, ...] = ()  # roles in which a blank is as the row above
    file_name: str | None = None  # a pattern whose groups are named for roles that no column has
    missing: Mapping[str, float] = attrs.Factory(dict)  # from a role to the number that stands for none
    is_in_percent: bool = False  # volatilities, rates and yields, unless someone has converted them
    has_strikes_in_thousandths: bool = False
    is_coin_priced: bool = False  # prices are in units of the underlying, and not of money
    is_moneyness_of_spot: bool = False
    underlying: str | None = None  # as in `read_quotes`
    exercise: Exercise | None = None  # if all its options have one style
    calendar: str | None = None  # as in `read_quotes`
    date_order: str | None = None  # as `dates` in `read_quotes`
    snapshot_time: dt.time | None = None  # on the calendar's clock, for quotes that have a date and no time
    expiry_time: dt.time | None = None  # on the calendar's clock, for all its contracts

    def recognises(self, keys: Sequence[str]) -> bool:
        wanted = (mark.split() for mark in self.marks)
        return any(all(keys.count(one) >= mark.count(one) for one in mark) for mark in wanted)


def key(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading)


def layout_of(headings: Sequence[str]) -> Layout:
    keys = [key(heading) for heading in headings]
    return next((layout for layout in LAYOUTS if layout.recognises(keys)), PLAIN)


PLAIN = Layout(name="a plain table")
_AMERICA = Layout(name="", calendar="XNYS", date_order="mdy")
_INDIA = Layout(name="", calendar="XBOM", date_order="dmy", exercise=Exercise.EUROPEAN)
_CRYPTO = Layout(name="", calendar="24/7", exercise=Exercise.EUROPEAN, expiry_time=dt.time(8))
_DATASHOP = attrs.evolve(_AMERICA, ignored="close", missing={"spot": 0, "spot_bid": 0, "spot_ask": 0, "vol": 0})
_ISO_DATE = r"\d{4}-\d\d-\d\d"

CBOE_TABLE = attrs.evolve(
    _AMERICA, name="Cboe's quote table", marks=("calls puts bid bid",), ignored="vol", sides=Sides.UNDER_SYMBOLS
)
DERIBIT = attrs.evolve(
    _CRYPTO,
    name="Deribit",
    marks=("markiv", "instrumentname markprice", "instrumentname bidprice"),
    roles={
        "forward": "underlyingprice",
        "spot": "indexprice > estimateddeliveryprice",
        "date": "timestamp > creationtimestamp > date quotedate datetime",
        "ticker": "basecurrency > currency > ticker",
    },
    ignored="interestrate settlementprice",  # the rate is always 0, and the settlement is the day before's
    is_in_percent=True,
    is_coin_priced=True,
)
LAYOUTS = (
    CBOE_TABLE,
    attrs.evolve(
        _DATASHOP,
        name="Cboe DataShop at 15:45",
        marks=("bid1545 ask1545",),
        roles={
            "bid": "bid1545",
            "ask": "ask1545",
            "vol": "impliedvolatility1545",
            "spot": "activeunderlyingprice1545",
            "spot_bid": "underlyingbid1545",
            "spot_ask": "underlyingask1545",
        },
        snapshot_time=dt.time(15, 45),
    ),
    attrs.evolve(
        _DATASHOP,
        name="Cboe DataShop at the close",
        marks=("bideod askeod",),
        roles={"bid": "bideod", "ask": "askeod", "spot_bid": "underlyingbideod", "spot_ask": "underlyingaskeod"},
    ),
    attrs.evolve(_DATASHOP, name="Cboe DataShop by interval", marks=("underlyingsymbol quotedatetime root",)),
    attrs.evolve(
        _AMERICA,
        name="Cboe's futures settlements",
        marks=("product symbol expirationdate price",),
        roles={"forward": "price"},
        ignored="symbol",
        rows={"product": "vx", "symbol": r"vx/.*"},  # a weekly that has not traded repeats a monthly's price
        rows_kept="the monthly VX futures",
        file_name=f"(?P<date>{_ISO_DATE})",
        underlying="vix",
        expiry_time=dt.time(9, 30),
    ),
    attrs.evolve(
        _AMERICA,
        name="Cboe's history of futures",
        marks=("tradedate futures settle",),
        roles={"forward": "settle", "expiry": "futures"},
        ignored="close",
        missing={"forward": 0},
        underlying="vix",
        expiry_time=dt.time(9, 30),
    ),
    attrs.evolve(
        _AMERICA,
        name="OptionMetrics",
        marks=("exdate cpflag strikeprice", "secid cpflag"),
        roles={"ticker": "ticker > secid", "strike": "strikeprice > strike implstrike", "spot": "spot > close"},
        missing=dict.fromkeys(("vol", "delta", "forward", "strike"), -99.99),
        has_strikes_in_thousandths=True,
    ),
    attrs.evolve(
        _AMERICA,
        name="OptionsDX",
        marks=("quotereadtime cbid pbid", "quoteunixtime cbid pbid"),
        roles={"date": "quotereadtime > quotedate", "expiry": "expiredate"},
        ignored="dte",
    ),
    attrs.evolve(
        _AMERICA,
        name="ORATS",
        marks=("cbidpx pbidpx", "expirdate callbidprice"),
        roles={"spot": "spotpx spotprice > stkpx stockprice", "date": "tradedate"},
        # Its stock price for an index is each expiry's own, and its yield leaves out the residual rate.
        ignored="yte dte irate divrate delta",
        missing={"spot": 0},
        snapshot_time=dt.time(15, 46),
    ),
    attrs.evolve(
        _AMERICA,
        name="historicaloptiondata",
        marks=("underlyingsymbol datadate", "underlying underlyinglast optionroot"),
        roles={"symbol": "optionsymbol > optionroot", "ticker": "underlyingsymbol underlying"},
    ),
    attrs.evolve(
        _AMERICA,
        name="Barchart",
        marks=("strike moneyness bid ask type", "strike bid midpoint ask", "strike openint iv type"),
        roles={"traded": "time lasttrade", "spot": "price"},
        ignored="moneyness",
        file_name=rf"exp-(?P<expiry>{_ISO_DATE})(?:.*-(?P<date>\d\d-\d\d-\d{{4}}))?",
    ),
    attrs.evolve(
        _AMERICA,
        name="Yahoo",
        marks=("contractsymbol lasttradedate", "contractname lastprice impliedvolatility"),
    ),
    attrs.evolve(
        _AMERICA,
        name="Nasdaq",
        marks=("expirygroup cbid pbid",),
        roles={"expiry": "expirygroup"},
        given_once=("expiry",),
        rows={"strike": r".*\d.*"},
        rows_kept="the rows with a strike",
    ),
    attrs.evolve(
        _INDIA,
        name="NSE's option chain",
        marks=("strike ltp ltp", "strikeprice ltp ltp"),
        sides=Sides.AROUND_STRIKE,
        file_name=r"(?P<expiry>\d\d?-[a-z]{3}-\d{4})",
        is_in_percent=True,
    ),
    attrs.evolve(
        _INDIA,
        name="NSE's bhavcopy",
        marks=("tckrsymb xprydt strkpric", "instrument expirydt strikepr"),
        roles={
            "date": "traddt timestamp",
            "ticker": "tckrsymb symbol",
            "expiry": "fininstrmactlxprydt > xprydt expirydt",
            "strike": "strkpric strikepr",
            "side": "optntp optiontyp",
            "price": "clspric close",
            "spot": "undrlygpric",
        },
        ignored="instrument",
        # The close of an option that has not traded is an old one, and its settlement is the exchange's model.
        rows={"optntp": "[cp]e", "optiontyp": "[cp]e", "ttltradgvol": ".*[1-9].*", "contracts": ".*[1-9].*"},
        rows_kept="the options that traded",
    ),
    attrs.evolve(_CRYPTO, name="Bybit", marks=("bid1price markiv",), roles={"forward": "underlyingprice"}),
    attrs.evolve(_CRYPTO, name="Binance", marks=("markiv highpricelimit",)),
    DERIBIT,
    Layout(
        name="Bloomberg",
        marks=("expdate implfwd", "expdate impfwd"),
        roles={"expiry": "expdate"},
        is_in_percent=True,
        is_moneyness_of_spot=True,
    ),
    Layout(name="calls and puts side by side", marks=("strike bid ask bid ask",), sides=Sides.AROUND_STRIKE),
)
