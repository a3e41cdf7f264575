"""The slopes of a fit through a transform, against mpmath, against differences, and against the engine's prices."""

import attrs
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import volspec as vs
from volspec.api import vetted
from volspec.runtime.calibration import leastsquares
from volspec.runtime.calibration.pricers import Nudge, Vix
from volspec.runtime.calibration.transformed import TransformSmiles, TransformVix
from volspec.runtime.engines.fourier import partials, separable, tangents
from volspec.runtime.models.capabilities.transforms import KnownTransform
from volspec.runtime.numerics.black import black_time_value
from volspec.runtime.quotes.records import OptionQuotes

SEASONAL = """
name = "seasonal"
drivers = ["W", "B"]
[parameters]
kappa = { value = 2.0, range = "(0, oo)" }
theta = { value = 0.05, range = "(0, oo)" }
wave = { value = 0.0, range = "(-1, 1)" }
nu = { value = 0.6, range = "(0, oo)" }
late = { value = 0.3, range = "(0, oo)" }
switch = { value = 0.4, range = "(0, oo)" }
[states.v]
value = 0.04
range = "[0, oo)"
sde = "kappa*(LEVEL - v)*dt + Piecewise((nu, t < switch), (late, True))*sqrt(v)*dW"
[stock]
sde = "S*sqrt(v)*dB"
[correlations]
"W,B" = "-0.5"
"""
LEVELS = {"in_pieces": "theta*(1 + wave)", "seasonal": "theta*(1 + wave*sin(25*t))"}


def sizes(least, most):
    return st.floats(least, most).map(lambda power: 10.0**power)


def complexes(least, most, angles):
    return st.builds(lambda size, angle: size * np.exp(1j * np.pi * angle), sizes(least, most), angles)


LEFT = st.floats(0.55, 1.45)  # the angles, over pi, of numbers with a negative real part


def exact(a, b, c, start, time):
    """The solution and its integral, by the textbook's formula at many digits. The logarithm is the principal one."""
    d = mpmath.sqrt(b * b - 4 * a * c)
    root = (-b - d) / (2 * a)
    below = 1 - a * (start - root) * (1 - mpmath.exp(-d * time)) / d
    return root + (start - root) * mpmath.exp(-d * time) / below, root * time - mpmath.log(below) / a


@settings(max_examples=80, deadline=None)
@given(
    a=st.just(0.0) | sizes(-12, 1),
    b=st.just(0j) | complexes(-8, 1.5, LEFT) | complexes(-3, 0, st.floats(-0.5, 0.5)),
    c=st.just(0j) | complexes(-4, 4, LEFT),
    start=st.just(0j) | complexes(-4, 4, LEFT),
    time=sizes(-2.5, 0.7),
)
def test_the_closed_form_has_the_derivatives_that_mpmath_finds(a, b, c, start, time):
    solved = separable.solve(a, b, c, start, time)
    found = partials.partials(a, c, start, time, solved)
    with mpmath.workdps(250):
        point, step = [mpmath.mpc(entry or 1e-50) for entry in (a, b, c, start)], mpmath.mpf(10) ** -110
        own = exact(*point, time)
        turns = mpmath.nint(((own[1] - solved.integral) * point[0]).imag / (2 * mpmath.pi))
        for place in range(4):
            moved = exact(*(entry + step * (i == place) for i, entry in enumerate(point)), time)
            expected = [(new - old) / step for new, old in zip(moved, own, strict=True)]
            if place == 0:
                expected[1] += 2j * mpmath.pi * turns / point[0] ** 2
            reach = abs(start) + abs(c) * time  # of y; a derivative is at most about this times the next
            for slopes, slope, years in zip(found, expected, (1.0, time), strict=True):
                usual = years * (reach**2 * time, reach * time, time, 1.0)[place]
                assert abs(slopes[place] - complex(slope)) <= 1e-9 * abs(slope) + 1e-14 * usual + 1e-40


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    def load(name, **values):
        if name in LEVELS:
            path = tmp_path_factory.mktemp("spec") / "seasonal.toml"
            path.write_text(SEASONAL.replace("LEVEL", LEVELS[name]))
            name = path
        return vetted(vs.load(name), check=False).with_values(values)

    return load


def smiles(strikes=(0.8, 0.95, 1.0, 1.1, 1.2), dates=(0.25, 1.0)):
    years, moneyness = (np.ravel(part) for part in np.meshgrid(dates, strikes, indexing="ij"))
    return TransformSmiles(vs.Fourier(), 1.0, OptionQuotes.from_vols(years, moneyness, np.full(len(years), 0.2)))


def vix(strikes=(14.0, 20.0, 25.0, 40.0), dates=(0.1, 0.2), kind=TransformVix):
    years, levels = (np.ravel(part) for part in np.meshgrid(dates, strikes, indexing="ij"))
    quotes = OptionQuotes.from_vols(years, levels, np.ones(len(years)), futures=20.0)
    return kind(vs.Fourier(), 1.0, np.array(dates), quotes)


def moved(model, name, step):
    return model.at(model.values | {name: model.values[name] + step})


def slopes(pricer, model, names, step=1e-7):
    return pricer.slopes(model, pricer.vols(model), [Nudge(name, step, moved(model, name, step)) for name in names])


