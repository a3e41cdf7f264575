"""A spec with jumps read as numbers. Means over the sizes are Gauss's quadratures, good to about ten digits."""

import functools

from numeric_spec import Spec, UndefinedError, mp, names_in
from scipy import special

ROUGH = 1e-8  # a sum that cancels to this share of its terms is zero
FAR = mp.mpf(150)  # a size far out in a tail
SLIGHT = mp.mpf("1e-12")


def roughly(terms):
    total = mp.fsum(terms)
    return total if abs(total) > ROUGH * max(map(abs, terms), default=0) + 1e-40 else mp.zero


@functools.cache
def _rule(shape=None):
    """For the standard normal law, or a gamma law of scale one."""
    nodes, weights = special.roots_hermitenorm(12) if shape is None else special.roots_genlaguerre(32, shape - 1)
    return [(mp.mpf(node), mp.mpf(weight)) for node, weight in zip(nodes, weights / weights.sum(), strict=True)]


class Law:
    """`nodes` with their weights, `extremes` near the ends of the support, and the scale of each exponential tail."""

    def __init__(self, nodes, extremes=(), tails=()):
        self.nodes, self.extremes, self.tails = [node for node in nodes if node[1]], list(extremes), list(tails)


def normal(mean, sd):
    return Law([(mean + sd * node, weight) for node, weight in _rule()], [-FAR, FAR])


def gamma(shape, scale):
    nodes = [(scale * node, weight) for node, weight in _rule(float(shape))]
    return Law(nodes, [SLIGHT * scale, FAR * mp.sign(scale)], [scale])


def double_exponential(p, up, down):
    sides = [(chance, gamma(1, scale)) for chance, scale in ((p, up), (1 - p, -down)) if chance]
    return Law(
        [(node, chance * weight) for chance, side in sides for node, weight in side.nodes],
        [extreme for _, side in sides for extreme in side.extremes],
        [tail for _, side in sides for tail in side.tails],
    )


LAWS = {
    "normal": normal,
    "gamma": gamma,
    "exponential": functools.partial(gamma, 1),
    "double_exponential": double_exponential,
    "discrete": lambda values, chances: Law(zip(values, chances, strict=True)),
}


class JumpSpec(Spec):
    """`drift`, `noise` and `variance_rate` are those between jumps."""

    def __init__(self, text, values=None):
        super().__init__(text, values)
        self.jumps = self.data["jumps"]
        self.scope |= LAWS | {size: mp.one / 3 for entry in self.jumps.values() for size in entry.get("sizes", {})}
        self._compensators = {}

    def moving(self, name):
        """The counting processes in this variable's equation."""
        return [jump for jump in self.jumps if f"d{jump}" in names_in(self.sdes[name])]

    def inputs(self, name):
        entries = [self.jumps[jump] for jump in self.moving(name)]
        texts = [text for entry in entries for text in (entry["intensity"], *entry.get("sizes", {}).values())]
        return super().inputs(name) | (frozenset().union(*map(names_in, texts)) & self.ends.keys()) - {name}

    def intensity(self, jump, point):
        return self.value(self.jumps[jump]["intensity"], point)

    def landing(self, jump, point):
        """`point` holds the sizes too."""
        moved = [name for name in self.sdes if jump in self.moving(name)]
        return point | {name: point[name] + self._term(name, f"d{jump}", point) for name in moved}

    def landings(self, jump, point):
        """For the least and the greatest sizes, and some between."""
        points = [point]
        for size, text in self.jumps[jump].get("sizes", {}).items():
            laws = [(at, self.evaluate(text, at)) for at in points]
            points = [at | {size: y} for at, law in laws for y in (*law.extremes, *(y for y, _ in law.nodes[:9]))]
        return [self.landing(jump, at) for at in points]

    def rate(self, jump, function, point):
        """The intensity times the mean of a function of the landing. It is undefined if a tail is too heavy."""

        def mean(sizes, at):
            if not sizes:
                return function(self.landing(jump, at))
            (size, text), *later = sizes
            law = self.evaluate(text, at)
            for scale in law.tails:
                near, far = (abs(mean(later, at | {size: scale * depth})) * mp.exp(-depth) for depth in (60, 120))
                if far > 1e-3 * near + 1e-45:
                    raise UndefinedError("the mean is infinite, or nearly so")
            return roughly([weight * mean(later, at | {size: node}) for node, weight in law.nodes])

        intensity = self.intensity(jump, point)
        return intensity * mean(list(self.jumps[jump].get("sizes", {}).items()), point) if intensity else mp.zero

    def changes(self, function, point):
        """What each counting process adds to the drift of a function of the point."""
        before = function(point)
        return [self.rate(jump, lambda after: function(after) - before, point) for jump in self.jumps]

    def drift(self, name, point):
        if name != "S" or "dt" in names_in(self.sdes["S"]):
            return super().drift(name, point)
        if (key := tuple(point[each] for each in sorted({"S", *self.inputs("S")}))) not in self._compensators:
            self._compensators[key] = -mp.fsum(self.changes(lambda at: at["S"], point))
        return self._compensators[key]

    def drift_with_jumps(self, function, point, names):
        return roughly([self.drift_of(function, point, names), *self.changes(function, point)])
