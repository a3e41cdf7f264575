from sympy import exp, sqrt, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, dt, nonnegative, positive, x

kappa, c, m, nu, rho, v, theta = symbols("kappa c m nu rho v theta")
dW, dB = drivers("W B")

model = Model(
    name="double_mean_reverting_reduced",
    description="The double mean-reverting curve with one random factor. Buehler (2006b), (7.24).",
    parameters={
        kappa: nonnegative(3.027),
        c: nonnegative(0.013),
        m: positive(0.58),
        nu: nonnegative(0.543),
        rho: correlation(-0.9),
    },
    states={v: nonnegative(0.015), theta: nonnegative(0.03)},
    dynamics={v: kappa * (theta - v) * dt + nu * sqrt(v) * dW, theta: c * (m - theta) * dt},
    stock=S * sqrt(v) * dB,
    correlations={(dW, dB): rho},
    curve=m + (v - m) * exp(-kappa * x) + (theta - m) * kappa / (kappa - c) * (exp(-c * x) - exp(-kappa * x)),
)
