"""What the transform and formula engines need, as part of a generated module."""

import sympy as sp

from ...errors import DerivationError
from ...symbolic.budget import deadline
from ...symbolic.expressions.functions import diff
from ...symbolic.expressions.symbols import t
from ...symbolic.spec.model import Model
from ...symbolic.structure.transforms import Affine, ThreeHalvesStock, local_volatility_of, transform_of
from ..writing.arrays import ArrayWriter, each
from ..writing.tree import Group, Statement, call
from .conditions import TIME_LIMIT


def write_transforms(model: Model, writer: ArrayWriter) -> tuple[list[Statement], dict[str, str | Group]]:
    """Functions, and the fields of `Equations` that refer to them."""
    code: list[Statement] = []

    def function(name: str, doc: str, entries: object) -> str:
        code.extend(writer.function(name, doc, [t], each(writer.numeric, entries)))
        return name

    fields: dict[str, str | Group] = {}
    try:
        found = deadline.within(TIME_LIMIT, lambda: transform_of(model))
    except (DerivationError, deadline.OutOfTimeError) as error:
        fields["transform"] = ascii(str(error) or "no affine structure was found in time")
    else:
        if isinstance(found, Affine):
            coefficients = list(found.terms.values())
            fields["transform"] = call(
                "Riccati",
                function("affine_coordinates", "Y, in which the log transform is linear.", list(found.coordinates)),
                function("riccati_coefficients", "Of the terms of the Riccati equations.", coefficients),
                ascii(tuple(found.terms)),
                ascii(all(diff(model.inline(c), t) == 0 for c in coefficients)),
            )
        elif isinstance(found, ThreeHalvesStock):
            process = found.process
            entries = [found.variance, process.p, process.q, process.rate, found.link]
            fields["transform"] = call("Kummer", function("three_halves", "v, p, q, eps**2 and rho*eps.", entries))
    if local := deadline.attempt(TIME_LIMIT, lambda: local_volatility_of(model), None):
        entries = [local.rate, *map(sp.S, local.constants)]
        fields["local_volatility"] = call(
            "LocalVolatility",
            ascii(local.kind),
            function("local_volatility", "The rate of the clock, and the shape.", entries),
        )
    return code, fields
