"""What an option's symbol says: its root, expiry, side and strike.

Each form is a pattern with named groups, for lower-case text. The month is a number or an English abbreviation. In
Cboe's old symbols one letter gives both month and side: A to L for calls, and M to X for puts.
"""

import datetime as dt
import re
from typing import NamedTuple

from ....errors import InputError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YYMMDD = r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
_DMMMYY = rf"(?P<day>\d\d?)(?P<month>{'|'.join(_MONTHS)})(?P<year>\d\d)"
_ROOT = r"(?P<root>[a-z]{1,6}\d?)"
_SIDE = r"(?P<side>[cp])"
_STRIKE = r"(?P<strike>\d+(?:[.d]\d+)?)"  # Deribit writes 0.625 as 0d625
_FORMS = {
    "OCC: SPXW240607C04300000": rf"{_ROOT} *{_YYMMDD}{_SIDE}(?P<thousandths>\d{{8}})\b",
    "OptionMetrics: SPXW 240607C4300000": rf"^{_ROOT} {_YYMMDD}{_SIDE}(?P<thousandths>\d{{3,8}})$",
    "brokers: .SPXW240607C4300": rf"^[.-]{_ROOT}{_YYMMDD}{_SIDE}{_STRIKE}$",
    "old Cboe: (SPX1119C1300-E)": r"\((?P<root>[a-z]{1,6})(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[a-x])" + _STRIKE,
    "Deribit: BTC-7JUN24-52500-C": rf"^(?P<root>\w+)-{_DMMMYY}-{_STRIKE}-{_SIDE}(?:-usd[ct])?$",
    "OKX and Binance: BTC-USD-240607-52500-C": rf"^(?P<root>\w+)(?:-usd\w*)?-{_YYMMDD}-{_STRIKE}-{_SIDE}$",
    "Bloomberg: SPX US 06/21/24 C5000 Index": (
        rf"^(?P<root>[\w/]+)(?: [a-z]{{2}})? (?P<month>\d\d?)/(?P<day>\d\d?)/(?P<year>\d\d) {_SIDE}{_STRIKE}\b"
    ),
    "Barchart: AAPL|20240621|190.00C": rf"^\$?(?P<root>[\w.]+)\|20{_YYMMDD}\|{_STRIKE}w?{_SIDE}$",
}
_PATTERNS = [re.compile(form) for form in _FORMS.values()]


class Contract(NamedTuple):
    root: str
    expiry: dt.date
    side: int  # 1 for a call, -1 for a put
    strike: float


def is_option_symbol(text: str) -> bool:
    return any(pattern.search(text) for pattern in _PATTERNS)


def read_symbol(symbol: str) -> Contract | None:
    """None if the text has none of the forms."""
    for pattern in _PATTERNS:
        if match := pattern.search(symbol):
            try:
                return _contract(match.groupdict())
            except ValueError:
                raise InputError(f"the option symbol {symbol[:40]!r} has no valid date") from None
    return None


def _contract(parts: dict[str, str]) -> Contract:
    if "letter" in parts:
        is_put, months_before = divmod(ord(parts["letter"]) - ord("a"), 12)
        month = months_before + 1
    else:
        is_put = parts["side"] == "p"
        month = _MONTHS.index(parts["month"]) + 1 if parts["month"] in _MONTHS else int(parts["month"])
    strike = int(parts["thousandths"]) / 1000 if "thousandths" in parts else float(parts["strike"].replace("d", "."))
    expiry = dt.date(2000 + int(parts["year"]), month, int(parts["day"]))
    return Contract(parts["root"], expiry, -1 if is_put else 1, strike)
