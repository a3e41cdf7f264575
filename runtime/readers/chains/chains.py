"""From a sheet of option quotes to one clean European quote for each maturity and strike."""

import datetime as dt
import warnings

import attrs
import numpy as np

from ....errors import InputError, VolspecWarning
from ...numerics.black import black_time_value
from ...quotes.records import Book, OptionQuotes
from ...support.types import Array
from ..columns.layouts import Exercise
from ..columns.sheet import Sheet
from . import agreement, american_parity, cleaning, parity, units
from .contradictions import without_contradictions
from .exercise import Evidence, exercise_of
from .forwards import (
    Stated,
    Terms,
    checked_in_the_money,
    column_terms,
    given_terms,
    settle,
    warn_of_prices_below_intrinsic,
)
from .legs import Findings, Legs, Quoted, read_legs

_SOONEST = 1e-9  # years; stands in for the maturity of what has expired
_LEAST_EUROPEAN = 0.7  # share of an American time value


@attrs.frozen(eq=False)
class _Chain:
    """`offered` has each option that has not expired, and `legs` those of them with a sound bid."""

    years: Array
    quoted: Quoted
    offered: Legs
    legs: Legs

    def pairs(self) -> list[parity.Pairs | None]:
        return parity.pairs_of(self.legs[:0] if self.quoted is Quoted.VOL else self.legs, len(self.years))

    def rescaled(self, strike_units: Array | float = 1.0, price_units: Array | float = 1.0) -> "_Chain":
        """By a number, or by one for each expiry."""

        def rescale(legs: Legs) -> Legs:
            strike, price = (
                np.broadcast_to(unit, self.years.shape)[legs.expiries] for unit in (strike_units, price_units)
            )
            return attrs.evolve(legs, strikes=legs.strikes * strike).with_quotes(lambda quotes: quotes * price)

        return attrs.evolve(self, offered=rescale(self.offered), legs=rescale(self.legs))


def read_chain(sheet: Sheet) -> OptionQuotes:
    findings = Findings(sheet.notes)
    years, expiries = np.unique(sheet.maturities(), return_inverse=True)
    quoted, everything = read_legs(sheet, expiries, findings)
    chain = _live(sheet, years, quoted, everything, findings)
    given, columns = given_terms(sheet, chain.years), column_terms(sheet, chain.years, expiries, findings)
    chain, terms, style = _with_terms(sheet, chain, given, columns, findings)
    chain = _with_forwards(sheet, chain, terms, findings)
    values = _time_values(sheet, chain, terms, style, findings)
    is_as_quoted = chain.quoted is Quoted.PRICE and style is Exercise.EUROPEAN
    quotes = OptionQuotes(
        years[values.expiries],
        values.strikes,
        terms.forwards[values.expiries],
        terms.discounts[values.expiries],
        values.mids,
        values.bids,
        values.asks,
        lines=np.array(sheet.table.lines)[values.rows],
        underlying=_underlying(sheet),
        spot=terms.spot,
        as_of=sheet.as_of,
        calendar=sheet.timing.calendar.name,
        books=_books(sheet, years, chain.offered) if is_as_quoted else {},
    )
    cleaning.explain_losses(len(everything), findings)
    agreement.check(sheet, quotes, values, chain.quoted, findings)
    for warning in findings.warnings:
        warnings.warn(warning, VolspecWarning, stacklevel=4)
    return attrs.evolve(
        quotes, dropped=dict(+findings.dropped), notes=tuple(findings.notes), warnings=tuple(findings.warnings)
    )


def _live(sheet: Sheet, years: Array, quoted: Quoted, legs: Legs, findings: Findings) -> _Chain:
    legs = findings.drop(legs, "expired", years[legs.expiries] <= 0)
    legs = findings.drop(legs, "missing", np.isnan(legs.mids))
    if quoted is Quoted.PRICE:
        legs = units.with_sides_by_prices(sheet, legs, findings)
    legs = cleaning.without_repeats(sheet, legs, findings)
    if quoted is not Quoted.VOL and legs.sides.all() and units.could_be_prices(legs, legs.sides):
        legs = without_contradictions(sheet, legs, years, findings)
    offered = legs
    legs = findings.drop(legs, "zero bid", (legs.bids <= 0) | ((legs.mids <= 0) & (quoted is Quoted.VOL)))
    legs = findings.drop(legs, "crossed", legs.bids > legs.asks)
    if not len(legs):
        raise cleaning.nothing_left(findings)
    return _Chain(np.maximum(years, _SOONEST), quoted, offered, legs)


def _with_terms(
    sheet: Sheet, chain: _Chain, given: Stated, columns: Stated, findings: Findings
) -> tuple[_Chain, Terms, Exercise]:
    """The chain with strikes and prices in money, its forwards and discount factors, and its style."""
    spot, level = given.spot or columns.spot, columns.level or given.spot
    if "strike" in sheet:
        chain = chain.rescaled(strike_units=units.strike_unit(chain.legs, chain.pairs(), level, findings))
    pairs = chain.pairs()
    if chain.quoted is not Quoted.VOL and units.is_coin_priced(sheet, chain.legs, pairs, level):
        findings.notes.append("the prices are in units of the underlying")
        if columns.forwards is None and any(pairs):
            columns = attrs.evolve(columns, forwards=np.array([own.coin_forward() if own else np.nan for own in pairs]))
        evidence = Evidence(chain.years, [None] * len(pairs), spot)
        terms = settle(sheet, given, columns, evidence, Exercise.EUROPEAN, findings)
        chain = attrs.evolve(chain.rescaled(price_units=terms.forwards * terms.discounts), quoted=Quoted.PRICE)
        return chain, terms, Exercise.EUROPEAN
    if chain.quoted is Quoted.PRICE:
        agreement.require_parity(pairs)
    evidence = Evidence(chain.years, pairs, spot)
    is_priced = chain.quoted is not Quoted.VOL and chain.legs.sides.all()
    style = exercise_of(sheet, evidence, findings) if is_priced else Exercise.EUROPEAN
    terms = settle(sheet, given, columns, evidence, style, findings)
    if is_priced and terms.doubts.any():
        terms = checked_in_the_money(terms, chain.years, chain.legs, given, style, findings)
        warn_of_prices_below_intrinsic(terms, chain.years, chain.legs, findings)
    if (
        is_priced
        and given.discounts is columns.discounts is None
        and np.all(terms.discounts == 1)
        and not terms.doubts.any()
    ):
        findings.notes.append("nothing gives a discount factor, so prices are taken as undiscounted; --rate sets one")
    return chain, terms, style


