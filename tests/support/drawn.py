"""Hypothesis strategies for expressions and whole models."""

import sympy as sp
from hypothesis import strategies as st

import volspec as vs

a, b, u, w = sp.symbols("a b u w")
numbers = st.fractions(-3, 3, max_denominator=10).map(sp.Rational)
nonzero = numbers.filter(bool)


def expressions(symbols, kinks=False, leaves=5):
    """Real and finite for all real arguments."""

    def grow(parts):
        smooth = [
            st.builds(sp.Add, parts, parts),
            st.builds(sp.Mul, parts, parts),
            st.builds(lambda p, q: p / (1 + q**2), parts, parts),
            parts.map(lambda p: sp.sqrt(1 + p**2)),
            parts.map(lambda p: sp.log(2 + p**2)),
            parts.map(lambda p: sp.exp(-(p**2))),
            parts.map(sp.sin),
            parts.map(sp.tanh),
        ]
        rough = [
            st.builds(sp.Max, parts, parts),
            st.builds(sp.Min, parts, numbers),
            parts.map(lambda p: sp.Abs(p, evaluate=False) if p.free_symbols else p),  # sympy would fear complex numbers
            st.builds(lambda p, q, s: sp.Piecewise((p, s > sp.Rational(1, 7)), (q, True)), parts, parts, leaf),
        ]
        return st.one_of(*smooth, *(rough if kinks else []))

    leaf = st.sampled_from(symbols)
    return st.recursive(st.one_of(leaf, leaf, numbers), grow, max_leaves=leaves)


@st.composite
def models(draw, kinks=False):
    """Two states, two correlated drivers, time dependence and a declared function."""
    dW, dB = vs.drivers("W B")
    xi = sp.Function("xi")
    term = expressions([a, b, u, w, vs.t], kinks, 3)
    value = st.floats(-2, 2, allow_subnormal=False)
    return vs.Model(
        name=draw(st.text(max_size=8)),
        drivers=[dW, dB],
        parameters={a: vs.real(draw(value)), b: vs.correlation(draw(st.floats(-0.9, 0.9)))},
        functions={xi: vs.positive(1 + vs.t**2)},
        states={u: vs.real(draw(value)), w: vs.real(draw(value))},
        dynamics={
            u: draw(term) * vs.dt + draw(term) * dW + draw(term) * dB,
            w: xi(vs.t) * draw(term) * vs.dt + draw(term) * dW,
        },
        correlations={(dW, dB): b},
        curve=draw(expressions([a, u, w, vs.x, vs.t], kinks, 4)),
    )


@st.composite
def linear_pairs(draw):
    """A triangular linear drift with any noise, and its curve from sympy's matrix exponential."""
    count = draw(st.integers(1, 3))
    z, motions = sp.symbols(f"z0:{count}"), vs.drivers("W B")
    entries = [[draw(st.integers(-2, 2)) if j >= i else 0 for j in range(count + 1)] for i in range(count)]
    for i in range(count - 1):
        entries[i][i + 1] = draw(st.sampled_from([-1, 1, 2]))  # so that the curve sees every state
    matrix, point = sp.Matrix([*entries, [0] * (count + 1)]), sp.Matrix([*z, 1])
    noise = expressions(list(z), leaves=2)
    return vs.Model(
        drivers=motions,
        states={s: vs.real(0.5) for s in z},
        dynamics={s: (matrix * point)[i] * vs.dt + draw(noise) * motions[i % 2] for i, s in enumerate(z)},
        correlations={motions: draw(numbers) / 4},
        curve=((matrix * vs.x).exp() * point)[0],
    )
