"""One run of the checker. It sees to it that a verdict is about the model that is priced.

A check argues for any smooth functions, for parameters at which no divisor vanishes, and with bounded coefficients.
Where the spec steps outside that, the check is made on a model that stands in for it: see `own_functions`, `limits`
and `clock`.
"""

import functools
from collections.abc import Callable

import attrs
import sympy as sp

from ..expressions.functions import to_jets
from ..proving.verdicts import CheckResult
from ..spec.model import Model
from .clock import on_another_clock
from .limits import with_limits
from .own_functions import with_own_functions

_ON_PATHS = ("invariance", "curve_martingale", "stock_martingale")  # the others are identities or weak inequalities


@attrs.define
class Inquiry:
    """A check may build on others, and on other models."""

    checks: dict[str, Callable[[Model, "Inquiry"], CheckResult]]
    _known: dict[tuple[str, Model], CheckResult] = attrs.Factory(dict)

    def result(self, name: str, model: Model) -> CheckResult:
        if (name, model) not in self._known:
            self._known[name, model] = self._as_priced(name, model)
        return self._known[name, model]

    def _as_priced(self, name: str, model: Model) -> CheckResult:
        ask, equations = functools.partial(self.result, name), _equations(name, model)

        def as_written() -> CheckResult:
            return self.checks[name](model, self)

        def away_from_limits() -> CheckResult:
            return on_another_clock(model, ask, as_written) if name in _ON_PATHS else as_written()

        @functools.cache
        def for_any_functions() -> CheckResult:
            return with_limits(model, equations, name not in _ON_PATHS, ask, away_from_limits)

        return with_own_functions(model, equations, ask, for_any_functions)


def _equations(name: str, model: Model) -> sp.Tuple:
    """What the check reads."""
    parts = list(model.correlations.values())
    if name != "correlation":
        parts += [*model.dynamics.values(), model.stock]
    if name not in ("correlation", "invariance", "stock_martingale"):
        parts += [model.curve, model.variance]
    return sp.Tuple(*(to_jets(part) for part in parts if part is not None))
