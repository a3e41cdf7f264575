"""The checks, one a file. Each has a `CLAIM`, says whether it `applies` to a model, and can be `run` on one."""

import math
from collections.abc import Iterable
from typing import Any

import attrs

from ...errors import InputError, unknown
from ..arguments.inquiry import Inquiry
from ..budget import deadline
from ..proving.verdicts import CheckResult, Report, Verdict
from ..spec.model import Model
from ..spec.swaprates import SwapRateModel
from . import correlation, curve_martingale, hjm, invariance, nonnegative, short_variance, stock_martingale
from .facts import facts

CHECKS: dict[str, Any] = {
    module.__name__.rpartition(".")[2]: module
    for module in (hjm, short_variance, correlation, nonnegative, invariance, curve_martingale, stock_martingale)
}
TIME_LIMIT = 30.0


def check(
    model: Model | SwapRateModel, only: str | Iterable[str] | None = None, time_limit: float = TIME_LIMIT
) -> Report:
    """Run every check that applies, or those named. One that takes over `time_limit` seconds of CPU is unknown."""
    names = list(CHECKS) if only is None else [only] if isinstance(only, str) else list(only)
    for name in names:
        if name not in CHECKS:
            raise InputError(unknown("check", name, CHECKS))
    if not 0 < time_limit < math.inf:
        raise InputError(f"time_limit must be a positive number of seconds, not {time_limit}")
    if isinstance(model, SwapRateModel):  # it has no curve and no volatility
        return check(model.process, {"correlation"}.intersection(names), time_limit)
    chosen = [name for name in CHECKS if name in names and CHECKS[name].applies(model)]
    inquiry = Inquiry({name: module.run for name, module in CHECKS.items()})
    # Each has its own time, so those that others build on go first.
    results = {name: _run(name, model, inquiry, time_limit) for name in sorted(chosen, key="nonnegative".__eq__)}
    return Report(model.name, tuple(results[name] for name in chosen), facts(model) if only is None else {})


def _run(name: str, model: Model, inquiry: Inquiry, time_limit: float) -> CheckResult:
    late = CheckResult(Verdict.UNKNOWN, f"Neither a proof nor a witness was found in {time_limit:g} s.")
    with deadline.stage(f"checking {name} of {model.name}"):
        result = deadline.attempt(time_limit, lambda: inquiry.result(name, model), late)
    return attrs.evolve(result, name=name, claim=CHECKS[name].CLAIM)
