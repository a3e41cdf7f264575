"""Random small specs, chosen to be awkward. A family is one function that returns the keys of a spec file.

No family says what its verdicts should be: the judge works that out from the file alone.
"""

import json
import re
from dataclasses import dataclass

from spec_parts import NONNEGATIVE, POSITIVE, REAL, Draw, state, stock, to_toml

FAMILIES = {}


def family(function):
    FAMILIES[function.__name__] = function
    return function


@dataclass(frozen=True)
class Drawn:
    family: str
    toml: str
    other_values: list  # for the parameters, at which a proof or a condition must be right too


def draw(seed, index, families=None):
    """Families take turns. A spec depends on the seed, its family and its turn, so a new family changes no other."""
    names = list(families or FAMILIES)
    turn, position = divmod(index, len(names))
    choices = Draw(f"{seed} {names[position]} {turn}")
    keys = {"name": names[position], "drivers": ["W", "B"]} | FAMILIES[names[position]](choices)
    mentioned = set(re.findall(r"\w+", json.dumps(keys)))
    choices.parameters = {name: entry for name, entry in choices.parameters.items() if name in mentioned}
    values = choices.values()
    if values:
        keys["parameters"] = {name: {"value": values[name], "range": choices.parameters[name][0]} for name in values}
    others = {json.dumps(other): other for other in (choices.values() for _ in range(3)) if other != values}
    return Drawn(names[position], to_toml(keys), list(others.values()))


@family
def noise_switched_off(d):
    noise = d.pick(0.2, "0.2*S", "0.2*sqrt(Abs(S - 0.8))", "0.2*Abs(S - 0.8)**(1/4)")
    sides = d.pick(
        (0, noise), (noise, 0), (0.1, noise), (noise, -0.2), (noise, d.parameter("low", NONNEGATIVE, 0, 0.1))
    )
    return {"stock": stock(d.step("S", 0.8, *sides), range=d.pick(POSITIVE, NONNEGATIVE))}


@family
def drift_that_jumps(d):
    edge = d.pick(0, 0.5)
    drift = d.step("y", edge, d.pick(-1, 0, 1, 2), d.number("m", REAL, -1, 0, 1))
    noise = d.pick(
        0, 1, d.step("y", edge, 0, 1), d.step("y", edge, 1, 0), f"(1 - sign(y - {edge})**2)", f"(y - {edge})"
    )
    return {"variance": "0.04 + y**2", "states": {"y": state(REAL, f"{drift}*dt + {noise}*dW")}}


@family
def jump_at_a_closed_end(d):
    drift = d.step("v", 0, d.pick(-1, 0, 1), d.pick(-1, 0, "1 - v", "-v"))
    noise = d.pick("sqrt(v)", "v", 0, "sign(v)", "Min(v, 1)")
    return {"variance": "v", "states": {"v": state(NONNEGATIVE, f"{drift}*dt + {noise}*dW")}}


@family
def zero_over_zero(d):
    k = d.parameter("k", d.pick(NONNEGATIVE, REAL), 0, 0, 1)
    volatility = d.pick(
        "tanh(k*a)/k", "atan(k*a)/k", "a/(1 + k**2*a)", "(1 - exp(-k**2*a))/k**2", f"tanh({k}*a)/tanh(k)"
    )
    states = {"a": state(POSITIVE, "a*dW")}
    return {"states": states, "stock": stock(volatility), "correlations": {"W,B": d.rho()}}


@family
def zero_over_zero_in_a_curve(d):
    k = d.parameter("k", NONNEGATIVE, 0, 0, 1)
    level = d.pick(0.1, 0.1, 0.2, -0.1)
    sde = f"(0.1 - {k}*v)*dt + {d.pick('sqrt(v)', 'v', 'v**(3/2)')}*dW"
    return {"curve": f"v*exp(-k*x) + {level}*(1 - exp(-k*x))/k", "states": {"v": state(NONNEGATIVE, sde)}}


