"""What each part hands to the generated module: its functions, and the capabilities that they make."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..writing.tree import Group, Statement, call

Core = dict[str, str | Group]  # the fields of `Equations`, but for its capabilities


class Part(NamedTuple):
    code: Sequence[Statement]
    records: Mapping[type, Group]  # for a class of `runtime/models/capabilities/`, the call that makes its record


def unavailable(because: str) -> Group:
    """The reason continues the sentence "In this model, ..."."""
    return call("Unavailable", ascii(because))


def missing(because: str, *kinds: type) -> Part:
    """Stands for a part that was not written."""
    return Part([], dict.fromkeys(kinds, unavailable(because)))
