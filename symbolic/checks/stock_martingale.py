"""The stock is a true martingale: it does not explode under the share measure. Buehler (2006b), Proposition 2.10."""

from ..cases import Case
from ..model import Model
from ..symbols import S
from ..verdicts import CheckResult
from .argument import decide
from .footing import footing
from .inquiry import Inquiry
from .local_martingale import decide_variable

CLAIM = "S is a true martingale"


def applies(model: Model) -> bool:
    return model.stock is not None


def run(model: Model, inquiry: Inquiry) -> CheckResult:
    return decide(model, lambda case, version: _argue(case, version, inquiry))


def _argue(case: Case, model: Model, inquiry: Inquiry) -> CheckResult:
    case, model, space = footing(case, model, inquiry)
    return decide_variable(case, model, space, S)
