from sympy import symbols

from ...symbolic.spec.notation import Model, S, drivers, positive

sigma = symbols("sigma")
(dB,) = drivers("B")

model = Model(
    name="black_scholes",
    description="Constant volatility. Black and Scholes (1973).",
    parameters={sigma: positive(0.2)},
    stock=sigma * S * dB,
    curve=sigma**2,
)