def differences(pricer, model, names):
    """Central, and of fourth order."""
    rows = []
    for name in names:
        step = 2e-3 * max(abs(model.values[name]), 0.02)
        near, far = (pricer.vols(moved(model, name, h)) - pricer.vols(moved(model, name, -h)) for h in (step, 2 * step))
        rows.append((8 * near - far) / (12 * step))
    return np.array(rows)


def assert_close(found, expected, share):
    """As a share of each value's largest slope."""
    assert np.max(abs(found - expected) / (abs(expected).max(axis=1, keepdims=True) + 1e-3)) < share


@pytest.mark.parametrize(
    ("name", "pricer"),
    [
        *((name, pricer) for name in ("heston", "schobel_zhu", *LEVELS) for pricer in (smiles, vix)),
        ("displaced_heston", smiles),
    ],
)
def test_generated_slopes_agree_with_differences(compiled, monkeypatch, name, pricer):
    """The seasonal wave has the size zero, so only the derivative of a coefficient oscillates."""
    model, random = compiled(name), np.random.default_rng(len(name))
    model = model.with_values({key: value * random.uniform(0.8, 1.2) for key, value in model.values.items()})
    names = [key for key in model.values if key != "switch"]
    monkeypatch.delattr(tangents, "Differenced")
    assert_close(slopes(pricer(), model, names), differences(pricer(), model, names), 2e-6)


@pytest.mark.parametrize("pricer", [smiles, vix])
def test_a_value_that_moves_a_switch_has_its_slope(compiled, pricer):
    model, names = compiled("in_pieces"), ["switch", "nu"]
    assert_close(slopes(pricer(), model, names), differences(pricer(), model, names), 1e-5)


@pytest.mark.parametrize("pricer", [smiles, vix])
def test_a_pricer_without_gradients_has_the_same_slopes(compiled, pricer):
    model = compiled("heston")
    record = attrs.evolve(model.require(KnownTransform), gradients=None)
    earlier = attrs.evolve(model, equations=model.equations.with_capability(KnownTransform, record))
    assert_close(slopes(pricer(), earlier, model.values), slopes(pricer(), model, model.values), 1e-5)


@pytest.mark.parametrize(
    ("name", "pricer"),
    [
        ("heston", smiles((0.5, 0.7, 1.0, 1.2, 1.6), (0.02, 0.05))),
        ("displaced_heston", smiles((0.5, 1.0, 1.6), (0.02,))),
        ("heston", vix((20.0, 36.0, 38.0, 39.0), (0.02,))),
    ],
)
def test_slopes_far_in_the_wings(compiled, name, pricer):
    model = compiled(name)
    assert pricer.needs_care(model)
    assert not pricer.quick.needs_care(model)
    assert_close(slopes(pricer, model, model.values), differences(pricer, model, model.values), 2e-5)


def test_slopes_without_noise_in_the_variance(compiled):
    """The skew is then rho nu/(4 sigma) for a short option (Gatheral, The Volatility Surface, chapter 3)."""
    model = compiled("heston", nu=0.0, v=0.04, theta=0.04, kappa=1e-9, rho=-0.6)
    strikes = np.array([0.99, 1.0, 1.01])
    [found] = slopes(smiles(strikes, (0.1,)), model, ["nu"])
    np.testing.assert_allclose(np.diff(found) / np.diff(np.log(strikes)), -0.6 / (4 * 0.2), rtol=1e-6)


@settings(max_examples=12, deadline=None)
@given(kappa=sizes(-1, 1.3), theta=sizes(-2, -0.7), nu=sizes(-2, 0.7), v=sizes(-2.5, -0.7))
def test_vix_options_on_shared_nodes_are_the_engines(compiled, kappa, theta, nu, v):
    model = compiled("heston", kappa=kappa, theta=theta, nu=nu, v=v)
    shared, (futures, calls) = vix(), vix(kind=Vix)._prices(model, final=False)
    found, quotes = shared.vols(model), shared.options
    own = np.repeat(futures, len(calls) // len(futures))
    total = found[len(futures) :] * np.sqrt(quotes.maturities)
    priced = own * black_time_value(quotes.strikes / own, total)
    np.testing.assert_allclose(100 * found[: len(futures)], futures, atol=1e-8, rtol=0)
    np.testing.assert_allclose(priced + np.maximum(own - quotes.strikes, 0), calls, atol=1e-8, rtol=0)


@pytest.mark.filterwarnings("ignore:.*checks are not known to pass")
def test_a_fit_moves_the_knots_of_a_curve_by_generated_slopes(monkeypatch):
    curve = {"times": [0.0, 0.5, 1.0], "values": [0.04, 0.06, 0.05]}
    start, pricer = vs.load("fitted_heston"), smiles(dates=(0.25, 0.5, 1.0))
    true = start.with_values({"xi": curve})
    years, strikes = pricer.quotes.maturities, pricer.quotes.strikes
    quotes = OptionQuotes.from_vols(years, strikes, pricer.vols(vetted(true, check=False)))
    monkeypatch.delattr(tangents, "Differenced")
    monkeypatch.delattr(leastsquares.Problem, "_differences")
    fitted = vs.fit(start, quotes, knots={"xi": curve["times"]}, roughness=0.0)
    assert fitted.rmse < 1e-7
    assert fitted.values == pytest.approx(true.values, rel=1e-4)
