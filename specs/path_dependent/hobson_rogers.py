from sympy import Min, sqrt, symbols

from ...symbolic.spec.notation import Model, S, drivers, dt, nonnegative, positive, real

eta, epsilon, lam, sigma, D = symbols("eta epsilon lambda sigma D")
(dW,) = drivers("W")

model = Model(
    name="hobson_rogers",
    description="Volatility rises with the offset D of log S from its moving average. Hobson and Rogers (1998).",
    parameters={eta: positive(0.18), epsilon: nonnegative(5.0), lam: positive(1.0)},
    definitions={sigma: Min(eta * sqrt(1 + epsilon * D**2), 2)},  # capped at 200%
    states={D: real(-0.1)},
    dynamics={D: -(sigma**2 / 2 + lam * D) * dt + sigma * dW},
    stock=S * sigma * dW,
)
