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
from ..expressions.ranges import nonnegative, positive
from ..expressions.symbols import Driver, S, decimal, dt, t, x
from ..expressions.typesetting import Equation, Typesetter
from .model import Model, Spec
from .reading import located

_OWN_NOISE, _STOCK_NOISE = Driver("dW"), Driver("dB")
_CURVE = "xi"  # the argument of the constructor, and the key of the spec file
_NEAR_ZERO = decimal(1e-12)  # of the state, since a drift need not be defined at zero itself


@attrs.frozen(init=False, slots=False, repr=False)
class SwapRateModel(Spec):
    """dw = -v dt + g(w) sqrt(v) dW for the variance w that a swap has still to pay, whatever v is. Immutable.

    `rho` is the correlation with the stock. `xi` is today's forward variance, an expression in `t`, whose integral is w
    for each maturity. Where g is known only through another variable, give that variable's `drift` and write both in
    `y`: dy = drift v dt + g sqrt(v) dW, and w is the variance expected until y reaches zero.
    """

    g: sp.Expr
    rho: sp.Expr
    drift: sp.Expr
    state: sp.Symbol
    _process: Model

    checks = frozenset({"correlation"})  # it has no curve of its states, and no volatility
    curve_argument = _CURVE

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
        state = sp.Symbol("w" if drift is None else "y")
        at_rest = Model(
            name,
            description=description,
            drivers=(_OWN_NOISE, _STOCK_NOISE),
            parameters=parameters,
            states={state: positive(1.0)},
            functions={} if xi is None else {_CURVE: nonnegative(xi)},
            dynamics={state: 0},
            stock=S * _STOCK_NOISE,
            assume=assume,
        )
        read = {}
        for key, source in (("g", g), ("rho", rho), ("drift", -1 if drift is None else drift)):
            with located(f"swap_rate.{key}"):
                read[key] = at_rest.read(source)
                if read[key].has(t, x, S) or read[key].has(Jet):
                    raise InputError(f"it may depend only on {state} and the parameters")
        sde = read["drift"] * dt + read["g"] * _OWN_NOISE
        vars(self).update(read, state=state)
        self._adopt(at_rest.replace(dynamics={state: sde}, correlations={(_OWN_NOISE, _STOCK_NOISE): read["rho"]}))

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(SwapRateModel, **self._arguments()), ()

    @property
    def process(self) -> Model:
        """The state and the stock, with realized variance as their time."""
        return self._process

    @property
    def xi(self) -> Any:
        return self.functions[_CURVE].value if self.functions else None

    @property
    def is_proxy(self) -> bool:
        """Whether it is written in `y`, and not in the variance w itself."""
        return bool(self.state.name != "w")

    @property
    def function_names(self) -> list[str]:
        return [_CURVE]

    @property
    def format(self) -> int:
        return self.process.format

    @property
    def shared(self) -> dict[str, Any]:
        return self.process.shared

    def with_values(self, values: Mapping[Any, Any] | None = None, /, **keywords: Any) -> "SwapRateModel":
        """The same model with other parameters, or another `xi`."""
        changes = {name_of(key): value for key, value in (*(values or {}).items(), *keywords.items())}
        known = [*self.values, _CURVE]
        if strangers := changes.keys() - known:
            raise InputError(unknown("name", min(strangers), known))
        start = self
        if _CURVE in changes:
            start = SwapRateModel(**self._arguments() | {_CURVE: changes.pop(_CURVE)})
        twin = object.__new__(SwapRateModel)
        vars(twin).update(vars(start))
        twin._adopt(start.process.with_values(changes))
        return twin

    def typeset(self, setter: Typesetter) -> list[Equation]:
        v = sp.Symbol("v", nonnegative=True)  # the assumption keeps it apart from a parameter of that name
        return [
            setter.sde(self.state, {dt: self.drift * v, _OWN_NOISE: (self.g, sp.sqrt(v))}),
            setter.sde(S, {_STOCK_NOISE: (S, sp.sqrt(v))}),
            setter.correlation(_OWN_NOISE, _STOCK_NOISE, self.rho),
        ]

    def file_entries(self) -> dict[str, Any]:
        entries, arguments = self.process.file_entries(), self._arguments()
        swap_rate = {key: arguments[key] for key in ("g", "rho", "drift", _CURVE)}
        return {"assume": entries["assume"], "parameters": entries["parameters"], "swap_rate": swap_rate}

    def _arguments(self) -> dict[str, Any]:
        names = {"name": self.name, "description": self.description, "parameters": self.parameters}
        drift = self.drift if self.is_proxy else None
        return names | {"g": self.g, "rho": self.rho, _CURVE: self.xi, "drift": drift, "assume": self.assume}

    def _adopt(self, process: Model) -> None:
        """Takes its declarations from the process. The state has no value of its own: each maturity gives it one."""
        declared = {field.name: getattr(process, field.name) for field in attrs.fields(Spec)}
        vars(self).update(declared, states=Table(), _process=process)
        if not Evaluator(process.point | {self.state: _NEAR_ZERO}).truth(self.drift < 0):
            raise InputError("swap_rate.drift: it must be negative near zero, which y reaches at the maturity")
