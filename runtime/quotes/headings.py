"""What each column of a table holds."""

import re
from collections.abc import Mapping

import attrs

from ...errors import InputError, unknown
from . import numbers
from .tables import Table, plain

_SPELLINGS = {
    "maturity": "maturity tenor t texp ttm tte tau term years maturityyears timetomaturity timetoexpiry",
    "days": "days dte daystoexpiry daystoexpiration daystomaturity maturitydays",
    "expiry": "expiry expiration expirationdate expirydate maturitydate exdate expdate exp",
    "settlement": "settlement",
    "date": "date quotedate asof asofdate tradedate valuationdate quotedatetime",
    "traded": "lasttradedate lasttradedateedt lasttradedateest",
    "symbol": "contractsymbol contractname optionsymbol contract",
    "root": "root",
    "strike": "strike strikes k strikeprice",
    "moneyness": "moneyness",
    "side": "side type optiontype cp cpflag callput putcall right",
    "forward": "forward fwd f forwardprice future futures",
    "discount": "discount discountfactor df",
    "rate": "rate r riskfreerate interestrate",
    "spot": "spot underlyingprice underlyinglast spotprice",
    "bid": "bid bestbid",
    "ask": "ask offer bestask bestoffer",
    "mid": "mid",
    "price": "price midprice premium mark optionprice",
    "last": "last lastprice lastsale",
    "vol": "vol volatility iv impliedvol impliedvolatility implvolatility midvol midiv swapvol",
    "bid_vol": "bidvol bidiv ivbid volbid",
    "ask_vol": "askvol askiv ivask volask",
    "call": "call calls callprice callmid",
    "put": "put puts putprice putmid",
    **{
        f"{side}_{end}": f"{side}{end} {end}{side} {side[0]}{end} {side}s{end}"
        for side in ("call", "put")
        for end in ("bid", "ask")
    },
    **{f"{side}_vol": f"{side}vol {side}iv {side[0]}iv" for side in ("call", "put")},
    "call_symbol": "callsymbol",
    "put_symbol": "putsymbol",
}
_ROLES = {spelling: role for role, spellings in _SPELLINGS.items() for spelling in spellings.split()}
WHEN = ("maturity", "days", "expiry", "symbol", "call_symbol")
_QUOTES = {"bid", "mid", "price", "last", "vol", "bid_vol", "call", "put", "call_bid", "put_bid", "call_vol", "put_vol"}
_CBOE_ORDER = ["calls", "bid", "ask", "puts", "bid", "ask"]
WANTED = "headings for a maturity and for a quote, such as 'maturity' and 'vol' (--column names others)"


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading)


@attrs.frozen
class Headings:
    """`chosen` maps headings to roles, ahead of the usual spellings."""

    chosen: Mapping[str, str]

    @classmethod
    def given(cls, columns: Mapping[str, str]) -> "Headings":
        """From role to heading. The other way round is understood too."""
        chosen = {}
        for role, heading in ((plain(str(a)), plain(str(b))) for a, b in columns.items()):
            role, heading = (heading, role) if role not in _SPELLINGS and heading in _SPELLINGS else (role, heading)
            if role not in _SPELLINGS:
                raise InputError("--column: " + unknown("role", role, _SPELLINGS))
            chosen[heading] = role
        return cls(chosen)

    def roles(self, headings: list[str]) -> list[str | None]:
        keys = [_key(heading) for heading in headings]
        found = [None if (role := _ROLES.get(key)) in self.chosen.values() else role for key in keys]
        if is_cboe(headings):
            side = "call"
            if [key for key in keys if key in _CBOE_ORDER] != _CBOE_ORDER:
                raise InputError("Cboe's table needs its columns in their order: Calls, Bid, Ask, then Puts, Bid, Ask")
            for index, key in enumerate(keys):
                side = key[:-1] if key in ("calls", "puts") else side
                own = {"calls": "call_symbol", "puts": "put_symbol", "bid": f"{side}_bid", "ask": f"{side}_ask"}
                found[index] = own.get(key, found[index] if found[index] in ("expiry", "strike") else None)
        return [self.chosen.get(heading, role) for heading, role in zip(headings, found, strict=True)]

    def is_heading(self, cells: list[str]) -> bool:
        roles = set(self.roles(cells))
        return bool(roles.intersection(WHEN) and roles & {*_QUOTES, "forward"}) or self._across(cells) is not None

    def long(self, table: Table) -> tuple[Table, dict[str, int]]:
        """The table with one maturity and strike a row, and the column of each role."""
        for heading in self.chosen.keys() - set(table.headings):
            raise InputError("--column: " + unknown("heading", heading, table.headings))
        roles = self.roles(table.headings)
        if (across := self._across(table.headings)) is not None:
            wide = [i for i, heading in enumerate(table.headings) if roles[i] is None and _is_label(heading)]
            kept = [i for i, role in enumerate(roles) if role is not None]
            cells = [
                (line, row, i)
                for line, row in zip(table.lines, table.rows, strict=True)
                for i in wide
                if plain(row[i]) not in numbers.MISSING
            ]
            if not cells:
                raise InputError("no quotes under the headings")
            roles = [*(roles[i] for i in kept), across, "mid"]
            rows = [[*(row[k] for k in kept), table.headings[i], row[i]] for _, row, i in cells]
            table = attrs.evolve(table, headings=list(map(str, roles)), rows=rows, lines=[line for line, _, _ in cells])
        columns: dict[str, int] = {}
        for index, role in enumerate(roles):
            if role in columns:
                first, second = table.headings[columns[role]], table.headings[index]
                raise InputError(
                    f"the columns {first!r} and {second!r} both give the {role}; pick one with --column {role}=HEADING"
                )
            columns |= {} if role is None else {role: index}
        return table, columns

    def _across(self, cells: list[str]) -> str | None:
        """What the headings are, if the table is a matrix."""
        roles = self.roles(cells)
        labels = [cell for cell, role in zip(cells, roles, strict=True) if role is None and cell]
        if len(labels) < 2 or not all(map(_is_label, labels)) or _QUOTES.intersection(roles):
            return None
        if {"strike", "moneyness"}.intersection(roles):
            return "maturity"
        if set(WHEN).intersection(roles):
            return "moneyness" if labels[0].endswith("%") else "strike"
        return "maturity" if all(re.fullmatch(r"[0-9]+[dwmy]", label) for label in labels) else None


def _is_label(heading: str) -> bool:
    return bool(numbers.split(heading) or re.fullmatch(r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{2,4}", heading))


def is_cboe(headings: list[str]) -> bool:
    return "calls" in headings and "puts" in headings and headings.count("bid") == 2
