"""The command history."""

from __future__ import annotations

import csv
import io
import math
from pathlib import Path
from typing import Annotated, Any

import typer

import volspec as vs

from ...errors import InputError
from .. import groups, output
from ..options import Json, Spec
from . import fits

_MOST_ROWS = 40  # on the screen, if the table also goes to a file


@groups.sharing(fitting=fits.fitting, markets=groups.markets, engines=groups.engines)
def history(
    fitting: fits.Fitting,
    markets: groups.Markets,
    engines: groups.Engines,
    spec: Spec,
    sources: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE|FOLDER...", help="Swap or option quotes of many days.")
    ] = None,
    vix: Annotated[
        list[Path] | None, typer.Option(metavar="FILE|FOLDER", help="VIX futures or options. Repeatable.")
    ] = None,
    target: Annotated[Path | None, typer.Option("-o", "--output", metavar="OUT.csv", help="Save the table.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="OUT.png", help="Save a figure: png, svg or pdf.")] = None,
    checkpoint: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep each day here, and resume from it. Else beside OUT.csv until done."),
    ] = None,
    first: Annotated[str | None, typer.Option(metavar="DATE", help="Leave out the days before.")] = None,
    last: Annotated[str | None, typer.Option(metavar="DATE", help="Leave out the days after.")] = None,
    run_length: Annotated[
        int | None, typer.Option(metavar="DAYS", help="Days that follow each other: 20 unless given, 0 for all.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit a model to every day of a file or folder, each from the day before.

    Here --threads and --scheduler share out the days, whatever the engine.
    """
    if not sources and not vix:
        raise InputError("give a FILE or FOLDER of quotes, or --vix FILE")
    if markets.reading["as_of"] is not None:
        raise InputError("--as-of picks one day, for `fit`; a history takes --first and --last")
    if plot is not None:
        _require_figure(plot)
    model = fitting.model(spec)

    def read(path: Path, **more: Any) -> Any:
        return _between(vs.read_history(path, **markets.terms, **markets.reading, **more), first, last)

    quotes = [read(path) for path in sources or ()] + [read(path, underlying="vix") for path in vix or ()]
    kept_until_done = None if checkpoint or target is None else target.with_name(target.name + ".checkpoint")
    tuning = dict(engines.tuning)
    keywords = dict(fitting.keywords)
    keywords.update(threads=tuning.pop("threads", 1), checkpoint=checkpoint or kept_until_done)
    if run_length is not None:
        keywords["run_length"] = run_length or None
    with (
        groups.Engines(engines.name, tuning, None).chosen(model) as engine,
        groups.client(engines.scheduler) as executor,
        output.progress("fitting days") as progress,
    ):
        result = vs.fit_history(
            model, quotes, markets.given_spot(), engine, executor=executor, progress=progress, **keywords
        )
    saved, unsaved = [], []
    for path, write in ((target, _save_table), (plot, _save_figure)):
        if path is not None and not result.interrupted:  # part of a table must not replace a whole one
            try:
                write(result, path)
                saved.append(path)
            except InputError as error:
                unsaved.append(str(error))
    if as_json:
        output.print_json(result.to_dict() | ({"error": "; ".join(unsaved)} if unsaved else {}))
    else:
        _show(result, in_full=target not in saved)
        for path in saved:
            output.say_saved(path)
    if unsaved:
        output.complain("error", "; ".join(unsaved))
        raise typer.Exit(output.BAD_INPUT)
    if result.interrupted:
        raise typer.Exit(output.INTERRUPTED)
    if kept_until_done is not None:
        kept_until_done.expanduser().unlink(missing_ok=True)


def _between(quotes: Any, first: str | None, last: str | None) -> Any:
    from ...runtime.calibration.history.result import as_date

    early, late = (str(as_date(text)) if text else None for text in (first, last))
    outside = [day for day in quotes.dates if (early and str(day) < early) or (late and str(day) > late)]
    if outside and len(outside) == len(quotes.dates):
        raise InputError(f"--first and --last leave no day: the quotes run from {outside[0]} to {outside[-1]}")
    return quotes.without(outside)


def _save_table(result: Any, path: Path) -> None:
    from ...runtime.support.storage import write_text

    columns, text = result.columns(), io.StringIO()
    rows = zip(*columns.values(), strict=True)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(["" if isinstance(cell, float) and math.isnan(cell) else cell for cell in row] for row in rows)
    write_text(path, text.getvalue())


def _require_figure(path: Path) -> None:
    from ...runtime.support import display

    display.matplotlib("figure")
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {path}: end the name in .png, .svg or .pdf")


def _save_figure(result: Any, path: Path) -> None:
    from ...runtime.support import display
    from ...runtime.support.storage import write_bytes

    content, figure = io.BytesIO(), display.matplotlib("figure").Figure()  # not pyplot's, which may want a screen
    result.plot(figure)
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=120)
    write_bytes(path, content.getvalue())


def _show(result: Any, in_full: bool) -> None:
    names, rows = result.moved, []
    for day in result.days:
        if day.error is None:
            values = [f"{day.values[name]:.5g}" for name in names]
            rows.append([day.date, *values, f"{day.rmse:.3%}", day.quotes, day.stop])
        else:
            rows.append([day.date, *[""] * (len(names) + 2), "failed"])
    if not in_full and len(rows) > _MOST_ROWS:
        rows = [*rows[: _MOST_ROWS // 2], ["..."], *rows[-_MOST_ROWS // 2 :]]
    output.say(output.styled(f"{result.model.name}: {result.summary}", "bold"), "")
    output.say(output.table(["date", *names, "rmse", "quotes", "stop"], rows, right=range(1, len(names) + 3)), "")
