"""What a generated model can do, a record for each thing that an engine may ask of it.

An engine asks by the record's class: `model.lacks(Kernels)` says why it is not there, and
`model.require(Kernels)` gives it. A new capability is a new class here, and a part of the generated module that
fills it in. Pricers that were generated without it then lack it, and say so.

Functions take `z`, the states and then the stock if there is one, and `p`, the parameters, both in the order of
`Equations`. Times and the entries of `z` may be arrays of any shapes that broadcast. A function returns its results as
the rows of one array, and a method beside it gives the rows their names. Gradients are in z and then p, along the axis
before the broadcast ones.
"""

import enum
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..numerics.conditions import Condition
from ..support.types import Array, Function


@attrs.frozen
class Unavailable:
    """Stands in the place of a capability. `because` continues the sentence "In this model, ..."."""

    because: str


@attrs.frozen
class Coefficients:
    """The dynamics in Itô form: dz = drift dt + diffusion dW, between jumps if there are any."""

    drivers: tuple[str, ...]
    drift: Function  # (t, z, p)
    diffusion: Function  # (t, z, p), a row for each entry of z and a column for each driver
    correlation: Function  # (t, z, p)
    variance: Function  # (t, z, p) to the short variance
    drift_gradient: Function
    diffusion_gradient: Function

    def jump_variance(self, time: float, z: Sequence[float], p: Array) -> float:
        """The part of the short variance that comes from the stock's jumps, at one point."""
        *_, stock = z
        *_, of_stock = self.diffusion(time, z, p) / stock
        return float(self.variance(time, z, p) - of_stock @ self.correlation(time, z, p) @ of_stock)


@attrs.frozen
class Curve:
    """The forward variance G in closed form. Its functions take (x, t, z, p), where x is the time to maturity."""

    value: Function
    gradient: Function
    integral: Function  # from 0 to x
    integral_gradient: Function
    needs_stock: bool
    has_closed_integral: bool  # else the integral is by quadrature
    condition: Condition | None = None  # a derived curve is the expectation where this holds


class Accrual(enum.StrEnum):
    """What a jump J of log S adds to a variance. Between jumps the two are the same."""

    VARIANCE = "variance"  # J**2: realized variance, and swaps on it
    LOG_CONTRACT = "log_contract"  # 2 (exp(J) - 1 - J): the VIX, and any swap that is replicated from options


@attrs.frozen
class LogContract:
    """Only a model whose stock jumps has it. Engines reach it through `CompiledModel.accruing`."""

    rate: Function  # (t, z, p), in the place of the short variance
    curve: Curve | Unavailable  # in the place of G

    def in_place_of(self, record: Any) -> Any:
        """Another capability, with the log contract in the place of the variance."""
        if isinstance(record, Coefficients):
            return attrs.evolve(record, variance=self.rate)
        if isinstance(record, VarianceOperator):
            return attrs.evolve(record, coefficients=functools.partial(self._accruing, record.coefficients))
        return record

    def _accruing(self, coefficients: Function, time: Any, z: Any, p: Array) -> Array:
        rows = np.array(coefficients(time, z, p))
        rows[OperatorRow.VARIANCE] = self.rate(time, z, p)
        return rows


class FactorTerms(NamedTuple):
    """dU = (pull U + push) dt + a noise with these covariance rates."""

    pull: Array
    push: Array
    noise: Array

    @classmethod
    def of(cls, rows: Array) -> "FactorTerms":
        count = len(rows)
        return cls(rows[:, :count], rows[:, count], rows[:, count + 1 :])


@attrs.frozen
class GaussianFactors:
    """The states that set the curve are jointly Gaussian in some coordinates U, and at most three are random."""

    places: tuple[int, ...]  # of the factors in z
    terms: Function  # (t, z, p) to the rows of `FactorTerms`, side by side
    terms_gradient: Function
    coordinates: Function  # (z, p) to z with U in the place of the factors
    coordinates_gradient: Function
    states: Function  # its inverse
    states_gradient: Function
    curve_breaks: Function  # (t, z, p) to the values of x at which the curve is not smooth
    is_stepwise: bool  # the terms are constant between breaks
    has_fixed_breaks: bool  # no parameter moves those of the terms or of the curve

    def terms_at(self, time: Any, z: Any, p: Array) -> FactorTerms:
        return FactorTerms.of(self.terms(time, z, p))

    def terms_gradient_at(self, time: Any, z: Any, p: Array) -> FactorTerms:
        return FactorTerms.of(self.terms_gradient(time, z, p))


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


class KnownTransform:
    """The joint transform of the log return and integrated variance, in one of the forms below."""


@attrs.frozen
class RiccatiGradients:
    """Of the functions of `Riccati`, and of the lower end of the stock's range. Each takes (t, z, p)."""

    coordinates: Function
    coefficients: Function
    floor: Function


@attrs.frozen
class RiccatiJumps:
    """Each source of jumps has an entry e = E exp(psi.dY + u J) - 1 in y = (psi, e, u, s, 1). J is the jump of X.

    1 + e is exp(Q_0) times a factor (1 - Q_f)**(-shape_f) for each f above 0. A source's term (f, i, j) adds its
    coefficient times y_i y_j to Q_f; that of 1 times 1 is the shape. These coefficients follow those of the equations.
    """

    sources: tuple[tuple[tuple[int, int, int], ...], ...]  # the terms of each, in order of f, with i <= j
    is_compensated: bool  # the stock has no drift by construction
    has_squares: bool  # in each source, J is a normal variable plus at most one gamma variable


