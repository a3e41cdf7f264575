from sympy import sqrt, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, dt, nonnegative, positive, within

sigma, b, L, kappa, eta, rho, z = symbols("sigma b L kappa eta rho z")
dW, dB = drivers("W B")

model = Model(
    name="displaced_heston",
    description="Square-root variance on a displaced stock. Andersen and Piterbarg, (8.3) and (8.4).",
    parameters={
        sigma: positive(0.2),
        b: within(0.5, "(0, 1]"),
        L: positive(1.0),
        kappa: nonnegative(0.5),
        eta: nonnegative(1.0),
        rho: correlation(0.0),
    },
    states={z: nonnegative(1.0)},
    dynamics={z: kappa * (1 - z) * dt + eta * sqrt(z) * dW},
    stock=sigma * (b * S + (1 - b) * L) * sqrt(z) * dB,
    stock_range="(-(1 - b)*L/b, oo)",
    correlations={(dW, dB): rho},
)
