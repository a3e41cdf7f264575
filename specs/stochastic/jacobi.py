from sympy import exp, sqrt, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, dt, nonnegative, positive, within, x

kappa, theta, nu, rho, lo, hi, v = symbols("kappa theta nu rho lo hi v")
dW, dB = drivers("W B")

model = Model(
    name="jacobi",
    description="Variance between two bounds. After Ackerer, Filipović and Pulido (2018).",
    parameters={
        kappa: nonnegative(1.5),
        theta: within(0.04, "[lo, hi]"),
        nu: nonnegative(0.8),
        rho: correlation(-0.7),
        lo: nonnegative(0.01),
        hi: positive(0.25),
    },
    states={v: within(0.04, "[lo, hi]")},
    dynamics={v: kappa * (theta - v) * dt + nu * sqrt((v - lo) * (hi - v)) * dW},
    stock=S * sqrt(v) * dB,
    correlations={(dW, dB): rho},
    curve=theta + (v - theta) * exp(-kappa * x),
)
