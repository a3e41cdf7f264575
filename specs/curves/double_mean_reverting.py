from sympy import exp, sqrt, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, dt, nonnegative, positive, within, x

v, theta, m, kappa, c, nu, mu, eta, alpha, beta, eps = symbols("v theta m kappa c nu mu eta alpha beta eps")
rho_v, rho_theta, rho_m, r = symbols("rho_v rho_theta rho_m r")
dW1, dW2, dW3, dB = drivers("W1 W2 W3 B")

model = Model(
    name="double_mean_reverting",
    description="Variance reverts to a level that itself reverts. Buehler (2006b), chapter 6, with m log-normal.",
    parameters={
        kappa: nonnegative(3.027),
        c: nonnegative(0.013),
        nu: nonnegative(1.5),
        mu: nonnegative(0.5),
        eta: nonnegative(0.1),
        alpha: within(0.8, "[1/2, 1]"),
        beta: within(0.7, "[1/2, 1]"),
        eps: nonnegative(0.0001),
        rho_v: within(-0.8, "[-1, 0]"),
        rho_theta: within(-0.5, "[-1, 0]"),
        rho_m: within(-0.1, "[-1, 0]"),
        r: correlation(0.2),
    },
    states={v: nonnegative(0.015), theta: nonnegative(0.03), m: positive(0.58)},
    dynamics={  # (6.3)
        v: kappa * (theta - v) * dt + nu * ((v + eps) ** alpha - eps**alpha) * dW1,
        theta: c * (m - theta) * dt + mu * ((theta + eps) ** beta - eps**beta) * dW2,
        m: eta * m * dW3,
    },
    stock=S * sqrt(v) * dB,
    correlations={  # (6.4)
        (dW1, dB): rho_v,
        (dW2, dB): rho_theta,
        (dW3, dB): rho_m,
        (dW1, dW2): rho_v * rho_theta + r * sqrt(1 - rho_v**2) * sqrt(1 - rho_theta**2),
        (dW1, dW3): rho_v * rho_m,
        (dW2, dW3): rho_theta * rho_m,
    },
    curve=m + (v - m) * exp(-kappa * x) + (theta - m) * kappa / (kappa - c) * (exp(-c * x) - exp(-kappa * x)),  # (6.6)
)
