"""The kernels that advance paths, and their derivatives."""

import enum
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs

from ...support.types import Array, Function


class StockCoordinate(enum.StrEnum):
    """How a kernel carries the stock."""

    ABSENT = "absent"  # the model has none
    PLAIN = "plain"  # the price itself
    LOG = "log"  # the logarithm of its distance from the floor
    CONDITIONAL = "conditional"  # that logarithm given the states' paths: the stock's own noise is left undrawn


class Observed(NamedTuple):
    """What a kernel's coordinates stand for. A total that the kernel does not carry is NaN."""

    states: Array  # a row for each
    stock: Array  # its coordinate
    integrated_variance: Array
    quadratic_variation: Array  # of the stock's coordinate, without its jumps
    undrawn: Array  # the part of that variation whose noise the kernel has not drawn


class JumpTotals(NamedTuple):
    """Since today. In the first two a jump counts by what was expected of it, which has less noise than what it did."""

    variance: Array
    log_contract: Array
    exposures: Array  # the integral of each intensity


@attrs.frozen
class KernelJumps:
    """A kernel with jumps takes their `Chances` as a last argument, and returns a log of those of the stock."""

    draws: int  # uniforms, for one jump of each process
    totals: Function  # (coordinates, p) to the rows of `JumpTotals`
    moves_stock: bool

    def read(self, coordinates: Any, p: Array) -> JumpTotals:
        rows = self.totals(coordinates, p)
        return JumpTotals(rows[0], rows[1], rows[2:])


@attrs.frozen
class Kernel:
    """One way of simulating the model. A path is a few numbers in the kernel's own coordinates."""

    advance: Callable[..., Any]  # (paths, table, slots, recorded, noise)
    coefficients: Function  # (start, end, z, p) to the columns of `table`, which has a row for each step
    start: Function  # (z, p) to coordinates
    finish: Function  # (coordinates, p) to the rows of `Observed`
    streams: int  # of normals, for each step
    stock: StockCoordinate
    picks: Mapping[str, str]  # the scheme of each state
    notes: tuple[str, ...] = ()
    jumps: KernelJumps | None = None

    def observe(self, coordinates: Any, p: Array) -> Observed:
        rows = self.finish(coordinates, p)
        states = len(rows) - len(Observed._fields[1:])
        return Observed(rows[:states], *rows[states:])


@attrs.frozen
class Kernels:
    """The ways of simulating the model."""

    by_scheme: Mapping[str, Kernel]
    needs: Mapping[str, str]  # what the model lacks for each of the other schemes
    skew: Function  # (t, z, p) to the slope of the log volatility of a kernel's stock coordinate, in that coordinate


@attrs.frozen
class Linearisation:
    """A kernel's derivatives, as codegen/parts/linearisation.py writes them."""

    advance: Callable[..., None]  # (paths, tangents, table, normals, terms, weights), as in `blocks.carry`
    table: Function  # (start, end, z and the moves, p) to the tangents of the kernel's table
    start: Function  # (z and the moves, p) to those of the coordinates, and then of the stock's floor
    states: Callable[
        ..., Sequence[Array]
    ]  # (coordinates, their tangents and the moves of p; p) to the states' tangents
    terms: tuple[tuple[int, int], ...]
    stock: int | None  # the places of these among the coordinates
    undrawn: int | None
    integrated_variance: int | None


@attrs.frozen
class Linearisations:
    """The capability. A model that came with its spec has it, and the code is generated when it is first asked for."""

    of_scheme: Callable[[str], Linearisation | None]