@family
def declared_curve(d):
    place = d.pick(0.7, 4, 40)
    value = d.pick(
        f"0.04 - {d.pick(0.03, 0.04, 0.1)}*exp(-{d.pick(4, 4000)}*(t - {place})**2)",
        f"0.04 + 0.01/(t - {place})**{d.pick(1, 2)}",
        f"0.04 - 0.0001*t**{d.pick(1, 2)}",
        d.step("t", place, 0.04, d.pick(0.09, -0.01)),
        f"0.04 + 0.01*Abs(t - {place})",
        f"0.04 + 0.01*atan(1/(t - {place}))",
    )
    functions = {"xi": {"value": value, "range": POSITIVE}}
    if d.pick(True, False):
        return {"curve": "xi(t + x)", "functions": functions, "stock": stock("sqrt(xi(t))")}
    states = {"v": state(POSITIVE, "v*xi'(t)/xi(t)*dt + v*dW")}
    return {"curve": "v*xi(t + x)/xi(t)", "functions": functions, "states": states}


@family
def declared_leverage(d):
    value = d.pick(
        "0.02*sqrt(t)", "t/(1 + t)", "0.001*t", "0.5", "0.01/t", "Min(t, 1)", d.step("t", 0.8, 0, 0.5), "1/(1 + t)"
    )
    functions = {"L": {"value": value, "range": d.pick("[0, 1]", NONNEGATIVE)}}
    if d.pick(True, False):
        return {"functions": functions, "stock": stock("L(S)")}
    states = {"a": state(POSITIVE, "a*dW")}
    return {"functions": functions, "states": states, "stock": stock("L(a)"), "correlations": {"W,B": d.rho()}}


@family
def hidden_jump(d):
    u = f"({d.pick('x', 'x', 't', 't + x', 'y')} - {d.pick(1, 0.5, -1)})"
    jump = d.pick(
        f"(atan(1/{u}) + atan{u})",
        f"sqrt({u}**2)/{u}",
        f"Abs{u}/{u}",
        f"sign{u}",
        f"(log({u}**2) - 2*log(Abs{u}))",
        f"(atan(exp{u}) + atan(exp(-{u})))",
        f"(atan(2*{u}/(1 - {u}**2)) - 2*atan{u})" if "- 1)" in u else f"Abs{u}",
    )
    keys = {"curve": f"0.04 + {jump}/100"}
    return keys | {"states": {"y": state(REAL, "dW")}} if "y" in u else keys


@family
def hidden_jump_in_an_equation(d):
    jump = d.pick("(atan(1/y) + atan(y))", "atan(1/y)", "y/sqrt(y**2)", "tanh(1/y)", "y/(1 + y**2)", "1/y")
    sde = d.pick(f"-{jump}*dt", f"{jump}*dt", f"-{jump}*dt + dW", f"{jump}*dW")
    return {"variance": "y**2", "states": {"y": state(REAL, sde)}}


@family
def pole_in_time(d):
    power = d.number("p", "(0, 2)", 0.25, 0.4, 0.5, 0.75, 1)
    pole = f"{d.pick('t', 't', 'Abs(t - 1)', '(t + 1)')}**(-{power})"
    if d.pick(True, False):
        return {"stock": stock(f"0.2*{pole}*{d.pick(1, 1, 'sqrt(S)', 'S/(1 + S)')}")}
    sde = d.pick(f"{pole}*dt + sqrt(v)*dW", f"-{pole}*v*dt + v*dW", f"{pole}*v*dW", f"-{pole}*dt + sqrt(v)*dW")
    return {"states": {"v": state(NONNEGATIVE, sde)}, "stock": stock("sqrt(v)")}


@family
def piecewise_in_time(d):
    if d.pick(True, False):
        power = d.step("t", d.pick(1, 30), d.pick(0.5, 1), d.number("p", POSITIVE, 0.5, 1, 1.5))
        return {"stock": {"sde": f"0.2*S**{power}*dB", "range": d.pick(POSITIVE, NONNEGATIVE)}}
    level = d.step("t", d.pick(1, 30), 1, d.number("m", REAL, -0.25, 0, 0.25, 0.5, 1))
    return {"variance": "v", "states": {"v": state(d.pick(POSITIVE, NONNEGATIVE), f"({level} - v)*dt + sqrt(v)*dW")}}


