from sympy import exp, sqrt, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, dt, laws, nonnegative, positive, real, x

kappa, theta, nu, rho, lam, mu, delta, v, J = symbols("kappa theta nu rho lam mu delta v J")
dW, dB, dN = drivers("W B N")

model = Model(
    name="bates",
    description="Heston's variance, and normal jumps in the logarithm of the stock. Bates (1996).",
    parameters={
        kappa: nonnegative(2.0),
        theta: nonnegative(0.03),
        nu: nonnegative(0.4),
        rho: correlation(-0.7),
        lam: nonnegative(0.4),
        mu: real(-0.12),
        delta: positive(0.15),
    },
    jumps={dN: {"intensity": lam, "sizes": {J: laws.normal(mu, delta)}}},
    states={v: nonnegative(0.025)},
    dynamics={v: kappa * (theta - v) * dt + nu * sqrt(v) * dW},
    stock=S * sqrt(v) * dB + S * (exp(J) - 1) * dN,
    correlations={(dW, dB): rho},
    curve=theta + (v - theta) * exp(-kappa * x) + lam * (mu**2 + delta**2),
)
