"""The constant model that averaging arrives at."""

from ..expressions.ranges import correlation, nonnegative, positive, real, within
from ..spec.model import Model

_NEGLIGIBLE = 1e-9  # a convexity below this share of the squared skew is rounding


def constant_model(
    name: str, spot: float, sigma: float, skew: float, convexity: float, speed: float, eta: float, rho: float
) -> Model:
    """dS = sigma (1 + skew y + convexity y**2/2) sqrt(z) dB near y = S - spot = 0. A factor z excludes convexity."""
    parameters = {"sigma": positive(sigma), "L": real(spot)}
    shape, bounds = "(1 + b*(S - L))", "(-oo, oo)"
    bend = 0.0 if eta or abs(convexity) < _NEGLIGIBLE * skew**2 else convexity
    if skew > 0 and bend < 0:  # a displaced power keeps the volatility positive, which the parabola would not
        power = 1 / (1 - bend / skew**2)
        parameters |= {"b": positive(skew / power), "p": within(power, "(0, 1)")}
        shape, bounds = shape + "**p", "[L - 1/b, oo)"
    elif skew > 0 and bend == 0:
        parameters["b"], bounds = positive(skew), "(L - 1/b, oo)"
    else:
        parameters["b"] = real(skew)
        if bend:
            parameters["c"] = real(bend)
            shape = "(1 + b*(S - L) + c*(S - L)**2/2)"
    if not eta:
        return Model(name, drivers=["B"], parameters=parameters, stock=f"sigma*{shape}*dB", stock_range=bounds)
    return Model(
        name,
        drivers=["W", "B"],
        parameters=parameters | {"kappa": nonnegative(speed), "eta": positive(eta), "rho": correlation(rho)},
        states={"z": nonnegative(1.0)},
        dynamics={"z": "kappa*(1 - z)*dt + eta*sqrt(z)*dW"},
        stock=f"sigma*{shape}*sqrt(z)*dB",
        stock_range=bounds,
        correlations={"W,B": "rho"},
    )