@family
def fellers_threshold(d):
    level = d.number("m", REAL, -0.25, 0, 0.25, 0.5, 0.5, 1)
    power = d.pick("(1/2)", "(1/2)", "(1/2)", "(1/4)", "(3/4)", d.number("p", POSITIVE, 0.25, 0.5, 1))
    sde = f"({level} - v)*dt + {d.number('nu', POSITIVE, 0.5, 1, 1, 2)}*v**{power}*dW"
    calculus = d.pick("ito", "ito", "stratonovich") if power == "(1/2)" else "ito"
    return {"variance": "v", "calculus": calculus, "states": {"v": state(d.pick(POSITIVE, NONNEGATIVE), sde)}}


@family
def two_ends(d):
    level = d.number("m", REAL, 0, 0.25, 0.5, 0.75, 1, 1.25)
    noise = d.pick("sqrt(v*(1 - v))", "sqrt(v*(1 - v))", "v*(1 - v)", "sqrt(v)*(1 - v)", "sqrt(v)")
    sde = f"{d.size('k')}*({level} - v)*dt + {noise}*dW"
    return {"variance": "v", "states": {"v": state(d.pick("(0, 1)", "[0, 1]", "[0, 1)", "(0, 1]"), sde)}}


@family
def singular_drift(d):
    drift = f"{d.number('m', REAL, -1, 0, 0.25, 0.5, 1)}*v**({d.pick(-2, -1, -1, '-1/2', 1, 2, 2, 3)})"
    sde = f"{drift}*dt + {d.pick(0, 1, 1, 'sqrt(v)', 'v', 'v**(3/2)', 'v**2')}*dW"
    return {"variance": "v", "states": {"v": state(d.pick(POSITIVE, POSITIVE, NONNEGATIVE), sde)}}


@family
def local_volatility(d):
    power = d.number("p", REAL, -1, -0.5, 0, 0.25, 1)
    volatility = d.pick(
        f"S**{power}", f"(1 + S)**{power}", f"Min(S, 2)**{power}", f"Max(S, 2)**{power}", f"1 + S**{power}"
    )
    return {"stock": stock(volatility, range=d.pick(POSITIVE, NONNEGATIVE))}


@family
def share_measure(d):
    drift = d.pick("0", "(1 - v)", "v*(1 - v)", f"{d.number('q', REAL, -1, -0.5, 0, 0.25)}*v**2")
    noise = f"{d.size('nu')}*v**({d.pick('1/2', '3/4', 1, 1, '3/2', '3/2', 2)})"
    volatility = d.pick(
        "sqrt(v)", "sqrt(v)", "v", "Min(v, 2)", "Max(v, 2)", d.step("v", 2, "v", 1), d.step("v", 2, 1, "-v")
    )
    states = {"v": state(NONNEGATIVE, f"{drift}*dt + {noise}*dW")}
    return {"states": states, "stock": stock(volatility), "correlations": {"W,B": d.rho()}}


@family
def gaussian_volatility(d):
    volatility = d.pick(
        "y", "Abs(y)", "y**2", "y**3", "exp(y)", "exp(-y)", "exp(y) + exp(-y)", "1 + y**2", "Max(y, 0)**2"
    )
    states = {"y": state(REAL, f"-{d.size('k')}*{d.pick('y', 'y', 'y**3')}*dt + dW")}
    rho = d.pick(d.rho(), d.pick("tanh(y)", "-tanh(y)", "0.5*sign(y)"))
    return {"states": states, "stock": stock(volatility), "correlations": {"W,B": rho}}


@family
def absorbed_stock(d):
    loading, slope = d.pick(("S", 0.5), ("2*S", 1), ("1", 0), ("S", 0))
    return {
        "curve": f"y + {slope}*x",
        "calculus": d.pick("stratonovich", "stratonovich", "ito"),
        "states": {"y": state(REAL, f"{loading}*{d.pick('dB', 'dB', 'dW')}")},
        "stock": {"sde": "dB", "range": d.pick("[0.5, oo)", NONNEGATIVE, REAL)},
    }


