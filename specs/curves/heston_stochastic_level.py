from sympy import exp, sqrt, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, dt, nonnegative, positive, x

kappa, nu, eta, rho, v, theta = symbols("kappa nu eta rho v theta")
dW, dZ, dB = drivers("W Z B")

model = Model(
    name="heston_stochastic_level",
    description="Square-root variance that reverts to a log-normal martingale. Buehler (2006a), Example 1.",
    parameters={kappa: nonnegative(2.0), nu: nonnegative(0.5), eta: nonnegative(0.3), rho: correlation(-0.7)},
    states={v: nonnegative(0.04), theta: positive(0.05)},
    dynamics={v: kappa * (theta - v) * dt + nu * sqrt(v) * dW, theta: eta * theta * dZ},
    stock=S * sqrt(v) * dB,
    correlations={(dW, dB): rho},
    curve=theta + (v - theta) * exp(-kappa * x),
)
