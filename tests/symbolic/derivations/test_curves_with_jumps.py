"""Curves, means and the share measure with jumps, against quadrature, hand formulas and a plain simulation."""

import functools

import mpmath
import numpy as np
import pytest
import sympy as sp

import volspec as vs
from volspec.symbolic.checks.facts import facts
from volspec.symbolic.structure.means import with_means_written_out
from volspec.symbolic.structure.polynomials import has_all_moments
from volspec.symbolic.structure.states import structure_of

v, X = sp.symbols("v X")
KAPPA, THETA, NU, RHO, L0, L1, M, R, DELTA, V0 = 3.0, 0.03, 0.3, -0.6, 0.8, 20.0, 0.04, -3.0, 0.12, 0.05


def _model(jumps, sde="kappa*(theta - v)*dt + nu*sqrt(v)*dW", change="exp(J) - 1", **fields):
    parameters = {"kappa": vs.positive(KAPPA), "theta": vs.positive(THETA), "nu": vs.positive(NU)}
    arguments = {
        "drivers": ["W", "B"],
        "parameters": parameters | fields.pop("parameters", {}),
        "jumps": {"N": jumps},
        "states": {"v": vs.nonnegative(V0)},
        "dynamics": {"v": sde},
        "stock": f"S*sqrt(v)*dB + S*({change})*dN",
        "correlations": {"W,B": RHO},
    }
    return vs.Model(**arguments | fields)


@functools.cache
def _entangled():
    """The intensity rises with the variance, which jumps with the stock, by sizes that depend on each other."""
    return _model(
        {"intensity": "l0 + l1*v", "sizes": {"Y": "exponential(m)", "J": f"normal({R}*Y, {DELTA})"}},
        "kappa*(theta - v)*dt + nu*sqrt(v)*dW + Y*dN",
        parameters={"l0": vs.positive(L0), "l1": vs.positive(L1), "m": vs.positive(M)},
    )


def _total(model, curve, years=1.0):
    numeric = model.inline(curve).xreplace(model.point | {vs.t: 0})
    return float(mpmath.quad(sp.lambdify(vs.x, numeric, "mpmath"), [0, years]))


def _at(model, curve, years):
    return float(model.inline(curve).xreplace(model.point | {vs.t: 0, vs.x: sp.Rational(str(years))}))


@functools.cache
def _simulated(paths=40_000, steps=200):
    """One year of `_entangled` by Euler's method: a sample of each quantity."""
    random, step = np.random.default_rng(5), 1 / steps
    variance, log_stock = np.full(paths, V0), np.zeros(paths)
    realized, weighted = np.zeros(paths), np.zeros(paths)
    mean_change = np.exp(DELTA**2 / 2) / (1 - R * M) - 1
    for _ in range(steps):
        own, other = np.sqrt(step * variance) * random.standard_normal((2, paths))
        intensity = L0 + L1 * variance
        jumping = np.flatnonzero(random.random(paths) < intensity * step)
        rises = random.exponential(M, len(jumping))
        log_jumps = random.normal(R * rises, DELTA)
        accrued = variance * step
        log_stock += RHO * own + np.sqrt(1 - RHO**2) * other - accrued / 2 - intensity * mean_change * step
        variance = np.maximum(variance + KAPPA * (THETA - variance) * step + NU * own, 0)
        variance[jumping] += rises
        log_stock[jumping] += log_jumps
        accrued[jumping] += log_jumps**2
        realized += accrued
        weighted += accrued * np.exp(log_stock)
    return {
        "swap": realized,
        "log contract": -2 * (log_stock - np.expm1(log_stock)),  # S - 1 has mean zero, and takes out most noise
        "gamma swap": weighted,
        "entropy contract": 2 * (np.exp(log_stock) * log_stock - np.expm1(log_stock)),
        "square": variance**2,
    }


def _assert_is_mean(value, name):
    sample = _simulated()[name]
    assert value == pytest.approx(sample.mean(), abs=4 * sample.std() / np.sqrt(len(sample)))


def test_the_four_curves_are_the_means_of_a_plain_simulation():
    model = vs.derive.curve(_entangled())
    _assert_is_mean(_total(model, model.curve), "swap")
    _assert_is_mean(_total(model, vs.derive.log_contract_curve(model)), "log contract")
    _assert_is_mean(_total(model, vs.derive.entropy_curve(model)), "gamma swap")
    _assert_is_mean(_total(model, vs.derive.log_contract_curve(vs.derive.share_measure(model))), "entropy contract")


