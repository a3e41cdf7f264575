from sympy import Function, exp, sqrt, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, dt, nonnegative, positive, t, x

kappa, nu, rho, v = symbols("kappa nu rho v")
xi = Function("xi")
dW, dB = drivers("W B")

model = Model(
    name="fitted_heston",
    description="The level that fits any forward variance curve xi, if v starts at xi(0). Buehler (2006b), (3.22).",
    parameters={kappa: positive(1.5), nu: nonnegative(0.5), rho: correlation(-0.7)},
    functions={xi: positive(0.05 - 0.01 * exp(-t))},
    states={v: nonnegative(0.04)},
    dynamics={v: kappa * (xi(t) + xi(t).diff(t) / kappa - v) * dt + nu * sqrt(v) * dW},
    stock=S * sqrt(v) * dB,
    correlations={(dW, dB): rho},
    curve=xi(t + x) + (v - xi(t)) * exp(-kappa * x),
)
