"""The spot, and each expiry's forward and discount factor.

What the user gives wins over the file's columns, and those over put-call parity. Each is tested against the next.
"""

from typing import Any

import attrs
import numpy as np

from ....errors import InputError
from ...market.market import Market
from ...support.types import Array
from ..columns.layouts import Exercise
from ..columns.sheet import DOUBTFUL_RATE, Sheet
from . import american_parity, parity
from .exercise import LOWEST_RATE, Evidence
from .legs import Findings, Legs

# How far the rows of one expiry may differ: forwards and discount factors relative to their size, and rates outright.
_SCATTER = {"forward": 0.02, "discount": 0.005, "rate": 0.005, "dividend": 0.005}
_ONE_SPOT = 1e-3  # spots that differ by more between expiries are forwards
_NOTABLE_RATE, _WRONG_RATE = 0.005, 0.02  # gaps between two rates
_HIGH_RATE = 0.1  # a decimal above it may be a percentage from the years of rates near zero
_WRONG_FORWARD = 0.005  # a gap between two forwards, to which each year adds as much again
_AMERICAN_ERROR = 0.005  # of the rate that American options of one year give
# The uncertainty of a forward that no price confirms: of the spot, and for each year of an unknown rate or yield.
_SPOT_DOUBT, _RATE_DOUBT, _YIELD_DOUBT = 5e-4, 0.03, 0.01
_LATE_SPOT = 0.02  # the most that a spot is taken to have moved before the options were quoted
_BELOW_INTRINSIC = 0.002  # a shortfall that counts, as a share of the forward
_FEW_STALE, _STALE_SHARE = 4, 0.15  # so many of an expiry's options in the money may fall short by being stale
_SOON = 0.07  # years; until then, options deep in the money have next to no time value


@attrs.frozen(eq=False)
class Stated:
    """What the user or the columns say. `kept` is the share of the spot that dividends leave."""

    spot: float | None = None
    forwards: Array | None = None
    discounts: Array | None = None
    kept: Array | None = None

    @property
    def level(self) -> float | None:
        return self.spot if self.forwards is None else float(np.nanmedian(self.forwards))


@attrs.frozen(eq=False)
class Terms:
    spot: float | None
    forwards: Array
    discounts: Array
    doubts: Array  # of each forward, relative to it


def given_terms(sheet: Sheet, years: Array) -> Stated:
    """In a `Market`, a spot of 1 and a rate or a yield of 0 are its defaults, and so not given."""
    reading, default = sheet.reading, Market()
    market = reading.market or default
    terms: dict[str, Any] = {
        name: value for name, value in attrs.asdict(market, recurse=False).items() if value != getattr(default, name)
    }
    terms |= {name: value for name in ("spot", "rate", "dividend") if (value := getattr(reading, name)) is not None}
    market = Market(**terms)
    has_dividends = "dividend" in terms or "dividends" in terms
    return Stated(
        spot=terms.get("spot"),
        discounts=market.discount(years) if "rate" in terms else None,
        kept=market.growth(years) * market.discount(years) if has_dividends else None,
    )


def column_terms(sheet: Sheet, years: Array, expiries: Any, findings: Findings) -> Stated:
    def by_expiry(role: str, values: Array) -> Array:
        groups = _groups(values, expiries, len(years))
        found = np.array([np.median(own) if len(own) else np.nan for own in groups])
        for own, middle, maturity in zip(groups, found, years, strict=True):
            allowed = _SCATTER[role] * (middle if role in ("forward", "discount") else 1)
            if maturity > 1e-9 and (not len(own) or np.ptp(own) > allowed):
                raise InputError(
                    f"the {role} of the maturity {maturity:.6g} is missing, or not the same on all its rows"
                )
        return found

    spot, forwards = _spot(sheet, years, expiries, findings)
    if "forward" in sheet:
        forwards = by_expiry("forward", sheet.numbers("forward", optional=True))
    discounts = kept = None
    if "discount" in sheet:
        discounts = by_expiry("discount", sheet.numbers("discount", optional=True))
    elif "rate" in sheet:
        discounts = np.exp(-by_expiry("rate", sheet.rates("rate")) * years)
    if "dividend" in sheet:
        kept = np.exp(-by_expiry("dividend", np.nan_to_num(sheet.rates("dividend"))) * years)
    return Stated(spot, forwards, discounts, kept)


def _groups(values: Array, expiries: Any, count: int) -> list[Array]:
    return [values[(expiries == index) & ~np.isnan(values)] for index in range(count)]


def _spot(sheet: Sheet, years: Array, expiries: Any, findings: Findings) -> tuple[float | None, Array | None]:
    """The spot; or the forwards, if the column has a value of its own for each expiry."""
    values = sheet.numbers("spot", "zero or positive", True) if "spot" in sheet else np.zeros(0)
    if not np.any(values > 0):
        return sheet.title_spot(), None
    groups = _groups(np.where(values > 0, values, np.nan), expiries, len(years))
    middles = np.array([np.median(own) if len(own) else np.nan for own in groups])
    within = np.median([np.ptp(own) for own in groups if len(own)])
    between = np.nanmax(middles) - np.nanmin(middles)
    if "forward" in sheet or between <= max(_ONE_SPOT * np.nanmax(middles), 3 * within):
        return float(np.median(values[values > 0])), None
    findings.notes.append("the underlying's price differs by expiry, so it is a forward and not the spot")
    return None, middles