def test_the_curves_are_those_of_the_linear_equation_for_the_mean_variance():
    model, speed = vs.derive.curve(_entangled()), KAPPA - L1 * M
    level = (KAPPA * THETA + L0 * M) / speed
    mean = level + (V0 - level) * np.exp(-speed * 0.7)
    square = DELTA**2 + 2 * (R * M) ** 2
    convexity = 2 * (np.exp(DELTA**2 / 2) / (1 - R * M) - 1 - R * M)
    assert _at(model, model.curve, 0.7) == pytest.approx(mean + (L0 + L1 * mean) * square, rel=1e-12)
    log_contract = vs.derive.log_contract_curve(model)
    assert _at(model, log_contract, 0.7) == pytest.approx(mean + (L0 + L1 * mean) * convexity, rel=1e-12)


def test_a_mean_counts_the_jumps():
    model = with_means_written_out(_entangled().replace(stock="S*sqrt(mean(v**2))*dB"))
    _assert_is_mean(float(model.inline(model.short_variance).xreplace(model.point | {vs.t: 1})), "square")


def test_a_log_contract_that_is_no_line_in_the_variance_is_derived_by_itself():
    model = _model(
        {"intensity": "u", "sizes": {"J": "discrete([-0.2], [1])"}},
        states={"v": vs.nonnegative(V0), "u": vs.nonnegative(2.0)},
        dynamics={"v": "kappa*(theta - v)*dt + nu*sqrt(v)*dW", "u": "(1 - u)*dt + dN/2"},
    )
    variance, intensity = THETA + (V0 - THETA) * np.exp(-KAPPA), 2.0  # the intensity starts at its own level
    expected = variance + intensity * 2 * (np.exp(-0.2) - 1 + 0.2)
    assert _at(model, vs.derive.log_contract_curve(model), 1) == pytest.approx(expected, rel=1e-12)


def _multiplied(mean):
    """E v**n is finite only while n times the mean is below one."""
    return vs.Model(
        drivers=["W"],
        jumps={"N": {"intensity": 1, "sizes": {"Y": f"exponential({mean})"}}},
        states={"v": vs.positive(0.04)},
        dynamics={"v": "-v*dt + v*(exp(Y) - 1)*dN"},
        variance="v",
    )


def test_moments_are_trusted_only_where_the_sizes_have_them():
    structure = structure_of(_multiplied(0.3))
    assert has_all_moments(structure, v)
    assert not has_all_moments(structure, v**4)
    with pytest.raises(vs.InputError, match="may be infinite"):
        vs.check(_multiplied(0.3).replace(variance="mean(v**4)"))


def test_a_curve_that_would_be_infinite_is_not_derived():
    with pytest.raises(vs.DerivationError):
        vs.derive.curve(_multiplied(0.6).replace(variance="v**2"))


def test_an_intensity_that_outgrows_the_state_gives_no_moments():
    model = _model({"intensity": "v**2"}, "-v*dt + nu*sqrt(v)*dW + dN", change="0")
    assert not has_all_moments(structure_of(model), v)


def test_a_variable_that_jumps_has_its_structure_only_between_jumps():
    structure = structure_of(_entangled())
    assert (structure.jumping, structure.square_roots, structure.has_linear_drift) == ([v, vs.S], {}, False)
    assert list(structure.between_jumps.square_roots) == [v]
    assert list(structure_of(vs.load("bates")).square_roots) == [v]


def test_a_gaussian_factor_that_follows_a_jumping_one_is_not_gaussian():
    model = vs.Model(
        drivers=["W"],
        jumps={"N": {"intensity": 1}},
        states={"X": vs.real(0), "U": vs.real(0), "Z": vs.real(0)},
        dynamics={"X": "(U - X)*dt + dW", "U": "-U*dt + dN", "Z": "-Z*dt + dW"},
        variance="exp(X + Z)",
    )
    assert list(map(str, structure_of(model).gaussian)) == ["Z"]


@pytest.mark.parametrize(
    ("law", "change", "density", "support"),
    [
        ("normal(-0.1, 0.2)", "exp(J) - 1", lambda y: mpmath.npdf(y, -0.1, 0.2), [-4, 0, 4]),
        ("gamma(2, 0.1)", "exp(-J) - 1", lambda y: 100 * y * mpmath.exp(-10 * y), [0, 1, 20]),
        (
            "double_exponential(0.3, 0.1, 0.2)",
            "exp(J) - 1",
            lambda y: 3 * mpmath.exp(-10 * y) if y > 0 else 3.5 * mpmath.exp(5 * y),
            [-20, 0, 20],
        ),
    ],
)
def test_the_share_measure_weights_each_jump_by_the_stock_after_it(law, change, density, support):
    model = _model({"intensity": 2, "sizes": {"J": law}}, change=change)
    (original,), (jump,) = model.motion.jumps, vs.derive.share_measure(model).motion.jumps
    (size,) = jump.sizes
    ratio = sp.lambdify(size, sp.cancel(1 + original.changes[vs.S] / vs.S), "mpmath")
    for power in range(3):
        expected = 2 * mpmath.quad(lambda y, n=power: y**n * ratio(y) * density(y), support)
        assert float(jump.rate(size**power)) == pytest.approx(float(expected), rel=1e-9)


