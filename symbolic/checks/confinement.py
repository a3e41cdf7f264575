"""What the martingale checks need first: a process that is known to stay in its box."""

from ...errors import InputError
from ..arguments.argument import case_of, granted
from ..arguments.coefficients import coefficients, where_defined, working_space
from ..arguments.inquiry import Inquiry
from ..behaviour.regularity import unmet_needs
from ..behaviour.space import Space
from ..expressions.printer import text
from ..proving.cases import Case, UndecidedError
from ..spec.model import Model
from ..spec.specialise import with_closed_ranges
from . import invariance


def confined(case: Case, model: Model, inquiry: Inquiry) -> tuple[Case, Model, Space]:
    """The case, the model and the box within which the states are shown to stay.

    If an open end may be reached but holds the states back, as zero does a square root, they live on the closure.
    """
    try:
        closed = with_closed_ranges(model)
    except InputError:  # its jumps have no meaning at an end
        closed = model
    options = [model] if closed is model else [model, closed]
    for sure in (case.unsplit(), case):
        for version in options:
            if granted(sure, version, inquiry.result(invariance.CHECK, version)):
                ends = "" if version is model else ", with the ends included"
                case.note(f"The states stay in their ranges{ends}.")
                inside, space = working_space(case_of(version, case.branch), version)
                _require_meaning(inside, version)
                return inside, version, space
    raise UndecidedError("the states were not shown to stay in their ranges")


def _require_meaning(case: Case, model: Model) -> None:
    """Invariance may have been shown for a limit of the equations. What follows reads them as they are written."""
    interior = case.given(*(fact for z, bounds in model.ranges.items() for fact in bounds.interior.relations(z)))
    need = next(unmet_needs(interior, coefficients(model, model.ranges)), None)
    if need is None and not where_defined(case, model, list(model.motion.correlation)):
        need = next(unmet_needs(case, model.motion.correlation), None)
    if need is not None:
        raise UndecidedError(f"the equations need {text(need)}, which was not shown")
