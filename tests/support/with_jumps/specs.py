"""Random small specs with jumps. Importing this adds its families to those of `random_specs`."""

from random_specs import FAMILIES, family
from spec_parts import NONNEGATIVE, POSITIVE, REAL, state

LEAP = "S*(exp(J) - 1)*dN"


def process(intensity, **sizes):
    return {"intensity": str(intensity), "sizes": sizes}


def positive_laws(mean):
    """Each with its mean square over the square of its mean."""
    return {
        f"exponential({mean})": 2,
        f"gamma(2, {mean}/2)": 1.5,
        f"discrete([{mean}/2, 3*{mean}/2], [0.5, 0.5])": 1.25,
    }


def upward(d):
    return d.pick(*positive_laws(d.size("m")))


def either_way(d):
    mean = d.number("mu", REAL, -0.5, 0, 0.25)
    chance = d.number("q", "[0, 1]", 0, 0.5, 1)
    return d.pick(
        f"normal({mean}, 0.3)",
        f"double_exponential({chance}, 0.25, 0.5)",
        f"discrete([{mean}, -0.75], [{chance}, 1 - {chance}])",
    )


@family
def where_jumps_land(d):
    bounds = d.pick(POSITIVE, NONNEGATIVE, NONNEGATIVE, "[0, 1]")
    change = d.pick(
        "Y", "Y**2", "v*Y", "v*(exp(Y) - 1)", "-v", "-0.5", "(1 - v)/2", f"{d.number('c', REAL, -2, -1, 0)}*v"
    )
    intensity = d.pick(1, d.parameter("lam", NONNEGATIVE, 0, 1), "v", "Max(v - 0.5, 0)", d.step("v", 0.4, 0, 1))
    noise = "v*(1 - v)" if bounds == "[0, 1]" else d.pick("v", "sqrt(v)")
    sde = f"(0.5 - v)*dt + {noise}*dW + ({change})*dN"
    jumps = {"N": process(intensity, Y=d.pick(upward, either_way)(d))}
    return {"variance": "v", "jumps": jumps, "states": {"v": state(bounds, sde)}}


@family
def jumps_at_fellers_threshold(d):
    level = d.number("a", REAL, -0.25, 0.25, 0.5, 1)
    change, intensity = d.pick("Y", "Y", "v*Y", "-v/2"), d.pick(1, 5, "v", "1/v", "1/v", "1/v**2", "1/sqrt(v)")
    sde = f"({level} - v)*dt + {d.pick('sqrt(v)', 'sqrt(v)', 'v', 0)}*dW + ({change})*dN"
    states = {"v": state(d.pick(POSITIVE, POSITIVE, NONNEGATIVE), sde)}
    return {"variance": "v", "jumps": {"N": process(intensity, Y=upward(d))}, "states": states}


@family
def exploding_intensity(d):
    drift = f"{d.number('a', REAL, -2, -1, -0.5, 0, 0.5)}*v**({d.pick(1, '3/2', 2, 2, 3)})"
    change = d.pick("Y", "Y", "1", "v", "v*Y", "-v/2", "v*(exp(J) - 1)", "sqrt(v)*Y", "Min(v, 1)")
    intensity = d.pick("1", "v", "v", "v**2", "v**2", f"(1 + v)**{d.number('p', POSITIVE, 0.5, 1, 2)}", "Min(v, 5)**2")
    sizes = {"J": either_way(d)} if "J" in change else {"Y": upward(d)}
    sde = f"{drift}*dt + {d.pick(0, 'sqrt(v)', 'v', 'v**(3/2)')}*dW + ({change})*dN"
    return {"variance": "v", "jumps": {"N": process(intensity, **sizes)}, "states": {"v": state(NONNEGATIVE, sde)}}


@family
def stock_that_excites_itself(d):
    power = d.number("p", REAL, -1, 0, 0.5, 1)
    intensity = d.pick(f"S**{power}", f"(1 + S)**{power}", f"Min(S, 2)**{power}", f"Max(S, 2)**{power}")
    change = d.pick("S*(exp(J) - 1)", "S*(exp(J) - 1)", "S", "-S/2", "-S", "S/(1 + S)")
    sde = f"S*{d.pick(0, 0, 0.2, 'sqrt(S)', 'S/(1 + S)')}*dB + ({change})*dN"
    bounds = NONNEGATIVE if change == "-S" else d.pick(POSITIVE, POSITIVE, NONNEGATIVE)
    return {"jumps": {"N": process(intensity, J=either_way(d))}, "stock": {"sde": sde, "range": bounds}}


@family
def jumps_under_the_share_measure(d):
    drift = d.pick("(1 - v)", "0", "-v**2", f"{d.number('a', REAL, -2, -1, -0.5)}*v**2")
    change, intensity = d.pick("Y", "Y", "0", "-v/2", "v*Y"), d.pick("1", "v", "v", "v**2", "Min(v, 2)")
    sde = f"{drift}*dt + {d.pick(0, 'sqrt(v)', 'v', 'v**(3/2)')}*dW + ({change})*dN"
    ratio = d.pick(f"exp({d.number('c', '(-oo, 0.25]', -1, 0, 0.25)}*Y)", 2, 0.5, "(1 + Y)")
    return {
        "jumps": {"N": process(intensity, Y=upward(d))},
        "states": {"v": state(NONNEGATIVE, sde)},
        "stock": {"sde": f"S*{d.pick(0, 'sqrt(v)', 'v', 'Min(v, 1)')}*dB + S*({ratio} - 1)*dN"},
        "correlations": {"W,B": d.rho()},
    }


