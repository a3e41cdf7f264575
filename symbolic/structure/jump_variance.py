"""What the jumps J of log S add to variance, for each unit of time."""

import sympy as sp

from ..dynamics.motion import Motion
from ..expressions.symbols import S


def jump_variance(motion: Motion) -> sp.Expr:
    """Their part of the short variance: the rate of J**2."""
    return sp.Add(*(jump.rate(jump.log_change() ** 2) for jump in motion.jumps if S in jump.moved))


def log_contract_gap(motion: Motion) -> sp.Expr:
    """The log contract's rate less the short variance. That is about a third of the rate of J**3."""
    log_changes = ((jump, jump.log_change()) for jump in motion.jumps if S in jump.moved)
    return sp.Add(*(jump.rate(2 * (sp.exp(J) - 1 - J) - J**2) for jump, J in log_changes))
