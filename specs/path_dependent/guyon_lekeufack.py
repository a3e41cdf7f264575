from sympy import Max, Min, sqrt, symbols

from ...symbolic.spec.notation import Model, S, drivers, dt, positive, real, within

beta0, beta1, beta2, theta1, theta2, sigma = symbols("beta0 beta1 beta2 theta1 theta2 sigma")
lambda10, lambda11, lambda20, lambda21 = symbols("lambda10 lambda11 lambda20 lambda21")
R1, R10, R11, R2, R20, R21 = symbols("R1 R10 R11 R2 R20 R21")
(dW,) = drivers("W")

model = Model(
    name="guyon_lekeufack",
    description="Volatility from averages of past returns and of their squares. Guyon and Lekeufack (2023).",
    parameters={
        beta0: positive(0.04),
        beta1: within(-0.13, "(-oo, 0]"),
        beta2: within(0.65, "(0, 1)"),
        lambda10: positive(55.0),
        lambda11: positive(10.0),
        theta1: within(0.25, "[0, 1]"),
        lambda20: positive(20.0),
        lambda21: positive(3.0),
        theta2: within(0.5, "[0, 1]"),
    },
    definitions={
        R1: (1 - theta1) * R10 + theta1 * R11,  # the trend
        R2: (1 - theta2) * R20 + theta2 * R21,  # the historical variance
        sigma: Max(Min(beta0 + beta1 * R1 + beta2 * sqrt(R2), 1.5), 0),  # bounded, so that S is a martingale
    },
    states={R10: real(0.1), R11: real(0.1), R20: positive(0.03), R21: positive(0.03)},
    dynamics={
        R10: lambda10 * (sigma * dW - R10 * dt),
        R11: lambda11 * (sigma * dW - R11 * dt),
        R20: lambda20 * (sigma**2 - R20) * dt,
        R21: lambda21 * (sigma**2 - R21) * dt,
    },
    stock=S * sigma * dW,
)
