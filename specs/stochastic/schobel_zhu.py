from sympy import exp, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, dt, nonnegative, real, x

kappa, theta, nu, rho, s = symbols("kappa theta nu rho s")
dW, dB = drivers("W B")

model = Model(
    name="schobel_zhu",
    description="Gaussian volatility, which may be negative. Schöbel and Zhu (1999).",
    parameters={kappa: nonnegative(4.0), theta: real(0.2), nu: nonnegative(0.1), rho: correlation(-0.7)},
    states={s: real(0.2)},
    dynamics={s: kappa * (theta - s) * dt + nu * dW},
    stock=S * s * dB,
    correlations={(dW, dB): rho},
    curve=(theta + (s - theta) * exp(-kappa * x)) ** 2 + nu**2 / (2 * kappa) * (1 - exp(-2 * kappa * x)),
)
