"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable, Mapping

import attrs

from ....errors import InputError

_BLANKS = ("", "-", "--", "---", "—", ".", "nan", "na", "n/a", "n.a.", "<na>", "nat", "null", "none", "unch", "\\n")
_SPREADSHEET_ERRORS = (
    "#n/a #div/0! #value! #num! #ref! #name? #null! #error! #spill! #calc! #field! "
    "#nv #wert! #zahl! #bezug! #valeur! #nombre! #nom? #n/d #¡div/0! #¡valor! #valore! #deel/0! #n/b"
)
_BLOOMBERG_ERRORS = ("#n/a n/a", "#n/a n.a.", "#n/a field not applicable", "#n/a invalid security", "#n/a real time")
_OVERFLOWS = ("#" * width for width in range(3, 30))  # a number too wide for its column
MISSING = frozenset((*_BLANKS, *_SPREADSHEET_ERRORS.split(), *_BLOOMBERG_ERRORS, *_OVERFLOWS))
_OTHER_MARK = {",": ".", ".": ","}
YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
OVERNIGHT = ("o/n", "on")  # the tenor of one day
_NUMBER = re.compile(
    r"[$€£]? ?(?P<sign>[-+]?)(?P<digits>[.,]?[0-9][0-9.,'’ ]{0,60}?)(?P<power>e[-+]?[0-9]{1,3})? ?"
    r"(?P<unit>%|[$€£]|d(?:ays?)?|w(?:k|eeks?)?|m(?:o|onths?)?|y(?:rs?|ears?)?)?"
)
_WHOLE = re.compile(r"[0-9]*|[0-9]{1,3}([.,'’ ][0-9]{3})+|[0-9]{1,2}(,[0-9]{2})+,[0-9]{3}")  # or India's 1,20,000
_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")  # a decimal, or thousands
_CLEAR = re.compile(r"-?(?![1-9][0-9]{0,2}\.[0-9]{3}$)[0-9]{1,30}(\.[0-9]{1,30})?")  # the usual case, and a quick one


def split(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(cell)


def _decimal_mark(match: re.Match[str]) -> str | None:
    """As far as this one number shows it."""
    digits = match["digits"]
    marks = re.findall("[.,]", digits)
    if not marks or (_EITHER.fullmatch(digits) and not match["power"]):
        return None
    return str(marks[-1]) if marks.count(marks[-1]) == 1 else _OTHER_MARK[marks[-1]]


@attrs.frozen
class Notation:
    """Which mark is decimal where a number leaves that open, as in 1,234."""

    decimal: str | None

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str, decimal: str | None) -> "Notation":
        if decimal is not None:
            return cls(decimal)
        shown: set[str] = set()
        for cell in cells:
            if _CLEAR.fullmatch(cell):
                mark = "." if "." in cell else None
            else:
                mark = _decimal_mark(match) if (match := split(cell)) else None
            if mark is not None:
                shown.add(mark)
        if len(shown) == 1:
            return cls(shown.pop())
        return cls(None if shown or delimiter == ";" else "")

    def read(self, cell: str, name: str, units: Mapping[str, float], example: str) -> float:
        if _CLEAR.fullmatch(cell):
            return float(cell)
        match = split(cell)
        unit = (match["unit"] or "")[:1].strip("$€£") if match else None
        if match is not None and (not unit or unit in units):
            digits, mark = match["digits"], _decimal_mark(match) or self.decimal
            if not mark and re.search("[.,]", digits) and (mark is None or "," in digits):
                raise InputError(
                    f"{name} is {cell!r}, in which the mark may be decimal or for thousands; give --decimal"
                )
            whole, _, part = digits.partition(mark or ".")
            if _WHOLE.fullmatch(whole) and re.fullmatch("[0-9]*", part):
                value = float(f"{match['sign']}{re.sub('[^0-9]', '', whole)}.{part}0{match['power'] or ''}")
                if abs(value) < 1e100:
                    return float(f"{value * units[unit]:.15g}") if unit else value
        raise InputError(f"{name} is {cell[:40]!r}; expected {example}")
