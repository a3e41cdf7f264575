"""Groups of options that several commands share: the product, the engine, and the market with its files."""

from __future__ import annotations

import contextlib
import functools
import inspect
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

import volspec as vs

from ..errors import InputError, unknown
from ..runtime.models.schemes import SCHEMES
from . import options

Terms = Annotated[list[str] | None, typer.Option(metavar="NUMBERS", help="One, or several with commas between.")]
Command = Callable[..., None]


def sharing(**groups: Callable[..., Any]) -> Callable[[Command], Command]:
    """Gives a command the options of these functions, and in place of them what each function returns."""

    def decorate(command: Command) -> Command:
        signatures = {name: inspect.signature(group, eval_str=True).parameters for name, group in groups.items()}
        own = [p for p in inspect.signature(command, eval_str=True).parameters.values() if p.name not in groups]

        @functools.wraps(command)
        def run(**given: Any) -> None:
            made = {}
            for name, keys in signatures.items():
                made[name] = groups[name](**{key: given.pop(key) for key in keys})
            command(**made, **given)

        everything = [*own, *(p for group in signatures.values() for p in group.values())]
        everything.sort(key=lambda p: p.default is not p.empty)  # those without a default must come first
        run.__signature__ = inspect.Signature(everything)  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in everything}
        return run

    return decorate


def _build(kind: str, name: str, base: type, given: dict[str, Any]) -> Any:
    """A product or an engine from its name on the command line, where VarianceCall is variance-call."""
    import attrs

    def option(key: str) -> str:
        return f"--{key.replace('_', '-')}" if kind == "engine" or key in ("strike", "maturity") else f"--term {key}"

    def is_one(public: str) -> bool:
        found = getattr(vs, public)
        is_subclass = isinstance(found, type) and issubclass(found, base) and found is not base
        return is_subclass and "function" not in attrs.fields_dict(found)  # which no option can give

    classes, wanted = [public for public in dir(vs) if public[0].isupper()], re.sub("[-_]", "", name.lower())
    public = next((public for public in classes if public.lower() == wanted), None)
    if public is None or not is_one(public):
        known = [re.sub("(?<=[a-z])(?=[A-Z])", "-", n).lower() for n in classes if is_one(n)]
        raise InputError(unknown(kind, name, known))
    fields = attrs.fields_dict(getattr(vs, public))
    if strangers := [key for key in given if key not in fields or not fields[key].init]:
        raise InputError(f"{option(strangers[0])} does not apply to the {kind} {name}")
    for key, field in fields.items():
        if field.default is attrs.NOTHING and key not in given:
            raise InputError(f"the {kind} {name} needs {option(key)}")
    return getattr(vs, public)(**given)


class Contracts(NamedTuple):
    product: Any
    terms: dict[str, Any]  # each on the grid of all combinations

    def to_dict(self) -> dict[str, Any]:
        return {"product": type(self.product).__name__} | {name: grid.tolist() for name, grid in self.terms.items()}


def contracts(
    product: Annotated[str, typer.Argument(metavar="PRODUCT", help="Such as call, variance-call or up-and-out-call.")],
    maturity: Terms = None,
    strike: Terms = None,
    more: Annotated[
        list[str] | None, typer.Option("--term", metavar="NAME=NUMBERS", help="Any other term, such as barrier=130.")
    ] = None,
) -> Contracts:
    import numpy as np

    from ..runtime.products.base import Product

    lists = {"maturity": maturity, "strike": strike} | {k.replace("-", "_"): [v] for k, v in options.pairs(more)}
    axes = {name: options.numbers(name, ",".join(texts)) for name, texts in lists.items() if texts}
    schedule = {"exercise": axes.pop("exercise")} if "exercise" in axes else {}
    grids = np.meshgrid(*axes.values(), indexing="ij")
    terms = {name: grid.squeeze() for name, grid in zip(axes, grids, strict=True)}
    given = {name: grid if len(axes[name]) > 1 else axes[name][0] for name, grid in terms.items()}
    return Contracts(_build("product", product, Product, given | schedule), terms)


class Engines(NamedTuple):
    name: str | None
    tuning: dict[str, Any]
    scheduler: str | None

    @contextlib.contextmanager
    def chosen(self, model: Any, product: Any = None) -> Iterator[Any]:
        """None, if nothing was asked for."""
        from ..runtime.engines.base import Engine

        name = self.name or ("pde" if "grid" in self.tuning else None)
        if name is None and list(self.tuning) == ["tolerance"] and self.scheduler is None:
            compiled, product = vs.compile(model), product or vs.Call(1, 1)
            solvers = {"fourier": vs.Fourier(), "quadrature": vs.Quadrature(), "pde": vs.PDE()}
            name = next((n for n, solver in solvers.items() if solver.objection(compiled, product) is None), None)
        engine = None
        if name or self.tuning or self.scheduler:
            engine = _build("engine", name or "monte-carlo", Engine, self.tuning)
        if self.scheduler is None:
            yield engine
        elif isinstance(engine, vs.MonteCarlo):
            with client(self.scheduler) as executor:
                yield vs.MonteCarlo(**self.tuning, executor=executor)
        else:
            raise InputError("--scheduler applies to the engine monte-carlo")


