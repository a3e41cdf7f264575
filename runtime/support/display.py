"""Results as tables for notebooks, and as figures. Figures need the extra `report`."""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import InputError

_MOST_ROWS, _MOST_SMILES = 60, 6


def table(caption: str, columns: Mapping[str, Iterable[Any]]) -> str:
    def row(tag: str, cells: Iterable[Any]) -> str:
        shown = (f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells)
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in shown) + "</tr>"

    rows = list(zip(*columns.values(), strict=True))
    body = [row("td", cells) for cells in rows[:_MOST_ROWS]]
    if len(rows) > _MOST_ROWS:
        body.append(row("td", ["…"]))
    return f"<table><caption>{html.escape(caption)}</caption>{row('th', columns)}{''.join(body)}</table>"


def panels(count: int = 1, axes: Any = None, most_across: int | None = None) -> Sequence[Any]:
    """The given matplotlib axes, or new ones: in the given empty figure, or else in one of pyplot."""
    if axes is None or hasattr(axes, "add_subplot"):
        across = min(count, most_across or count)
        down = math.ceil(count / across)
        figure = matplotlib("pyplot").figure() if axes is None else axes
        figure.set(size_inches=(5.2 * across, 3.6 * down), layout_engine="constrained")
        axes = [figure.add_subplot(down, across, place + 1) for place in range(count)]
    if len(found := list(np.ravel(axes))) < count:
        raise InputError(f"axes: this plot has {count} panels")
    return found


def matplotlib(module: str) -> Any:
    import importlib

    try:
        return importlib.import_module(f"matplotlib.{module}")
    except ImportError:
        raise InputError("a figure needs matplotlib: install volspec's extra `report`") from None


def finish(axes: Any, across: str, up: str, in_percent: bool = True) -> Any:
    """Labels the panel, and returns its figure."""
    axes.set(xlabel=across, ylabel=up)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    if in_percent:
        axes.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
    if axes.get_legend_handles_labels()[0]:
        for label in axes.legend(frameon=False, fontsize="small").get_texts():
            label.set_parse_math(False)
    return axes.figure


def finish_dates(axes: Any, up: str, in_percent: bool) -> Any:
    """`finish`, for a panel with dates across."""
    dates = matplotlib("dates")
    axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=8))
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return finish(axes, "", up, in_percent)


def draw_quotes(axes: Any, kind: str, maturities: Any, strikes: Any, quoted: Any, vols: Any) -> Any:
    """Dots for the market, and lines for the model."""
    if np.isnan(strikes).all():
        axes.plot(maturities, quoted, "o", markersize=3.5, color="0.25", label="market")
        axes.plot(maturities, vols, label="model")
        return finish(axes, "maturity in years", f"{kind} volatility" if kind == "swap" else f"{kind} over 100")
    dates = np.unique(maturities)
    evenly_spread = np.linspace(0, len(dates) - 1, _MOST_SMILES).round().astype(int)
    for date in dates[np.unique(evenly_spread)]:
        own = maturities == date
        (line,) = axes.plot(strikes[own], vols[own], label=f"{date:.2f} years")
        axes.plot(strikes[own], quoted[own], "o", markersize=2.5, alpha=0.6, color=line.get_color())
    return finish(axes, "strike", f"{kind} implied volatility")
