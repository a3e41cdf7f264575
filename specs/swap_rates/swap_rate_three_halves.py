from sympy import symbols

from ...symbolic.spec.notation import SwapRateModel, correlation, positive, within

q, eps, rho, y = symbols("q eps rho y")

# g(w) = eps y h'(y) at w = h(y), and the function h of (81) is the mean time that y takes to reach zero.
model = SwapRateModel(
    name="swap_rate_three_halves",
    description="The swap rate of any 3/2 model, through its proxy y. Carr and Sun, (80) and (88).",
    parameters={q: within(-22.84, "(-oo, eps**2/2)"), eps: positive(8.56), rho: correlation(-0.99)},
    drift=q * y - 1,
    g=eps * y,
    rho=rho,
    xi=0.04,
)
