"""Derivations: write half of a model, and get the other half.

Each function raises `DerivationError` if a step cannot be carried out within `time_limit` seconds of CPU time.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import attrs
import sympy as sp

from .api import symbolic_model, vetted
from .errors import DerivationError, InputError, unknown
from .symbolic.budget import deadline
from .symbolic.derivations import curve as curves, initial_curve, transformations
from .symbolic.derivations.averaged import constant_model
from .symbolic.derivations.curve import with_curve
from .symbolic.derivations.dynamics import Dynamics, dynamics_of
from .symbolic.derivations.pieces import with_pieces
from .symbolic.derivations.realisation import Realisation, realisation_of
from .symbolic.derivations.recalibration import Recalibration, recalibration_of
from .symbolic.derivations.volatilities import (
    CurveVolatility,
    SwapRateVolatility,
    curve_volatility_of,
    swap_rate_volatility_of,
)
from .symbolic.expressions.frozen import name_of
from .symbolic.expressions.ranges import real
from .symbolic.expressions.symbols import RESERVED
from .symbolic.spec.model import Model
from .symbolic.structure.means import on_its_own, with_means_written_out, without_means

__all__ = [
    *("coordinates", "curve", "curve_volatility", "dynamics", "entropy_curve", "fitted", "realisation"),
    *("averaged", "log_contract_curve", "piecewise", "recalibration", "share_measure", "swap_rate_volatility"),
]

_Outcome = TypeVar("_Outcome")
_LIMIT = 60.0


def _run(what: str, time_limit: float, work: Callable[[], _Outcome]) -> _Outcome:
    if not 0 < time_limit < math.inf:
        raise InputError(f"time_limit must be a positive number of seconds, not {time_limit}")
    try:
        with deadline.stage(f"deriving {what}"):
            return deadline.within(time_limit, work)
    except deadline.OutOfTimeError:
        raise DerivationError(f"{what} was not derived within {time_limit:g} s") from None
    except (DerivationError, NotImplementedError) as error:
        raise DerivationError(f"{what} was not derived: {error}") from None


def _names(moving: Any) -> list[str] | None:
    if moving is None:
        return None
    if isinstance(moving, str):
        return moving.replace(",", " ").split()
    return [name_of(m) for m in (moving if isinstance(moving, Sequence | set) else [moving])]


def _ordinary(model: Model) -> Model:
    """A mean belongs to the law and the states that it was written for, so its value goes in before those change."""
    return without_means(symbolic_model(model))


def _family(source: Any) -> Model:
    """A bare curve has real parameters, with arbitrary values."""
    if not isinstance(source, sp.Expr):
        return with_means_written_out(symbolic_model(source))
    names = sorted({symbol.name for symbol in source.free_symbols} - RESERVED.keys())
    calls = sorted({call.func.__name__ for call in source.atoms(sp.core.function.AppliedUndef)})
    parameters = {name: real(1 + index / 8) for index, name in enumerate(names)}
    return Model("family", parameters=parameters, functions=dict.fromkeys(calls, real(1)), curve=source)


def curve(model: Model, *, time_limit: float = _LIMIT) -> Model:
    """The model with G(z; x) = E[variance at x] in closed form, confirmed by the checker."""
    return _run("the curve", time_limit, lambda: with_curve(symbolic_model(model)))


def log_contract_curve(model: Model, *, time_limit: float = _LIMIT) -> sp.Expr:
    """The curve behind the VIX, in which a jump J of log S counts 2 (exp(J) - 1 - J). Without jumps it is G."""

    def derived() -> sp.Expr:
        given = symbolic_model(model)
        return curves.log_contract_curve(given if given.curve is not None else with_curve(given))[0]

    return _run("the log contract's curve", time_limit, derived)


def dynamics(family: Model | sp.Expr, moving: Any = None, *, time_limit: float = _LIMIT) -> Dynamics:
    """Every drift and covariance of the symbols `moving`, by default the states, that a curve allows."""
    return _run("the dynamics", time_limit, lambda: dynamics_of(_family(family), _names(moving)))


def recalibration(model: Model, *, time_limit: float = _LIMIT) -> Recalibration:
    """Which parameters may be refitted daily without dynamic arbitrage in variance or entropy swaps."""
    return _run("the advice", time_limit, lambda: recalibration_of(with_means_written_out(symbolic_model(model))))


def realisation(
    family: Model | sp.Expr,
    volatilities: Sequence[Any],
    moving: Any = None,
    *,
    of_logarithm: bool = False,
    time_limit: float = _LIMIT,
) -> Realisation:
    """The factor model of du = u' dt + sum of b_j(u) dW_j on a family of curves, or the field that leaves the family.

    In a volatility `u(x)` is the curve and `U(x)` its integral from 0; sympy's `Integral` may be used too.
    With `of_logarithm`, the volatilities are those of log u.
    """
    fields = list(volatilities) if isinstance(volatilities, list | tuple) else [volatilities]
    return _run(
        "the realisation", time_limit, lambda: realisation_of(_family(family), fields, _names(moving), of_logarithm)
    )


def curve_volatility(model: Model, *, time_limit: float = _LIMIT) -> CurveVolatility:
    """The loadings of forward variance and of variance swaps on each driver, and the drift of the log curve."""
    return _run("the curve's volatility", time_limit, lambda: curve_volatility_of(symbolic_model(model)))


def fitted(model: Model, curve: Any, *, by: str = "scaling", time_limit: float = _LIMIT) -> Model:
    """The model changed so that today's forward variance is `curve`, an expression in x: by "scaling" or by "level"."""
    methods = {"scaling": initial_curve.by_scaling, "level": initial_curve.by_level}
    if by not in methods:
        raise InputError("by: " + unknown("method", str(by), methods))
    return _run("the fitted model", time_limit, lambda: on_its_own(methods[by](_ordinary(model), curve)))


