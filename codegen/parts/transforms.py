"""What the transform and formula engines need, as part of a generated module."""

import sympy as sp

from ...errors import DerivationError
from ...runtime.models.capabilities.transforms import KnownTransform, LocalShape, LocalVolatility
from ...symbolic.budget import deadline
from ...symbolic.dynamics.kinds import DIFFUSIONS
from ...symbolic.expressions.functions import diff
from ...symbolic.expressions.symbols import t
from ...symbolic.spec.model import Model
from ...symbolic.structure.transforms import Affine, ThreeHalvesStock, local_volatility_of, transform_of
from ..writing.arrays import ArrayWriter, each
from ..writing.tree import Statement, call, heading
from .conditions import TIME_LIMIT
from .part import Part, missing

_RICCATI = (
    "log E[exp(u X + s V)] = phi + psi.Y for the log return X and integrated variance V. With y = (psi, u, s, 1), each "
    "of the `terms` (k, i, j) in `equations` adds its coefficient times y_i y_j to the k-th derivative of (psi, phi)."
)
_JUMPS = (
    " V counts squared jumps too. Each of the `sources` of jumps has an entry in y after psi: its transform less 1, "
    "whose terms are as `RiccatiJumps` describes."
)
_GRADIENT = "Their derivatives in z and p."
_KUMMER = "Variance follows dv = (p v + q v**2) dt + eps v**(3/2) dW, so the transform is a Kummer function."
_LOCAL = "dS = sqrt(rate(t)) sigma(S) dB, where sigma is a power of the distance from the floor, or a quadratic."


def write_transform(model: Model, writer: ArrayWriter) -> Part:
    try:
        found = deadline.within(TIME_LIMIT, lambda: transform_of(model))
    except (DerivationError, deadline.OutOfTimeError) as error:
        return missing(str(error) or "no affine structure was found in time", KnownTransform)
    return _riccati(model, found, writer) if isinstance(found, Affine) else _kummer(found, writer)


def _riccati(model: Model, found: Affine, writer: ArrayWriter) -> Part:
    coefficients = [value for terms in (found.terms, *found.sources) for value in terms.values()]
    floor = sp.S.Zero if model.stock is None else model.stock_range.lower
    of_state, of_terms, of_floor = each(writer.numeric, [list(found.coordinates), coefficients, floor])
    code = [
        *heading("The Fourier transform", _RICCATI + (_JUMPS if found.sources else "")),
        *writer.function("affine_coordinates", "Y, in which the log transform is linear.", [t], of_state),
        *writer.function("affine_coordinates_gradient", _GRADIENT, [t], each(writer.gradient, of_state)),
        *writer.function("riccati_coefficients", "Of the terms of the Riccati equations.", [t], of_terms),
        *writer.function("riccati_coefficients_gradient", _GRADIENT, [t], each(writer.gradient, of_terms)),
        *writer.function("floor_gradient", "Of the stock's lowest value.", [t], writer.gradient(of_floor)),
    ]
    gradients = "affine_coordinates_gradient", "riccati_coefficients_gradient", "floor_gradient"
    jumps = call(
        "RiccatiJumps",
        sources=ascii(tuple(map(tuple, found.sources))),
        is_compensated=ascii(model.motion.is_compensated),
        has_squares=ascii(found.has_squares),
    )
    record = call(
        "Riccati",
        "affine_coordinates",
        "riccati_coefficients",
        terms=ascii(tuple(found.terms)),
        is_stepwise=ascii(all(diff(model.inline(c), t) == 0 for c in coefficients)),
        gradients=call("RiccatiGradients", *gradients),
        **({"jumps": jumps} if found.sources else {}),
    )
    return Part(code, {KnownTransform: record})


def _kummer(found: ThreeHalvesStock, writer: ArrayWriter) -> Part:
    process = found.process
    entries = [found.variance, process.p, process.q, process.rate, found.link]
    code = heading("The Fourier transform", _KUMMER)
    code += _function(writer, "three_halves", "v, p, q, eps**2 and rho*eps.", entries)
    return Part(code, {KnownTransform: call("Kummer", "three_halves")})


def write_local_volatility(model: Model, writer: ArrayWriter) -> Part:
    if objection := model.motion.objection(DIFFUSIONS):
        return missing(objection, LocalVolatility)
    local = deadline.attempt(TIME_LIMIT, lambda: local_volatility_of(model), None)
    if local is None:
        return missing("the volatility is no power or quadratic of the stock", LocalVolatility)
    entries = [local.rate, *map(sp.S, local.constants)]
    code = heading("Closed formulas", _LOCAL)
    code += _function(writer, "local_volatility", "The rate of the clock, and the shape.", entries)
    shape = LocalShape.POWER if local.is_power else LocalShape.QUADRATIC
    record = call("LocalVolatility", f"LocalShape.{shape.name}", "local_volatility")
    return Part(code, {LocalVolatility: record})


def _function(writer: ArrayWriter, name: str, doc: str, entries: list[sp.Expr]) -> list[Statement]:
    return writer.function(name, doc, [t], each(writer.numeric, entries))
