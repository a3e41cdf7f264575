from sympy import symbols

from ...symbolic.spec.notation import Model, S, drivers, positive, within

sigma, p = symbols("sigma p")
(dB,) = drivers("B")

model = Model(
    name="cev",
    description="Constant elasticity of variance, absorbed at zero. Andersen and Piterbarg, section 7.2.",
    parameters={sigma: positive(0.2), p: within(0.5, "[0, 1]")},
    stock=sigma * S**p * dB,
    stock_range="[0, oo)",
)
