from sympy import Function, exp, sqrt, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, dt, mean, nonnegative, positive, real, t, within

omega1, omega2, gamma, w, k1, k2, r, rho1, rho2 = symbols("omega1 omega2 gamma w k1 k2 r rho1 rho2")
X, Y, Z, f = symbols("X Y Z f")
xi = Function("xi")
dW1, dW2, dB = drivers("W1 W2 B")

model = Model(
    name="mixed_bergomi",
    description="Forward variances mix two log-normals, which gives the VIX a smile, on any curve xi. Bergomi (2008).",
    parameters={
        omega1: nonnegative(2.0),
        omega2: nonnegative(10.0),
        gamma: within(0.3, "[0, 1]"),
        w: within(0.25, "[0, 1]"),
        k1: positive(20.0),
        k2: positive(1.0),
        r: correlation(0.5),
        rho1: within(-0.7, "[-1, 0]"),
        rho2: within(-0.6, "[-1, 0]"),
    },
    assume=[r**2 + rho1**2 + rho2**2 - 2 * r * rho1 * rho2 <= 1],
    functions={xi: positive(0.04)},
    definitions={
        Z: (1 - w) * X + w * Y,
        f: (1 - gamma) * exp(omega1 * Z) / mean(exp(omega1 * Z)) + gamma * exp(omega2 * Z) / mean(exp(omega2 * Z)),
    },
    states={X: real(0.0), Y: real(0.0)},
    dynamics={X: -k1 * X * dt + dW1, Y: -k2 * Y * dt + dW2},
    stock=S * sqrt(xi(t) * f) * dB,
    correlations={(dW1, dW2): r, (dW1, dB): rho1, (dW2, dB): rho2},
)
