"""The reserved symbols, the Brownian drivers, and the exact reading of floats."""

from fractions import Fraction

import sympy as sp

from ...errors import InputError

x = sp.Symbol("x")  # time to maturity
t = sp.Symbol("t")  # calendar time
S = sp.Symbol("S")  # the driftless stock
dt = sp.Symbol("dt")

MAX_NAME = 200
RESERVED = {"x": x, "t": t, "S": S, "dt": dt, "pi": sp.pi, "oo": sp.oo}


class Driver(sp.Symbol):  # type: ignore[misc]
    """The increment `dW` of the Brownian motion `W`, or `dN` of the counting process `N`."""

    @property
    def motion(self) -> str:
        return str(self.name[1:])


def drivers(names: str) -> tuple[Driver, ...]:
    """The increments of the named Brownian motions: `dW, dB = drivers("W B")`. Always a tuple.

    One that is a key of a model's `jumps` is the increment of that counting process.
    """
    return tuple(Driver("d" + identifier(name)) for name in names.replace(",", " ").split())


def identifier(name: object) -> str:
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f"{name!r} is not a name: use letters, digits and underscores, and start with a letter")
    if len(name) > MAX_NAME:
        raise InputError(f"the name {name[:20]}... has {len(name):,} characters; the limit is {MAX_NAME}")
    return name


def decimal(value: float) -> sp.Rational:
    """The shortest decimal that rounds to `value`: what the user typed."""
    return sp.Rational(*Fraction(repr(float(value))).as_integer_ratio())


def intended(value: float) -> sp.Rational:
    """The number that a float in a Python expression stands for.

    Python has rounded `0.3*0.04` and `1/3` before volspec sees them. A float within three units in the last place
    of a 13-digit decimal, or of a fraction with a denominator up to 1000, is read as that number.
    """
    exact = Fraction(value)
    for candidate in (Fraction(f"{value:.12e}"), exact.limit_denominator(1000)):
        if abs(candidate - exact) <= abs(exact) * Fraction(3, 2**52):
            return sp.Rational(*candidate.as_integer_ratio())
    return decimal(value)