def client(address: str | None) -> Any:
    """A context that holds a dask client, or None without an address."""
    if address is None:
        return contextlib.nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs dask: install volspec's extra `cluster`") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no dask scheduler answers at {address}: {error}") from None


def engines(
    engine: Annotated[
        str | None, typer.Option(help="formula, fourier, quadrature, pde, monte-carlo or expansion.")
    ] = None,
    method: Annotated[
        str | None, typer.Option(help="Expansion: local, sabr, vol_of_variance, averaging or mixing.")
    ] = None,
    tolerance: Annotated[float | None, typer.Option(help="The error to reach.")] = None,
    grid: Annotated[str | None, typer.Option(metavar="TIME,STOCK,STATE", help="PDE: one grid's sizes.")] = None,
    paths: Annotated[int | None, typer.Option(help="Monte Carlo: 200000 for a price unless given.")] = None,
    steps_per_year: Annotated[float | None, typer.Option(help="Monte Carlo: by their bias unless given.")] = None,
    step_bias: Annotated[bool | None, typer.Option(help="Monte Carlo: measured unless steps are given.")] = None,
    scheme: Annotated[str | None, typer.Option(help=f"Monte Carlo: one of {', '.join(SCHEMES)}.")] = None,
    seed: Annotated[int | None, typer.Option(help="Monte Carlo: 0 unless given.")] = None,
    threads: Annotated[int | None, typer.Option(help="Monte Carlo: all cores unless given. History: 1.")] = None,
    control_variates: Annotated[bool | None, typer.Option(help="Monte Carlo: on unless given.")] = None,
    conditioning: Annotated[bool | None, typer.Option(help="Monte Carlo: on unless given.")] = None,
    antithetic: Annotated[bool | None, typer.Option("--antithetic", help="Monte Carlo: mirror each path.")] = None,
    sobol: Annotated[bool | None, typer.Option("--sobol", help="Monte Carlo: scrambled Sobol points.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Monte Carlo, history: a dask scheduler.")
    ] = None,
) -> Engines:
    tuning = {key: value for key, value in locals().items() if value is not None and key not in ("engine", "scheduler")}
    if grid is not None:
        tuning["grid"] = options.numbers("grid", grid)
    return Engines(engine, tuning, scheduler)


class Markets(NamedTuple):
    terms: dict[str, Any]  # those that were given
    reading: dict[str, Any]

    def read(self, path: Path, **more: Any) -> Any:
        market = vs.Market(**self.terms) if self.terms else None
        return vs.read_quotes(path, market=market, **self.terms, **self.reading, **more)

    def given_spot(self) -> Any:
        """All that a fit takes from a market."""
        return vs.Market(self.terms["spot"]) if "spot" in self.terms else None

    def market(self, quotes: Any = None) -> Any:
        """What was not given comes from options on the stock, if there are any."""
        import attrs

        is_chain = getattr(quotes, "underlying", None) == "stock"
        return attrs.evolve(quotes.market, **self.terms) if is_chain else vs.Market(**self.terms)


def _conditions(texts: list[str] | None) -> dict[str, list[str]]:
    """A column that is named twice may have either value."""
    values: dict[str, list[str]] = {}
    for heading, value in options.pairs(texts):
        values.setdefault(heading, []).append(value)
    return values


def markets(
    spot: Annotated[float | None, typer.Option(help="Today's stock price; else that of the quotes, or 1.")] = None,
    rate: Annotated[
        str | None, typer.Option("--rate", metavar="RATE", help="Continuously compounded, or a saved curve.")
    ] = None,
    dividend: Annotated[str | None, typer.Option(metavar="YIELD", help="The dividend yield, or a saved curve.")] = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="DATE", help="Quotes: when they were taken, in New York.")
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="ROLE=HEADING", help="Quotes: what a column is. Repeatable.")
    ] = None,
    quoted: Annotated[str | None, typer.Option(help="Quotes: what they are; price, vol or percent.")] = None,
    dates: Annotated[str | None, typer.Option(help="Quotes: the order in 03/04/2024; dmy or mdy.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="Quotes: the decimal mark.")] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Quotes: keep only these rows. Repeatable.")
    ] = None,
    expiry: Annotated[
        str | None, typer.Option(metavar="DATE", help="Quotes: the expiry, if the file has none.")
    ] = None,
    exercise: Annotated[str | None, typer.Option(help="Quotes: their style; european or american.")] = None,
    calendar: Annotated[str | None, typer.Option(help="Quotes: an exchange's code, such as XEUR, or 24/7.")] = None,
) -> Markets:
    terms: dict[str, Any] = {}
    for name, text in (("rate", rate), ("dividend", dividend)):
        if text is not None:
            terms[name] = vs.load_curve(text) if text.endswith(".json") else options.number(name, text)
    if spot is not None:
        terms["spot"] = spot
    reading = {
        "as_of": as_of,
        "columns": dict(options.pairs(column)),
        "quoted": quoted,
        "dates": dates,
        "decimal": decimal,
        "where": _conditions(where),
        "expiry": expiry,
        "exercise": exercise,
        "calendar": calendar,
    }
    return Markets(terms, reading)
