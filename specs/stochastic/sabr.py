from sympy import symbols

from ...symbolic.spec.notation import Model, S, correlation, drivers, nonnegative, positive, within

nu, beta, rho, a = symbols("nu beta rho a")
dW, dB = drivers("W B")

model = Model(
    name="sabr",
    description="Log-normal volatility on a CEV stock, absorbed at zero. Andersen and Piterbarg, section 8.6.",
    parameters={nu: nonnegative(0.4), beta: within(0.5, "[0, 1]"), rho: correlation(-0.3)},
    states={a: positive(0.2)},
    dynamics={a: nu * a * dW},
    stock=a * S**beta * dB,
    stock_range="[0, oo)",
    correlations={(dW, dB): rho},
)
