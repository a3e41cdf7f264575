"""The commands that give numbers: price and fit."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

import volspec as vs

from ..errors import InputError, unknown
from . import options, output
from .options import Json, Settings, Spec

Terms = Annotated[list[str] | None, typer.Option(metavar="NUMBERS", help="One, or several with commas between.")]
Spot = Annotated[float, typer.Option(help="Today's stock price.")]


def _kinds(base: type) -> dict[str, Any]:
    """The public classes of one kind, by their names on the command line: VarianceCall is variance-call."""
    classes = (getattr(vs, name) for name in dir(vs) if name[0].isupper())
    found = (
        c for c in classes if isinstance(c, type) and issubclass(c, base) and c not in (vs.Payoff, vs.EuropeanPayoff)
    )
    return {re.sub("(?<=[a-z])(?=[A-Z])", "-", c.__name__).lower(): c for c in found}


def _build(kind: str, name: str, base: type, given: dict[str, Any]) -> Any:
    """A product or an engine from its name and the options that were set."""
    import attrs

    known = _kinds(base)
    matches = [c for key, c in known.items() if key.replace("-", "") == re.sub("[-_]", "", name.lower())]
    if not matches:
        raise InputError(unknown(kind, name, known))
    fields = attrs.fields_dict(matches[0])
    for key in given.keys() - fields.keys():
        raise InputError(f"{_option(key, kind)} does not apply to the {kind} {name}")
    for key, field in fields.items():
        if field.default is attrs.NOTHING and key not in given:
            raise InputError(f"the {kind} {name} needs {_option(key, kind)}")
    return matches[0](**given)


@contextlib.contextmanager
def _on_cluster(engine: Any, address: str | None) -> Iterator[Any]:
    import attrs

    if address is None:
        yield engine
        return
    if not isinstance(engine, vs.MonteCarlo):
        raise InputError("--scheduler applies to the engine monte-carlo")
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs dask: install volspec's extra `cluster`") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no dask scheduler answers at {address}: {error}") from None
    with client:
        yield attrs.evolve(engine, executor=client)


def _option(key: str, kind: str) -> str:
    return f"--{key.replace('_', '-')}" if kind == "engine" or key in ("strike", "maturity") else f"--term {key}"


def price(
    spec: Spec,
    product: Annotated[str, typer.Argument(metavar="PRODUCT", help="Such as call, variance-call or up-and-out-call.")],
    maturity: Terms = None,
    strike: Terms = None,
    more: Annotated[
        list[str] | None, typer.Option("--term", metavar="NAME=NUMBERS", help="Any other term, such as barrier=130.")
    ] = None,
    spot: Spot = 1.0,
    rate: Annotated[float, typer.Option(help="Continuously compounded.")] = 0.0,
    dividend: Annotated[float, typer.Option(help="The dividend yield.")] = 0.0,
    settings: Settings = None,
    quotes: Annotated[
        Path | None, typer.Option("--fit", metavar="FILE", help="Fit to these quotes first. --set values stay fixed.")
    ] = None,
    engine: Annotated[
        str | None, typer.Option(help="formula, fourier, pde or monte-carlo. Else the most exact that applies.")
    ] = None,
    tolerance: Annotated[float | None, typer.Option(help="The error to reach.")] = None,
    grid: Annotated[str | None, typer.Option(metavar="TIME,STOCK,STATE", help="PDE: one grid's sizes.")] = None,
    paths: Annotated[int | None, typer.Option(help="Monte Carlo: 200000 unless given.")] = None,
    steps_per_year: Annotated[float | None, typer.Option(help="Monte Carlo: at least daily unless given.")] = None,
    scheme: Annotated[str | None, typer.Option(help="Monte Carlo: auto, euler, milstein, qe or exact.")] = None,
    seed: Annotated[int | None, typer.Option(help="Monte Carlo: 0 unless given.")] = None,
    threads: Annotated[int | None, typer.Option(help="Monte Carlo: all cores unless given.")] = None,
    control_variates: Annotated[bool | None, typer.Option(help="Monte Carlo: on unless given.")] = None,
    conditioning: Annotated[bool | None, typer.Option(help="Monte Carlo: on unless given.")] = None,
    antithetic: Annotated[bool | None, typer.Option("--antithetic", help="Monte Carlo: mirror each path.")] = None,
    sobol: Annotated[bool | None, typer.Option("--sobol", help="Monte Carlo: scrambled Sobol points.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Monte Carlo: a dask scheduler.")] = None,
    check: Annotated[bool, typer.Option(help="Refuse a model that fails a check.")] = True,
    as_json: Json = False,
) -> None:
    """Price a product, for every combination of its terms. Maturities are years."""
    import numpy as np

    from ..runtime.engine import Engine
    from ..runtime.products.base import Product
    from . import views

    lists = {"maturity": maturity, "strike": strike} | {k.replace("-", "_"): [v] for k, v in options.pairs(more)}
    axes = {k: [options.number(k, n) for text in v for n in text.split(",")] for k, v in lists.items() if v}
    schedule = {"exercise": axes.pop("exercise")} if "exercise" in axes else {}
    grids = np.meshgrid(*axes.values(), indexing="ij")
    terms = {name: grid.squeeze() for name, grid in zip(axes, grids, strict=True)}
    contract = _build(
        "product", product, Product, {k: v if len(axes[k]) > 1 else axes[k][0] for k, v in terms.items()} | schedule
    )
    tuning: dict[str, Any] = {
        "paths": paths,
        "steps_per_year": steps_per_year,
        "scheme": scheme,
        "seed": seed,
        "threads": threads,
    }
    tuning |= {
        "control_variates": control_variates,
        "conditioning": conditioning,
        "antithetic": antithetic,
        "sobol": sobol,
    }
    tuning = {key: value for key, value in (tuning | {"tolerance": tolerance}).items() if value is not None}
    model, market = options.load(spec, settings), vs.Market(spot, rate, dividend)
    if grid is not None:
        engine, tuning["grid"] = engine or "pde", [options.number("grid", size) for size in grid.split(",")]
    if engine is None and list(tuning) == ["tolerance"] and scheduler is None:
        compiled, exact = vs.compile(model), {"fourier": vs.Fourier(), "pde": vs.PDE()}
        applies = (name for name, e in exact.items() if e.objection(compiled, contract) is None)
        engine = next(applies, "monte-carlo") if isinstance(compiled, vs.CompiledModel) else "pde"
    chosen = _build("engine", engine or "monte-carlo", Engine, tuning) if engine or tuning or scheduler else None
    fitted = None
    with _on_cluster(chosen, scheduler) as chosen, output.progress("pricing") as report:
        if quotes is not None:
            held = [name for name, _ in options.pairs(settings) if name in model.values]
            fitted = vs.fit(model, vs.read_quotes(quotes), market, fixed=held)
            model = fitted.model
        result = vs.price(model, contract, market, chosen, check=check, progress=report)
    if as_json:
        record = {"model": model.name, "product": type(contract).__name__, "values": model.values}
        record |= {name: grid.tolist() for name, grid in terms.items()} | result.to_dict()
        return output.print_json(record | ({} if fitted is None else {"fit": fitted.to_dict()}))
    views.show_prices(model.name, contract, terms, result, fitted)


def fit(
    spec: Spec,
    quotes: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV file with the columns maturity and vol.")],
    target: Annotated[Path | None, typer.Option("-o", "--output", metavar="OUT.toml", help="Save the result.")] = None,
    settings: Settings = None,
    fixed: Annotated[list[str] | None, typer.Option("--fix", metavar="NAME", help="Keep a value. Repeatable.")] = None,
    spot: Spot = 1.0,
    as_json: Json = False,
) -> None:
    """Fit a model's curve to variance swap quotes."""
    from . import views

    options.refuse_to_overwrite(target, [spec, quotes])
    model = options.load(spec, settings)
    with output.progress("fitting"):
        result = vs.fit(model, vs.read_quotes(quotes), vs.Market(spot), fixed=fixed or ())
    if target is not None:
        vs.save(result.model, target)
    if as_json:
        return output.print_json({"model": model.name} | result.to_dict())
    views.show_fit(model.values, result)
    if target is not None:
        output.say("", f"Saved as {target}.")
