from sympy import exp, symbols

from ...symbolic.spec.notation import Model, S, drivers, laws, nonnegative, positive, within

sigma, lam, p, up, down, J = symbols("sigma lam p up down J")
dB, dN = drivers("B N")

model = Model(
    name="kou",
    description="Constant volatility, and exponential jumps up and down. Kou (2002), with means for his rates.",
    parameters={
        sigma: positive(0.16),
        lam: nonnegative(1.0),
        p: within(0.4, "[0, 1]"),
        up: within(0.1, "(0, 1)"),
        down: positive(0.2),
    },
    jumps={dN: {"intensity": lam, "sizes": {J: laws.double_exponential(p, up, down)}}},
    stock=S * sigma * dB + S * (exp(J) - 1) * dN,
    curve=sigma**2 + 2 * lam * (p * up**2 + (1 - p) * down**2),
)
