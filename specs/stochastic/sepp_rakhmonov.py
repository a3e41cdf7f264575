from sympy import symbols

from ...symbolic.spec.notation import Model, S, drivers, dt, nonnegative, positive, real

kappa1, kappa2, theta, beta, epsilon, sigma = symbols("kappa1 kappa2 theta beta epsilon sigma")
dW0, dW1 = drivers("W0 W1")

model = Model(
    name="sepp_rakhmonov",
    description="Log-normal volatility with a quadratic drift. Sepp and Rakhmonov (2023).",
    parameters={
        kappa1: nonnegative(1.0),
        kappa2: nonnegative(2.5),
        theta: positive(0.2),
        beta: real(-1.0),
        epsilon: nonnegative(1.0),
    },
    states={sigma: positive(0.2)},
    dynamics={sigma: (kappa1 + kappa2 * sigma) * (theta - sigma) * dt + beta * sigma * dW0 + epsilon * sigma * dW1},
    stock=S * sigma * dW0,
)
