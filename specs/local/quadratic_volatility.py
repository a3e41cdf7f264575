from sympy import symbols

from ...symbolic.spec.notation import Model, S, drivers, nonnegative, positive, within

sigma, lower, upper = symbols("sigma lower upper")
(dB,) = drivers("B")

model = Model(
    name="quadratic_volatility",
    description="Quadratic local volatility between its two roots. Andersen and Piterbarg, section 7.3.",
    parameters={sigma: positive(0.25), lower: nonnegative(0.0), upper: within(5.0, "(lower, oo)")},
    stock=sigma * (S - lower) * (upper - S) / (upper - lower) * dB,
    stock_range="(lower, upper)",
)
