"""What a generated module hands to the runtime.

Its functions take `z`, the states and then the stock if there is one, and `p`, the parameters, both in the order of
`Equations`. Times and the entries of `z` may be arrays of any shapes that broadcast.
"""

import inspect
import pickle
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs

from ...errors import InputError
from ..numerics.conditions import Condition
from ..support.types import Function
from . import loader

PROTOCOL = 1  # raised when a module generated earlier would need other treatment


def require_protocol(version: int) -> None:
    if version > PROTOCOL:
        raise InputError(f"this pricer needs protocol {version}, and this volspec has {PROTOCOL}; upgrade volspec")


@attrs.frozen
class Guard:
    """A check that was not proved for all parameters: its verdict at `values`, and where it is known to hold."""

    check: str
    verdict: str
    reason: str
    values: Mapping[str, float]
    condition: Condition | None = None


@attrs.frozen
class Kernel:
    """One way of simulating the model. A path is a few numbers in the kernel's own coordinates."""

    advance: Callable[..., None]  # (paths, table, slots, recorded, noise)
    coefficients: Function  # (start, end, z, p) to the columns of `table`, which has a row for each step
    start: Function  # (z, p) to coordinates
    # (coordinates, p) to the states and four totals: the stock's coordinate, integrated variance, the quadratic
    # variation of the stock's coordinate, and the part of that which the kernel has left undrawn
    finish: Function
    streams: int  # of normals, for each step
    stock: (
        str | None
    )  # its coordinate: "plain", "log" of its distance from the floor, or that "conditional" on the states
    picks: Mapping[str, str]  # the scheme of each state
    notes: tuple[str, ...] = ()


@attrs.frozen
class Riccati:
    """log E[exp(u X + s V)] = phi + psi.Y, for the log return X of S - floor and the integrated variance V.

    With y = (psi, u, s, 1), the term (k, i, j) adds its coefficient times y_i y_j to the derivative in the time to
    maturity of psi_k, or for k = len(Y) of phi.
    """

    coordinates: Function  # (t, z, p) to Y
    coefficients: Function  # (t, z, p), one for each term
    terms: tuple[tuple[int, int, int], ...]
    is_stepwise: bool  # the coefficients are constant between breaks


@attrs.frozen
class Kummer:
    """The variance of X is a 3/2 process."""

    coefficients: Function  # (t, z, p) to v, p, q, eps**2 and rho*eps


@attrs.frozen
class LocalVolatility:
    """dS = sqrt(rate(t)) sigma(S) dB, where sigma is a "power" of S - floor, or "quadratic"."""

    kind: str
    coefficients: Function  # (t, z, p) to the rate, and the power or the polynomial's coefficients from the lowest


@attrs.frozen
class Operator:
    """The generator on up to two entries x and y of z. The stock, if it is one, is x."""

    axes: tuple[int, ...]
    coefficients: Function  # (t, z, p) to mu_x, mu_y, a_xx, a_xy, a_yy and the short variance
    is_stepwise: bool


@attrs.frozen
class Separable:
    """The stock's variance rate is phi(t, S)**2 V(t, state), with at most one state."""

    shape: Function  # (t, z, p) to phi**2 and two derivatives in S
    factor: Function  # (t, z, p) to the state's drift and variance rate, V, and rho: rows with four derivatives
    sabr: Function | None  # (t, z, p) to nu and rho, if sqrt(V) is a driftless log-normal process
    state: int | None
    is_time_changed: bool  # phi does not depend on time
    is_stepwise: bool  # nor does the factor
    is_square_root: bool


class _Generated:
    """Knows the module that made it. That is noted on `breaks`, which every module defines and every copy shares."""

    breaks: Function

    def __attrs_post_init__(self) -> None:
        if "origin" not in vars(self.breaks):
            vars(self.breaks)["origin"] = loader.Origin.of_running(self._namespace)

    @property
    def source(self) -> str:
        """The text of the generated module."""
        return self._origin.text

    @property
    def has_fitted_curves(self) -> bool:
        return "fitted" in self._namespace

    @property
    def _namespace(self) -> dict[str, Any]:
        namespace: dict[str, Any] = inspect.unwrap(self.breaks).__globals__
        return namespace

    @property
    def _origin(self) -> loader.Origin:
        origin: loader.Origin | None = vars(self.breaks)["origin"]
        if origin is None:
            raise pickle.PicklingError("these equations were not made at the top level of a generated module")
        return origin

    def __reduce__(self) -> tuple[Any, Sequence[Any]]:
        return self._origin.recipe


@attrs.frozen(eq=False, repr=False)
class SwapRateEquations(_Generated):
    """dy = b(y) dt + g(y) dW, where time is realized variance. The maturity comes when y reaches zero. z is [y, S]."""

    name: str
    parameters: tuple[str, ...]
    constraints: tuple[Condition, ...]
    is_proxy: bool  # the swap rate is then the mean time to zero, and otherwise y itself
    coefficients: Function  # (z, p) to b, g and the correlation with the stock
    curve: Function | None  # (x, t, z, p) to today's forward variance, in calendar time
    breaks: Function  # (z, p) to where that is not smooth


@attrs.frozen(eq=False, repr=False)
class Equations(_Generated):
    """A model without its values. Gradients are in z and then p, along the axis before the broadcast ones."""

    name: str
    parameters: tuple[str, ...]
    states: tuple[str, ...]
    drivers: tuple[str, ...]
    has_stock: bool
    limits: Mapping[str, tuple[float, float]]  # the constant ends of each range
    constraints: tuple[Condition, ...]  # ranges, `assume` and `domain`
    guards: tuple[Guard, ...]
    kernels: Mapping[str, Kernel]  # by scheme
    scheme_needs: Mapping[str, str]  # what the model lacks for each of the others
    bounds: Function  # (z, p) to the lower and upper end for each entry of z
    breaks: Function  # (z, p) to the times at which a coefficient jumps or has a kink
    drift: Function  # (t, z, p), in Itô form
    diffusion: Function  # (t, z, p), a row for each entry of z and a column for each driver
    correlation: Function  # (t, z, p)
    variance: Function  # (t, z, p)
    skew: Function  # (t, z, p) to the slope of the log volatility of a kernel's stock coordinate, in that coordinate
    drift_gradient: Function
    diffusion_gradient: Function
    transform: Riccati | Kummer | str  # or why there is none
    operators: Mapping[str, Operator | str]  # for the "stock" and for "variance"; or why there is none
    separable: Separable | str
    local_volatility: LocalVolatility | None = None
    stock_closed: tuple[bool, bool] = (False, False)
    has_variance: bool = True  # not if the stock may be zero, where that of its logarithm is infinite
    curve: Function | None = None  # (x, t, z, p)
    curve_integral: Function | None = None
    curve_gradient: Function | None = None
    curve_integral_gradient: Function | None = None
    curve_condition: Condition | None = None  # a derived curve is the expectation where this holds
    curve_needs_stock: bool = False
    has_closed_integral: bool = False  # else the curve's integral is by quadrature
    curve_inputs: tuple[str, ...] = ()  # the names that today's curve depends on
