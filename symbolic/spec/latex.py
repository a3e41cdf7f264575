"""A model and its verdicts as the body of a paper, which needs the package amsmath."""

from collections.abc import Iterator

import sympy as sp

from ..expressions.latex import Latex, aligned, escaped, formula
from ..proving.verdicts import CheckResult, Report
from .model import Spec


def document(model: Spec, report: Report) -> str:
    """The equations, the ranges, and each verdict with its argument."""
    heading = rf"\paragraph{{{escaped(model.name)}}} {escaped(model.description)}"
    lines = [heading, aligned(model.typeset(Latex()), "align*")]
    declared = {**model.parameters, **model.states}
    conditions = [rf"${formula(key)} \in {formula(entry.range)}$" for key, entry in declared.items()]
    conditions += [f"${formula(relation)}$" for relation in (*model.assumptions, *model.domain)]
    if conditions:
        lines.append(f"where {', '.join(conditions)}.")
    for result in report.values():
        lines += ["", *_verdict(result)]
    return "\n".join(lines) + "\n"


def _verdict(result: CheckResult) -> Iterator[str]:
    heading = rf"\paragraph{{{escaped(result.name)}: {result.verdict}}}"
    yield f"{heading} {escaped(result.claim)}. {escaped(result.reason)}"
    for key, words in result.details().items():
        detail = getattr(result, key)
        shown = f"${formula(detail)}$" if isinstance(detail, sp.Basic) else escaped(words)
        yield f"The {key}: {shown}."
    if result.steps:
        yield r"\begin{enumerate}"
        yield from (rf"  \item{{}} {escaped(step)}" for step in result.steps)
        yield r"\end{enumerate}"