def piecewise(model: Model, changes: Mapping[Any, Any]) -> Model:
    """The model with parameters that change at given times: `{"nu": [0.5, 1]}` makes nu_1, nu_2 and nu_3."""
    if not isinstance(changes, Mapping):
        raise InputError('changes: expected a table of times by parameter, such as {"nu": [0.5, 1]}')
    return _run("the piecewise model", _LIMIT, lambda: with_pieces(symbolic_model(model), changes))


def averaged(model: Model, maturity: float, spot: float = 1.0) -> Model:
    """A model with constant parameters whose Europeans of that maturity are near this one's.

    For a local volatility, or one times a square-root factor. Andersen and Piterbarg, sections 7.6 and 9.3.
    """
    from .runtime.engines.expansions.averaging import average
    from .runtime.engines.expansions.clock import Clock
    from .runtime.engines.expansions.smiles import Shape
    from .runtime.models.capabilities.equations import Unavailable
    from .runtime.models.capabilities.expansions import Separable
    from .runtime.support.terms import checked

    compiled = vetted(model, check=False)
    maturity = checked(maturity, "maturity", "positive", True)
    spot = checked(spot, "spot", "finite", True)
    if isinstance(record := compiled.capability(Separable), Unavailable):
        raise DerivationError(f"the averaged model was not derived: {record.because}")
    clock = Clock.of(compiled, record, spot, maturity)
    found = average(clock, Shape.of(compiled, record, spot, clock), maturity)
    return constant_model(f"{model.name}_averaged", spot, *attrs.astuple(found))


def coordinates(model: Model, states: Mapping[Any, Any], *, time_limit: float = _LIMIT) -> Model:
    """The model in new states, such as `{"y": "log(v)"}`. They replace the states that occur in them."""
    if not isinstance(states, Mapping):
        raise InputError('states: expected a table of new states, such as {"y": "log(v)"}')
    return _run(
        "the change of variables",
        time_limit,
        lambda: on_its_own(transformations.in_coordinates(_ordinary(model), states)),
    )


def share_measure(model: Model, *, time_limit: float = _LIMIT) -> Model:
    """The model with the stock as numeraire. Its S is the reciprocal of the original stock."""
    return _run(
        "the share measure", time_limit, lambda: on_its_own(transformations.under_share_measure(_ordinary(model)))
    )


def entropy_curve(model: Model, *, time_limit: float = _LIMIT) -> sp.Expr:
    """H(z; x), the expected variance under the share measure. Buehler (2006b), equation (5.28).

    It prices gamma and entropy swaps, in which a jump is weighted by the stock just after it.
    """
    return _run(
        "the entropy curve",
        time_limit,
        lambda: with_curve(transformations.under_share_measure(with_means_written_out(symbolic_model(model)))).curve,
    )


def swap_rate_volatility(model: Model, *, time_limit: float = _LIMIT) -> SwapRateVolatility:
    """Carr and Sun's test: is the ratio of the swap rate's volatility to the stock's a function g(w) of the rate?"""
    return _run("the swap rate's volatility", time_limit, lambda: swap_rate_volatility_of(_ordinary(model)))
