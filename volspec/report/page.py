"""The report as one HTML page that needs no network and runs no script. All text from a spec is escaped."""

import base64
import io
import warnings
from collections.abc import Iterator
from html import escape
from importlib import resources
from typing import Any

import numpy as np

import volspec as vs

from ..errors import InputError, VolspecError, VolspecWarning
from ..runtime.support.display import matplotlib
from ..symbolic.expressions import latex
from .figures import Subject, figures

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(model: Any, checks: Any, market: Any, quotes: Any = None, fit: Any = None) -> str:
    style = resources.files(__package__).joinpath("style.css").read_text("utf-8")
    head = f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
    head += f'<meta name="viewport" content="width=device-width, initial-scale=1"><title>{escape(model.name)}</title>'
    body = [
        f"<header><h1>{escape(model.name)}</h1>{_badge(checks.verdict)}</header><p>{escape(model.description)}</p>",
        *_equations(model),
        *_values(model, fit),
        *_verdicts(checks),
        *_figures(model, checks, market, quotes),
        f"<footer>Made by volspec {vs.__version__}.</footer>",
    ]
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}<style>{style}</style></head><body>\n'
        + "\n".join(body)
        + "\n</body></html>\n"
    )


def _math(formula: str) -> str:
    try:
        from latex2mathml.converter import convert
    except ImportError:
        raise InputError("a report needs latex2mathml: install volspec's extra `report`") from None
    return str(convert(rf"\displaystyle {formula}")).replace(' xmlns="http://www.w3.org/1998/Math/MathML"', "")


def _badge(verdict: str) -> str:
    return f'<span class="verdict {verdict}">{verdict}</span>'


def _equations(model: Any) -> Iterator[str]:
    yield '<h2>Equations</h2><div class="scrolls"><table class="equations">'
    for left, right in model.typeset(latex.Latex()):
        yield f"<tr><td>{_math(left)}</td><td>{_math('= ' + right)}</td></tr>"
    yield "</table></div>"


def _values(model: Any, fit: Any) -> Iterator[str]:
    yield "<h2>Values</h2>"
    if fit is not None:
        yield f"<p>Fitted to {len(fit.vols)} quotes, with a root mean square error of {fit.rmse:.3%} in volatility.</p>"
    yield '<div class="scrolls"><table class="values"><tr><th>name</th><th>value</th><th>range</th><th></th></tr>'
    kinds = {"parameter": model.parameters, "state": model.states, "function": model.functions}
    for kind, entries in kinds.items():
        for key, entry in entries.items():
            value = _math(latex.formula(entry.value)) if kind == "function" else f"{entry.value:.5g}"
            if fit is not None and key.name in fit.standard_errors:
                error = fit.standard_errors[key.name]
                value += f" <small>± {error:.2g}</small>" if np.isfinite(error) else " <small>not identified</small>"
            cells = _math(latex.name(key.name)), value, _math(latex.formula(entry.range)), f"<small>{kind}</small>"
            yield "<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"
    yield "</table></div>"
    for relation in (*model.assumptions, *model.domain):
        yield f'<p class="scrolls">Assumed: {_math(latex.formula(relation))}</p>'


def _verdicts(checks: Any) -> Iterator[str]:
    yield "<h2>Checks</h2>"
    for result in checks.values():
        yield f'<section><h3>{result.name} {_badge(result.verdict)}</h3><p class="claim">{escape(result.claim)}</p>'
        yield f"<p>{escape(result.reason)}</p>"
        for key, words in result.details().items():
            if key in ("condition", "residual"):
                shown = _math(latex.formula(getattr(result, key)))
            else:
                shown = f"<code>{escape(words)}</code>"
            yield f'<p class="scrolls"><b>{key}</b> {shown}</p>'
        if result.steps:
            steps = "".join(f"<li>{escape(step)}</li>" for step in result.steps)
            tag = "<details>" if result.verdict == "proved" else "<details open>"
            yield f"{tag}<summary>The argument</summary><ol>{steps}</ol></details>"
        yield "</section>"
    if checks.facts:
        facts = (f"<dt>{escape(name)}</dt><dd>{escape(str(fact))}</dd>" for name, fact in checks.facts.items())
        yield f"<h2>Facts</h2><dl>{''.join(facts)}</dl>"


def _figures(model: Any, checks: Any, market: Any, quotes: Any) -> Iterator[str]:
    yield "<h2>Figures</h2>"
    if checks.verdict in ("refuted", "unknown"):
        yield f"<p><b>A check is {checks.verdict}. The figures are what the equations give, and no more.</b></p>"
    figure, skipped = matplotlib("figure").Figure, []
    yield '<div class="figures">'
    for title, draw in figures(has_jumps=bool(model.process.jumps)):
        canvas, image = figure(figsize=(5.2, 3.5), layout="constrained"), io.BytesIO()
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                draw(Subject(vs.compile(model), market, quotes), canvas.subplots())
                canvas.savefig(image, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
        except VolspecError as error:
            skipped.append(f"<p><small>{escape(title)}: not drawn; {escape(str(error))}.</small></p>")
            continue
        source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
        ours = dict.fromkeys(str(warning.message) for warning in caught if warning.category is VolspecWarning)
        notes = "".join(f"<small>{escape(note)}</small>" for note in ours)
        picture = f'<img alt="{escape(title)}" src="{source}">'
        yield f"<figure><figcaption>{escape(title)}</figcaption>{picture}{notes}</figure>"
    yield "</div>" + "".join(skipped)
