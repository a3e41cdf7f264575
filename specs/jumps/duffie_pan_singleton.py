from sympy import exp, sqrt, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, dt, laws, nonnegative, positive, real, x

kappa, theta, nu, rho, lam, mu, delta, m, r = symbols("kappa theta nu rho lam mu delta m r")
v, Y, J, level = symbols("v Y J level")
dW, dB, dN = drivers("W B N")

model = Model(
    name="duffie_pan_singleton",
    description="The stock and its variance jump together, by related sizes. Duffie, Pan and Singleton (2000).",
    parameters={
        kappa: positive(3.5),
        theta: nonnegative(0.02),
        nu: nonnegative(0.3),
        rho: correlation(-0.8),
        lam: nonnegative(0.5),
        mu: real(-0.08),
        delta: positive(0.05),
        m: positive(0.05),
        r: real(-0.4),
    },
    definitions={level: theta + lam * m / kappa},
    jumps={dN: {"intensity": lam, "sizes": {Y: laws.exponential(m), J: laws.normal(mu + r * Y, delta)}}},
    states={v: nonnegative(0.02)},
    dynamics={v: kappa * (theta - v) * dt + nu * sqrt(v) * dW + Y * dN},
    stock=S * sqrt(v) * dB + S * (exp(J) - 1) * dN,
    correlations={(dW, dB): rho},
    curve=level + (v - level) * exp(-kappa * x) + lam * (delta**2 + (mu + r * m) ** 2 + (r * m) ** 2),
)
