from sympy import Function, exp, sqrt, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, nonnegative, positive, t, x

nu, rho, z = symbols("nu rho z")
xi = Function("xi")
dW, dB = drivers("W B")

model = Model(
    name="dupire_lognormal",
    description="One log-normal martingale scales any initial curve xi. Buehler (2006b), Example 3.10, after Dupire.",
    parameters={nu: nonnegative(0.8), rho: correlation(-0.7)},
    functions={xi: nonnegative(0.05 - 0.01 * exp(-t))},
    states={z: positive(1.0)},
    dynamics={z: nu * z * dW},
    stock=S * sqrt(xi(t) * z) * dB,
    correlations={(dW, dB): rho},
    curve=xi(t + x) * z,
)
