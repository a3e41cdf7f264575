from sympy import symbols

from ...symbolic.spec.notation import Model, S, drivers, positive, within

sigma, b, L = symbols("sigma b L")
(dB,) = drivers("B")

model = Model(
    name="displaced_diffusion",
    description="Between log-normal and Gaussian; L is near the spot. Andersen and Piterbarg, section 7.2.",
    parameters={sigma: positive(0.2), b: within(0.5, "(0, 1]"), L: positive(1.0)},
    stock=sigma * (b * S + (1 - b) * L) * dB,
    stock_range="(-(1 - b)*L/b, oo)",
)
