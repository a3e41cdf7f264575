"""Fourier prices with jumps, against QuantLib, sums over the number of jumps, mpmath and scipy's ODE solver."""

import cmath
import math

import mpmath
import numpy as np
import pytest
import QuantLib as ql
import sweep_jump_transforms as sweep
import written
from hypothesis import example, given, settings, strategies as st
from scipy import integrate, special, stats
from written import NONNEGATIVE

import volspec as vs
from volspec.errors import DerivationError, InputError, NumericalError
from volspec.runtime.calibration.pricers import Nudge
from volspec.runtime.calibration.transformed import TransformSmiles, TransformVix
from volspec.runtime.engines.fourier import tangents
from volspec.runtime.engines.fourier.special import elementary, hermite
from volspec.runtime.engines.fourier.transforms import transform_of
from volspec.symbolic.structure import transforms

FOURIER = vs.Fourier()
JUMPING = "S*sqrt(v)*dB + S*(exp(J) - 1)*dN"


def price(model, product, market=None):
    return vs.price(model, product, market, FOURIER, check=False)


def compiled(name, **values):
    return vs.compile(vs.load(name)).with_values(values)


def with_jumps(sizes, intensity="1", stock=JUMPING, in_variance="0", **rest):
    states = {"v": (0.04, NONNEGATIVE, f"2*(0.04 - v)*dt + 0.3*sqrt(v)*dW + ({in_variance})*dN")}
    return written.model(states, stock=stock, jumps={"N": {"intensity": intensity, "sizes": sizes}}, **rest)


@pytest.fixture(scope="module")
def crowded():
    """Two processes, rates that move with the variance and with time, and sizes that depend on each other."""
    model = written.model(
        {"v": (0.04, NONNEGATIVE, "2*(0.04 - v)*dt + 0.3*sqrt(v)*dW + Y*dN")},
        {"a": 0.5, "b": 6.0, "shape": 1.7, "scale": 0.03, "r": (-1.5, "(-oo, 0]"), "sd": 0.05, "p": (0.3, "[0, 1]")},
        rho=-0.6,
        stock=JUMPING + " + S*(exp(K) - 1)*dM",
        jumps={
            "N": {"intensity": "a*(1 + t) + b*v", "sizes": {"Y": "gamma(shape, scale)", "J": "normal(r*Y - 0.02, sd)"}},
            "M": {"intensity": "2*a", "sizes": {"K": "double_exponential(p, 0.05, 0.1)"}},
        },
    )
    return vs.compile(model)


@pytest.mark.filterwarnings("ignore:.*misses the tolerance")  # without diffusion; the error must hold all the same
@pytest.mark.parametrize("kind", sweep.KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_errors_hold_against_sums_over_the_number_of_jumps(kind, seed):
    assert kind(np.random.default_rng(seed)).misses.max() <= 1


def test_a_transform_that_dies_and_comes_back():
    """With 100 jumps of one size it falls to exp(-200), and is back near 1 after 63 standard deviations."""
    model = sweep.levy("discrete").with_values(sigma=0.002, lam=100, p=1, up=0.02)
    n, strikes = np.arange(300)[:, None], np.array([0.9, 1.0, 1.013])
    forward = np.exp(0.02 * n - 100 * math.expm1(0.02))
    distance = np.log(strikes / forward) / 0.002 + 0.001
    puts = strikes * stats.norm.cdf(distance) - forward * stats.norm.cdf(distance - 0.002)
    assert price(model, vs.Put(strikes, 1.0)).value == pytest.approx(stats.poisson.pmf(n[:, 0], 100) @ puts, abs=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_bates_agrees_with_quantlib(seed):
    random = np.random.default_rng(seed)
    ranges = {"v": (0.01, 0.2), "kappa": (0.3, 5), "theta": (0.01, 0.2), "nu": (0.1, 1), "rho": (-0.9, 0.5)}
    ranges |= {"lam": (0, 3), "mu": (-0.3, 0.1), "delta": (0.02, 0.3)}
    values, days = {name: random.uniform(*ends) for name, ends in ranges.items()}, int(random.integers(20, 1500))
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025)
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    process = ql.BatesProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(1.0)), *values.values())
    for strike in (0.7, 1.0, 1.2):
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(today + days))
        option.setPricingEngine(ql.BatesEngine(ql.BatesModel(process), 1e-13, 10**7))
        assert abs(price(compiled("bates", **values), vs.Call(strike, days / 365)).value - option.NPV()) < 1e-10


