"""The commands that work on quotes alone: curve and repair."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

import volspec as vs

from ...errors import InputError
from .. import groups, output
from ..options import Json

File = Annotated[Path, typer.Argument(metavar="FILE", help="Quotes, as CSV or xlsx.")]

_JUST_BEFORE = 1 - 1e-12  # a maturity, at which a flat curve jumps
_MOST_VIOLATIONS = 10  # on the screen
_PERCENTAGES = {
    "swap vol": "vols",
    "bid": "bids",
    "ask": "asks",
    "curve": "curve_vols",
    "entropy": "entropy_vols",
    "gamma": "gamma_vols",
    "from wings": "wing_shares",
}


def describe(quotes: Any, dropped: Any = None) -> dict[str, Any]:
    """What the reader made of a file."""
    as_of = getattr(quotes, "as_of", None)
    counts = dict(getattr(quotes, "dropped", {}) if dropped is None else dropped)
    return {
        "as_of": as_of and as_of.isoformat(" ", "minutes"),
        "dropped": counts,
        "notes": list(getattr(quotes, "notes", ())),
        "warnings": list(getattr(quotes, "warnings", ())),
    }


def say_reading(record: dict[str, Any]) -> None:
    dropped = ", ".join(f"{count} {cause}" for cause, count in record["dropped"].items())
    if record["as_of"]:
        output.say(f"As of {record['as_of']}.")
    if dropped:
        output.say(f"Dropped: {dropped}.")
    output.say(*(f"Note: {note}." for note in record["notes"]))


@groups.sharing(markets=groups.markets)
def curve(
    markets: groups.Markets,
    source: File,
    target: Annotated[Path | None, typer.Option("-o", "--output", metavar="OUT.json", help="Save the curve.")] = None,
    interpolation: Annotated[str, typer.Option(help="Of forward variance: tension or flat.")] = "tension",
    tension: Annotated[float, typer.Option(help="The least tension, for each year.")] = 1.0,
    within_spread: Annotated[bool, typer.Option("--within-spread", help="The smoothest within bid and ask.")] = False,
    holiday: Annotated[
        list[str] | None, typer.Option(metavar="DATE", help="A day without variance. Repeatable.")
    ] = None,
    wings: Annotated[str, typer.Option(help="Beyond the quoted strikes: flat or linear.")] = "flat",
    as_json: Json = False,
) -> None:
    """Turn option or swap quotes into variance swap volatilities, the VIX and a forward variance curve."""
    from ...runtime.products.observed import VIX_YEARS
    from ...runtime.quotes.replication import WINGS

    quotes = markets.read(source)
    found = vs.replicate(quotes, wings) if isinstance(quotes, vs.OptionQuotes) else None
    swaps = quotes if found is None else found.swaps
    holidays = [_holiday(day, quotes, markets.reading) for day in holiday or ()]
    fitted = vs.variance_curve(swaps, interpolation, tension=tension, within_spread=within_spread, holidays=holidays)
    years = swaps.maturities
    record = describe(quotes, None if found is None else found.dropped)
    record |= {"maturities": years.tolist(), "vols": swaps.vols.tolist(), "vix": None}
    if years.min() <= VIX_YEARS <= years.max():
        record["vix"] = 100 * float(fitted.swap_volatility(VIX_YEARS))
    if found is not None:
        record |= found.to_dict()
        record["warnings"] += found.warnings
    record["curve_vols"] = fitted.swap_volatility(years).tolist()
    record["forward_variances"] = fitted(years * _JUST_BEFORE).tolist()
    if target is not None:
        fitted.save(target)
    if as_json:
        return output.print_json(record)
    _show_curve(record)
    if found is not None:
        output.say(f"Wings: {WINGS[wings]}.")
    say_reading(record)
    output.say_saved(target)


def _show_curve(record: dict[str, Any]) -> None:
    columns = {"maturity": [f"{years:.4f}" for years in record["maturities"]]}
    if "forwards" in record:
        columns["forward"] = [f"{forward:.6g}" for forward in record["forwards"]]
    for heading, key in _PERCENTAGES.items():
        if record.get(key):
            columns[heading] = [f"{value:.2%}" for value in record[key]]
    columns["forward vol"] = [f"{value**0.5:.2%}" for value in record["forward_variances"]]
    output.say(output.table(list(columns), zip(*columns.values(), strict=True), right=range(len(columns))), "")
    output.say("VIX: no two maturities bracket 30 days." if record["vix"] is None else f"VIX: {record['vix']:.4f}")


def _holiday(day: str, quotes: Any, reading: Any) -> tuple[float, float]:
    """From the close before that day until its own."""
    from ...runtime.calendars import dates, exchanges as calendars

    if (as_of := getattr(quotes, "as_of", None)) is None:
        raise InputError("--holiday needs the date of the quotes; give --as-of")
    calendar = calendars.calendar_named(reading.get("calendar") or getattr(quotes, "calendar", None))
    close = calendar.hours(calendar.read(day.lower(), reading.get("dates")).day).closes
    return dates.years_between(as_of, close - dt.timedelta(1)), dates.years_between(as_of, close)


@groups.sharing(markets=groups.markets)
def repair(
    markets: groups.Markets,
    source: File,
    target: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="OUT.csv", help="Save the clean calls.")
    ] = None,
    by_spread: Annotated[
        bool, typer.Option("--by-spread", help="Weigh a change by one over the bid-ask spread.")
    ] = False,
    within_spread: Annotated[bool, typer.Option("--within-spread", help="Stay within bid and ask.")] = False,
    as_json: Json = False,
) -> None:
    """Find static arbitrage among option quotes, and the nearest quotes without any."""
    quotes = markets.read(source)
    with output.progress("repairing"):
        result = vs.repair(quotes, "spread" if by_spread else None, within_spread)
    if target is not None:
        result.quotes.save(target)
    before, changed = result.violations_before, int((result.changes != 0).sum())
    record = describe(quotes) | {"quotes": len(quotes), "changed": changed, "l1_change": result.l1_change}
    record |= {"violations_before": len(before), "violations_after": len(result.violations_after)}
    if as_json:
        listed = [{"kind": v.kind, "size": v.size, "lines": quotes.lines[list(v.quotes)].tolist()} for v in before]
        return output.print_json(record | {"violations": listed})
    kinds = ", ".join(f"{count} {kind}" for kind, count in Counter(v.kind for v in before).items())
    finding = f"with violations: {kinds}" if before else "free of arbitrage"
    output.say(output.styled(f"{len(quotes)} quotes, {finding}", "bold"))
    if before:
        worst = sorted(before, key=lambda violation: -violation.size)[:_MOST_VIOLATIONS]
        output.say("", output.table(["size", "the largest"], ([f"{v.size:.1e}", v] for v in worst)), "")
        output.say(f"{changed} prices moved, by {result.l1_change:.6f} of the forward in all.")
    say_reading(record)
    output.say_saved(target)
