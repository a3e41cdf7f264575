"""Which parameters may be fitted afresh each day. Buehler (2006a), section 4.3, and (2006b), Theorem 5.20."""

from collections.abc import Mapping
from typing import Any

import attrs
import sympy as sp

from ...errors import DerivationError
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.functions import diff, to_jets
from ..expressions.printer import text
from ..spec.model import Model
from ..structure.states import structure_of
from .curve import with_curve
from .family import with_formula
from .freedom import Freedom
from .transformations import under_share_measure


@attrs.frozen(repr=False)
class Recalibration:
    """What must not be refitted, each with the swaps that would then admit arbitrage; `free` is the rest.

    What is `noiseless` may drift as the curve prescribes, but may not respond to the day's news.
    """

    constant: Mapping[sp.Expr, str]
    noiseless: Mapping[sp.Expr, str]
    free: tuple[sp.Symbol, ...]
    untested: str | None = None

    def to_dict(self) -> dict[str, Any]:
        bound = {key: {text(e): swaps for e, swaps in getattr(self, key).items()} for key in ("constant", "noiseless")}
        return {**bound, "free": list(map(str, self.free)), "untested": self.untested}

    def __repr__(self) -> str:
        lines = [
            f"{text(expr)} must stay constant, or {swaps} admit arbitrage" for expr, swaps in self.constant.items()
        ]
        lines += [
            f"{text(e)} must not move at random, or {swaps} admit arbitrage" for e, swaps in self.noiseless.items()
        ]
        if self.free:
            lines.append(f"may be refitted, within those limits: {', '.join(map(str, self.free))}")
        return "\n".join([*lines, *filter(None, [self.untested])])


def _require_linear_in_jumps(model: Model) -> None:
    """Then the jumps add to the HJM equation just what a drift would, and allow no more than a diffusion does."""
    structure, curve = structure_of(model), to_jets(model.curve)
    for z in structure.jumping:
        if structure.free_of(diff(curve, z), structure.jumping) is None:
            raise DerivationError(f"the curve is not linear in {z}, whose jumps may allow what no diffusion does")


def recalibration_of(model: Model) -> Recalibration:
    """A refitted parameter is a state of the model that the desk really runs, so the curve must allow it to move."""
    model.motion.require(JUMP_DIFFUSIONS)
    constant: dict[sp.Expr, str] = {}
    noiseless: dict[sp.Expr, str] = {}

    def examine(version: Model, swaps: str) -> None:
        _require_linear_in_jumps(version)
        found = Freedom(with_formula(version), fixed=constant.keys(), swaps=swaps)
        for expr in found.constants():
            news = sp.Add(*(term for term in sp.Add.make_args(expr) if term.as_coeff_Mul()[1] not in constant))
            if news != 0 and not news.has(*model.states):
                constant[-news if news.could_extract_minus_sign() else news] = swaps
        noiseless.update({p: swaps for p in model.parameters if p not in noiseless and found.is_noiseless(p)})

    examine(model if model.curve is not None else with_curve(model), "variance swaps")
    untested = None
    if model.stock is not None:
        try:
            examine(with_curve(under_share_measure(model)), "entropy swaps")
        except DerivationError as error:
            untested = f"Entropy swaps were not examined: {error}"
    noiseless = {p: swaps for p, swaps in noiseless.items() if p not in constant}
    return Recalibration(
        constant, noiseless, tuple(p for p in model.parameters if p not in constant | noiseless), untested
    )