def test_simultaneous_jumps_have_the_price_of_broadie_and_kaya():
    """6.8619, in their paper of 2006."""
    values = {"kappa": 3.46, "theta": 0.008, "nu": 0.14, "rho": -0.82, "v": 0.007569, "lam": 0.47, "m": 0.05}
    values |= {"r": -0.38, "delta": 1e-4, "mu": math.log(0.9 * (1 + 0.38 * 0.05))}
    found = price(compiled("duffie_pan_singleton", **values), vs.Call(100, 1.0), vs.Market(100, rate=0.0319))
    assert found.value == pytest.approx(6.8619, abs=5e-5)
    assert "quadrature" in found.details["transform"]


def _crowded_log(u, s, years):
    """The Riccati equations by hand, with the means over the sizes by Gauss's rules."""
    gammas, weights = special.roots_genlaguerre(90, 0.7)
    normals, normal_weights = special.roots_hermitenorm(30)
    y, weights = 0.03 * gammas[:, None], np.outer(weights / weights.sum(), normal_weights / normal_weights.sum())
    j = -1.5 * y - 0.02 + 0.05 * normals
    sizes, chances = special.roots_laguerre(90)
    k, chances = np.r_[0.05 * sizes, -0.1 * sizes], np.r_[0.3 * chances, 0.7 * chances]
    of_m = chances @ (np.expm1(u * k + s * k * k) - u * np.expm1(k))

    def slopes(elapsed, unknowns):
        psi = unknowns[0]
        of_n = np.sum(weights * (np.expm1(psi * y + u * j + s * j * j) - u * np.expm1(j)))
        diffusion = 0.045 * psi**2 - (2 + 0.18 * u) * psi + (u * u - u) / 2 + s
        return [diffusion + 6 * of_n, 0.08 * psi + 0.5 * (1 + years - elapsed) * of_n + of_m]

    psi, phi = integrate.solve_ivp(slopes, (0, years), [0j, 0j], "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    return phi + 0.04 * psi


@pytest.mark.parametrize(("u", "s"), [(0.5 + 3j, 0), (-2.0, 0), (0, -4 + 3j), (0, -6.0), (1 - 2j, -3j)])
def test_the_transform_of_a_crowded_model(crowded, u, s):
    assert transform_of(crowded, 1.0, 1.5).log(u, s, 1.5) == pytest.approx(_crowded_log(u, s, 1.5), abs=1e-9)


def test_the_swap_counts_squares_and_the_vix_the_log_contract(crowded):
    # The means come from complex steps.
    swap, log_contract = _crowded_log(0, 1e-5j, 0.5).imag / 0.5e-5, -2 * _crowded_log(1e-5j, 0, 30 / 365).imag / 1e-5
    assert price(crowded, vs.VarianceSwap(0.5)).value == pytest.approx(swap, rel=1e-8)
    assert price(crowded, vs.VixFuture(1e-20)).value == pytest.approx(
        100 * math.sqrt(log_contract * 365 / 30), rel=1e-8
    )


@pytest.mark.parametrize("name", ["duffie_pan_singleton", "barndorff_nielsen_shephard"])
def test_the_quadrature_along_psi_agrees_with_the_numerical_solver(name):
    model = compiled(name)
    quick, slow = transform_of(model, 1.0, 8.0), transform_of(model, 1.0, 8.0)
    slow.is_separable = False
    far = np.geomspace(1e-2, 3e3, 12)[:, None]
    for u, s in ((0.5 + 1j * far, 0.0), (0.0, -20 + 30j * far), (np.linspace(-30, 60, 19)[:, None], 0.0)):
        found, expected = (transform.log(u, s, np.array([0.01, 1.0, 8.0])) for transform in (quick, slow))
        assert np.array_equal(np.isinf(found), np.isinf(expected))
        assert found[np.isfinite(found)] == pytest.approx(expected[np.isfinite(found)], rel=1e-9, abs=1e-10)


def test_moments_end_with_the_law_of_the_sizes():
    kou = compiled("kou", up=0.1, down=0.2)
    assert np.isinf(transform_of(kou, 1.0, 1.0).log(np.array([-5.01, -4.99, 9.99, 10.01]), 0.0, 1.0)).tolist() == [
        *(True, False, False, True)
    ]
    assert np.isfinite(transform_of(kou.with_values(lam=0), 1.0, 1.0).log(50.0, 0.0, 1.0))
    with pytest.raises(NumericalError, match="that moment is infinite"):
        price(kou, vs.EuropeanPayoff(lambda stock: stock**11, 1.0))


@pytest.mark.parametrize("strike", [0.05, 0.5, 4.0, 30.0])
def test_kou_far_in_the_wings(strike):
    model, side = compiled("kou"), 1 if strike > 1 else -1
    sigma, lam, p, up, down = (model.values[name] for name in ("sigma", "lam", "p", "up", "down"))

    def exponent(u):
        return sigma**2 * u * u / 2 + lam * (p / (1 - up * u) + (1 - p) / (1 + down * u) - 1)

    def integrand(y):
        u = complex(0.9 / up if side > 0 else -0.9 / down, y)
        return (cmath.exp((exponent(u) - u * exponent(1)) / 4) * strike ** (1 - u) / (u * (u - 1))).real / math.pi

    nodes, weights = np.polynomial.legendre.leggauss(12)
    expected = sum(
        w / 8 * integrand((n + 0.5 + x / 2) / 4) for n in range(500) for x, w in zip(nodes, weights, strict=True)
    )
    found = price(model, (vs.Call if side > 0 else vs.Put)(strike, 0.25))
    assert found.error < 1e-5 * found.value
    assert abs(found.value - expected) < found.error + 1e-10 * expected


def test_options_on_variance_with_exponential_jumps():
    """Their squares have no exponential moment. The reference draws the jumps, and is exact otherwise."""
    model, random = compiled("kou", lam=3), np.random.default_rng(1)
    p, up, down, sigma = (model.values[name] for name in ("p", "up", "down", "sigma"))
    paths = np.repeat(np.arange(400_000), random.poisson(3, 400_000))
    sizes = random.exponential(size=len(paths)) * np.where(random.random(len(paths)) < p, up, down)
    realized = sigma**2 + np.bincount(paths, sizes**2, 400_000)
    for product, payoffs in (
        (vs.VarianceCall(0.4, 1.0), np.maximum(realized - 0.16, 0)),
        (vs.VariancePut(0.25, 1.0), np.maximum(0.0625 - realized, 0)),
        (vs.VolatilitySwap(1.0), np.sqrt(realized)),
    ):
        found = price(model, product)
        assert found.error < 1e-9
        assert abs(found.value - payoffs.mean()) < 4 * stats.sem(payoffs)


def test_independent_increments():
    """A forward start is then a plain option, and a discrete swap adds the square of each period's mean."""
    model = compiled("merton", sigma=0.2, lam=0.7, mu=-0.2, delta=0.15)
    later, plain = price(model, vs.ForwardStartCall(1.1, 0.5, 1.25)), price(model, vs.Call(1.1, 0.75))
    assert later.value == pytest.approx(plain.value, abs=1e-11)
    drift = -0.02 - 0.7 * (math.expm1(-0.2 + 0.15**2 / 2) + 0.2)
    swap = price(model, vs.VarianceSwap(1.0, observations=12))
    assert abs(swap.value - (0.04 + 0.7 * 0.0625 + drift**2 / 12)) < swap.error < 1e-10


def test_the_vix_of_a_variance_with_a_gamma_law():
    """Barndorff-Nielsen and Shephard's variance tends to the law gamma(a, m), and the squared VIX is a line in it."""
    model, tenor = compiled("barndorff_nielsen_shephard", kappa=5, a=1.5, m=0.04, rho=-2), 30 / 365
    slope = -math.expm1(-5 * tenor) / (5 * tenor)
    level = 0.06 * (1 - slope) + 2 * 7.5 * (1 / 1.08 - 1 + 0.08)
    for strike in (33.0, 40.0, 70.0):
        least = max((strike**2 / 1e4 - level) / slope, 0)
        payoff = lambda v, strike=strike: 100 * math.sqrt(level + slope * v) - strike  # noqa: E731
        expected = stats.gamma.expect(payoff, (1.5,), scale=0.04, lb=least, epsabs=1e-12, epsrel=1e-12)
        assert price(model, vs.VixCall(strike, 8.0)).value == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("on_vix", [False, True])
@pytest.mark.parametrize("name", ["bates", "kou", "duffie_pan_singleton", "self_exciting", "crowded"])
def test_generated_slopes_agree_with_differences(request, monkeypatch, name, on_vix):
    model = request.getfixturevalue(name) if name == "crowded" else compiled(name)
    years = np.full(3, 0.3)
    if on_vix:
        future = price(model, vs.VixFuture(0.3)).value
        quotes = vs.OptionQuotes.from_vols(years, future * np.array([1.05, 1.2, 1.4]), np.ones(3), futures=future)
        pricer = TransformVix(FOURIER, 1.0, years[:1], None if name in ("kou", "self_exciting") else quotes)
    else:
        pricer = TransformSmiles(FOURIER, 1.0, vs.OptionQuotes.from_vols(years, [0.7, 1.0, 1.2], np.full(3, 0.2)))

    def moved(key, step):
        return model.at(model.values | {key: model.values[key] + step})

    monkeypatch.delattr(tangents, "Differenced")
    found = pricer.slopes(model, pricer.vols(model), [Nudge(key, 1e-7, moved(key, 1e-7)) for key in model.values])
    for slopes, (key, value) in zip(found, model.values.items(), strict=True):
        step = 2e-4 * abs(value)
        expected = (pricer.vols(moved(key, step)) - pricer.vols(moved(key, -step))) / (2 * step)
        assert slopes == pytest.approx(expected, rel=1e-5, abs=1e-7 / abs(value)), key


def test_a_fit_recovers_the_jumps():
    true = compiled("bates", lam=0.25, mu=-0.2, delta=0.1)
    years, strikes = (np.ravel(part) for part in np.meshgrid([0.1, 0.5, 2.0], np.linspace(0.7, 1.2, 9)))
    vols = vs.implied_volatility(price(true, calls := vs.Call(strikes, years)), calls)
    fit = vs.fit(vs.load("bates"), vs.OptionQuotes.from_vols(years, strikes, vols))
    assert fit.model.values == pytest.approx(true.values, rel=1e-3)


def test_greeks():
    model, call = compiled("bates"), vs.Call(1.05, 0.5)
    below, at, above = (price(model, call, vs.Market(spot)).value for spot in (0.999, 1.0, 1.001))
    found = vs.greeks(model, call, engine=FOURIER).greeks
    assert found.delta == pytest.approx((above - below) / 0.002, rel=1e-4)
    assert found.gamma == pytest.approx((above - 2 * at + below) / 1e-6, rel=1e-4)


def test_a_size_may_set_the_variance_of_another():
    """A normal size of exponential variance is Kou's, with equal sides. Its square is beyond the transform."""
    stock = "S*0.16*dB + S*(exp(J) - 1)*dN"
    mixed = with_jumps({"Y": "exponential(0.02)", "J": "normal(0, sqrt(Y))"}, stock=stock)
    kou = compiled("kou", sigma=0.16, lam=1, p=0.5, up=0.1, down=0.1)
    for product in (vs.Put([0.8, 1.1], 0.5), vs.VarianceSwap(0.5)):
        assert price(mixed, product).value == pytest.approx(price(kou, product).value, abs=1e-11)
    with pytest.raises(InputError, match="the law of a squared jump"):
        price(mixed, vs.VarianceCall(0.2, 0.5))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"intensity": "sqrt(v)"}, "in the intensity of dN is not affine"),
        ({"intensity": "S"}, "in the intensity of dN depends on the stock"),
        ({"sizes": {"J": "normal(-v, 0.1)"}}, "the law of the jumps of dN depends on v"),
        ({"in_variance": "v/2"}, "the jump of v, v/2, depends on the states"),
        ({"sizes": {"J": "exponential(0.1)"}, "stock": "S*sqrt(v)*dB + S*J*dN"}, "have no known transform"),
    ],
)
def test_jumps_that_are_not_affine_are_named(changes, reason):
    with pytest.raises(DerivationError, match=reason):
        transforms.transform_of(with_jumps(**{"sizes": {"J": "normal(0, 0.1)"}} | changes))