def test_the_share_measure_of_the_share_measure_is_the_model():
    model = vs.load("tests/saved/jump_spec_2.toml")
    back = vs.derive.share_measure(vs.derive.share_measure(model))
    for f in (v**2, sp.log(vs.S) * v, sp.log(vs.S) ** 3):
        first, second = (float(each.generator(f).xreplace(model.point | {vs.S: 1})) for each in (model, back))
        assert second == pytest.approx(first, rel=1e-12)


def test_a_tilted_law_that_is_none_of_ours_is_refused():
    with pytest.raises(vs.DerivationError, match=r"exponential law of J is weighted by J \+ 1"):
        vs.derive.share_measure(_model({"intensity": 1, "sizes": {"J": "exponential(0.1)"}}, change="J"))


def test_a_stock_with_a_wrong_compensator_is_no_numeraire():
    model = _model({"intensity": 1}, stock="S*sqrt(v)*dB - S*dN/10 + S*dt/5")
    with pytest.raises(vs.DerivationError, match="no numeraire"):
        vs.derive.share_measure(model)


@pytest.mark.parametrize("by", ["scaling", "level"])
def test_a_fitted_model_starts_from_the_curve_and_stays_consistent(by):
    fitted = vs.derive.fitted(vs.load("duffie_pan_singleton"), "0.06 + x/100", by=by)
    assert [_at(fitted, fitted.curve, years) for years in (0, 2)] == pytest.approx([0.06, 0.08], rel=1e-12)
    assert vs.check(fitted, only=["hjm", "short_variance"]).verdict in ("proved", "conditional")  # on scale >= 0
    with pytest.raises(vs.InputError, match="jumps"):
        vs.derive.fitted(vs.load("duffie_pan_singleton"), "0.001", by=by)


def test_new_coordinates_keep_the_generator():
    model = _entangled().replace(states={"v": vs.positive(V0)})
    moved = vs.derive.coordinates(model, {"X": "log(v)"})
    expected = model.generator(v**2 * sp.log(vs.S)).xreplace(model.point | {vs.S: 2})
    found = moved.generator(sp.exp(2 * X) * sp.log(vs.S)).xreplace(moved.point | {vs.S: 2})
    assert float(found) == pytest.approx(float(expected), rel=1e-12)


def test_the_curves_volatility_has_its_jump():
    model = vs.load("duffie_pan_singleton")
    found, kappa = vs.derive.curve_volatility(model), sp.Symbol("kappa")
    assert found.beta["N"] == sp.Symbol("Y") * sp.exp(-kappa * vs.x)
    between = model.motion.between_jumps().generator(sp.log(model.curve))
    assert _at(model, found.log_drift, 0.5) == pytest.approx(_at(model, between, 0.5), rel=1e-12)


def test_the_advice_on_refits_for_bates_is_that_for_heston():
    kappa, nu, rho = sp.symbols("kappa nu rho")
    assert set(vs.derive.recalibration(vs.load("bates")).constant) == {kappa, nu * rho}


@pytest.mark.parametrize("name", ["dynamics", "swap_rate_volatility"])
def test_what_rests_on_continuous_paths_is_refused(name):
    with pytest.raises(vs.DerivationError, match="the model has jumps, and"):
        getattr(vs.derive, name)(vs.load("bates"))


def test_the_gap_to_the_log_contract_is_a_fact():
    model = _model({"intensity": 2, "sizes": {"J": "normal(-0.1, 0.2)"}})
    gap = mpmath.quad(lambda j: 2 * (2 * (mpmath.exp(j) - 1 - j) - j**2) * mpmath.npdf(j, -0.1, 0.2), [-4, 0, 4])
    found = facts(model)
    assert float(found["log contract"].value) == pytest.approx(float(gap), rel=1e-10)
    assert found["hedging with swaps"].value is False
    assert "log contract" not in facts(vs.load("heston"))


def test_facts_about_diffusions_are_kept_to_what_does_not_jump():
    assert not {"boundaries of v", "stationary law of v", "moment explosion"} & facts(_entangled()).keys()
    found = facts(_model({"intensity": 1, "sizes": {"J": "double_exponential(0.5, 0.4, 0.1)"}}))
    assert "stationary law of v" in found
    explosion = found["moment explosion"].value
    assert (explosion(2), explosion(3), explosion(-10)) == (np.inf, 0.0, 0.0)


def test_an_intensity_that_waves_with_a_factor_has_no_closed_curve():
    model = _model(
        {"intensity": "2 + sin(X)"},
        change="-1/10",
        states={"v": vs.nonnegative(V0), "X": vs.real(0)},
        dynamics={"v": "0", "X": "-X*dt + dW"},
    )
    with pytest.raises(vs.DerivationError, match="sines and cosines"):
        vs.derive.curve(model)
