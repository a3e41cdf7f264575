"""The declaration of a swap-rate model. Carr and Sun, section 2."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import sympy as sp

from ...errors import InputError, unknown
from ..expressions.frozen import Table, name_of
from ..expressions.functions import Jet
from ..expressions.intervals import Evaluator
from ..expressions.ranges import Declaration, nonnegative, positive
from ..expressions.symbols import Driver, S, decimal, dt, t, x
from .latex import aligned
from .model import Model
from .reading import located

_NOISES = Driver("dW"), Driver("dB")


@attrs.frozen(init=False, slots=False, repr=False)
class SwapRateModel:
    """dw = -v dt + g(w) sqrt(v) dW for the variance w that a swap has still to pay, whatever v is. Immutable.

    `rho` is the correlation with the stock. `xi` is today's forward variance, an expression in `t`, whose integral is w
    for each maturity. Where g is known only through another variable, give that variable's `drift` and write both in
    `y`: dy = drift v dt + g sqrt(v) dW, and w is the variance expected until y reaches zero.
    """

    g: sp.Expr
    rho: sp.Expr
    drift: sp.Expr
    state: sp.Symbol
    process: Model  # the state and the stock, with realized variance as their time

    def __init__(
        self,
        name: str = "model",
        *,
        g: Any,
        rho: Any,
        parameters: Mapping[Any, Any] | None = None,
        xi: Any = None,
        drift: Any = None,
        assume: Sequence[Any] = (),
        description: str = "",
    ) -> None:
        state, (own, stock) = sp.Symbol("w" if drift is None else "y"), _NOISES
        bare = Model(
            name, description=description, drivers=_NOISES, parameters=parameters, assume=assume, stock=S * stock,
            states={state: positive(1.0)}, dynamics={state: 0}, functions={} if xi is None else {"xi": nonnegative(xi)},
        )  # fmt: skip
        read = {}
        for key, source in (("g", g), ("rho", rho), ("drift", -1 if drift is None else drift)):
            with located(f"swap_rate.{key}"):
                read[key] = bare.read(source)
                if read[key].has(t, x, S) or read[key].has(Jet):
                    raise InputError(f"it may depend only on {state} and the parameters")
        sde = read["drift"] * dt + read["g"] * own
        process = bare.replace(dynamics={state: sde}, correlations={(own, stock): read["rho"]})
        vars(self).update(read, state=state, process=process)
        self._require_an_end()

    def __repr__(self) -> str:
        return f"<SwapRateModel {self.name!r}: {', '.join(f'{k}={value:g}' for k, value in self.values.items())}>"

    def _repr_latex_(self) -> str:
        return f"$${aligned(self)}$$"

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(SwapRateModel, **self._arguments()), ()

    @property
    def name(self) -> str:
        return self.process.name

    @property
    def description(self) -> str:
        return self.process.description

    @property
    def parameters(self) -> Table[Declaration]:
        return self.process.parameters

    @property
    def xi(self) -> Any:
        return self.process.functions["xi"].value if self.process.functions else None

    @property
    def is_proxy(self) -> bool:
        return bool(self.state.name != "w")

    @property
    def values(self) -> dict[str, float]:
        """The parameters, by name."""
        return {symbol.name: entry.value for symbol, entry in self.parameters.items()}

    @property
    def shared(self) -> dict[str, Any]:
        return self.process.shared

    def with_values(self, values: Mapping[Any, Any] | None = None, /, **keywords: Any) -> "SwapRateModel":
        """The same model with other parameters, or another `xi`."""
        changes = {name_of(key): value for key, value in (*(values or {}).items(), *keywords.items())}
        for name in changes.keys() - {*self.values, "xi"}:
            raise InputError(unknown("name", name, [*self.values, "xi"]))
        start = SwapRateModel(**self._arguments() | {"xi": changes.pop("xi")}) if "xi" in changes else self
        twin = object.__new__(SwapRateModel)
        vars(twin).update(vars(start), process=start.process.with_values(changes))
        twin._require_an_end()
        return twin

    def _arguments(self) -> dict[str, Any]:
        names = {"name": self.name, "description": self.description, "parameters": self.parameters}
        drift = self.drift if self.is_proxy else None
        return names | {"g": self.g, "rho": self.rho, "xi": self.xi, "drift": drift, "assume": self.process.assume}

    def _require_an_end(self) -> None:
        if not Evaluator(self.process.point | {self.state: decimal(1e-12)}).truth(self.drift < 0):
            raise InputError("swap_rate.drift: it must be negative near zero, which y reaches at the maturity")
