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


@attrs.frozen(kw_only=True, eq=False)
class Layout:
    name: str
    marks: tuple[str, ...] = ()  # it is recognised by all the headings of any one of these; a repeated one counts twice
    lacks: str = ""  # and by having none of these
    roles: Mapping[str, str] = attrs.Factory(dict)  # from a role to headings, which are preferred to the usual ones
    ignored: str = ""  # headings that do not mean what they usually do
    rows: Mapping[str, str] = attrs.Factory(dict)  # from a heading to a pattern; other rows are of other instruments
    rows_kept: str = ""  # the same in words
    given_once: tuple[str, ...] = ()  # roles in which a blank is as the row above
    file_name: str | None = None  # a pattern whose groups are named for roles that no column has
    missing: Mapping[str, float] = attrs.Factory(dict)  # from a role to the number that stands for none
    is_in_percent: bool = False  # volatilities, rates and yields, unless someone has converted them
    has_strikes_in_thousandths: bool = False
    is_coin_priced: bool = False  # prices are in units of the underlying, and not of money
    is_moneyness_of_spot: bool = False
    has_contract_months: bool = False  # an expiry is written as the month of a VIX future: F (Jan 2024)
    tenfold_until: dt.date | None = None  # the last day on which its futures were on ten times the index
    underlying: str | None = None  # as in `read_quotes`
    exercise: Exercise | None = None  # if all its options have one style
    calendar: str | None = None  # as in `read_quotes`
    date_order: str | None = None  # as `dates` in `read_quotes`
    snapshot_time: dt.time | None = None  # on the calendar's clock, for quotes that have a date and no time
    expiry_time: dt.time | None = None  # on the calendar's clock, for all its contracts

    def recognises(self, keys: Sequence[str]) -> bool:
        if set(self.lacks.split()).intersection(keys):
            return False
        wanted = (mark.split() for mark in self.marks)
        return any(all(keys.count(one) >= mark.count(one) for one in mark) for mark in wanted)

    def from_file_name(self, name: str, role: str) -> str | None:
        match = re.search(self.file_name, name) if self.file_name else None
        return match.groupdict().get(role) if match else None


def key(heading: str) -> str:
    """pandas marks a repeated heading with .1, and Barchart the underlying's price with ~."""
    return re.sub(r"\.1$|[^\w~]|_", "", heading)


def layout_of(headings: Sequence[str]) -> Layout:
    keys = [key(heading) for heading in headings]
    return next((layout for layout in LAYOUTS if layout.recognises(keys)), PLAIN)


PLAIN = Layout(name="a plain table")
_AMERICA = Layout(name="", calendar="XNYS", date_order="mdy")
_INDIA = Layout(name="", calendar="XBOM", date_order="dmy", exercise=Exercise.EUROPEAN)
_CRYPTO = Layout(name="", calendar="24/7", exercise=Exercise.EUROPEAN, expiry_time=dt.time(8))
_DATASHOP = attrs.evolve(_AMERICA, ignored="close", missing={"spot": 0, "spot_bid": 0, "spot_ask": 0, "vol": 0})
_VIX_FUTURES = attrs.evolve(_AMERICA, underlying="vix", expiry_time=dt.time(9, 30))
_NUMBER = r"[\d.,]+(?:e0)?"  # a frame or a workbook gives 76.125 as 76.125e0
_ISO_DATE = r"\d{4}-\d\d-\d\d"

