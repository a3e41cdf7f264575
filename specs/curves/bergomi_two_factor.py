from sympy import Function, exp, sqrt, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, dt, nonnegative, positive, real, t, within, x

omega, w, k1, k2, r, rho1, rho2, X, Y = symbols("omega w k1 k2 r rho1 rho2 X Y")
xi = Function("xi")
dW1, dW2, dB = drivers("W1 W2 B")

a, b = (1 - w) * exp(-k1 * x), w * exp(-k2 * x)
spread = (  # the variance of a X + b Y
    a**2 * (1 - exp(-2 * k1 * t)) / (2 * k1)
    + b**2 * (1 - exp(-2 * k2 * t)) / (2 * k2)
    + 2 * r * a * b * (1 - exp(-(k1 + k2) * t)) / (k1 + k2)
)
curve = xi(t + x) * exp(omega * (a * X + b * Y) - omega**2 / 2 * spread)

model = Model(
    name="bergomi_two_factor",
    description="Log-normal forward variances on any initial curve xi, with two Gaussian factors. Bergomi (2005).",
    parameters={
        omega: nonnegative(3.0),
        w: within(0.25, "[0, 1]"),
        k1: positive(5.35),
        k2: positive(0.28),
        r: correlation(0.3),
        rho1: correlation(-0.7),
        rho2: correlation(-0.5),
    },
    assume=[r**2 + rho1**2 + rho2**2 - 2 * r * rho1 * rho2 <= 1],
    functions={xi: nonnegative(0.04 + 0.01 * (1 - exp(-t)))},
    states={X: real(0.0), Y: real(0.0)},
    dynamics={X: -k1 * X * dt + dW1, Y: -k2 * Y * dt + dW2},
    stock=S * sqrt(curve.subs(x, 0)) * dB,
    correlations={(dW1, dW2): r, (dW1, dB): rho1, (dW2, dB): rho2},
    curve=curve,
)
