"""The stock is a true martingale: it does not explode under the share measure. Buehler (2006b), Proposition 2.10."""

from ..arguments.argument import decide
from ..arguments.footing import footing
from ..arguments.inquiry import Inquiry
from ..expressions.symbols import S
from ..proving.cases import Case
from ..proving.verdicts import CheckResult
from ..spec.model import Model
from .local_martingale import decide_variable

CLAIM = "S is a true martingale"


def applies(model: Model) -> bool:
    return model.stock is not None


def run(model: Model, inquiry: Inquiry) -> CheckResult:
    return decide(model, lambda case, version: _argue(case, version, inquiry))


def _argue(case: Case, model: Model, inquiry: Inquiry) -> CheckResult:
    case, model, space = footing(case, model, inquiry)
    return decide_variable(case, model, space, S)
