"""The command rates."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import volspec as vs

from .. import options, output
from ..options import Json

_BASIS_POINTS = 1e4


def rates(
    source: Annotated[Path, typer.Argument(metavar="FILE", help="Deposits, FRAs, swaps and bonds, as CSV or xlsx.")],
    target: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="OUT.json", help="Save it, for --rate.")
    ] = None,
    interpolation: Annotated[
        str, typer.Option(help="linear_yield, flat_forward, hermite, cubic or tension.")
    ] = "flat_forward",
    tension: Annotated[float, typer.Option(help="For each year.")] = 1.0,
    rms: Annotated[float | None, typer.Option(help="Smooth, to this error in rate.")] = None,
    overlay: Annotated[
        list[str] | None, typer.Option(metavar="START,END,RATE", help="An extra forward rate. Repeatable.")
    ] = None,
    discount: Annotated[
        Path | None, typer.Option(metavar="CURVE.json", help="Discount on this, and build a projection curve.")
    ] = None,
    frequency: Annotated[int, typer.Option(help="Payments a year, where the file has none.")] = 2,
    as_of: Annotated[str | None, typer.Option(metavar="DATE", help="Today, if maturities are dates.")] = None,
    dates: Annotated[str | None, typer.Option(help="The order in 03/04/2024: dmy or mdy.")] = None,
    calendar: Annotated[str | None, typer.Option(metavar="CODE", help="Whose clocks and holidays, as in XEUR.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark.")] = None,
    as_json: Json = False,
) -> None:
    """Build a discount curve."""
    curve = vs.bootstrap(
        vs.read_instruments(source, frequency=frequency, as_of=as_of, dates=dates, decimal=decimal, calendar=calendar),
        interpolation=interpolation,
        tension=tension,
        rms=rms,
        discount=None if discount is None else vs.load_curve(discount),
        overlays=[options.numbers("overlay", text) for text in overlay or ()],
    )
    if target is not None:
        curve.save(target)
    years = [instrument.maturity for instrument in curve.recipe.instruments]
    columns = {
        "discounts": curve.discount(years),
        "yields": curve.zero_rate(years),
        "forwards": curve.forward_rate(years),
        "errors": -curve.recipe.misses(curve),
    }
    if as_json:
        return output.print_json({"maturities": years} | {name: column.tolist() for name, column in columns.items()})
    rows = (
        [f"{t:.4f}", f"{p:.8f}", f"{y:.4%}", f"{f:.4%}", f"{_BASIS_POINTS * e:z.2f}"]
        for t, p, y, f, e in zip(years, *columns.values(), strict=True)
    )
    output.say(output.table(["maturity", "discount", "yield", "forward", "error in bp"], rows, right=range(5)))
    output.say_saved(target)
