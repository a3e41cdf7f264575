"""The commands under `volspec derive`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import volspec as vs

from .. import options, output, targets
from ..options import Json, Settings, Spec

app = typer.Typer(help="Work out the missing half of a model.", no_args_is_help=True, rich_markup_mode=None)

Target = Annotated[Path | None, typer.Option("-o", "--output", metavar="OUT.toml", help="Save the resulting model.")]
Moving = Annotated[str | None, typer.Option(metavar="NAMES", help="What may move, with commas. Else the states.")]
Limit = Annotated[float, typer.Option("--time-limit", metavar="SECONDS")]


def _command(function: targets.Command) -> targets.Command:
    return app.command()(targets.tested(function, saves_a_spec=True))


def _derive(name: str, spec: str, settings: list[str] | None, *more: Any, **keywords: Any) -> Any:
    model = options.load(spec, settings)
    with output.progress("deriving"):
        return getattr(vs.derive, name)(model, *more, **keywords)


def _present(as_json: bool, record: Any = None, model: Any = None, target: Path | None = None) -> None:
    from ...symbolic.expressions.printer import text
    from .. import views

    if model is not None and target is not None:
        vs.save(model, target)
    if as_json:
        shown = {} if record is None else record.to_dict()
        if model is not None:
            shown = shown | {"curve": None if model.curve is None else text(model.curve), "spec": vs.to_toml(model)}
        output.print_json(shown)
        return
    if record is not None:
        output.say(repr(record))
    if model is not None:
        views.show_model(model)
        output.say_saved(target)


@_command
def curve(
    spec: Spec, target: Target = None, settings: Settings = None, limit: Limit = 60, as_json: Json = False
) -> None:
    """The forward variance curve, from the dynamics."""
    _present(as_json, model=_derive("curve", spec, settings, time_limit=limit), target=target)


@_command
def dynamics(spec: Spec, moving: Moving = None, limit: Limit = 60, as_json: Json = False) -> None:
    """The drifts and covariances that the curve allows. The status is 1 if nothing fits."""
    found = _derive("dynamics", spec, None, moving, time_limit=limit)
    _present(as_json, found)
    raise typer.Exit(0 if found.exists else output.REFUTED)


@_command
def recalibration(spec: Spec, limit: Limit = 60, as_json: Json = False) -> None:
    """Which parameters may be refitted daily."""
    _present(as_json, _derive("recalibration", spec, None, time_limit=limit))


@_command
def realisation(
    spec: Spec,
    volatility: Annotated[list[str], typer.Option(metavar="B", help="In u(x) and its integral U(x). One a driver.")],
    moving: Moving = None,
    of_logarithm: Annotated[bool, typer.Option("--of-logarithm", help="The volatilities are those of log u.")] = False,
    target: Target = None,
    limit: Limit = 60,
    as_json: Json = False,
) -> None:
    """The factor model of a curve with given volatilities. The status is 1 if it leaves the spec's family."""
    found = _derive("realisation", spec, None, volatility, moving, of_logarithm=of_logarithm, time_limit=limit)
    _present(as_json, found, found.model, target)
    if not found.exists:
        is_unknown = found.boundary is not None and found.boundary.verdict == "unknown"
        raise typer.Exit(output.UNKNOWN if is_unknown else output.REFUTED)


@_command
def curve_volatility(spec: Spec, limit: Limit = 60, as_json: Json = False) -> None:
    """The volatilities beta and gamma of forward variance and variance swaps."""
    _present(as_json, _derive("curve_volatility", spec, None, time_limit=limit))


@_command
def fitted(
    spec: Spec,
    today: Annotated[str, typer.Argument(metavar="CURVE", help="Today's forward variance, an expression in x.")],
    by: Annotated[str, typer.Option(help="scaling or level.")] = "scaling",
    target: Target = None,
    settings: Settings = None,
    limit: Limit = 60,
    as_json: Json = False,
) -> None:
    """The model changed so that it starts from a given curve."""
    _present(as_json, model=_derive("fitted", spec, settings, today, by=by, time_limit=limit), target=target)


@_command
def coordinates(
    spec: Spec,
    states: Annotated[list[str], typer.Argument(metavar="NAME=EXPRESSION...", help="The new states.")],
    target: Target = None,
    settings: Settings = None,
    limit: Limit = 60,
    as_json: Json = False,
) -> None:
    """The model in new states, by Itô's formula."""
    model = _derive("coordinates", spec, settings, dict(options.pairs(states)), time_limit=limit)
    _present(as_json, model=model, target=target)


@_command
def share_measure(
    spec: Spec, target: Target = None, settings: Settings = None, limit: Limit = 60, as_json: Json = False
) -> None:
    """The model with the stock as numeraire."""
    _present(as_json, model=_derive("share_measure", spec, settings, time_limit=limit), target=target)


@_command
def entropy_curve(spec: Spec, limit: Limit = 60, as_json: Json = False) -> None:
    """The expected variance under the share measure."""
    _present_curve(as_json, "H", _derive("entropy_curve", spec, None, time_limit=limit))


@_command
def log_contract_curve(spec: Spec, limit: Limit = 60, as_json: Json = False) -> None:
    """The curve behind the VIX, which differs from G where the stock jumps."""
    _present_curve(as_json, "L", _derive("log_contract_curve", spec, None, time_limit=limit))


def _present_curve(as_json: bool, name: str, formula: Any) -> None:
    from ...symbolic.expressions.printer import text

    if as_json:
        output.print_json({"curve": text(formula)})
    else:
        output.say(f"{name}(x) = {text(formula)}")


@_command
def swap_rate_volatility(spec: Spec, settings: Settings = None, limit: Limit = 60, as_json: Json = False) -> None:
    """Carr and Sun's test of whether the swap rate's volatility is stationary."""
    _present(as_json, _derive("swap_rate_volatility", spec, settings, time_limit=limit))
