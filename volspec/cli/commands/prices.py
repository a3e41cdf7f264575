"""The commands that work on a product: price and hedge."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import volspec as vs

from ...errors import InputError
from .. import groups, options, output
from ..options import Json, Settings, Spec

FitTo = Annotated[
    Path | None, typer.Option("--fit", metavar="FILE", help="Fit to these quotes first. --set values stay fixed.")
]
Check = Annotated[bool, typer.Option(help="Refuse a model that fails a check.")]
_shared = groups.sharing(contracts=groups.contracts, markets=groups.markets, engines=groups.engines)


def prepared(
    spec: str, settings: list[str] | None, source: Path | None, markets: groups.Markets
) -> tuple[Any, Any, Any, Any]:
    """The model, its market, the quotes and the fit. One that can take the market's curve keeps its parameters."""
    model = options.load(spec, settings)
    if source is None:
        return model, markets.market(), None, None
    from ...fitted_functions import free_curve_function, with_curve

    quotes, held = markets.read(source), [name for name, _ in options.pairs(settings)]
    market, function = markets.market(quotes), free_curve_function(model, held)
    swaps = vs.replicate(quotes).swaps if function and isinstance(quotes, vs.OptionQuotes) else quotes
    if model.curve_argument:  # the curve is given apart from the equations, and there is nothing else to fit
        return with_curve(model, model.curve_argument, vs.variance_curve(swaps)), market, quotes, None
    with output.progress("fitting"):
        fitted = vs.fit(model, swaps, market, fixed=held)
    return fitted.model, market, quotes, fitted


@_shared
def price(
    spec: Spec,
    contracts: groups.Contracts,
    markets: groups.Markets,
    engines: groups.Engines,
    settings: Settings = None,
    source: FitTo = None,
    greeks: Annotated[bool, typer.Option("--greeks", help="With the sensitivity to every value.")] = False,
    check: Check = True,
    as_json: Json = False,
) -> None:
    """Price a product, for every combination of its terms. Maturities are years."""
    from .. import views

    model, market, _, fitted = prepared(spec, settings, source, markets)
    with engines.chosen(model, contracts.product) as engine, output.progress("pricing") as report:
        if greeks:
            result = vs.greeks(model, contracts.product, market, engine, check=check)
        else:
            result = vs.price(model, contracts.product, market, engine, check=check, progress=report)
    if as_json:
        return output.print_json(_record(model, contracts, fitted) | result.to_dict())
    views.show_prices(model.name, contracts.product, contracts.terms, result, fitted)


@_shared
def hedge(
    spec: Spec,
    contracts: groups.Contracts,
    markets: groups.Markets,
    engines: groups.Engines,
    settings: Settings = None,
    source: FitTo = None,
    swaps: Annotated[
        str | None, typer.Option(metavar="MATURITIES", help="With commas, or none. Else they are chosen.")
    ] = None,
    rebalances: Annotated[
        int | None, typer.Option("--backtest", metavar="DATES", help="Try it on simulated paths.")
    ] = None,
    true_model: Annotated[str | None, typer.Option(metavar="SPEC", help="The model of the back-test's paths.")] = None,
    check: Check = True,
    as_json: Json = False,
) -> None:
    """The stock and variance swaps that replicate a product, or with jumps leave the least variance."""
    from .. import views

    if true_model is not None and rebalances is None:
        raise InputError("--true-model applies to --backtest")
    model, market, _, fitted = prepared(spec, settings, source, markets)
    product, maturities, tried = contracts.product, _swap_maturities(swaps), None
    with engines.chosen(model, product) as engine, output.progress("hedging"):
        found = vs.hedge(model, product, market, engine, swaps=maturities, check=check)
        if rebalances is not None:
            truth = true_model and vs.load(true_model)
            paths = engine if isinstance(engine, vs.MonteCarlo) else None
            tried = vs.backtest(
                model, product, market, paths, swaps=maturities, rebalances=rebalances, true_model=truth, check=check
            )
    if as_json:
        record = _record(model, contracts, fitted) | found.to_dict()
        if tried is not None:
            record["backtest"] = tried.to_dict()
        return output.print_json(record)
    views.show_prices(model.name, product, contracts.terms, found.price, fitted)
    views.show_hedge(contracts.terms, found, tried)


def _record(model: Any, contracts: groups.Contracts, fitted: Any) -> dict[str, Any]:
    record = {"model": model.name, "values": model.values} | contracts.to_dict()
    if fitted is not None:
        record["fit"] = fitted.to_dict()
    return record


def _swap_maturities(text: str | None) -> list[float] | None:
    if text is None:
        return None
    return [] if text.lower() == "none" else options.numbers("swaps", text)