def settle(
    sheet: Sheet, given: Stated, columns: Stated, evidence: Evidence, style: Exercise, findings: Findings
) -> Terms:
    years, spot = evidence.years, evidence.spot
    if given.spot and columns.spot and abs(np.log(given.spot / columns.spot)) > _WRONG_FORWARD:
        findings.warnings.append(f"the given spot of {given.spot:g} is used, and the file has {columns.spot:g}")
    known = _discounts(given, columns, evidence, style, findings)
    if given.discounts is None and not any(evidence.pairs):
        _say_bare_rate(sheet, findings)
    discounts = np.ones(len(years)) if known is None else known
    implied = None
    if any(evidence.pairs):
        is_american = style is Exercise.AMERICAN
        implied = (
            american_parity.forwards(years, evidence.pairs, discounts, spot)
            if is_american
            else parity.forwards(evidence.pairs, discounts)
        )
    candidates = {
        "the given dividend": None if given.kept is None or spot is None else spot * given.kept / discounts,
        "the file's column": columns.forwards if "forward" in sheet else None,
        "put-call parity": implied,
        "the file's underlying price": None if "forward" in sheet else columns.forwards,
    }
    found = [(source, forwards) for source, forwards in candidates.items() if forwards is not None]
    if given.kept is not None and spot is None and found:
        findings.warnings.append("the given dividend is not used, for there is no spot; give --spot")
    if found:
        for other in found[1:]:
            _compare_forwards(years, found[0], other, findings)
        is_confirmed = implied is not None or columns.forwards is not None
        return Terms(spot, found[0][1], discounts, np.full(len(years), 0.0 if is_confirmed else _SPOT_DOUBT))
    if spot is None:
        kept = 1.0 if given.kept is None else given.kept
        return Terms(None, _unit_spot(sheet) * kept / discounts, discounts, np.zeros(len(years)))
    doubts = np.full(len(years), _SPOT_DOUBT)
    if known is None:
        doubts += _RATE_DOUBT * years
    if columns.kept is not None:
        return Terms(spot, spot * columns.kept / discounts, discounts, doubts)
    if known is None:
        findings.notes.append(
            "forwards are the spot, with no interest and no dividends; --rate and --dividend set them"
        )
    else:
        findings.notes.append("forwards are the spot with interest and no dividends; --dividend sets a yield")
    return Terms(spot, spot / discounts, discounts, doubts + _YIELD_DOUBT * years)


def _say_bare_rate(sheet: Sheet, findings: Findings) -> None:
    """Without put-call parity, nothing shows whether 0.12 is 12% or 0.12%."""
    written = 0.0 if "discount" in sheet else sheet.highest_bare("rate")
    if not 0 < written <= DOUBTFUL_RATE or sheet.is_in_percent:  # of a higher one the sheet has spoken
        return
    message = (
        f"the rate {written:g} is read as {100 * written:.4g}%; if it is {written:g}%, give --rate {written / 100:g}"
    )
    (findings.warnings if written > _HIGH_RATE else findings.notes).append(message)


def checked_in_the_money(
    terms: Terms, years: Array, legs: Legs, given: Stated, style: Exercise, findings: Findings
) -> Terms:
    """For calls alone or puts alone. Those that are deep in the money and expire soon are worth D |F - K|.

    So they show whether the spot is of the same moment as the options, as a close often is not.
    """
    forwards, left = terms.forwards[legs.expiries], years[legs.expiries]
    depth = legs.sides * (1 - legs.strikes / forwards) / (0.05 + 0.6 * np.sqrt(left))
    is_deep = (depth > 1) & (depth < 3) & (left < _SOON) & ((legs.sides > 0) | (style is Exercise.EUROPEAN))
    ratios = ((legs.strikes + legs.sides * legs.mids / terms.discounts[legs.expiries]) / forwards)[is_deep]
    if len(ratios) < 3 or terms.spot is None:
        return terms
    ratio = float(np.median(ratios))
    scatter = np.median(abs(ratios - ratio))
    if abs(ratio - 1) < max(_SPOT_DOUBT, 3 * scatter):
        return terms
    message = f"the options deep in the money imply a spot of {ratio * terms.spot:.6g}, and not {terms.spot:.6g}"
    if given.spot is not None or abs(ratio - 1) > _LATE_SPOT:
        findings.warnings.append(f"{message}, which is used; --spot sets it")
        return terms
    findings.notes.append(f"{message}; theirs is used")
    return attrs.evolve(terms, spot=ratio * terms.spot, forwards=ratio * terms.forwards)


