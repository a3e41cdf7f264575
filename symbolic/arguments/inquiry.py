"""What a check is, and one run of the checker, which sees to it that a verdict is about the model that is priced.

A check argues for any smooth functions, for parameters at which no divisor vanishes, and with bounded coefficients.
Where the spec steps outside that, the check is made on a model that stands in for it: see `own_functions`, `limits`
and `clock`.
"""

import enum
import functools
from collections.abc import Callable

import attrs
import sympy as sp

from ...errors import DerivationError
from ..dynamics.kinds import Kinds
from ..expressions.functions import to_jets
from ..proving.verdicts import CheckResult, Verdict
from ..spec.definitions import expressions_in
from ..spec.model import Model
from .clock import on_another_clock
from .limits import with_limits
from .own_functions import with_own_functions


class Reads(enum.Enum):
    """How much of a spec a check depends on. Each takes in those before it."""

    CORRELATIONS = enum.auto()
    DYNAMICS = enum.auto()
    CURVE = enum.auto()

    def of(self, model: Model) -> sp.Tuple:
        parts = list(model.correlations.values())
        if self is not Reads.CORRELATIONS:
            parts += [*model.dynamics.values(), model.stock, *expressions_in(model.jumps)]
        if self is Reads.CURVE:
            parts += [model.curve, model.variance]
        return sp.Tuple(*(to_jets(part) for part in parts if part is not None))


@attrs.frozen(kw_only=True)
class Check:
    """A claim about a model, and how to decide it."""

    name: str
    claim: str
    claim_with_jumps: str | None = None  # if it then reads otherwise
    sound_for: Kinds  # of a process with any other kind the claim is unknown
    reads: Reads
    is_about_paths: bool  # else it is an identity or a weak inequality, which survives a limit
    applies: Callable[[Model], bool]
    run: Callable[[Model, "Inquiry"], CheckResult]


@attrs.define
class Inquiry:
    """A check may build on others, and on other models. Each is run once on each."""

    _known: dict[tuple[str, Model], CheckResult] = attrs.Factory(dict)

    def result(self, check: Check, model: Model) -> CheckResult:
        key = (check.name, model)
        if key not in self._known:
            try:
                model.motion.require(check.sound_for)
                self._known[key] = self._as_priced(check, model)
            except DerivationError as error:  # a theorem is not for this kind, or a mean has no closed form
                self._known[key] = CheckResult(Verdict.UNKNOWN, f"Not decided: {error}.")
        return self._known[key]

    def _as_priced(self, check: Check, model: Model) -> CheckResult:
        ask = functools.partial(self.result, check)
        equations = check.reads.of(model)

        def as_written() -> CheckResult:
            return check.run(model, self)

        def away_from_limits() -> CheckResult:
            return on_another_clock(model, ask, as_written) if check.is_about_paths else as_written()

        @functools.cache
        def for_any_functions() -> CheckResult:
            return with_limits(model, equations, not check.is_about_paths, ask, away_from_limits)

        return with_own_functions(model, equations, ask, for_any_functions)
