"""Short ways of writing models in tests."""

import volspec as vs

POSITIVE, NONNEGATIVE, REAL, CORRELATION = "(0, oo)", "[0, oo)", "(-oo, oo)", "(-1, 1)"


def model(states=None, parameters=None, rho=None, drivers=("W", "B"), functions=None, **rest):
    """A state is (value, range, sde). A parameter is (value, range), or a positive value. `rho` joins W and B."""
    states, parameters = states or {}, dict(parameters or {})
    if rho is not None:
        parameters["rho"] = rho if isinstance(rho, tuple) else (rho, CORRELATION)
        rest["correlations"] = {"W,B": "rho"}
    if not {"stock", "curve", "variance"} & rest.keys():
        rest["variance"] = "1"

    def declared(entries):
        return {k: vs.within(*v) if isinstance(v, tuple) else vs.positive(v) for k, v in (entries or {}).items()}

    return vs.Model(
        drivers=list(drivers),
        parameters=declared(parameters),
        functions=declared(functions),
        states={name: vs.within(value, bounds) for name, (value, bounds, _) in states.items()},
        dynamics={name: sde for name, (_, _, sde) in states.items()},
        **rest,
    )


def heston(**changes):
    return vs.load("heston").replace(**changes)


def verdict(subject, name):
    return str(vs.check(subject, only=name)[name].verdict)