CBOE_TABLE = attrs.evolve(_AMERICA, name="Cboe's quote table", marks=("calls puts bid bid",), ignored="vol")
DERIBIT = attrs.evolve(
    _CRYPTO,
    name="Deribit",
    marks=("markiv", "instrumentname markprice", "instrumentname bidprice", "instrument ivbid mark ivask"),
    roles={
        "forward": "underlyingprice",
        "spot": "indexprice > estimateddeliveryprice",
        "date": "timestamp > creationtimestamp",
        "ticker": "basecurrency > currency",
    },
    rows={"instrumentname": ".*-[cp]"},
    rows_kept="the options",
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
        _VIX_FUTURES,
        name="Cboe's futures settlements",
        marks=("product symbol expirationdate price",),
        roles={"forward": "price"},
        ignored="symbol",
        rows={"product": "vx", "symbol": r"vx/.*"},  # a weekly that has not traded repeats a monthly's price
        rows_kept="the monthly VX futures",
        file_name=f"(?P<date>{_ISO_DATE})",
    ),
    attrs.evolve(
        _VIX_FUTURES,
        name="Cboe's table of futures",
        marks=("symbol expiration high low settlement",),
        lacks="strike strikeprice",
        roles={"forward": "settlement"},
        ignored="symbol",
        rows={"symbol": "vx/.*"},
        rows_kept="the monthly VX futures",
        missing={"forward": 0},
    ),
    attrs.evolve(
        _VIX_FUTURES,
        name="Cboe's history of futures",
        marks=("tradedate futures settle",),
        roles={"forward": "settle", "expiry": "futures"},
        missing={"forward": 0},
        has_contract_months=True,
        file_name=f"vx_(?P<expiry>{_ISO_DATE})",
        tenfold_until=dt.date(2007, 3, 23),
    ),
    attrs.evolve(
        _AMERICA,
        name="OptionMetrics",
        marks=("exdate cpflag strikeprice", "secid cpflag"),
        roles={"ticker": "ticker > secid", "strike": "strikeprice > implstrike"},
        ignored="close",
        rows={"implstrike": r"[0.]*[1-9].*"},
        rows_kept="the points that have a strike",
        missing=dict.fromkeys(("vol", "delta", "forward"), -99.99),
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
        roles={"spot": "spotpx spotprice > stkpx stockprice", "date": "tradedate", "rate": "irate"},
        ignored="yte dte",  # rounded, and with today counted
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
        marks=("strike moneyness midpoint", "strike moneyness openint", "strike openint iv type"),
        ignored="moneyness",  # how far an option is in the money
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
        _AMERICA,
        name="Cboe's delayed quotes",
        marks=("option theo lasttradetime",),
        roles={"symbol": "option", "traded": "lasttradetime", "last": "lasttradeprice"},
    ),
    attrs.evolve(
        _AMERICA,
        name="Polygon",
        marks=("detailsticker detailsstrikeprice",),
        roles={
            "symbol": "detailsticker",
            "exercise": "detailsexercisestyle",
            "bid": "lastquotebid",
            "ask": "lastquoteask",
            "last": "lasttradeprice > dayclose",
            "spot": "underlyingassetprice underlyingassetvalue",
        },
    ),
    attrs.evolve(
        _AMERICA,
        name="thinkorswim",
        marks=("exp strike bx bx",),
        rows={"strike": _NUMBER},
        rows_kept="the rows with a strike",
    ),
    Layout(
        name="Bloomberg's option monitor",
        marks=("ticker strike ivm",),
        roles={"symbol": "ticker", "vol": "ivm"},
        rows={"strike": _NUMBER},  # a line of text heads each expiry
        rows_kept="the rows with a strike",
        date_order="mdy",
        is_in_percent=True,
    ),
    Layout(
        name="Interactive Brokers",
        marks=("lasttradedateorcontractmonth",),
        roles={"expiry": "lasttradedateorcontractmonth"},
        missing=dict.fromkeys(("bid", "ask", "last"), -1),
    ),
    attrs.evolve(
        _INDIA,
        name="NSE's option chain",
        marks=("strike ltp ltp", "strikeprice ltp ltp"),
        file_name=r"(?P<expiry>\d\d?-[a-z]{3}-\d{4})",
        is_in_percent=True,
    ),
    attrs.evolve(
        _INDIA,
        name="NSE's bhavcopy",
        marks=("tckrsymb xprydt strkpric", "instrument expirydt strikepr", "optiontype settleprice noofcontracts"),
        roles={
            "date": "traddt timestamp",
            "ticker": "tckrsymb symbol",
            "expiry": "fininstrmactlxprydt > xprydt expirydt",
            "strike": "strkpric strikepr",
            "side": "optntp optiontyp",
            "price": "clspric close",
            "spot": "undrlygpric",
        },
        ignored="instrument settlepr settleprice",
        # The close of an option that has not traded is an old one, and its settlement is the exchange's model.
        rows=dict.fromkeys(("optntp", "optiontyp", "optiontype"), "[cp]e")
        | dict.fromkeys(("ttltradgvol", "contracts", "noofcontracts"), ".*[1-9].*"),
        rows_kept="the options that traded",
    ),
    Layout(
        name="CME's settlements",
        marks=("strike settle priordayoi",),
        ignored="last",
        rows={"settle": _NUMBER},  # and not CAB, the least that can be paid
        rows_kept="the options that have a price",
    ),
    attrs.evolve(_CRYPTO, name="Bybit", marks=("bid1price markiv",), roles={"forward": "underlyingprice"}),
    attrs.evolve(_CRYPTO, name="Binance", marks=("markiv highpricelimit",)),
    attrs.evolve(
        DERIBIT,
        name="OptionsDX's Deribit",
        marks=("quoteunixtime instrumentname",),
        roles={"date": "quoteunixtime", "forward": "underlyingprice"},
        ignored="dte",
    ),
    DERIBIT,
    Layout(
        name="Bloomberg",
        marks=("expdate implfwd", "expdate impfwd"),
        roles={"expiry": "expdate"},
        is_in_percent=True,
        is_moneyness_of_spot=True,
    ),
)