def warn_of_prices_below_intrinsic(terms: Terms, years: Array, legs: Legs, findings: Findings) -> None:
    """For calls alone or puts alone. A few such prices are stale; many at one expiry show that its forward is wrong."""
    bounds = legs.strikes + legs.sides * np.fmax(legs.asks, legs.mids) / terms.discounts[legs.expiries]
    forwards = terms.forwards[legs.expiries]
    is_inside = legs.sides * (forwards - legs.strikes) > 0
    is_below = is_inside & (legs.sides * (1 - bounds / forwards) > _BELOW_INTRINSIC)
    below, inside = (np.bincount(legs.expiries[mask], minlength=len(years)) for mask in (is_below, is_inside))
    wrong = np.flatnonzero(below > np.maximum(_FEW_STALE, _STALE_SHARE * inside))
    if len(wrong):
        at = wrong[-1]
        bound = np.median(bounds[is_below & (legs.expiries == at)])
        findings.warnings.append(
            f"at the maturity {years[at]:.3g}, {below[at]} options are priced below their intrinsic value: they allow "
            f"a forward of {bound:.6g}, and not {terms.forwards[at]:.6g}. Unless they are stale the volatilities are "
            "wrong; --dividend and --rate set the forwards"
        )


def _unit_spot(sheet: Sheet) -> float:
    """1 if the strikes are relative to the spot, and else NaN."""
    if "strike" not in sheet:
        return 1.0 if "moneyness" in sheet else np.nan
    return 1.0 if sheet.reading.market is not None and np.median(sheet.numbers("strike")) < 2 else np.nan


def _discounts(given: Stated, columns: Stated, evidence: Evidence, style: Exercise, findings: Findings) -> Array | None:
    years, implied, errors = evidence.years, None, np.zeros(len(evidence.years))
    stated = given.discounts if given.discounts is not None else columns.discounts
    if style is Exercise.AMERICAN and any(evidence.pairs):
        implied, errors = (
            np.exp(-evidence.american.rate * years),
            np.full(len(years), _AMERICAN_ERROR / years.max() ** 0.5),
        )
        if stated is None:
            findings.warnings.append(
                f"American prices tell the interest rate poorly. They fit {evidence.american.rate:.2%} best, which is "
                "used; give --rate"
            )
    elif style is Exercise.EUROPEAN and evidence.european is not None:
        rate, error = evidence.european.typical()
        implied, errors = (
            evidence.european.discounts(),
            np.where(evidence.european.trusted, evidence.european.errors, np.inf),
        )
        if stated is None and (rate < LOWEST_RATE or error > _WRONG_RATE) and abs(rate) * years.max() > 0.003:
            findings.warnings.append(
                f"put-call parity gives a rate of {rate:.1%}, give or take {error:.1%}, which is used; give --rate, "
                "and --exercise american if the options are"
            )
    if stated is None:
        return implied
    name = "the given rate" if given.discounts is not None else "the file's rate"
    if given.discounts is not None and columns.discounts is not None and not _is_percentage(columns.discounts, stated):
        _compare_rates(years, (name, stated), ("the file's column", columns.discounts), np.zeros(len(years)), findings)
    if implied is not None:
        _compare_rates(years, (name, stated), ("put-call parity", implied), errors, findings)
    return stated


def _is_percentage(of_column: Array, given: Array) -> bool:
    """Whether the file's rates are about 100 times the given ones, which then say how to read them."""
    ratio = np.nanmedian(np.log(of_column) / np.log(given))
    return bool(50 < ratio < 200)


def _compare_rates(
    years: Array, used: tuple[str, Array], other: tuple[str, Array], errors: Array, findings: Findings
) -> None:
    own, theirs = (np.log(1 / discounts) / years for _, discounts in (used, other))
    usable = np.flatnonzero(np.isfinite(errors + own + theirs) & (years > 1e-9))
    if not len(usable):
        return
    gaps = abs(own - theirs)[usable] - 3 * errors[usable]
    middle = np.argsort(gaps)[len(gaps) // 2]
    at = usable[middle]
    message = (
        f"{used[0]} of {own[at]:.2%} is used, and {other[0]} gives {theirs[at]:.2%} at the maturity {years[at]:.3g}"
    )
    if gaps[middle] > _WRONG_RATE:
        findings.warnings.append(message + ("" if "given" in used[0] else "; --rate sets another"))
    elif gaps[middle] > _NOTABLE_RATE:
        findings.notes.append(message)


def _compare_forwards(years: Array, used: tuple[str, Array], other: tuple[str, Array], findings: Findings) -> None:
    excess = abs(np.log(used[1] / other[1])) / (_WRONG_FORWARD * (1 + years))
    if np.sum(excess > 1) > np.sum(excess >= 0) / 4:
        at = np.nanargmax(excess)
        findings.warnings.append(
            f"the forward of the maturity {years[at]:.3g} is {used[1][at]:.6g} by {used[0]}, which is used, "
            f"and {other[1][at]:.6g} by {other[0]}"
        )
