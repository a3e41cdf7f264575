from sympy import Function, sqrt, symbols

from ...symbolic.spec.notation import Model, S, drivers, dt, mean, nonnegative, positive, real, t, within

lambda_x, lambda_y, theta, rho, p, X, Y, Z = symbols("lambda_x lambda_y theta rho p X Y Z")
alpha0, alpha1, alpha2, alpha3, alpha4 = symbols("alpha0:5")
xi = Function("xi")
dW, dB = drivers("W B")

model = Model(
    name="quintic_two_factor",
    description="A quintic in a fast and a slow factor with one noise, on any curve xi. Abi Jaber and Li (2025).",
    parameters={
        lambda_x: positive(35.2),
        lambda_y: positive(0.623),
        theta: nonnegative(0.94),
        alpha0: positive(0.0004),
        alpha1: real(0.0038),
        alpha2: real(0.0004),
        alpha3: real(0.0085),
        alpha4: real(0.0005),
        rho: within(-0.769, "[-1, 0]"),
    },
    functions={xi: positive(0.025)},
    definitions={
        Z: theta * X + (1 - theta) * Y,
        p: alpha0 + alpha1 * Z + alpha2 * Z**2 + alpha3 * Z**3 + alpha4 * Z**4 + Z**5,  # its scale cancels
    },
    states={X: real(0.0), Y: real(0.0)},
    dynamics={X: -lambda_x * X * dt + dW, Y: -lambda_y * Y * dt + dW},
    stock=S * sqrt(xi(t) / mean(p**2)) * p * dB,
    correlations={(dW, dB): rho},
)
