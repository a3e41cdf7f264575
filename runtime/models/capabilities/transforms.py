"""What gives a model a known transform or a formula."""

import enum
from typing import Any, NamedTuple

import attrs

from ...support.types import Array, Function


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
