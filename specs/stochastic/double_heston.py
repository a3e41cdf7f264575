from sympy import exp, sqrt, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, dt, nonnegative, x

kappa1, theta1, nu1, rho1, v1, kappa2, theta2, nu2, rho2, v2 = symbols(
    "kappa1 theta1 nu1 rho1 v1 kappa2 theta2 nu2 rho2 v2"
)
dW1, dW2, dB1, dB2 = drivers("W1 W2 B1 B2")

model = Model(
    name="double_heston",
    description="A fast and a slow square-root factor. Christoffersen, Heston and Jacobs (2009).",
    parameters={
        kappa1: nonnegative(6.0),
        theta1: nonnegative(0.015),
        nu1: nonnegative(0.8),
        rho1: correlation(-0.8),
        kappa2: nonnegative(0.3),
        theta2: nonnegative(0.035),
        nu2: nonnegative(0.2),
        rho2: correlation(-0.6),
    },
    states={v1: nonnegative(0.01), v2: nonnegative(0.025)},
    dynamics={
        v1: kappa1 * (theta1 - v1) * dt + nu1 * sqrt(v1) * dW1,
        v2: kappa2 * (theta2 - v2) * dt + nu2 * sqrt(v2) * dW2,
    },
    stock=S * (sqrt(v1) * dB1 + sqrt(v2) * dB2),
    correlations={(dW1, dB1): rho1, (dW2, dB2): rho2},
    curve=theta1 + (v1 - theta1) * exp(-kappa1 * x) + theta2 + (v2 - theta2) * exp(-kappa2 * x),
)
