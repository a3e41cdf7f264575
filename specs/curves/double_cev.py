from sympy import exp, sqrt, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, dt, nonnegative, positive, within, x

v, u, kappa, c, theta, eta1, eta2, alpha, beta = symbols("v u kappa c theta eta1 eta2 alpha beta")
rho1, rho2, r = symbols("rho1 rho2 r")
dW1, dW2, dB = drivers("W1 W2 B")

model = Model(
    name="double_cev",
    description="Variance reverts to a level that itself reverts, each with a power as its noise. Gatheral (2008).",
    parameters={
        kappa: positive(5.5),
        c: positive(0.1),
        theta: positive(0.078),
        eta1: nonnegative(2.6),
        eta2: nonnegative(0.45),
        alpha: within(0.94, "[1/2, 1]"),
        beta: within(0.94, "[1/2, 1]"),
        rho1: within(-0.9, "[-1, 0]"),
        rho2: within(-0.7, "[-1, 0]"),
        r: correlation(0.59),
    },
    assume=[r**2 + rho1**2 + rho2**2 - 2 * r * rho1 * rho2 <= 1],
    states={v: nonnegative(0.03), u: nonnegative(0.04)},
    dynamics={
        v: kappa * (u - v) * dt + eta1 * v**alpha * dW1,
        u: c * (theta - u) * dt + eta2 * u**beta * dW2,
    },
    stock=S * sqrt(v) * dB,
    correlations={(dW1, dW2): r, (dW1, dB): rho1, (dW2, dB): rho2},
    curve=theta + (v - theta) * exp(-kappa * x) + (u - theta) * kappa / (kappa - c) * (exp(-c * x) - exp(-kappa * x)),
)
