from sympy import exp, sqrt, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, dt, nonnegative, positive, x

kappa, theta, nu, rho, v = symbols("kappa theta nu rho v")
dW, dB = drivers("W B")

model = Model(
    name="garch_diffusion",
    description="Linear reversion with log-normal noise. Andersen and Piterbarg, (8.53) with p = 1.",
    parameters={kappa: nonnegative(2.0), theta: nonnegative(0.04), nu: nonnegative(1.2), rho: correlation(-0.7)},
    states={v: positive(0.04)},
    dynamics={v: kappa * (theta - v) * dt + nu * v * dW},
    stock=S * sqrt(v) * dB,
    correlations={(dW, dB): rho},
    curve=theta + (v - theta) * exp(-kappa * x),
)
