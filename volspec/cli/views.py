"""Models and results as the terminal shows them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..symbolic.expressions.printer import text
from ..symbolic.expressions.typesetting import Typesetter
from .output import say, styled, table

if TYPE_CHECKING:
    from ..runtime.calibration.result import Fit
    from ..runtime.engines.base import Result
    from ..runtime.hedging.backtest import Backtest
    from ..runtime.hedging.swaps import Hedge
    from ..runtime.products.base import Product
    from ..symbolic.proving.verdicts import Report
    from ..symbolic.spec.model import Spec

_COLOURS = {"proved": "green", "conditional": "cyan", "unknown": "yellow", "refuted": "bold red"}

_GREEKS_IN_A_TABLE = 4  # with more, numbers would wrap in a terminal of 80 columns


def show_model(model: Spec) -> None:
    setter, process = Typesetter(), model.process
    say(styled(model.name, "bold"), *filter(None, [model.description]), "")
    say(table(None, ([left, "=", right] for left, right in model.typeset(setter)), right=[0]), "")
    rows = []
    for kind, entries in (("parameter", model.parameters), ("state", model.states)):
        rows += [[key, kind, f"{entry.value:.10g}", text(entry.range)] for key, entry in entries.items()]
    for key, entry in model.functions.items():
        rows.append([f"{key}(t)", "function", setter.formula(entry.value), text(entry.range)])
    if process.stock is not None:
        rows.append(["S", "stock", "spot", text(process.stock_range)])
    say(table(["name", "kind", "value", "range"], rows, right=[2]))
    for key, relations in (("assume", model.assumptions), ("domain", model.domain)):
        say(*(f" {key}: {setter.formula(relation)}" for relation in relations))


def show_report(report: Report, title: str, explain: bool = False) -> None:
    rows = []
    for result in report.values():
        grounds = styled(f"{result.claim}\n", "dim") + styled(result.reason)
        for key, value in result.details().items():
            grounds += styled(f"\n{key}: ", "bold") + styled(value)
        for number, step in enumerate(result.steps if explain else (), 1):
            grounds += styled(f"\n{number}. {step}")
        rows.append([result.name, styled(result.verdict, _COLOURS[result.verdict]), grounds])
    say(styled(title, "bold"), table(["check", "verdict", "why"], rows) if rows else "Nothing to check.")
    if report.facts:
        say("", table(["fact", ""], report.facts.items()))


def _listed(value: Any) -> str:
    items = [f"{key} by {item}" for key, item in value.items()] if isinstance(value, dict) else value
    return ", ".join(map(str, items)) if isinstance(items, list) else str(items)


def _price(value: float, error: float) -> str:
    """As far as the second digit of its error. A tiny price that has digits gets an exponent."""
    places = 1 - math.floor(math.log10(error)) if error > 0 else 10
    if error < abs(value) < 1e-6 and places > 12:
        return f"{value:.{min(9, places + math.floor(math.log10(abs(value))))}e}"
    return f"{value:.{min(12, max(2, places))}f}"


def show_prices(name: str, product: Product, terms: Mapping[str, Any], result: Result, fit: Fit | None) -> None:
    details = "; ".join(
        f"{key.replace('_', ' ')} {_listed(value)}" for key, value in result.details.items() if value not in ([], {})
    )
    say(styled(f"{type(product).__name__} in {name}", "bold"), result.engine + (f": {details}" if details else ""))
    if fit is not None:
        moved = ", ".join(f"{key} = {fit.values[key]:.5g}" if key in fit.values else key for key in fit.moved)
        say(f"Fitted to {len(fit.vols)} quotes with rmse {fit.rmse:.3%}: {moved}")
    values, errors = np.ravel(result.value), np.ravel(result.error)
    contracts = _term_columns(terms)
    columns = [*contracts, ("price", list(map(_price, values, errors)))]
    columns.append(("error", [f"{error:.1e}" for error in errors]))
    if result.bias is not None:
        biases = zip(np.ravel(result.bias), np.ravel(result.bias_error), strict=True)
        columns.append(("step bias", [f"{bias:z.1e} +- {noise:.0e}" for bias, noise in biases]))
    _show_columns(columns)
    greeks = [(key, [f"{slope:.5g}" for slope in np.ravel(slopes)]) for key, slopes in _slopes(product, result).items()]
    for first in range(0, len(greeks), _GREEKS_IN_A_TABLE):
        _show_columns(contracts + greeks[first : first + _GREEKS_IN_A_TABLE])


def _term_columns(terms: Mapping[str, Any]) -> list[tuple[str, list[str]]]:
    return [(name, [f"{term:g}" for term in np.ravel(grid)]) for name, grid in terms.items()]


def _show_columns(columns: list[tuple[str, list[str]]]) -> None:
    headings, cells = zip(*columns, strict=True)
    say("", table(headings, zip(*cells, strict=True), right=range(len(headings))))


def _slopes(product: Product, result: Result) -> dict[str, Any]:
    if (greeks := result.greeks) is None:
        return {}
    to_stock = {"delta": greeks.delta, "gamma": greeks.gamma} if product.needs_stock else {}
    return to_stock | {f"d/d{key}": slope for key, slope in greeks.sensitivities.items()}


def show_hedge(terms: Mapping[str, Any], hedge: Hedge, tried: Backtest | None) -> None:
    columns = {name: np.ravel(grid) for name, grid in terms.items()} | {"stock": np.ravel(hedge.stock)}
    for index, maturity in enumerate(hedge.maturities):
        columns[f"variance {maturity:.3g}y"] = np.ravel(hedge.variance_notionals[..., index])
        columns[f"as vega {maturity:.3g}y"] = np.ravel(hedge.vega_notionals[..., index])
    columns["stock alone"] = np.ravel(hedge.minimum_variance_delta)
    rows = ([f"{value:.5g}" for value in row] for row in zip(*columns.values(), strict=True))
    title = "The hedge of least variance" if hedge.has_jumps else "Replicated by"
    say("", styled(title, "bold"), table(list(columns), rows, right=range(len(columns))))
    if hedge.has_jumps:
        _show_residuals(terms, hedge)
    if tried is not None:
        record = tried.to_dict()
        say("", styled(f"Profit and loss of the hedged sale, on {record['paths']} paths", "bold"))
        figures = {"mean": tried.mean, "deviation": tried.deviation, "unhedged": record["unhedged_deviation"]}
        figures |= record["quantiles"]
        say(table(list(figures), [[f"{value:.3g}" for value in figures.values()]], right=range(len(figures))))
        if tried.foreseen_deviation is not None:
            plain = record["delta_hedged_deviation"]
            say(
                f"The model foresees a deviation of {tried.foreseen_deviation:.3g}. The plain delta leaves {plain:.3g}."
            )


def _show_residuals(terms: Mapping[str, Any], hedge: Hedge) -> None:
    say("", styled("What it leaves, as variance in a year", "bold"), "Jumps cannot be replicated.")
    columns = _term_columns(terms)
    figures = (
        ("unhedged", hedge.unhedged_variance, ".5g"),
        ("left", hedge.residual_variance, ".5g"),
        ("error", hedge.errors["residual_variance"], ".1e"),
        ("share", hedge.residual_share, ".2%"),
        ("share, stock alone", hedge.stock_alone_share, ".2%"),
    )
    _show_columns(columns + [(name, [format(value, form) for value in np.ravel(row)]) for name, row, form in figures])
