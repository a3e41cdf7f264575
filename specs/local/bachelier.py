from sympy import symbols

from ...symbolic.spec.notation import Model, drivers, positive

sigma = symbols("sigma")
(dB,) = drivers("B")

model = Model(
    name="bachelier",
    description="A Gaussian stock; sigma is in units of the price. Bachelier (1900).",
    parameters={sigma: positive(0.2)},
    stock=sigma * dB,
    stock_range="(-oo, oo)",
)
