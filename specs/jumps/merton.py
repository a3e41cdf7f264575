from sympy import exp, symbols

from ...symbolic.spec.notation import Model, S, drivers, laws, nonnegative, positive, real

sigma, lam, mu, delta, J = symbols("sigma lam mu delta J")
dB, dN = drivers("B N")

model = Model(
    name="merton",
    description="Constant volatility, and normal jumps in the logarithm of the stock. Merton (1976).",
    parameters={sigma: positive(0.15), lam: nonnegative(0.4), mu: real(-0.12), delta: positive(0.15)},
    jumps={dN: {"intensity": lam, "sizes": {J: laws.normal(mu, delta)}}},
    stock=S * sigma * dB + S * (exp(J) - 1) * dN,
    curve=sigma**2 + lam * (mu**2 + delta**2),
)
