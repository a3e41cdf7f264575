"""Itô calculus for a system dZ = mu dt + sum_j sigma^j dW^j, with d<W^j, W^k> = rho_jk dt."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import attrs
import sympy as sp

from ...errors import InputError
from ..expressions.functions import diff
from ..expressions.printer import text
from ..expressions.symbols import S, dt, t

Loadings = tuple[sp.Expr, ...]
_MOST_ROOTS = 2  # with more, cancelling them costs more than it saves


class Differential(NamedTuple):
    """drift dt + the sum of loadings_j dW^j."""

    drift: sp.Expr
    loadings: Loadings


class LocalLaw(NamedTuple):
    """The mean and the variance of a small change, per unit of time."""

    drift: sp.Expr
    rate: sp.Expr


def split_differential(sde: sp.Expr, drivers: Sequence[sp.Symbol]) -> Differential:
    """The coefficients of `dt` and of each driver."""
    differentials = (dt, *drivers)
    present = sde.free_symbols
    coefficients = [diff(sde, differential) if differential in present else sp.S.Zero for differential in differentials]
    in_edges = sp.Tuple(*sde.atoms(sp.Rel, sp.sign)).free_symbols
    for differential, coefficient in zip(differentials, coefficients, strict=True):
        if differential in in_edges or (coefficient != 0 and coefficient.has(*differentials)):
            partner = next((other for other in differentials if coefficient.has(other)), differential)
            product = "" if partner == differential else f", which it multiplies by {partner}"
            raise InputError(
                f"the SDE is not linear in {differential}{product}; each term needs exactly one of dt, dW, ..."
            )
    rest = sde.xreplace(dict.fromkeys(differentials, sp.S.Zero))
    if rest != 0:
        raise InputError(f"the term {text(rest)} has neither dt nor a driver; the SDE must be linear in them")
    drift, *loadings = coefficients
    return Differential(drift, tuple(loadings))


def may_jump(loadings: Loadings, variables: Sequence[sp.Symbol]) -> bool:
    """Whether a loading may be discontinuous in a variable. If so, the Itô correction would hold a local time."""
    signs = sp.Tuple(*loadings).atoms(sp.sign)
    return any(switch.has(*variables) for switch in signs | sp.Tuple(*loadings).atoms(sp.Rel))


def _is_root(node: sp.Basic) -> bool:
    return bool(node.is_Pow and node.exp.is_Rational and node.exp.q == 2)


@functools.lru_cache(maxsize=1024)
def _roots_cancelled(rate: sp.Expr) -> sp.Expr:
    """A covariance without the roots that its loadings needed, as those of a matrix root do, if they all cancel.

    Only sqrt(u)**2 = u is used, so the two forms are equal wherever the loadings are defined.
    """
    divisors = [p.base for p in rate.atoms(sp.Pow) if p.exp.is_negative and p.exp.is_Integer and p.base.is_Add]
    radicands = {p.base for divisor in divisors for p in divisor.atoms(sp.Pow) if _is_root(p)}
    if not rate.is_Add or not 0 < len(radicands) <= _MOST_ROOTS or rate.has(sp.Piecewise):
        return rate
    names = {radicand: sp.Dummy() for radicand in sp.ordered(radicands)}
    powers = {p: names[p.base] ** p.exp.p for p in rate.atoms(sp.Pow) if _is_root(p) and p.base in names}
    top, bottom = sp.together(rate.xreplace(powers)).as_numer_denom()
    if not (top.is_polynomial(*names.values()) and bottom.is_polynomial(*names.values())):
        return rate
    for radicand, root in names.items():
        square = radicand.xreplace(powers)
        top, bottom = (
            sp.Add(*(c * square ** (n // 2) * root ** (n % 2) for (n,), c in sp.Poly(part, root).terms()))
            for part in (top, bottom)
        )
    plain = sp.factor(sp.cancel(top / bottom))
    return rate if plain.has(*names.values(), sp.nan, sp.zoo) else plain


@attrs.frozen(slots=False)
class Diffusion:
    """Drifts and loadings in Itô form. Those of a model come from `Motion.coefficients`."""

    variables: tuple[sp.Symbol, ...]
    drivers: tuple[sp.Symbol, ...]
    drift: Mapping[sp.Symbol, sp.Expr]
    loadings: Mapping[sp.Symbol, Loadings]
    correlation: sp.ImmutableMatrix

    def bracket(self, left: Loadings, right: Loadings) -> sp.Expr:
        """The covariation rate of two processes with these loadings."""
        pairs = ((j, k) for j, a in enumerate(left) if a != 0 for k, b in enumerate(right) if b != 0)
        return _roots_cancelled(sp.Add(*(left[j] * right[k] * self.correlation[j, k] for j, k in pairs)))

    def covariance(self, a: sp.Symbol, b: sp.Symbol) -> sp.Expr:
        """d<a, b>/dt."""
        return self.bracket(self.loadings[a], self.loadings[b])

    def covariation(self, f: sp.Expr, g: sp.Expr) -> sp.Expr:
        """d<f(Z), g(Z)>/dt."""
        noise = self.noise(f)
        return self.bracket(noise, noise if g == f else self.noise(g))

    def terms(self, variables: Iterable[sp.Symbol]) -> list[sp.Expr]:
        """The drift and the loadings of each of these variables."""
        return [term for z in variables for term in (self.drift[z], *self.loadings[z])]

    def is_noiseless(self, z: sp.Symbol) -> bool:
        return all(sigma == 0 for sigma in self.loadings[z])

    def with_stock_stopped(self) -> "Diffusion":
        """The system once the stock is absorbed."""
        return attrs.evolve(self, loadings={**self.loadings, S: (sp.S.Zero,) * len(self.drivers)})

    def generator(self, f: sp.Expr) -> sp.Expr:
        """mu.f_z + tr(a f_zz)/2."""
        terms = []
        for i, a in enumerate(self.variables):
            slope = diff(f, a)
            terms.append(self.drift[a] * slope)
            for b in self.variables[i:]:
                if slope.has(b) and (covariance := self.covariance(a, b)) != 0:
                    terms.append(covariance * diff(slope, b) / (2 if a == b else 1))
        return sp.Add(*terms)

    def noise(self, f: sp.Expr) -> Loadings:
        """The loadings of f(Z)."""
        if f in self.loadings:
            return self.loadings[f]
        slopes = {z: diff(f, z) for z in self.variables}
        return tuple(sp.Add(*(slopes[z] * self.loadings[z][j] for z in slopes)) for j in range(len(self.drivers)))

    def ito(self, f: sp.Expr) -> Differential:
        """The drift and loadings of f(t, Z), by Itô's formula."""
        return Differential(diff(f, t) + self.generator(f), self.noise(f))

    def local_law(self, f: sp.Expr) -> LocalLaw:
        """The drift and the variance rate of f(t, Z)."""
        drift, noise = self.ito(f)
        return LocalLaw(drift, self.bracket(noise, noise))

    @functools.cached_property
    def correction(self) -> dict[sp.Symbol, sp.Expr]:
        """Itô drift less Stratonovich drift: half of sum_j d<sigma^j(Z), W^j>/dt."""
        count = len(self.drivers)
        motions = [tuple(sp.Integer(j == k) for k in range(count)) for j in range(count)]
        return {
            z: sp.Add(*(self.bracket(self.noise(sigma), w) for sigma, w in zip(row, motions, strict=True))) / 2
            for z, row in self.loadings.items()
        }

    def differential(self, drift: sp.Expr, loadings: Loadings) -> sp.Expr:
        return drift * dt + sp.Add(*(sigma * driver for sigma, driver in zip(loadings, self.drivers, strict=True)))