@family
def correlation_in_the_states(d):
    first, second = d.number("r", "[-1, 1]", -0.7, 0.6, 1), d.pick(-0.5, 0.8, 1)
    weights = d.pick(
        ("sqrt(u/(u + v))", "sqrt(v/(u + v))"),
        ("u/(u + v)", "v/(u + v)"),
        ("u/(1 + u)", "1"),
        ("sqrt(u)", "0"),
        (d.step("u", 2, 0.5, 1), d.step("u", 2, 1, 0.5)),
    )
    level = d.pick(1, 1, 0)
    return {
        "drivers": ["W", "Z", "B"],
        "variance": "u + v",
        "states": {
            "u": state(NONNEGATIVE, f"({level} - u)*dt + sqrt(u)*dW"),
            "v": state(NONNEGATIVE, "(1 - v)*dt + sqrt(v)*dZ"),
        },
        "correlations": {"W,B": f"{first}*{weights[0]}", "Z,B": f"{second}*{weights[1]}"},
    }


@family
def null_set(d):
    edge = d.pick(0, 0.5)
    off = f"sign(y - {edge})**2"  # 1, except on the edge
    states = {"y": state(REAL, d.pick("dW", "dW", "-y*dt + dW", "dt", f"(y - {edge})*dW", f"sqrt(Abs(y - {edge}))*dW"))}
    return {"states": states} | d.pick(
        {"curve": "0.04", "stock": stock(f"0.2*sign(y - {edge})")},
        {"variance": f"0.04*{off}", "stock": stock("0.2")},
        {"curve": "0.04", "stock": stock(f"0.2*sign(t - {edge})")},
        {"variance": "0.04", "correlations": {"W,B": f"2 - 1.5*{off}"}},
        {"variance": "0.04", "correlations": {"W,B": f"0.5*(y - {edge})/Abs(y - {edge})"}},
        {"curve": "2 + z", "states": states | {"z": state(REAL, f"(1 - {off})*dt + dB")}},
    )


@family
def misprinted_curve(d):
    k, nu = d.size("k"), d.size("nu")

    def slip(right, *wrong):
        return d.pick(right, right, right, right, *wrong)

    decay = f"exp(-{slip(k, f'2*{k}', f'1.000000000001*{k}', f'{k}**2')}*x)"
    if d.pick(True, False):
        states = {"v": state(NONNEGATIVE, f"{k}*(1 - v)*dt + {nu}*v**({d.pick('1/2', 1, '3/2')})*dW")}
        curve = f"1 + (v {slip('-', '+')} 1)*{decay}"
        return {"curve": curve, "states": states, "stock": stock(slip("sqrt(v)", "v", "sqrt(Min(v, 50))"))}
    spread = f"{nu}**2*(1 - {decay}**2)/({slip(2, 4)}*{k})"
    curve = d.pick(f"exp(y*{decay} + {spread}/2)", f"y**2*{decay}**2 + {spread}")
    return {"curve": curve, "states": {"y": state(REAL, f"-{k}*y*dt + {nu}*dW")}}


@family
def curve_on_a_bubble(d):
    power = d.number("p", POSITIVE, 0.5, 1, 1.5, 2)
    return d.pick(
        {"curve": d.pick("v", "1 + 2*v"), "states": {"v": state(NONNEGATIVE, f"v**{power}*dW")}},
        {
            "curve": "v*exp(-x)",
            "states": {"v": state(NONNEGATIVE, f"-v*dt + {d.pick('Min', 'Max')}(v, v**{power})*dW")},
        },
        {"curve": "1/v", "states": {"v": state(POSITIVE, f"v**(2*{power} - 3)*dt + v**({power} - 1)*dW")}},
        {"curve": "u + v", "states": {"u": state(POSITIVE, "u*dB"), "v": state(NONNEGATIVE, f"v**{power}*dW")}},
        {
            "curve": "v",
            "states": {"a": state(POSITIVE, "a*dW"), "v": state(POSITIVE, f"v*a**{power}*dB")},
            "correlations": {"W,B": d.pick("-0.5", "0", "0.5")},
        },
    )


