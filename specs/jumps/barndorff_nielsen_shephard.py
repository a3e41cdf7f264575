from sympy import exp, sqrt, symbols

from ...symbolic.spec.notation import Model, S, drivers, dt, laws, nonnegative, positive, within, x

kappa, a, m, rho, v, Y = symbols("kappa a m rho v Y")
dB, dN = drivers("B N")

model = Model(
    name="barndorff_nielsen_shephard",
    description="Variance that jumps up and decays, with a gamma law. Barndorff-Nielsen and Shephard (2001).",
    parameters={kappa: positive(1.5), a: nonnegative(1.0), m: positive(0.04), rho: within(-2.0, "(-oo, 0]")},
    jumps={dN: {"intensity": a * kappa, "sizes": {Y: laws.exponential(m)}}},
    states={v: nonnegative(0.03)},
    dynamics={v: -kappa * v * dt + Y * dN},
    stock=S * sqrt(v) * dB + S * (exp(rho * Y) - 1) * dN,
    curve=a * m + (v - a * m) * exp(-kappa * x) + 2 * a * kappa * (rho * m) ** 2,
)
