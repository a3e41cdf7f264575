from sympy import exp, symbols

from ...symbolic.spec.notation import Model, S, drivers, dt, laws, nonnegative, positive, real, within, x

sigma, beta, alpha, base, mu, delta, lam, J, level = symbols("sigma beta alpha base mu delta lam J level")
dB, dN = drivers("B N")

model = Model(
    name="self_exciting",
    description="Merton's jumps in clusters: each adds alpha to the intensity, which then decays. Hawkes (1971).",
    parameters={
        sigma: positive(0.15),
        beta: positive(4.0),
        alpha: within(2.0, "[0, beta)"),
        base: nonnegative(0.5),
        mu: real(-0.06),
        delta: positive(0.08),
    },
    definitions={level: beta * base / (beta - alpha)},
    jumps={dN: {"intensity": lam, "sizes": {J: laws.normal(mu, delta)}}},
    states={lam: nonnegative(0.8)},
    dynamics={lam: beta * (base - lam) * dt + alpha * dN},
    stock=S * sigma * dB + S * (exp(J) - 1) * dN,
    curve=sigma**2 + (mu**2 + delta**2) * (level + (lam - level) * exp(-(beta - alpha) * x)),
)
