"""The ground on which the global checks stand: a diffusion that is known to stay in its box."""

from ..behaviour.space import Space
from ..cases import Case, UndecidedError
from ..model import Model
from ..specialise import with_closed_ranges
from .argument import case_of, granted
from .coefficients import working_space
from .inquiry import Inquiry


def footing(case: Case, model: Model, inquiry: Inquiry) -> tuple[Case, Model, Space]:
    """If an open end may be reached but holds the states back, as zero does a square root, they live on the closure."""
    options = [model, *([closed] if (closed := with_closed_ranges(model)) is not model else [])]
    for sure in (case.unsplit(), case):
        for version in options:
            if granted(sure, version, inquiry.result("invariance", version)):
                case.note(f"The states stay in their ranges{', with the ends included' * (version is not model)}.")
                inside, space = working_space(case_of(version, case.branch), version)
                return inside, version, space
    raise UndecidedError("the states were not shown to stay in their ranges")
