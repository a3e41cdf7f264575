"""The curve starts at the variance of the stock: G(z; 0) = d<log S>/dt. Buehler (2006a), Definition 2.2.

A jump J of log S counts J**2.
"""

import sympy as sp

from ..algebra.series import limit
from ..arguments.identity import decide_zero, meaningless
from ..arguments.inquiry import Check, Inquiry, Reads
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.functions import to_jets
from ..expressions.printer import text
from ..expressions.symbols import S, x
from ..proving.verdicts import CheckResult
from ..spec.model import Model
from .compensation import given_means, right_curve, with_repair


def _versions(model: Model) -> dict[str, sp.Expr]:
    """The short variance, by each part of the spec that gives it."""
    found = {
        "G(z; 0)": None if model.curve is None else limit(to_jets(model.curve), {x: sp.S.Zero}),
        "variance": model.variance,
        "d<log S>/dt": None if model.stock is None else model.short_variance,
    }
    return {name: to_jets(version) for name, version in found.items() if version is not None}


def _run(model: Model, inquiry: Inquiry) -> CheckResult:
    result = given_means(model, lambda _, jump: jump.log_change() ** 2, lambda: _decide(model))
    return with_repair(
        result, lambda: right_curve(model) if model.stock is not None and result.residual is not None else None
    )


def _decide(model: Model) -> CheckResult:
    *others, (name, reference) = _versions(model).items()
    if empty := meaningless(model, [part for part in (model.stock, model.curve, model.variance) if part is not None]):
        return empty
    results = [decide_zero(model, version - reference, f"{other} - {name}", is_rate=True) for other, version in others]
    for at in (at for at in model.stock_range.closed_ends if at != 0):  # at zero the logarithm has no variance
        stopped = ((other, limit(version, {S: at})) for other, version in others)
        results += [
            decide_zero(model, version, f"{other} once S has stopped at {text(at)}") for other, version in stopped
        ]
    return CheckResult.all_of(results)


CHECK = Check(
    name="short_variance",
    claim="G(z; 0) = d<log S>/dt",
    sound_for=JUMP_DIFFUSIONS,
    reads=Reads.CURVE,
    is_about_paths=False,
    applies=lambda model: sum(part is not None for part in (model.curve, model.variance, model.stock)) > 1,
    run=_run,
)
