"""The checks, one a file. Each file ends in a `Check`, which is listed here."""

import math
from collections.abc import Iterable

import attrs

from ...errors import InputError, unknown
from ..arguments.inquiry import Check, Inquiry
from ..budget import deadline
from ..expressions.means import means_in
from ..proving.verdicts import CheckResult, Report, Verdict
from ..spec.model import Model, Spec
from ..structure.means import stand_in
from . import correlation, curve_martingale, hjm, invariance, nonnegative, short_variance, stock_martingale
from .facts import facts

_IN_REPORT_ORDER = (
    hjm.CHECK,
    short_variance.CHECK,
    correlation.CHECK,
    nonnegative.CHECK,
    invariance.CHECK,
    curve_martingale.CHECK,
    stock_martingale.CHECK,
)
CHECKS = {declared.name: declared for declared in _IN_REPORT_ORDER}
TIME_LIMIT = 30.0


def check(spec: Spec, only: str | Iterable[str] | None = None, time_limit: float = TIME_LIMIT) -> Report:
    """Run every check that applies, or those named. One that takes over `time_limit` seconds of CPU is unknown."""
    if isinstance(only, str):
        only = [only]
    names = list(CHECKS if only is None else only)
    for name in names:
        if name not in CHECKS:
            raise InputError(unknown("check", name, CHECKS))
    if not 0 < time_limit < math.inf:
        raise InputError(f"time_limit must be a positive number of seconds, not {time_limit}")
    if spec.checks is not None:
        return check(spec.process, spec.checks.intersection(names), time_limit)
    substitute = stand_in(spec.process)
    model = substitute.model
    chosen = [declared for name, declared in CHECKS.items() if name in names and declared.applies(model)]
    # Each has its own time, and `nonnegative` builds on the others, so it goes last.
    in_turn = sorted(chosen, key=lambda declared: declared is nonnegative.CHECK)
    inquiry = Inquiry()
    results = {}
    for declared in in_turn:
        if means_in(declared.reads.of(spec.process)):
            results[declared.name] = substitute.for_the_spec(_run(declared, model, inquiry, time_limit))
        else:  # it owes nothing to what the stand-in assumes
            results[declared.name] = _run(declared, spec.process, inquiry, time_limit)
    stated = facts(model) if only is None else {}
    return Report(model.name, tuple(results[declared.name] for declared in chosen), stated)


def check_moments(model: Model, time_limit: float = TIME_LIMIT) -> CheckResult:
    """Whether the short variance is a polynomial that has the mean which the generator gives it."""
    substitute = stand_in(model)
    return substitute.for_the_spec(_run(curve_martingale.OF_MOMENTS, substitute.model, Inquiry(), time_limit))


def _run(declared: Check, model: Model, inquiry: Inquiry, time_limit: float) -> CheckResult:
    late = CheckResult(Verdict.UNKNOWN, f"Neither a proof nor a witness was found in {time_limit:g} s.")
    with deadline.stage(f"checking {declared.name} of {model.name}"):
        result = deadline.attempt(time_limit, lambda: inquiry.result(declared, model), late)
    claim = declared.claim_with_jumps if model.jumps and declared.claim_with_jumps else declared.claim
    return attrs.evolve(result, name=declared.name, claim=claim)
