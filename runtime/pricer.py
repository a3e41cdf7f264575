"""The model that users hold, `volspec.CompiledModel`.

Engines are built on the class of that name in `models/`, which knows none of them. A curve with no closed form takes
an engine, so the method that finds it is added here, above the engines: on a grid if one fits, or else by simulation.
"""

import functools
import warnings

import numpy as np

from ..errors import VolspecWarning
from .engines.montecarlo.engine import MonteCarlo
from .engines.pde.engine import numerical_curve
from .market.market import Market
from .models import compiled
from .models.capabilities.equations import Accrual, Coefficients
from .models.capabilities.grids import VarianceOperator
from .models.capabilities.simulation import Kernels
from .products.custom import Payoff
from .products.paths import Paths
from .support.terms import Term
from .support.types import Array

_QUIET_ERROR = 0.005  # of a simulated curve, as a share of its value: 0.05 points at a volatility of 20%


class CompiledModel(compiled.CompiledModel):
    """The `model` of a generated module. It prices and fits without sympy."""

    def _without_closed_curve(self, years: Array, spot: float, integrated: bool) -> Array:
        if self.equations.has_variance and self.has(Kernels) and not self.has(VarianceOperator):
            return _simulated_curve(self, years, spot, integrated)
        return numerical_curve(self, years, spot, integrated)


def _simulated_curve(model: CompiledModel, maturities: Array, spot: float, integrated: bool) -> Array:
    """G or its integral: the mean of the short variance or of the integrated one. All maturities share paths."""

    def variance(time: float, paths: Paths) -> Term:
        if integrated and model.accrual is Accrual.LOG_CONTRACT:  # a kernel's total counts a jump as J**2
            return time * paths.swap_variance(0.0, time, model.accrual)
        return paths.integrated_variance(time) if integrated else paths.forward_variance(time, time)

    today = 0.0 if integrated else model.require(Coefficients).variance(0.0, model.z(spot), model.p)
    curve, is_later = np.full(maturities.shape, today), maturities > 0
    if is_later.any():
        payoffs = [Payoff(functools.partial(variance, time), [time], on_stock=False) for time in maturities[is_later]]
        engine = MonteCarlo(sobol=True, control_variates=False)
        results = engine.price(model, payoffs, Market(spot), lambda share: None)
        curve[is_later] = [found.value for found in results]
        shares = [float(found.error / found.value) if found.value else 0.0 for found in results]
        if max(shares) > _QUIET_ERROR:
            message = (
                f"the curve of {model.name} is simulated, and its standard error at the maturity "
                f"{maturities[is_later][np.argmax(shares)]:g} is {max(shares):.1%} of its value. "
                "For a smaller one, price a VarianceSwap on more paths"
            )
            warnings.warn(message, VolspecWarning, stacklevel=5)
    return curve