@attrs.frozen
class Riccati(KnownTransform):
    """log E[exp(u X + s V)] = phi + psi.Y, for the log return X of S - floor and the integrated variance V.

    With y = (psi, u, s, 1), the term (k, i, j) adds its coefficient times y_i y_j to the derivative in the time to
    maturity of psi_k, or for k = len(Y) of phi.
    """

    coordinates: Function  # (t, z, p) to Y
    coefficients: Function  # (t, z, p), one for each term
    terms: tuple[tuple[int, int, int], ...]
    is_stepwise: bool  # the coefficients are constant between breaks
    gradients: RiccatiGradients | None = None  # an earlier pricer has none
    jumps: RiccatiJumps | None = None


class ThreeHalves(NamedTuple):
    """dv = (p v + q v**2) dt + eps v**(3/2) dW, where W has the correlation rho with the stock."""

    v: Array
    p: Array
    q: Array
    eps_squared: Array
    rho_eps: Array


@attrs.frozen
class Kummer(KnownTransform):
    """The variance of the log return is a 3/2 process."""

    coefficients: Function  # (t, z, p) to the rows of `ThreeHalves`

    def at(self, time: Any, z: Any, p: Array) -> ThreeHalves:
        return ThreeHalves(*self.coefficients(time, z, p))


class LocalShape(enum.StrEnum):
    POWER = "power"  # of S - floor
    QUADRATIC = "quadratic"


class LocalTerms(NamedTuple):
    rate: Array
    constants: Array  # the power, or the polynomial's coefficients from the lowest


@attrs.frozen
class LocalVolatility:
    """dS = sqrt(rate(t)) sigma(S) dB, for a sigma that has a formula."""

    kind: LocalShape
    coefficients: Function  # (t, z, p) to the rows of `LocalTerms`

    def at(self, time: Any, z: Any, p: Array) -> LocalTerms:
        rows = self.coefficients(time, z, p)
        return LocalTerms(rate=rows[0], constants=rows[1:])


class OperatorRow(enum.IntEnum):
    """The rows of an operator's coefficients. They stay in one array, which the compiled sweeps of a grid read."""

    DRIFT_X = 0
    DRIFT_Y = 1
    RATE_X = 2  # the variance of x in unit time
    COVARIANCE = 3
    RATE_Y = 4
    VARIANCE = 5  # the short variance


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
class OperatorJump:
    """One counting process. What it leaves in place is None."""

    sizes: tuple[JumpSize, ...]
    x: JumpMove | None = None
    y: JumpMove | None = None
    realized: JumpMove | None = None  # the realized variance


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


@attrs.frozen
class Operator:
    """The generator on up to two entries x and y of z. The stock, if it is one, is x.

    With jumps the coefficients have more rows: each jump's intensity, and then terms of their sizes, in which only
    roughness is looked for. The stock's drift counts the mean of its jumps, and a state's does not.
    """

    axes: tuple[int, ...]
    coefficients: Function  # (t, z, p) to a row for each `OperatorRow`
    is_stepwise: bool
    jumps: tuple[OperatorJump, ...] = ()


class StockOperator(Operator):
    """On the variables that the stock depends on."""


class VarianceOperator(Operator):
    """On the variables that variance and its curve depend on."""


@attrs.frozen
class Grids:
    """Products may be priced on grids.

    It holds no code. The operators stay in a pricer that leaves out the PDE engine, since a curve with no closed form
    and the error of a simulation need them too.
    """


class FactorJets(NamedTuple):
    """Each but rho has a row for the value and for each of four derivatives in the state."""

    drift: Array
    noise: Array  # the state's variance rate
    variance: Array  # V
    rho: Array  # the state's correlation with the stock


class ShapeJet(NamedTuple):
    """phi**2 and its two derivatives in S."""

    square: Array
    slope: Array
    curvature: Array


@attrs.frozen
class Separable:
    """The stock's variance rate is phi(t, S)**2 V(t, state), with at most one state. Expansions need that."""

    shape: Function  # (t, z, p) to the rows of `ShapeJet`
    factor: Function  # (t, z, p) to the rows of `FactorJets`; that of rho is filled up with zeros
    sabr: Function | None  # (t, z, p) to nu and rho, if sqrt(V) is a driftless log-normal process
    state: int | None
    is_time_changed: bool  # phi does not depend on time
    is_stepwise: bool  # nor does the factor
    is_square_root: bool

    def shape_at(self, time: Any, z: Any, p: Array) -> ShapeJet:
        return ShapeJet(*self.shape(time, z, p))

    def factor_at(self, time: Any, z: Any, p: Array) -> FactorJets:
        drift, noise, variance, (rho, *_) = self.factor(time, z, p)
        return FactorJets(drift, noise, variance, rho)


@attrs.frozen
class SwapRate:
    """dy = b(y) dt + g(y) dW, where time is realized variance. The maturity comes when y reaches zero. z is [y, S]."""

    is_proxy: bool  # the swap rate is then the mean time to zero, and otherwise y itself
    coefficients: Function  # (z, p) to b, g and the correlation with the stock
    curve: Function | None  # (x, t, z, p) to today's forward variance, in calendar time
