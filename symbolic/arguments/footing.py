"""The ground on which the global checks stand: a diffusion that is known to stay in its box."""

from ..behaviour.regularity import unmet_needs
from ..behaviour.space import Space
from ..expressions.printer import text
from ..proving.cases import Case, UndecidedError
from ..spec.model import Model
from ..spec.specialise import with_closed_ranges
from .argument import case_of, granted
from .coefficients import coefficients, where_defined, working_space
from .inquiry import Inquiry


def footing(case: Case, model: Model, inquiry: Inquiry) -> tuple[Case, Model, Space]:
    """If an open end may be reached but holds the states back, as zero does a square root, they live on the closure."""
    options = [model, *([closed] if (closed := with_closed_ranges(model)) is not model else [])]
    for sure in (case.unsplit(), case):
        for version in options:
            if granted(sure, version, inquiry.result("invariance", version)):
                case.note(f"The states stay in their ranges{', with the ends included' * (version is not model)}.")
                inside, space = working_space(case_of(version, case.branch), version)
                _require_meaning(inside, version)
                return inside, version, space
    raise UndecidedError("the states were not shown to stay in their ranges")


def _require_meaning(case: Case, model: Model) -> None:
    """Invariance may have been shown for a limit of the equations. What follows reads them as they are written."""
    interior = case.given(*(fact for z, bounds in model.ranges.items() for fact in bounds.interior.relations(z)))
    need = next(unmet_needs(interior, coefficients(model, model.ranges)), None)
    if need is None and not where_defined(case, model, list(model.diffusion.correlation)):
        need = next(unmet_needs(case, model.diffusion.correlation), None)
    if need is not None:
        raise UndecidedError(f"the equations need {text(need)}, which was not shown")