@family
def written_compensator(d):
    mean, intensity = d.number("m", "(0, 1)", 0.25, 0.5), d.pick("1", "v", d.parameter("lam", NONNEGATIVE, 0, 2))
    law, right, wrong = d.pick(
        (f"normal({mean}, 0.5)", f"exp({mean} + 1/8) - 1", f"exp({mean}) - 1"),
        (f"exponential({mean})", f"{mean}/(1 - {mean})", f"2*{mean}"),
        (f"gamma(2, {mean})", f"1/(1 - {mean})**2 - 1", "3"),
        (f"double_exponential(0.5, {mean}, {mean})", f"{mean}**2/(1 - {mean}**2)", "0"),
    )
    sde = f"-S*{d.pick(intensity, intensity, 1)}*({d.pick(right, right, wrong)})*dt + S*sqrt(v)*dB + {LEAP}"
    states = {"v": state(NONNEGATIVE, "(1 - v)*dt + sqrt(v)*dW")}
    return {"jumps": {"N": process(intensity, J=law)}, "states": states, "stock": {"sde": sde}}


@family
def curve_that_forgets_jumps(d):
    def slip(right, *wrong):
        return d.pick(right, right, right, right, *wrong)

    mean, slope, share = d.size("m"), d.pick(0, 0.2, 1), d.number("r", "(-oo, 0]", -1, -0.5, 0)
    law, square = d.pick(*positive_laws(mean).items())
    speed = f"(3 - {slip(slope, 0)}*{mean})"
    level = f"(3 + {slip(mean, 0)})/{speed}"
    variance = f"({level} + (v - {level})*exp(-{speed}*x))"
    curve = f"{variance} + (1 + {slope}*{variance})*{slip(square, 0, 1)}*({share}*{mean})**2"
    return {
        "curve": curve,
        "jumps": {"N": process(f"1 + {slope}*v", Y=law)},
        "states": {"v": state(NONNEGATIVE, "3*(1 - v)*dt + sqrt(v)*dW + Y*dN")},
        "stock": {"sde": f"S*sqrt(v)*dB + S*(exp({share}*Y) - 1)*dN"},
    }


@family
def mean_that_may_be_infinite(d):
    mean, sign = d.number("m", POSITIVE, 0.25, 0.5, 2, 3), d.pick("", "", "-")
    drift = f"({sign}{mean})/(1 - ({sign}{mean}))"
    if d.pick(True, False):
        sde, intensity, curve = f"{sign}Y*dN", 1, f"exp(y + x*{drift})"
    else:
        intensity = d.pick("exp(y)", "exp(-y)", "1/(1 + y**2)")
        sde, curve = f"-{intensity}*{drift}*dt + {sign}Y*dN", "exp(y)"
    jumps = {"N": process(intensity, Y=f"exponential({mean})")}
    return {"curve": curve, "jumps": jumps, "states": {"y": state(REAL, sde)}}


@family
def curve_on_a_bubble_of_jumps(d):
    change = d.pick("1", "v", "-v/2", "Min(v, 1)", "v**2", "sqrt(v)")
    intensity = d.pick("v", "v", "v**2", "Min(v, 2)", f"v**{d.number('p', POSITIVE, 0.5, 1, 2)}")
    sde = f"-{intensity}*({change})*dt + {d.pick(0, 'sqrt(v)', 'v', 'v**(3/2)')}*dW + ({change})*dN"
    curve = d.pick("v", "v", "1 + 2*v")
    return {"curve": curve, "jumps": {"N": process(intensity)}, "states": {"v": state(NONNEGATIVE, sde)}}


@family
def jumps_of_two_states(d):
    if d.pick(True, False):
        first = f"{d.number('k', REAL, -1, 0, 1)}*dt + dW + {d.number('c', REAL, 0.5, 1, 2)}*Y*dN"
        states = {"y": state(REAL, first, 0.5), "z": state(REAL, "dW + Y*dN", 0.1)}
        jumps = {"N": process(d.pick(1, "1 + y - z"), Y=d.pick(upward, either_way)(d))}
        return {"variance": "y - z", "domain": ["y >= z"], "jumps": jumps, "states": states}
    rates = [d.pick(1, f"{name}", f"{name}", f"{name}**2", "u + v") for name in "uv"]
    states = {
        "u": state(NONNEGATIVE, f"-u*dt + {d.pick(1, 'v', 'u')}*dM"),
        "v": state(NONNEGATIVE, f"({d.pick(1, 'u')} - v)*dt + sqrt(v)*dW + 2*dN"),
    }
    jumps = {"N": process(rates[0]), "M": process(rates[1])}
    return {"jumps": jumps, "states": states, "stock": {"sde": f"S*sqrt(v)*dB + S*{d.pick(1, -0.5)}*dN"}}


WITH_JUMPS = [name for name, make in FAMILIES.items() if make.__module__ == __name__]
