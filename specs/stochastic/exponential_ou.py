from sympy import exp, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, dt, nonnegative, real, x

kappa, m, nu, rho, y = symbols("kappa m nu rho y")
dW, dB = drivers("W B")

model = Model(
    name="exponential_ou",
    description="Log variance is an Ornstein-Uhlenbeck process. Buehler (2006a), Example 4.",
    parameters={kappa: nonnegative(2.0), m: real(-3.2), nu: nonnegative(1.2), rho: correlation(-0.7)},
    states={y: real(-3.0)},
    dynamics={y: kappa * (m - y) * dt + nu * dW},
    stock=S * exp(y / 2) * dB,
    correlations={(dW, dB): rho},
    curve=exp(m + (y - m) * exp(-kappa * x) + nu**2 / (4 * kappa) * (1 - exp(-2 * kappa * x))),
)
