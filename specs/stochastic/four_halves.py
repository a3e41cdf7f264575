from sympy import sqrt, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, dt, positive

kappa, theta, nu, rho, a, b, v = symbols("kappa theta nu rho a b v")
dW, dB = drivers("W B")

model = Model(
    name="four_halves",
    description="The volatility is the sum of Heston's and the 3/2 model's. Grasselli (2017).",
    parameters={
        kappa: positive(2.0),
        theta: positive(0.04),
        nu: positive(0.25),
        rho: correlation(-0.7),
        a: positive(0.8),
        b: positive(0.005),
    },
    assume=[2 * kappa * theta > nu**2],  # Feller's condition, strictly, so that 1/v has a mean
    states={v: positive(0.04)},
    dynamics={v: kappa * (theta - v) * dt + nu * sqrt(v) * dW},
    stock=S * (a * sqrt(v) + b / sqrt(v)) * dB,
    correlations={(dW, dB): rho},
)
