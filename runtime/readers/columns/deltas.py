"""From a surface of volatilities by delta to one by moneyness.

A delta is Black's forward delta with no adjustment for the premium: N(d1) for a call and N(d1) - 1 for a put, where
d1 = log(F/K) / s + s / 2 and s is the volatility times the root of the maturity. So K/F = exp(s^2 / 2 - s d1).
At the money is the straddle of zero delta, d1 = 0. A risk reversal is the call's volatility less the put's, and a
butterfly is their mean less the volatility at the money.
"""

import enum
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ....errors import InputError
from ...support.types import Array

CONVENTION = "deltas are taken as Black's forward deltas without the premium, and at the money as a delta of 50"


class Kind(enum.Enum):
    """The values are patterns of what a label adds to its number."""

    UNSAID = "d|δ|delta|"
    CALL = "(?:d|δ|delta)?c(?:all)?|c(?:all)?(?:d|δ|delta)"
    PUT = "(?:d|δ|delta)?p(?:ut)?|p(?:ut)?(?:d|δ|delta)"
    REVERSAL = "(?:d|δ|delta)?(?:rr|riskreversal)|rrd"
    BUTTERFLY = "(?:d|δ|delta)?(?:bf|fly|butterfly|st|strangle)|bfd|std"


class Delta(NamedTuple):
    size: float  # as written: a fraction or a percentage, and perhaps negative
    kind: Kind
    is_at_the_money: bool = False


_AT_THE_MONEY = Delta(0.5, Kind.CALL, True)
_CURRENCY = re.compile(r"(?:(?<=call)|(?<=put)) (?!bid|ask|mid)[a-z]{3}$")  # as in Bloomberg's 25D Call EUR
_LABEL = re.compile(r"([^\d.,-]*)(-?\d*[.,]?\d+(?:e-?\d+)?)%?(\D*)")


def _parsed(label: str) -> Delta | None:
    text = re.sub(r"[\s_]|(?<=\w)-", "", _CURRENCY.sub("", label))
    if text in ("atm", "atmvol", "dns"):
        return _AT_THE_MONEY
    match = _LABEL.fullmatch(text)
    if match is None:
        return None
    kind = next((kind for kind in Kind if re.fullmatch(kind.value, match[1] + match[3])), None)
    return None if kind is None else Delta(float(match[2].replace(",", ".")), kind)


def is_delta_label(heading: str) -> bool:
    """Such as 25DP, 10D call, RR25, 75D or ATM, but not a bare number."""
    return _parsed(heading) is not None and re.search(r"[^\W\d]", heading) is not None


def read_delta(cell: str) -> Delta:
    delta = _parsed(cell)
    if delta is None:
        raise InputError(f"the delta is {cell[:40]!r}; expected one such as 0.25, -25, 25DP or ATM")
    return delta


def outright_vols(deltas: Sequence[Delta], years: Array, quotes: Array) -> tuple[list[Delta], Array]:
    """Each risk reversal gives way to its call, and each butterfly to its put."""
    quote_of = dict(zip(zip(years.tolist(), deltas, strict=True), quotes.tolist(), strict=True))
    found, vols = list(deltas), quotes.copy()
    for index, (maturity, delta) in enumerate(zip(years.tolist(), deltas, strict=True)):
        if delta.kind not in (Kind.REVERSAL, Kind.BUTTERFLY):
            continue
        needed = (_AT_THE_MONEY, Delta(delta.size, Kind.REVERSAL), Delta(delta.size, Kind.BUTTERFLY))
        if any((maturity, one) not in quote_of for one in needed):
            raise InputError(
                f"the maturity {maturity:.6g} needs all of ATM, a risk reversal and a butterfly at delta {delta.size:g}"
            )
        level, reversal, butterfly = (quote_of[maturity, one] for one in needed)
        is_call = delta.kind is Kind.REVERSAL
        found[index] = Delta(delta.size, Kind.CALL if is_call else Kind.PUT)
        vols[index] = level + butterfly + (reversal if is_call else -reversal) / 2
    return found, vols


def call_deltas(deltas: Sequence[Delta], are_puts: Sequence[bool]) -> Array:
    """N(d1) of each. A delta that neither its label, its sign nor `are_puts` marks as a put's is a call's."""
    is_percent = any(abs(delta.size) > 1 for delta in deltas)
    found = []
    for delta, is_put in zip(deltas, are_puts, strict=True):
        size = abs(delta.size) / (100 if is_percent and not delta.is_at_the_money else 1)
        if not 0 < size < 1:
            raise InputError(f"a delta of {delta.size:g} has no strike; leave its quotes out")
        of_put = delta.kind is Kind.PUT or (delta.kind is Kind.UNSAID and (is_put or delta.size < 0))
        found.append(1 - size if of_put else size)
    return np.array(found)


def moneyness(call_delta: Array, years: Array, vols: Array) -> Array:
    """Strike over forward."""
    deviation = vols * np.sqrt(years)
    return np.asarray(np.exp(deviation**2 / 2 - deviation * ndtri(call_delta)))
