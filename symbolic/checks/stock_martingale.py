"""The stock is a true martingale: it does not explode under the share measure. Buehler (2006b), Proposition 2.10."""

from ..arguments.argument import decide
from ..arguments.inquiry import Check, Inquiry, Reads
from ..dynamics.kinds import DIFFUSIONS
from ..expressions.symbols import S
from ..proving.cases import Case
from ..proving.verdicts import CheckResult
from ..spec.model import Model
from .confinement import confined
from .local_martingale import decide_variable


def _run(model: Model, inquiry: Inquiry) -> CheckResult:
    return decide(model, lambda case, version: _argue(case, version, inquiry))


def _argue(case: Case, model: Model, inquiry: Inquiry) -> CheckResult:
    case, model, space = confined(case, model, inquiry)
    return decide_variable(case, model, space, S)


CHECK = Check(
    name="stock_martingale",
    claim="S is a true martingale",
    sound_for=DIFFUSIONS,
    reads=Reads.DYNAMICS,
    is_about_paths=True,
    applies=lambda model: model.stock is not None,
    run=_run,
)
