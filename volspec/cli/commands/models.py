"""The commands that work on equations: list, show, check and generate."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

import typer

from ... import api, specs
from ...errors import DerivationError, InputError
from .. import options, output
from ..options import Json, Settings, Spec


def list_models(as_json: Json = False) -> None:
    """List the catalogue."""
    records = [_record(api.load(name)) for name in specs.names()]
    if as_json:
        return output.print_json({"models": records})
    rows = []
    for record in records:
        structure, engines = ", ".join(record["structure"]), ", ".join(record["engines"])
        rows.append([output.styled(record["name"], "bold"), structure, engines, record["description"]])
    output.say(output.table(["model", "structure", "engines", "description"], rows))


def _record(model: Any) -> dict[str, Any]:
    from ...codegen.parts.factors import factor_objection
    from ...symbolic.derivations.curve import seems_closed
    from ...symbolic.spec.model import Model
    from ...symbolic.structure.states import structure_of
    from ...symbolic.structure.transforms import local_volatility_of, transform_of

    if not isinstance(model, Model):
        names = {"name": model.name, "states": [str(model.state)], "description": model.description}
        return names | {"structure": ["swap rate"], "engines": ["pde", "monte-carlo"]}
    engines = []
    if seems_closed(model) or local_volatility_of(model):
        engines.append("formula")
    with contextlib.suppress(DerivationError):
        if transform_of(model):
            engines.append("fourier")
    follows = model.short_variance if model.curve is None else model.curve
    if not factor_objection(model, follows) and seems_closed(model):
        engines.append("quadrature")
    if len(model.states) <= 2 and not model.domain:
        engines.append("pde")
    engines.append("monte-carlo")
    names = {"name": model.name, "states": list(map(str, model.states)), "description": model.description}
    return names | {"structure": structure_of(model).describe(), "engines": engines}


def show(
    spec: Spec,
    settings: Settings = None,
    toml: Annotated[bool, typer.Option("--toml", help="Print the model as a spec file.")] = False,
    latex: Annotated[bool, typer.Option("--latex", help="Print the equations and proofs as LaTeX.")] = False,
    as_json: Json = False,
) -> None:
    """Show a model's equations, values and ranges."""
    import tomllib

    from ...symbolic.spec.specfile import to_toml
    from .. import views

    model = options.load(spec, settings)
    if latex and as_json:
        output.print_json({"model": model.name, "latex": api.to_latex(model)})
    elif latex:
        output.verbatim(api.to_latex(model))
    elif as_json:
        output.print_json(tomllib.loads(to_toml(model)))
    elif toml:
        output.verbatim(to_toml(model))
    else:
        views.show_model(model)


def check(
    sources: Annotated[list[str], typer.Argument(metavar="SPEC...", help="Catalogue names, .toml or .py files.")],
    settings: Settings = None,
    only: Annotated[list[str] | None, typer.Option(metavar="CHECK", help="Run just this check. Repeatable.")] = None,
    explain: Annotated[bool, typer.Option("--explain", help="Print the steps of each argument.")] = False,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="For each check.")] = 30.0,
    as_json: Json = False,
) -> None:
    """Prove or refute that models are consistent. With several, the status is that of the worst."""
    from .. import views

    records, statuses = [], set()
    for source in sources:
        try:
            model = options.load(source, settings)
        except InputError as error:
            if len(sources) == 1:
                raise
            output.complain("error", str(error))
            records.append({"spec": source, "error": str(error)})
            statuses.add(output.BAD_INPUT)
            continue
        with output.progress("checking"):
            report = api.check(model, only=only or None, time_limit=time_limit)
        records.append({"spec": source} | report.to_dict())
        statuses.add(output.STATUS_OF_VERDICT.get(report.verdict, 0))
        if not as_json:
            if len(records) > 1:
                output.say("")
            views.show_report(report, model.name if source == model.name else f"{model.name} ({source})", explain)
    if as_json:
        output.print_json(records[0] if len(sources) == 1 else {"reports": records})
    mildest_first = [0, output.UNKNOWN, output.REFUTED, output.BAD_INPUT]
    raise typer.Exit(max(statuses, key=mildest_first.index))


def generate(
    spec: Spec,
    target: Annotated[Path | None, typer.Option("-o", "--output", metavar="FILE", help="Else it is printed.")] = None,
    engines: Annotated[
        list[str] | None,
        typer.Option("--engine", metavar="NAME", help="Write the code for this engine, and not for all. Repeatable."),
    ] = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Write a Python module that prices the model without sympy."""
    from ...runtime.support.storage import write_text

    model = options.load(spec, settings)
    with output.progress("generating"):
        source = api.generate(model, engines=engines or None)
    if target is not None:
        write_text(target, source)
    if as_json:
        output.print_json({"model": model.name} | ({"source": source} if target is None else {"output": str(target)}))
    elif target is None:
        output.verbatim(source)
    else:
        output.say(f"Wrote {target}. Its `model` goes to volspec.price.")


def new(
    target: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="Ending in .toml or .py. Else TOML is printed.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a commented spec to start from."""
    import json
    from importlib import resources

    from ...runtime.support.storage import write_text

    starters = {".toml": "model.toml", ".py": "model.py.txt"}
    if (starter := starters.get(".toml" if target is None else target.suffix.lower())) is None:
        raise InputError(f"{target}: a spec's name ends in .toml or .py")
    text = resources.files("volspec").joinpath("starters", starter).read_text("utf-8")
    if target is None:
        return output.print_json({"source": text}) if as_json else output.verbatim(text)
    if target.expanduser().exists():
        raise InputError(f"{target} exists; choose another name")
    name = "".join(letter if letter.isprintable() else "_" for letter in target.stem)
    write_text(target, text.replace('"my_model"', json.dumps(name, ensure_ascii=False)))
    if as_json:
        return output.print_json({"output": str(target)})
    output.say(f"Wrote {target}. Next: volspec check {target}")
