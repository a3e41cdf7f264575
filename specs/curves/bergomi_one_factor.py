from sympy import Function, exp, sqrt, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, dt, nonnegative, positive, real, t, x

omega, k, rho, X = symbols("omega k rho X")
xi = Function("xi")
dW, dB = drivers("W B")

a = omega * exp(-k * x)
curve = xi(t + x) * exp(a * X - a**2 * (1 - exp(-2 * k * t)) / (4 * k))

model = Model(
    name="bergomi_one_factor",
    description="Log-normal forward variances on any initial curve xi, with one Gaussian factor. Bergomi (2005).",
    parameters={omega: nonnegative(2.0), k: positive(2.0), rho: correlation(-0.7)},
    functions={xi: nonnegative(0.05 - 0.01 * exp(-t))},
    states={X: real(0.0)},
    dynamics={X: -k * X * dt + dW},
    stock=S * sqrt(curve.subs(x, 0)) * dB,
    correlations={(dW, dB): rho},
    curve=curve,
)
