from sympy import Function, Rational, sqrt, symbols

from ...symbolic.spec.notation import Model, S, drivers, dt, mean, nonnegative, positive, real, t, within

H, eps, alpha0, alpha3, alpha5, rho, p, X = symbols("H eps alpha0 alpha3 alpha5 rho p X")
xi = Function("xi")
dW, dB = drivers("W B")

model = Model(
    name="quintic",
    description="Volatility is a quintic in a fast Gaussian factor, on any curve xi. Abi Jaber, Illand and Li (2022).",
    parameters={
        H: within(-0.1, "(-oo, 1/2)"),
        alpha0: positive(0.01),
        alpha3: nonnegative(0.214),
        alpha5: nonnegative(0.227),
        rho: within(-0.65, "[-1, 0]"),
    },
    functions={xi: positive(0.025)},
    definitions={
        eps: Rational(1, 52),
        p: alpha0 + X + alpha3 * X**3 + alpha5 * X**5,  # the scale of p cancels, so alpha1 is 1
    },
    states={X: real(0.0)},
    dynamics={X: -(0.5 - H) / eps * X * dt + eps ** (H - 0.5) * dW},
    stock=S * sqrt(xi(t) / mean(p**2)) * p * dB,
    correlations={(dW, dB): rho},
)
