from sympy import Function, sqrt, symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, dt, nonnegative, positive, real, t, within

q, eps, rho, v = symbols("q eps rho v")
p = Function("p")
dW, dB = drivers("W B")

model = Model(
    name="three_halves",
    description="The reciprocal of variance is a square-root process. Carr and Sun, (61).",
    parameters={q: within(-22.84, "(-oo, eps**2/2)"), eps: nonnegative(8.56), rho: correlation(-0.99)},
    functions={p: real(4.979)},
    states={v: positive(0.06)},
    dynamics={v: (p(t) * v + q * v**2) * dt + eps * v * sqrt(v) * dW},
    stock=S * sqrt(v) * dB,
    correlations={(dW, dB): rho},
)
