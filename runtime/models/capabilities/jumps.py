"""Counting processes and their sizes, as grids and hedges integrate over them."""

import enum
from collections.abc import Mapping

import attrs

from ...support.types import Function


class SizeNoise(enum.StrEnum):
    """A standard random number, from which a jump's size is made."""

    NORMAL = "normal"
    UNIFORM = "uniform"
    GAMMA = "gamma"  # of scale one
    CHOICE = "choice"  # a uniform one, of which it matters only between which cuts it falls


@attrs.frozen
class JumpSize:
    """Its functions take (t, the earlier sizes, z, p). `draw` also takes its noises, after those sizes."""

    noises: tuple[str, ...]  # values of `SizeNoise`
    draw: Function
    cuts: Function | None = None  # of a choice, from 0 to 1
    shape: Function | None = None  # of a gamma noise


@attrs.frozen
class JumpMove:
    """What a jump adds to one variable."""

    change: Function  # (t, the sizes, z, p)
    sizes: tuple[int, ...]  # those that it depends on, directly or through their laws
    reads: tuple[int, ...]  # likewise the operator's axes, 0 for x and 1 for y


@attrs.frozen
class CountingProcess:
    """One source of jumps, on all of z."""

    intensity: Function  # (t, z, p)
    sizes: tuple[JumpSize, ...]
    changes: Function  # (t, the sizes, z, p) to a row for each entry of z
    moved: Mapping[int, tuple[int, ...]]  # for each entry that jumps, the sizes that its change depends on


@attrs.frozen
class JumpLaws:
    """What `Coefficients` leaves out. A model with jumps has it, whether or not a grid holds that model."""

    processes: tuple[CountingProcess, ...]
    is_scale_free: bool  # the stock's path is in proportion to the spot, and no state depends on it
