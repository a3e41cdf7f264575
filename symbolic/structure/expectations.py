"""E[f(t + x, Z_{t + x}) | Z_t = z] in closed form, term by term.

A term is a 3/2 process, whose mean is known; or it lies in a finite span of functions that the generator keeps to, as
polynomials of a polynomial diffusion do, with or without jumps; or it is a polynomial times an exponential of Gaussian
factors. That solves the backward equation. Whether the solution is the expectation is for the checker to say.
"""

import functools
from collections import defaultdict
from collections.abc import Iterator

import sympy as sp

from ...errors import DerivationError
from ..algebra.forms import collect, is_zero, tidy
from ..algebra.integration import integral
from ..algebra.series import limit
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.functions import kummer_damping
from ..expressions.symbols import t, x
from .gaussian_means import gaussian_mean, index_mean
from .moments import Moments, arranged, later
from .polynomials import degrees
from .states import Structure


def expectation(structure: Structure, f: sp.Expr) -> sp.Expr:
    """Time counts from t: the result is a function of t, x and the states at t."""
    variables = list(structure.ranges)
    weight, moving = f.as_independent(*variables, as_Add=False)
    if (mean := index_mean(structure, moving)) is not None:
        return later(weight) * mean
    is_polynomial = degrees(structure.motion, structure.inputs(f), structure.region) is not None
    generator = functools.partial(structure.motion.generator, sound_for=JUMP_DIFFUSIONS)
    growth = functools.partial(structure.motion.growth, sound_for=JUMP_DIFFUSIONS)
    moments = Moments(generator, variables, structure.region, is_polynomial)
    total, closing = sp.S.Zero, []
    for function, weight in _terms(structure, f):
        if (mean := three_halves_mean(structure, function)) is not None:
            total += later(weight) * mean
        elif moments.closes(function):
            closing.append((function, weight))
        else:
            total += later(weight) * gaussian_mean(structure, function)
    untidy = {member for function, _ in closing if moments.needs_matrix(function) for member in moments.span(function)}
    # A coefficient such as exp(-t) is one more function of the span, if time counts as a variable.
    with_time = Moments(growth, [*variables, t], structure.region)
    constant_rates, with_times = [], []
    for function, weight in closing:
        if function in untidy:
            constant_rates.append((function, weight))
            continue
        try:
            total += later(weight) * moments.mean(function)
        except DerivationError:
            if not with_time.closes(function):
                raise
            with_times.append((function, weight))
    return arranged(total, structure.region) + _by_matrix(moments, constant_rates) + _by_matrix(with_time, with_times)


def _by_matrix(moments: Moments, terms: list[tuple[sp.Expr, sp.Expr]]) -> sp.Expr:
    """Terms whose weights have the same factor in time share one matrix."""
    by_level: dict[sp.Expr, dict[sp.Expr, sp.Expr]] = defaultdict(lambda: defaultdict(lambda: sp.S.Zero))
    for function, weight in terms:
        constant, level = weight.as_independent(t, as_Add=False)
        by_level[level][function] += constant
    return sp.Add(*(later(level) * moments.by_matrix(weights) for level, weights in by_level.items()))


def mean_from_today(structure: Structure, f: sp.Expr) -> sp.Expr:
    """E f(t, Z_t), as a function of t in which the states stand for their values today."""
    return limit(expectation(structure, f), {t: sp.S.Zero}).xreplace({x: t})


def known_means(structure: Structure, f: sp.Expr) -> sp.Expr:
    """The expectation of those terms of f that are 3/2 processes, where it is a theorem."""
    means = ((weight, three_halves_mean(structure, function)) for function, weight in _terms(structure, f))
    return sp.Add(*(later(weight) * mean for weight, mean in means if mean is not None))


def three_halves_mean(structure: Structure, variance: sp.Expr) -> sp.Expr | None:
    """From the non-central chi-square law of 1/V. Its integral over x is Theorem 4 of Carr and Sun."""
    if (process := structure.three_halves(variance)) is None:
        return None
    growth = sp.exp(integral(later(process.p), x, structure.region))
    clock = tidy(integral(growth, x, structure.region), structure.region)
    return variance * growth * kummer_damping(1 - 2 * process.q / process.rate, process.rate * variance * clock / 2)


def _terms(structure: Structure, f: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """Functions of the variables with their weights. A long factor in time alone stays as it is written."""
    variables = list(structure.ranges)
    weights: dict[sp.Expr, list[sp.Expr]] = defaultdict(list)
    for term in sp.Add.make_args(f):
        weight, rest = term.as_independent(*variables, as_Add=False)
        exponents = [factor.exp for factor in sp.Mul.make_args(rest) if isinstance(factor, sp.exp)]
        parts = [exponent.as_independent(*variables, as_Add=True) for exponent in exponents]
        pulled = sp.Mul(*(sp.exp(in_time) for in_time, _ in parts))
        for function, inner in collect(sp.powsimp(rest / pulled, combine="exp"), variables, structure.region).items():
            weights[function].append(weight * pulled * inner)
    for function, own in weights.items():
        cancels = len(own) > 1 and is_zero(sp.Add(*own), structure.region)  # as in the squares of a matrix's root
        if not cancels:
            yield from ((function, weight) for weight in own)
