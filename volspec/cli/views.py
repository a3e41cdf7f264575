"""Models and results as the terminal shows them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..symbolic.expressions.printer import text
from ..symbolic.expressions.symbols import dt
from ..symbolic.expressions.tabulated import Tabulated
from ..symbolic.spec.swaprates import SwapRateModel
from .output import say, styled, table

if TYPE_CHECKING:
    from ..runtime.calibration.result import Fit
    from ..runtime.engines.base import Result
    from ..runtime.hedging.backtest import Backtest
    from ..runtime.hedging.swaps import Hedge
    from ..runtime.products.base import Product
    from ..symbolic.proving.verdicts import Report
    from ..symbolic.spec.model import Model

_COLOURS = {"proved": "green", "conditional": "cyan", "unknown": "yellow", "refuted": "bold red"}


def _formula(expr: Any) -> str:
    return str(expr) if isinstance(expr, Tabulated) else text(expr).replace("**", "^")


def _sde(sde: Any, model: Model, circle: bool = False) -> str:
    """The drift first, and each differential after its coefficient."""
    from ..symbolic.dynamics.calculus import split_differential
    from ..symbolic.expressions.functions import to_jets

    drift, loadings = split_differential(to_jets(sde), model.drivers)
    terms = []
    for coefficient, differential in zip((drift, *loadings), (dt, *model.drivers), strict=True):
        if coefficient != 0:
            shown = f"({_formula(coefficient)})" if coefficient.is_Add else _formula(coefficient)
            terms.append(f"{'' if shown == '1' else shown + ' '}{'o ' * (circle and differential != dt)}{differential}")
    return " + ".join(terms).replace(" + -", " - ") or "0"


def show_model(model: Model | SwapRateModel) -> None:
    say(styled(model.name, "bold"), *filter(None, [model.description]), "")
    if isinstance(model, SwapRateModel):
        sde = f"({_formula(model.drift)}) v dt + ({_formula(model.g)}) sqrt(v) dW"
        lines = [(f"d{model.state}", sde), ("dS", "S sqrt(v) dB"), ("corr(dW, dB)", _formula(model.rho))]
        lines += [] if model.xi is None else [("xi(t)", _formula(model.xi))]
        say(table(None, ([left, "=", right] for left, right in lines), right=[0]), "")
        values = ([key, f"{entry.value:.10g}", text(entry.range)] for key, entry in model.parameters.items())
        return say(table(["name", "value", "range"], values, right=[1]))
    circle = model.calculus == "stratonovich"
    equations = [(f"d{z}", _sde(sde, model, circle)) for z, sde in model.dynamics.items()]
    equations += [] if model.stock is None else [("dS", _sde(model.stock, model))]
    equations += [(f"corr({a}, {b})", _formula(value)) for (a, b), value in model.correlations.items()]
    equations += [(k, _formula(v)) for k, v in (("variance", model.variance), ("G(x)", model.curve)) if v is not None]
    say(table(None, ([left, "=", right] for left, right in equations), right=[0]), "")
    kinds = {"parameter": model.parameters, "state": model.states}
    rows = [
        [key, kind, f"{e.value:.10g}", text(e.range)] for kind, entries in kinds.items() for key, e in entries.items()
    ]
    rows += [[f"{key}(t)", "function", _formula(e.value), text(e.range)] for key, e in model.functions.items()]
    rows += [] if model.stock is None else [["S", "stock", "spot", text(model.stock_range)]]
    say(table(["name", "kind", "value", "range"], rows, right=[2]))
    for key, relations in (("assume", model.assume), ("domain", model.domain)):
        say(*(f" {key}: {_formula(relation)}" for relation in relations))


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
    rows, greeks = [], result.greeks
    slopes = [] if greeks is None else [("delta", greeks.delta), ("gamma", greeks.gamma)] * product.needs_stock
    slopes += [] if greeks is None else [(f"d/d{key}", slope) for key, slope in greeks.sensitivities.items()]
    for *row, value, error in zip(*map(np.ravel, (*terms.values(), result.value, result.error)), strict=True):
        rows.append([*(f"{term:g}" for term in row), _price(value, error), f"{error:.1e}"])
        if result.bias is not None:
            bias, noise = (np.ravel(column)[len(rows) - 1] for column in (result.bias, result.bias_error))
            rows[-1].append(f"{bias + 0.0:.1e} +- {noise:.0e}")
        rows[-1] += [f"{np.ravel(slope)[len(rows) - 1]:.5g}" for _, slope in slopes]
    accuracy = ["error"] if result.bias is None else ["error", "step bias"]
    say("", table([*terms, "price", *accuracy, *(key for key, _ in slopes)], rows, right=range(len(rows[0]))))


def show_hedge(terms: Mapping[str, Any], hedge: Hedge, tried: Backtest | None) -> None:
    columns = {name: np.ravel(grid) for name, grid in terms.items()} | {"stock": np.ravel(hedge.stock)}
    for index, maturity in enumerate(hedge.maturities):
        columns[f"variance {maturity:.3g}y"] = np.ravel(hedge.variance_notionals[..., index])
        columns[f"as vega {maturity:.3g}y"] = np.ravel(hedge.vega_notionals[..., index])
    columns["stock alone"] = np.ravel(hedge.minimum_variance_delta)
    rows = ([f"{value:.5g}" for value in row] for row in zip(*columns.values(), strict=True))
    say("", styled("Replicated by", "bold"), table(list(columns), rows, right=range(len(columns))))
    if tried is not None:
        record = tried.to_dict()
        say("", styled(f"Profit and loss of the hedged sale, on {record['paths']} paths", "bold"))
        figures = {"mean": tried.mean, "deviation": tried.deviation, "unhedged": record["unhedged_deviation"]} | record[
            "quantiles"
        ]
        say(table(list(figures), [[f"{value:.3g}" for value in figures.values()]], right=range(len(figures))))
