"""The command fit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

import volspec as vs

from ...errors import InputError
from .. import groups, options, output
from ..options import Json, Settings, Spec
from .markets import describe, say_reading

Span = Annotated[str | None, typer.Option(metavar="LEAST,GREATEST", help="Keep only the quotes within.")]


class Fitting(NamedTuple):
    settings: list[str] | None
    pieces: dict[str, list[float]]
    keywords: dict[str, Any]  # of `vs.fit`

    def model(self, spec: str) -> Any:
        model = options.load(spec, self.settings)
        return vs.derive.piecewise(model, self.pieces) if self.pieces else model


def fitting(
    settings: Settings = None,
    fixed: Annotated[list[str] | None, typer.Option("--fix", metavar="NAME", help="Keep a value. Repeatable.")] = None,
    weights: Annotated[
        str | None, typer.Option(help="balanced; or equal, maturity, spread, vega or a number, for all files or each.")
    ] = None,
    within_spread: Annotated[
        bool, typer.Option("--within-spread", help="Hardly count errors within bid and ask.")
    ] = False,
    maturities: Span = None,
    moneyness: Span = None,
    piecewise: Annotated[
        list[str] | None, typer.Option(metavar="NAME=TIMES", help="A parameter changes then. Repeatable.")
    ] = None,
    previous: Annotated[
        str | None, typer.Option(metavar="SPEC", help="An earlier fit, of which this is a refit.")
    ] = None,
    penalty: Annotated[
        float,
        typer.Option(help="The weight of squared moves from --previous, or else SPEC; in a history, the day before."),
    ] = 0.0,
    staged: Annotated[
        bool, typer.Option("--staged", help="Repair; then swaps, at the money, trial and final.")
    ] = False,
    states_only: Annotated[bool, typer.Option("--states-only", help="Keep all parameters.")] = False,
    starts: Annotated[int | None, typer.Option(help="How many starting points to try.")] = None,
    knots: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[=TIMES]", help="A declared function moves too, at knots. Repeatable."),
    ] = None,
    no_knots: Annotated[
        bool, typer.Option("--no-knots", help="Today's curve goes through the swaps, however narrow the strikes.")
    ] = False,
    roughness: Annotated[
        float | None, typer.Option(help="The weight of a function's bends; 1e-5 unless given.")
    ] = None,
) -> Fitting:
    rules = [rule if rule.isalpha() else options.number("weights", rule) for rule in (weights or "equal").split(",")]
    given_spans = {"maturities": maturities, "moneyness": moneyness}
    spans = {name: options.numbers(name, text) for name, text in given_spans.items() if text}
    keywords = {
        "fixed": fixed or (),
        "weights": rules if len(rules) > 1 else rules[0],
        "within_spread": within_spread,
        "previous": vs.load(previous) if previous else None,
        "penalty": penalty,
        "staged": staged,
        "states_only": states_only,
        "starts": starts,
    }
    if knots and no_knots:
        raise InputError("give --knots or --no-knots, not both")
    if knots or no_knots:
        keywords["knots"] = dict(map(_function_and_times, knots)) if knots else False
    if roughness is not None:
        keywords["roughness"] = roughness
    pieces = {name: options.numbers(name, times) for name, times in options.pairs(piecewise)}
    return Fitting(settings, pieces, keywords | spans)


def _function_and_times(text: str) -> tuple[str, list[float] | None]:
    name, has_times, times = text.partition("=")
    return name.strip(), options.numbers("knots", times) if has_times else None


@groups.sharing(fitting=fitting, markets=groups.markets, engines=groups.engines)
def fit(
    fitting: Fitting,
    markets: groups.Markets,
    engines: groups.Engines,
    spec: Spec,
    sources: Annotated[list[Path] | None, typer.Argument(metavar="FILE...", help="Swap or option quotes.")] = None,
    vix: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="VIX futures or options. Repeatable.")] = None,
    target: Annotated[Path | None, typer.Option("-o", "--output", metavar="OUT.toml", help="Save the result.")] = None,
    as_json: Json = False,
) -> None:
    """Fit a model to any mix of variance swaps, options, and VIX futures and options."""
    from ...calibration import must_stay_constant

    if not sources and not vix:
        raise InputError("give a FILE of quotes, or --vix FILE")
    model = fitting.model(spec)
    quotes = [markets.read(path) for path in sources or ()]
    quotes += [markets.read(path, underlying="vix") for path in vix or ()]
    before = fitting.keywords["previous"] or (model if fitting.keywords["penalty"] else None)
    keywords: dict[str, Any] = {**fitting.keywords, "previous": before}
    with engines.chosen(model) as engine, output.progress("fitting"):
        result = vs.fit(model, quotes, markets.given_spot(), engine, **keywords)
    unsaved = _save(result.model, target)
    advice = {} if before or result.interrupted else must_stay_constant(model)
    constant = [text for text in advice if {*map(str, model.read(text).free_symbols)} & {*result.moved}]
    if as_json:
        record = {"model": model.name} | result.to_dict()
        record |= {"keep_constant": constant, "files": list(map(describe, quotes))}
        output.print_json(record | {"error": unsaved} if unsaved else record)
    else:
        _show(model.values, result)
        for own in quotes:
            say_reading(describe(own))
        if constant:
            output.say(f"In a refit {' and '.join(constant)} must stay constant, or swaps admit arbitrage.")
        if not unsaved:
            output.say_saved(target)
    if unsaved:
        output.complain("error", unsaved)
        raise typer.Exit(output.BAD_INPUT)
    raise typer.Exit(output.INTERRUPTED if result.interrupted else 0)


def _save(model: Any, target: Path | None) -> str | None:
    """Why it failed, if it did. A disk may fill up during a fit, whose values are then still to be shown."""
    try:
        if target is not None:
            vs.save(model, target)
    except InputError as error:
        return str(error)
    return None


def _show(start: Mapping[str, float], result: Any) -> None:
    heading = f"{result.model.name} fitted to {len(result.vols)} quotes: rmse {result.rmse:.3%}"
    output.say(output.styled(heading, "bold"), f"{result.stop.explanation.capitalize()}.")
    kinds = [f"{kind}s by {result.engines[kind]}, {error:.3%}" for kind, error in result.by_kind.items()]
    if len(kinds) > 1:
        kinds.append(f"joint error {result.joint_error:.1%}")
    output.say("; ".join(kinds), "")
    rows = [_value_row(name, start, result) for name in result.moved]
    output.say(output.table(["name", "start", "fitted", "standard error", ""], rows, right=[1, 2, 3]), "")
    for name, fields in result.curves.items():
        if "times" in fields:
            knots = [
                [f"{time:.4f}", f"{value:.6g}"] for time, value in zip(fields["times"], fields["values"], strict=True)
            ]
            output.say(output.table(["knot", name], knots, right=[0, 1]), "")
    headings = ["quotes", "maturity", "count", "mean error", "rmse", "largest"]
    output.say(output.table(headings, map(_error_row, result.by_maturity), right=range(1, len(headings))), "")


def _value_row(name: str, start: Mapping[str, float], result: Any) -> list[str]:
    numbers = [f"{start[name]:.6g}", f"{result.values[name]:.6g}"] if name in start else ["", "a curve"]
    error = result.standard_errors.get(name, math.inf)
    remarks = []
    if name in result.at_bound:
        remarks.append("on a bound")
    if name in result.unidentified:
        remarks.append("not identified")
    return [name, *numbers, f"{error:.2g}" if math.isfinite(error) else "", ", ".join(remarks)]


def _error_row(row: Mapping[str, Any]) -> list[Any]:
    errors = f"{row['mean']:+.2%}", f"{row['rmse']:.2%}", f"{row['largest']:+.2%}"
    return [row["kind"], f"{row['maturity']:.4f}", row["quotes"], *errors]