@family
def two_gaussian_factors(d):
    weight = d.pick(1, 1, -1, 2, 0.5)
    volatility = d.pick(f"exp(y + {weight}*z)", f"exp(y + {weight}*z)", f"exp(y) + exp({weight}*z)", f"y + {weight}*z")
    rhos = [d.number(name, "[-0.6, 0.6]", -0.6, -0.3, 0, 0.3, 0.6) for name in ("r", "s")]
    return {
        "drivers": ["W", "Z", "B"],
        "states": {"y": state(REAL, f"-{d.pick(4, 0.25)}*y*dt + dW"), "z": state(REAL, "-z*dt + dZ")},
        "stock": stock(volatility),
        "correlations": {"W,B": rhos[0], "Z,B": rhos[1]},
    }


@family
def stochastic_level(d):
    level = d.pick("u", "u", "u - 0.1", "u + 0.5", "u**2")
    states = {
        "u": state(NONNEGATIVE, f"({d.pick(0, 1)} - u)*dt + {d.pick('sqrt(u)', 'u')}*dZ"),
        "v": state(d.pick(NONNEGATIVE, NONNEGATIVE, POSITIVE), f"({level} - v)*dt + {d.pick('sqrt(v)', 'v')}*dW"),
    }
    return {"drivers": ["W", "Z", "B"], "states": states, "stock": stock("sqrt(v)"), "correlations": {"W,B": d.rho()}}


@family
def domain(d):
    pull = d.number("k", REAL, -1, 0, 0.25, 0.5, 1)
    shapes = [
        ("y**2 + z**2 <= 1", f"-{pull}*y*dt - z*dW", f"-{pull}*z*dt + {d.pick('y', 'y', '2*y')}*dW"),
        ("y >= z", f"({pull} - y)*dt + dW", f"-z*dt + {d.pick('dW', 'dW', 'dB')}"),
        ("y >= z**2", f"2*{pull}*dt + 2*z*dW", "dW"),
        ("y >= z - t", f"{pull}*dt + (y - z + t)*dB + dW", f"{d.pick(1, 1.5)}*dt + dW"),
    ]
    relation, first, second = d.pick(*shapes)
    states = {"y": state(REAL, first, 0.5), "z": state(REAL, second, 0.1)}
    return {"variance": d.pick("1", "y - z", "1 - y**2", "y"), "domain": [relation], "states": states}


@family
def any_factor(d):
    bounds = d.pick(POSITIVE, NONNEGATIVE, REAL)
    push, pull, noise, volatility = (d.term("v", bounds != REAL) for _ in range(4))
    sde = f"({d.number('m', REAL, -1, 0, 0.5, 1)}*{push} - {d.pick(0, 1)}*v*{pull})*dt + {noise}*dW"
    return {"states": {"v": state(bounds, sde)}, "stock": stock(volatility), "correlations": {"W,B": d.rho()}}


@family
def any_local_martingale(d):
    bounds = d.pick(POSITIVE, NONNEGATIVE, REAL)
    if d.pick(True, False):
        return {"stock": {"sde": f"{d.pick('S', 'S', 1)}*{d.term('S', bounds != REAL)}*dB", "range": bounds}}
    return {"curve": "v", "states": {"v": state(bounds, f"v*{d.term('v', bounds != REAL)}*dW")}}


@family
def factors_that_change_with_time(d):
    def changing(*values):
        return d.pick(
            d.pick(*values), d.step("t", 2, d.pick(*values), d.pick(*values)), f"{d.pick(*values)}*(1 - t)/(1 + t)"
        )

    index = f"{changing(1, -1)}*y + {d.pick(1, -1, 0.5)}*z"
    volatility = d.pick(
        f"exp({index})", f"({index})**{d.pick(2, 3)}", f"sqrt(exp({index}) + exp(2*({index})))", f"Min(exp({index}), 3)"
    )
    return {
        "drivers": ["W", "Z", "B"],
        "states": {
            "y": state(REAL, f"({d.pick(0, 'z')} - y)*dt + {changing(1, -2)}*dW"),
            "z": state(REAL, "-3*z*dt + dZ"),
        },
        "stock": stock(volatility),
        "correlations": {"W,B": str(changing(-0.6, 0, 0.3)), "Z,B": str(d.pick(-0.5, 0, 0.2))},
    }
