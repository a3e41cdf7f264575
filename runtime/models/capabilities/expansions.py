"""The derivatives of the coefficients, as expansions need them."""

from typing import Any, NamedTuple

import attrs

from ...support.types import Array, Function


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