def _with_forwards(sheet: Sheet, chain: _Chain, terms: Terms, findings: Findings) -> _Chain:
    """The options that have a forward, with strikes for moneyness, and known to be prices or volatilities."""
    if "strike" not in sheet and "moneyness" in sheet:
        chain = chain.rescaled(strike_units=terms.forwards)
        agreement.say_moneyness(sheet, terms.spot, terms.forwards, findings)
    legs = findings.drop(chain.legs, "no forward", ~(terms.forwards[chain.legs.expiries] > 0))
    if not len(legs):
        raise InputError("forwards need a column of them, or calls and puts at the same strikes, or --spot")
    quoted = chain.quoted
    if quoted is Quoted.EITHER:
        quoted = Quoted.PRICE if units.are_prices(legs, terms.forwards[legs.expiries], findings) else Quoted.VOL
        if quoted is Quoted.PRICE:
            agreement.require_parity(chain.pairs())
    if quoted is Quoted.PRICE and not legs.sides.all():
        raise InputError(
            "the prices do not say whether they are of calls or puts; "
            "name the column with --column side=HEADING, or --column call=HEADING"
        )
    return attrs.evolve(chain, quoted=quoted, legs=legs)


def _time_values(sheet: Sheet, chain: _Chain, terms: Terms, style: Exercise, findings: Findings) -> Legs:
    """One option for each maturity and strike, whose quotes are European time values over the discounted forward."""
    legs = cleaning.out_of_the_money(chain.legs, chain.offered, terms.forwards)
    if not len(legs):
        raise InputError("no option out of the money has a bid")
    years, forwards, discounts = (column[legs.expiries] for column in (chain.years, terms.forwards, terms.discounts))
    moneyness = legs.strikes / forwards
    if chain.quoted is Quoted.VOL:
        return legs.with_quotes(lambda vols: black_time_value(moneyness, vols * np.sqrt(years)))
    intrinsic = np.maximum(legs.sides * (1 - moneyness), 0)
    values = legs.with_quotes(lambda prices: prices / (forwards * discounts) - intrinsic)
    if style is Exercise.AMERICAN:
        values = _without_premiums(values, chain.years, terms, findings)
    # A bare list of prices may be a model's, or the input of a repair, and is taken as it is.
    is_from_market = np.isfinite(legs.bids).any() or any(role in sheet for role in ("last", "call_last", "traded"))
    if is_from_market:
        moneyness = values.strikes / terms.forwards[values.expiries]
        values = findings.drop(values, "stale", cleaning.is_stale(values, moneyness, terms.doubts))
    if not len(values):
        raise cleaning.nothing_left(findings)
    return values


def _without_premiums(values: Legs, years: Array, terms: Terms, findings: Findings) -> Legs:
    """An option in the money whose time value is largely a premium for early exercise tells little of volatility."""
    if terms.spot is not None and terms.doubts.any():  # the forwards come from the spot
        paid = np.log(terms.spot / (terms.forwards * terms.discounts))
    else:
        paid = american_parity.payouts(years, terms.forwards, terms.discounts, terms.spot)
    at = values.expiries
    moneyness = values.strikes / terms.forwards[at]
    options = american_parity.options(values.sides, moneyness, years[at], terms.discounts[at], paid[at])
    european = values.with_quotes(options.european)
    is_inside = values.sides * (1 - moneyness) > 0
    return findings.drop(
        european, "near exercise", (is_inside & (european.mids < _LEAST_EUROPEAN * values.mids)) | (european.mids <= 0)
    )


def _underlying(sheet: Sheet) -> str:
    roots = {contract.root for contract in sheet.contracts if contract}
    for role in ("root", "ticker"):
        if role in sheet:
            roots.update(name.lstrip("^$._") for name in sheet.each(role, str))
    return sheet.reading.underlying or ("vix" if roots & {"vix", "vixw"} else "stock")


def _books(sheet: Sheet, years: Array, legs: Legs) -> dict[float, Book]:
    books = {}
    for maturity, own in zip(years.tolist(), legs.by_expiry(len(years)), strict=True):
        if (own.sides > 0).any() and (own.sides < 0).any():
            strikes, places = np.unique(own.strikes, return_inverse=True)
            bids, mids = np.full((2, 2, len(strikes)), np.nan)
            rows, when = (1 - own.sides) // 2, sheet.expiries[own.rows[0]]
            bids[rows, places] = np.where(np.isnan(own.bids), own.mids, own.bids)
            mids[rows, places] = np.where(own.bids > own.asks, np.nan, own.mids)
            books[maturity] = Book(when if isinstance(when, dt.datetime) else None, strikes, bids, mids)
    return books