def test_a_stock_with_an_atom_has_no_density():
    with pytest.raises(NumericalError, match="an atom and no density"):
        price(sweep.levy("normal").with_values(sigma=0), vs.EuropeanPayoff(np.sqrt, 1.0))


@pytest.mark.parametrize("engine", [vs.Formula(), vs.Expansion()])
def test_formulas_and_expansions_object(engine):
    with pytest.raises(InputError, match=r"has jumps.*use Fourier"):
        vs.price(vs.load("merton"), vs.Call(1.0, 1.0), engine=engine)


@settings(max_examples=60)
@given(
    st.one_of(st.just(1.0), st.floats(0.05, 60)),
    st.floats(-3, 0.5),
    st.floats(-50, 50),
    st.floats(-12, 9),
    st.floats(-1.57, 1.57),
    st.floats(-8, 4),
)
@example(3.0, 0.0, 0.0, 5.0, 0.0, -2.0)
def test_the_transform_of_a_squared_gamma_variable(shape, real, imag, size, angle, shift):
    tilt, rate = complex(real, imag), cmath.exp(complex(size, angle))
    with mpmath.workdps(30):
        root = mpmath.sqrt(rate)
        whole = mpmath.hermite(-shape, (1 - tilt) / (2 * root) + root * shift)
        expected = complex(whole * root**-shape * mpmath.exp(-((root * shift) ** 2)))
    found = cmath.exp(hermite.log_mean(shape, tilt, rate, complex(shift)))
    assert found == pytest.approx(expected, rel=1e-11, abs=1e-14)


@given(st.floats(-300, 300), st.floats(-math.pi, math.pi))
def test_elementary_functions(size, angle):
    u = cmath.exp(complex(size, angle))
    assert elementary.root(u) == pytest.approx(cmath.sqrt(u), rel=1e-15, abs=0)
    assert elementary.reciprocal(u) == pytest.approx(1 / u, rel=1e-15, abs=0)
    assert elementary.logarithm(u) == pytest.approx(cmath.log(u), rel=1e-15, abs=1e-15)
    if size < -0.7:
        assert elementary.log_one_less(u) == pytest.approx(complex(mpmath.log1p(-u)), rel=5e-15, abs=0)
        assert elementary.exp_less_one(u) == pytest.approx(complex(mpmath.expm1(u)), rel=2e-15, abs=0)
