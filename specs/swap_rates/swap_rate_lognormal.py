from sympy import symbols

from ...symbolic.spec.notation import SwapRateModel, correlation, nonnegative

eps, rho, w = symbols("eps rho w")

model = SwapRateModel(
    name="swap_rate_lognormal",
    description="The swap rate has log-normal noise, and volatility is left unspecified. Carr and Sun, (94).",
    parameters={eps: nonnegative(1.5), rho: correlation(-0.7)},
    g=eps * w,
    rho=rho,
    xi=0.04,
)
