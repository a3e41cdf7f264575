"""The random choices and the pieces of text from which `random_specs` writes spec files."""

import json
import random

POSITIVE, NONNEGATIVE, REAL = "(0, oo)", "[0, oo)", "(-oo, oo)"


class Draw:
    """The choices that make one spec."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.parameters = {}

    def pick(self, *options):
        return self.random.choice(options)

    def number(self, name, bounds, *values):
        """A parameter, or as often one of its values written out."""
        return self.parameter(name, bounds, *values) if self.pick(True, False) else f"({self.pick(*values)})"

    def parameter(self, name, bounds, *values):
        self.parameters[name] = (bounds, values)
        return name

    def size(self, name):
        return self.number(name, POSITIVE, 0.25, 0.5, 1, 2)

    def rho(self, name="rho"):
        return self.number(name, "[-1, 1]", -1, -0.5, 0, 0.25, 0.5, 1)

    def values(self):
        return {name: self.pick(*values) for name, (_, values) in self.parameters.items()}

    def step(self, variable, edge, below, above):
        """A jump, in one of its spellings. They differ on the edge itself."""
        gap = f"({variable} - {edge})"
        middle, half = f"(({below}) + ({above}))/2", f"(({above}) - ({below}))/2"
        return self.pick(
            f"Piecewise(({above}, {variable} >= {edge}), ({below}, True))",
            f"Piecewise(({above}, {variable} > {edge}), ({below}, True))",
            f"Piecewise(({below}, {variable} < {edge}), ({above}, True))",
            f"({middle} + {half}*sign{gap})",
        )

    def term(self, v, is_positive):
        """A product of elementary functions of one variable, which is positive or real."""
        atoms = ["1", v, v, f"{v}**2", f"sqrt(1 + {v}**2)", f"1/(1 + {v}**2)", f"exp({v})", f"exp(-{v})", f"atan({v})"]
        atoms += [
            f"Min({v}, 2)",
            f"Max({v}, 2)",
            f"Abs({v} - 2)",
            f"log(2 + {v}**2)",
            self.step(v, 2, 1, self.pick(0, 3)),
        ]
        if is_positive:
            atoms += [v, f"sqrt({v})", f"sqrt({v})", f"{v}**(3/2)", f"1/{v}", f"log(1 + {v})", f"{v}/(1 + {v})"]
        return "*".join(f"({self.pick(*atoms)})" for _ in range(self.pick(1, 1, 2)))


def to_toml(keys):
    def written(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {written(item)}" for key, item in value.items()) + " }"
        return json.dumps(value)

    lines = [f"{key} = {written(value)}" for key, value in keys.items() if not isinstance(value, dict)]
    for table, entries in keys.items():
        if isinstance(entries, dict):
            lines.append(f"[{table}]")
            lines += [f"{json.dumps(key) if ',' in key else key} = {written(value)}" for key, value in entries.items()]
    return "\n".join(lines) + "\n"


def state(bounds, sde, value=0.3):
    return {"value": value, "range": bounds, "sde": sde}


def stock(volatility, **more):
    return {"sde": f"S*({volatility})*dB", **more}
