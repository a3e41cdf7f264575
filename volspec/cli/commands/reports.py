"""The command report."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import volspec as vs

from .. import groups, output
from ..options import Json, Settings, Spec
from .prices import FitTo, prepared


@groups.sharing(markets=groups.markets)
def report(
    markets: groups.Markets,
    spec: Spec,
    target: Annotated[Path, typer.Option("-o", "--output", metavar="OUT.html")] = Path("report.html"),
    source: FitTo = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Write one page with the equations, the verdicts and figures. The status is that of check."""
    from ...report.page import page
    from ...runtime.support.display import matplotlib
    from ...runtime.support.storage import write_text

    matplotlib("figure")  # if it is missing, say so before the work
    model, market, quotes, fitted = prepared(spec, settings, source, markets)
    with output.progress("drawing"):
        checks = vs.check(model)
        write_text(target, page(model, checks, market, quotes, fitted))
    if as_json:
        output.print_json({"model": model.name, "verdict": str(checks.verdict), "output": str(target)})
    else:
        output.say(f"Wrote {target}. The verdict is {checks.verdict}.")
    raise typer.Exit(output.STATUS_OF_VERDICT.get(checks.verdict, 0))
