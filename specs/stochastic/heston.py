from sympy import exp, sqrt, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, dt, nonnegative, x

kappa, theta, nu, rho, v = symbols("kappa theta nu rho v")
dW, dB = drivers("W B")

model = Model(
    name="heston",
    description="Square-root variance. Heston (1993), as in Buehler (2006a), Example 1.",
    parameters={kappa: nonnegative(1.5), theta: nonnegative(0.04), nu: nonnegative(0.5), rho: correlation(-0.7)},
    states={v: nonnegative(0.04)},
    dynamics={v: kappa * (theta - v) * dt + nu * sqrt(v) * dW},
    stock=S * sqrt(v) * dB,
    correlations={(dW, dB): rho},
    curve=theta + (v - theta) * exp(-kappa * x),
)
