"""Kinds of process, and the error of an argument that was not made for one.

A theorem about continuous paths is false with jumps, and one about Markov states is false with a kernel. So whatever
proves, derives or discretises names the kinds that it is sound for. A new kind is a new name here. Nothing takes it on
until somebody has read that code and added the name to its list.
"""

import attrs

from ...errors import DerivationError


@attrs.frozen
class Kind:
    """One way in which a process may move. A process may have several."""

    name: str  # as in "the model has ..."


Kinds = frozenset[Kind]

DIFFUSION = Kind("a drift and Brownian noise")
DIFFUSIONS: Kinds = frozenset({DIFFUSION})  # for what is sound for Markov processes with continuous paths alone
JUMPS = Kind("jumps")
JUMP_DIFFUSIONS: Kinds = DIFFUSIONS | {JUMPS}


class KindError(DerivationError):
    """The process is of a kind for which the code at hand is not known to be sound."""
