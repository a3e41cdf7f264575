"""Declaring jumps: the two spellings, the calculus, and what is refused."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings, strategies as st

import volspec as vs
from volspec import S, dt, laws
from volspec.symbolic.dynamics.kinds import JUMP_DIFFUSIONS, KindError
from volspec.symbolic.spec.regions import region_of
from volspec.symbolic.spec.specialise import with_numbers

kappa, theta, nu, rho, lam, mu, delta, l0, l1, m, v = sp.symbols("kappa theta nu rho lam mu delta l0 l1 m v")
J, K, Y, D, U, G = sp.symbols("J K Y D U G")
dW, dB, dN, dM = vs.drivers("W B N M")
BATES = vs.load("bates")
SAVED = Path(__file__).parents[2] / "saved" / "jump_spec_2.toml"
MEAN_JUMP = sp.exp(mu + delta**2 / 2) - 1


def bates(term="S*(exp(J) - 1)*dN", intensity="lam", law="normal(mu, delta)", **changes):
    jumps = {"N": {"intensity": intensity, "sizes": {"J": law}}}
    return BATES.replace(**{"jumps": jumps, "stock": f"S*sqrt(v)*dB + {term}", "curve": None} | changes)


def same(a, b):
    return sp.simplify(a - b) == 0


def test_a_saved_spec_of_format_two_keeps_its_meaning():
    model = vs.load(SAVED)
    of_n, of_m = (0.5 + 5 * 0.04) * (8 * 0.05**2 + 0.01), 2 * (0.75 * 0.01 + 0.25 * 0.04 + 0.02)
    assert float(model.short_variance.subs(model.point)) == pytest.approx(0.04 + of_n + of_m)
    assert float(model.generator("v").subs(model.point)) == pytest.approx(-0.04 + 0.7 * 0.05 + 2 * 0.01)
    assert vs.from_toml(vs.to_toml(model)) == model == pickle.loads(pickle.dumps(model))
    assert vs.to_toml(model).startswith("format = 2")


def test_python_spells_the_same_model():
    model = vs.Model(
        "two_kinds_of_jump",
        parameters={
            **{kappa: vs.positive(2), nu: vs.positive(0.25)},
            **{l0: vs.nonnegative(0.5), l1: vs.nonnegative(5), m: vs.positive(0.05)},
        },
        definitions={K: sp.exp(J) - 1},
        jumps={
            dN: {"intensity": l0 + l1 * v, "sizes": {Y: laws.exponential(m), J: laws.normal(-2 * Y, 0.1)}},
            dM: {
                "intensity": 2,
                "sizes": {
                    D: laws.discrete([-0.1, 0.2], [0.75, 0.25]),
                    U: laws.double_exponential(0.5, up_mean=0.1, down_mean="1/10"),
                    G: laws.gamma(shape=2, scale=0.005),
                },
            },
        },
        states={v: vs.nonnegative(0.04)},
        dynamics={v: kappa * (0.02 - v) * dt + nu * sp.sqrt(v) * dW + Y * dN + G * dM},
        stock=S * sp.sqrt(v) * dB + S * K * dN + S * (sp.exp(D + U) - 1) * dM,
        correlations={(dW, dB): -0.5},
    )
    assert model == vs.load(SAVED)
    assert model.drivers == (dW, dB)
    assert hash(model) == hash(vs.load(SAVED))


def test_definitions_stand_in_jumps_and_survive_a_change():
    model = bates(
        "S*K*dN", "rate", "normal(centre, delta)", definitions={"rate": "lam*v", "centre": "2*mu", "K": "exp(J) - 1"}
    )
    assert model.jumps[dN]["intensity"] == lam * v
    assert model.jumps[dN]["sizes"][J] == laws.normal(2 * mu, delta)
    saved = vs.to_toml(model.replace(name="other"))
    assert 'N = { intensity = "rate", sizes = { J = "normal(centre, delta)" } }' in saved
    assert "K*S" in saved


def test_jumps_are_shown():
    latex = vs.load(SAVED)._repr_latex_()
    assert r"\text{intensity of } N &= l_{0} + l_{1} v" in latex
    assert r"\text{law of } D &= \text{discrete}\left([-0.1, 0.2], [" in latex
    assert "compensator" in latex
    assert "compensator" not in bates("S*(exp(J) - 1)*dN - S*dt")._repr_latex_()


def test_the_stock_is_compensated():
    assert same(BATES.motion.coefficients(JUMP_DIFFUSIONS).drift[S], -lam * S * MEAN_JUMP)
    assert same(BATES.generator("S"), 0)
    assert same(BATES.generator("S**2"), S**2 * (v + lam * (sp.exp(2 * mu + 2 * delta**2) - 1 - 2 * MEAN_JUMP)))


@pytest.mark.parametrize("written", ["-S*lam*mu", "0"])
def test_a_written_compensator_is_taken_even_where_it_vanishes(written):
    model = bates(f"S*(exp(J) - 1)*dN + {written}*dt").with_values(mu=0)
    assert same(model.generator("S"), model.read(written) + lam * S * MEAN_JUMP)
    for version in (with_numbers(model), vs.from_toml(vs.to_toml(model)), pickle.loads(pickle.dumps(model))):
        assert not version.motion.is_compensated
        assert same(version.generator("S").subs(model.point), (lam * S * MEAN_JUMP).subs(model.point))


def test_the_two_rates_of_variance():
    assert same(BATES.short_variance, v + lam * (mu**2 + delta**2))
    assert same(BATES.log_contract_rate, v + 2 * lam * (MEAN_JUMP - mu))
    assert same(BATES.log_contract_rate, -2 * BATES.generator("log(S)"))
    assert vs.load("heston").log_contract_rate == v


@pytest.mark.parametrize(
    ("term", "law", "expected"),
    [
        ("S*exp(J)*dN - S*dN", "normal(mu, delta)", J),
        ("(S/exp(J) - S)*dN", "normal(mu, delta)", -J),
        ("S*(2**J - 1)*dN", "normal(mu, delta)", J * sp.log(2)),
        ("S*(delta*exp(J) - 1)*dN", "normal(mu, delta)", J + sp.log(delta)),
        ("S*J*dN", "discrete([-0.5, 0.1], [0.5, 0.5])", sp.log(1 + J)),
    ],
)
def test_the_jump_of_the_logarithm_is_found_however_it_is_spelt(term, law, expected):
    (jump,) = bates(term, law=law).motion.jumps
    assert jump.log_change() == expected


def test_a_displaced_stock_jumps_above_its_floor():
    (jump,) = bates("(S + delta)*(exp(J) - 1)*dN", stock_range="(-delta, oo)").motion.jumps
    assert jump.log_change(-delta) == J


@pytest.mark.parametrize("model", [bates("-S*dN", stock_range="[0, oo)"), bates("S*J*dN", law="exponential(delta)")])
def test_a_model_may_have_no_short_variance(model):
    assert not model.has_short_variance
    assert same(model.generator("S"), 0)
    with pytest.raises(vs.DerivationError, match=r"infinite|no known closed form"):
        model.short_variance  # noqa: B018


def test_itos_formula_and_the_other_calculus_keep_the_jumps():
    model = vs.load("duffie_pan_singleton")
    assert same(model.ito("v**2").diff(dN), 2 * v * Y + Y**2)
    other = model.to_stratonovich()
    assert same(other.dynamics[v], model.dynamics[v] - nu**2 / 4 * dt)
    assert same(other.generator("v**2"), model.generator("v**2"))
    assert same(other.to_ito().dynamics[v], model.dynamics[v])
    assert r"Y\,\mathrm{d}N" in other._repr_latex_()


def test_code_that_does_not_name_jumps_is_refused():
    motion = BATES.motion
    for use in (motion.generator, motion.growth, lambda f: motion.covariation(f, f), lambda _: BATES.diffusion):
        with pytest.raises(KindError, match="has jumps"):
            use(v)


def test_inputs_follow_intensities_and_laws():
    states = {"v": vs.nonnegative(0.04), "a": 0.0, "b": 0.0, "c": 0.0}
    jumps = {"N": {"intensity": "a**2", "sizes": {"Y": "normal(b, 1)", "J": "normal(Y, 1)", "K": "normal(c, 1)"}}}
    model = bates(states=states, dynamics={"v": "J**2*dN", "a": "dW", "b": "dW", "c": "dW"}, jumps=jumps)
    assert model.motion.inputs(v) == list(sp.symbols("v a b"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"intensity": "-1"}, "jumps.N.intensity: an intensity must not be negative"),
        ({"intensity": "lam + mu*v"}, "must not be negative: mu >= 0 does not hold for mu = -0.12"),
        ({"intensity": "v - 0.01"}, "must not be negative, but v - 0.01 >= 0 does not always hold"),
        ({"intensity": "lam + mu*v + v**2"}, "does not follow from the ranges"),
        ({"intensity": "J"}, "jumps.N.intensity: J cannot appear here"),
        ({"law": "mu"}, "jumps.N.sizes.J: the size has no law"),
        ({"law": 0.1}, "jumps.N.sizes.J: the size has no law"),
        ({"term": "S*(exp(K) - 1)*dN"}, "If it is the size of a jump, it has no law"),
        ({"law": "norml(0, 1)"}, "unknown law 'norml'; did you mean 'normal'"),
        ({"law": "normal(0)"}, "write normal(mean, sd)"),
        ({"law": "normal(J, 1)"}, "J cannot appear here"),
        ({"law": "normal(0, mu)"}, "the standard deviation must be positive"),
        ({"law": "gamma(0, 0.1)"}, "the shape must be positive"),
        ({"law": "double_exponential(2, 0.1, 0.1)"}, "must be at most 1"),
        ({"law": "double_exponential(0.5, 0.1, -0.1)"}, "is a distance"),
        ({"law": "discrete([1, 2], [0.5, 0.6])"}, "must add up to 1"),
        ({"law": "discrete([1, 2], [1])"}, "2 values and 1 probabilities"),
        ({"law": "exponential(1)"}, "must have a finite mean"),
        ({"law": "exponential(v)"}, "must have a finite mean, or nothing can compensate it, but v < 1"),
        ({"law": "exponential(2)", "term": "S*(exp(J) - 1)*dN - S*dt"}, "must have a finite mean"),
        ({"term": "S*(exp(J**2) - 1)*dN"}, "Write the compensator as a term in dt"),
        ({"term": "S*dN*dW"}, "not linear in dW, which it multiplies by dN"),
        ({"term": "S*dN*dN"}, "not linear in dN"),
        ({"term": "S*J*dW"}, "J is a size of N, so it may stand only in the term in dN, and not in that in dW"),
        ({"term": "S*J*dN"}, "must leave the stock in its range (0, oo)"),
        ({"term": "-S*dN"}, "must leave the stock in its range (0, oo)"),
        ({"term": "S*dt"}, "S must be driftless"),
        ({"term": "S*mean(J)*dN"}, "cannot appear in a mean"),
        ({"curve": "v + J"}, "curve: J cannot appear here"),
        ({"intensity": "mean(v)", "dynamics": {"v": "dN"}}, "refers to itself"),
        ({"jumps": {"N": {"sizes": {}}}}, "the key 'intensity' is missing"),
        ({"jumps": {"N": {"intensity": 1, "size": {}}}}, "did you mean 'sizes'"),
        ({"jumps": {"W": {"intensity": 1}}}, "the name dW is already among the drivers"),
        ({"jumps": {sp.Symbol("N"): {"intensity": 1}}}, "the key is the differential"),
        (
            {"jumps": {"M": {"intensity": 1, "sizes": {"J": "normal(0, 1)"}}, "N": {"intensity": 1}}},
            "J is a size of M, so it may stand only in the term in dM, and not in that in dN",
        ),
        ({"jumps": {"N": {"intensity": 1, "sizes": {f"J{n}": "normal(0, 1)" for n in range(9)}}}}, "the limit is 8"),
        (
            {
                "jumps": {
                    "N": {"intensity": 1, "sizes": dict.fromkeys("JKLMNO", laws.discrete([0, 1, 2, 3], [0.25] * 4))}
                }
            },
            "4,096 outcomes",
        ),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(vs.InputError, match=re.escape(message)):
        bates(**changes)


@pytest.mark.parametrize(
    ("changes", "good", "bad"),
    [
        ({"intensity": "lam - mu*v"}, {"mu": 0}, {"mu": 1e-9}),
        ({"intensity": "lam - mu*v**2"}, {"mu": 0}, {"mu": 1e-9}),
        ({"intensity": "lam + mu*sin(t)"}, {"mu": 0.4}, {"mu": -0.41}),
        ({"intensity": "lam + mu*exp(-t)"}, {"mu": -0.4}, {"mu": -0.41}),
        ({"law": "normal(0, -mu)"}, {"mu": -1e-9}, {"mu": 0}),
        ({"law": "normal(0, -mu*v)"}, {"mu": -1e-9}, {"mu": 0}),
        ({"law": "gamma(3, delta)"}, {"delta": 0.999}, {"delta": 1}),
        ({"law": "discrete([0, 1], [lam, 1 - lam])"}, {"lam": 1}, {"lam": 1.01}),
        ({"law": "discrete([mu, 1], [0.5, 0.5])", "term": "S*J*dN"}, {"mu": -0.99}, {"mu": -1}),
        ({"law": "exponential(delta)", "term": "-S*mu*J*dN"}, {"mu": 0}, {"mu": 0.01}),
    ],
)
def test_new_values_must_meet_what_the_jumps_require(changes, good, bad):
    model = bates(**changes)
    model.with_values(good)
    with pytest.raises(vs.InputError, match="does not hold for"):
        model.with_values(bad)


def test_an_intensity_in_time_alone_is_bounded_by_intervals():
    assert bates(intensity="(1 - t)*exp(-t) + 0.14").requirements == ()
    with pytest.raises(vs.InputError, match="must not be negative"):
        bates(intensity="(1 - t)*exp(-t) + 0.13")  # the least value of the first term is -exp(-2)


def test_proofs_and_pricers_know_the_requirements():
    model, r = vs.load("duffie_pan_singleton"), sp.Symbol("r")
    assert region_of(model).implies(m * r < 1)
    with pytest.raises(vs.InputError, match=re.escape("m*r < 1")):
        vs.compile(model).with_values(r=20.0)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.sampled_from(["v", "y", "w", "t", "y**2", "exp(y)", "exp(-v)", "cos(w)", "v*w", "sqrt(v)*t", "Abs(y)", "1/S"]),
    st.sampled_from(["0", "w", "v"]),
    st.tuples(*[st.sampled_from([-1, 0, 0.5, 2])] * 3),
)
def test_an_intensity_that_is_accepted_is_nowhere_negative(first, second, values):
    states = {"v": vs.nonnegative(0.04), "y": 0.0, "w": vs.within(0.0, "(-1, 3]")}
    try:
        model = vs.Model(
            parameters=dict(zip("abc", values, strict=True)),
            states=states,
            dynamics=dict.fromkeys(states, "0"),
            jumps={"N": {"intensity": f"2*a + b*{first} + c*{second}"}},
            stock="S*dN",
        )
    except vs.InputError:
        return
    intensity = sp.lambdify(sp.symbols("v y w t S"), model.jumps[dN]["intensity"].subs(model.parameter_point))
    grid = np.meshgrid([0, 0.1, 1e4], [-50, 0, 50], [-0.999, 0, 3], [0, 1e4], [1e-6, 1, 1e6])
    assert np.min(intensity(*grid)) >= 0
