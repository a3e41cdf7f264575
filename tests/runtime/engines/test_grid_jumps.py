"""The integral term of the grids, against series, transforms, published prices and QuantLib."""

import attrs
import jump_grid_cases as cases
import numpy as np
import oracles
import pytest
import QuantLib as ql
from hypothesis import given, strategies as st
from scipy import integrate

import volspec as vs
from volspec.errors import InputError, NumericalError, VolspecWarning
from volspec.runtime.engines.grids.landings import landing_matrix
from volspec.runtime.engines.pde.dynamics import Dynamics
from volspec.runtime.engines.pde.engine import numerical_curve
from volspec.runtime.engines.pde.stock import OnStock
from volspec.runtime.engines.pde.surfaces import Surfaces
from volspec.runtime.products.shapes import Option

MARKET, STRIKES = vs.Market(100, 0.05, 0.01), np.array([80.0, 100.0, 120.0])
MERTON = {"sigma": 0.15, "lam": 0.1, "mu": -0.9, "delta": 0.45}

FADING = """
name = "fading_jumps"
drivers = ["B"]
[parameters]
by_state = { value = 0.0, range = "[0, oo)" }
by_time = { value = 0.0, range = "[0, oo)" }
[jumps]
N = { intensity = "by_state", sizes = { J = "normal(-s, 1/10)" } }
M = { intensity = "by_time", sizes = { K = "normal(-exp(-t)/5, 1/10)" } }
[states]
s = { value = 0.2, range = "[0, oo)", sde = "-s*dt" }
[stock]
sde = "S*dB/5 + S*(exp(J) - 1)*dN + S*(exp(K) - 1)*dM"
"""


def mixed(**values):
    return cases.mixed_jumps().with_values(values)


def assert_covers(result, exact, most, slack=0.0):
    assert np.all(abs(result.value - exact) <= result.error + slack)
    assert np.all(result.error <= most)


@pytest.mark.parametrize(
    ("family", "seed"),
    [("merton", 0), ("jump_laws", 0), ("kou", 0), ("kou_barriers", 0), ("kou_barriers", 1), ("jump_bermudans", 0)],
)
def test_random_cases_are_within_their_errors(family, seed):
    case = cases.draw(family, seed)
    assert_covers(case.price(vs.PDE()), case.exact, 2e-3, case.slack)


@pytest.mark.parametrize(
    "values",
    [
        {"sigma": 0.0, "lam": 1.0, "mu": -0.2, "delta": 0.1},
        {"sigma": 0.1, "lam": 100.0, "mu": -0.01, "delta": 0.01},
        {"sigma": 0.2, "lam": 2.0, "mu": -0.15, "delta": 1e-9},
        {"sigma": 0.2, "lam": 0.0, "mu": -0.15, "delta": 0.1},
    ],
    ids=["no diffusion", "frequent", "of one size", "none"],
)
def test_edges_of_mertons_model(values):
    put = vs.Put(STRIKES, 0.5)
    assert_covers(vs.price(mixed(**values), put, MARKET, vs.PDE()), cases.merton_series(values, put, MARKET), 2e-3)


def test_greeks_are_those_of_the_series():
    call, bump = vs.Call(STRIKES, 0.25), 0.02
    down, middle, up = (
        cases.merton_series(MERTON, call, attrs.evolve(MARKET, spot=100 + move)) for move in (-bump, 0, bump)
    )
    greeks = vs.price(mixed(**MERTON), call, MARKET, vs.PDE()).greeks
    assert greeks.delta == pytest.approx((up - down) / (2 * bump), abs=1e-5)
    assert greeks.gamma == pytest.approx((up - 2 * middle + down) / bump**2, abs=1e-5)


def test_american_puts_are_the_published_ones():
    """d'Halluin, Forsyth and Labahn (2004) for Merton's model, and Toivanen (2008) for Kou's."""
    put = vs.AmericanPut(100, 0.25)
    assert_covers(vs.price(mixed(**MERTON), put, vs.Market(100, 0.05)), 3.2412, 1e-3, 5e-5)
    kou = vs.load("kou").with_values(sigma=0.15, lam=0.1, p=0.3445, up=1 / 3.0465, down=1 / 3.0775)
    assert_covers(vs.price(kou, put, vs.Market(100, 0.05)), 2.807879, 1e-3)


def test_early_exercise_in_bates_model_is_worth_what_quantlib_says():
    model = vs.load("bates")
    rates = oracles.flat(0.05), oracles.flat(0.01), ql.QuoteHandle(ql.SimpleQuote(100))
    values = (model.values[name] for name in ("v", "kappa", "theta", "nu", "rho", "lam", "mu", "delta"))
    bates, expiry = ql.BatesModel(ql.BatesProcess(*rates, *values)), oracles.TODAY + 365

    def premium(*grid):
        prices = []
        for exercise in ql.AmericanExercise(oracles.TODAY, expiry), ql.EuropeanExercise(expiry):
            option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100), exercise)
            option.setPricingEngine(ql.FdBatesVanillaEngine(bates, *grid))
            prices.append(option.NPV())
        return np.subtract(*prices)

    ours = [vs.price(model, kind(100, 1.0), MARKET, vs.PDE(tolerance=1e-4)).value for kind in (vs.AmericanPut, vs.Put)]
    coarse, more_steps, fine = premium(50, 100, 25), premium(100, 100, 25), premium(100, 200, 50)
    extrapolated = fine + (more_steps - coarse) + (fine - more_steps) / 3  # it is of order 1 in time, and 2 in space
    assert np.subtract(*ours) == pytest.approx(extrapolated, rel=0.003)


@pytest.mark.parametrize(
    ("name", "product"),
    [
        ("bates", vs.Call(STRIKES, 1.0)),
        ("duffie_pan_singleton", vs.Put(100, 1.0)),
        ("barndorff_nielsen_shephard", vs.Put(100, 1.0)),
        ("self_exciting", vs.Put(100, 1.0)),
        ("duffie_pan_singleton", vs.VixCall([15, 25], 0.25)),
        ("kou", vs.VariancePut([0.2, 0.3], 0.5)),
        ("kou", vs.VarianceCall(0.3, 1.0, start=0.5)),
    ],
)
def test_grids_agree_with_transforms(name, product):
    model = vs.load(name)
    exact = vs.price(model, product, MARKET, vs.Fourier())
    assert_covers(vs.price(model, product, MARKET, vs.PDE()), exact.value, 2e-3 * exact.value, exact.error)


def test_the_numerical_curve_counts_the_jumps():
    model, years = vs.compile(vs.load("self_exciting")), np.array([0.25, 1.0])
    assert numerical_curve(model, years, 1.0, False) == pytest.approx(model.forward_variance(years), rel=1e-5)


@pytest.mark.parametrize("intensity", ["by_state", "by_time"])
def test_sizes_may_depend_on_a_state_or_on_time(intensity):
    """Either way the mean size is -exp(-t)/5. The exact price is Lewis's integral."""
    times, weights = np.polynomial.legendre.leggauss(12)
    means = -np.exp(-(times + 1) / 2) / 5

    def exponent(u):
        return u * u / 50 + (np.exp(u * means + u * u / 200) - 1) @ weights / 2

    def integrand(w):
        u = 0.5 + 1j * w
        return np.exp(exponent(u) - u * exponent(1.0)).real / (w * w + 0.25)

    exact = 1 - integrate.quad(integrand, 0, 60)[0] / np.pi
    model = vs.from_toml(FADING).with_values({intensity: 1.0})
    found = vs.price(model, vs.Put(1.0, 1.0), engine=vs.PDE((56, 161, 81)))
    assert abs(found.value - exact) <= min(found.error, 1e-5)


@pytest.mark.parametrize("name", ["kou", "duffie_pan_singleton", "self_exciting"])
def test_the_forward_is_exact_on_the_coarsest_grid(name):
    model = vs.compile(vs.load(name))
    problem = OnStock(Dynamics.of(model, model.operator(True), 100.0), MARKET, []).europeans(2.0, [Option(1, 100.0)])
    lattice = problem.on(problem.axes, (4, 12, 8), 1)
    stock = np.broadcast_to(lattice.x[:, None], (1, *lattice.shape))
    assert lattice.backward(stock, 2.0) == pytest.approx(stock, rel=1e-10)
    masses, _ = lattice.forward(lattice.probes(), 0.0, 2.0)
    assert (masses.sum(), (masses * stock).sum()) == pytest.approx((1, 100), rel=1e-10)


def test_steps_are_of_second_order():
    model, put = mixed(lam=1.0, news=0.5), vs.Put(100, 1.0)
    coarse, middle, fine = (vs.price(model, put, MARKET, vs.PDE((n, 65))).value for n in (32, 64, 128))
    assert (coarse - middle) / (middle - fine) == pytest.approx(4, abs=0.3)


def test_surfaces_are_later_prices():
    model, put, stocks = vs.compile(mixed(**MERTON)), vs.Put(100, 1.0), np.array([40.0, 95.0, 110.0])
    surfaces = Surfaces(model, put, vs.Market(100), np.array([0.0, 0.5, 1.0]))
    values, _ = surfaces.at(1, [stocks], np.zeros(3))
    exact = [cases.merton_series(MERTON, vs.Put(100, 0.5), vs.Market(stock)) for stock in stocks]
    assert values == pytest.approx(exact, abs=2e-3)


@given(st.floats(0, 1), st.integers(0, 3))
def test_landings_are_exact_for_cubics_inside_and_for_lines_outside(place, degree):
    nodes = np.exp(np.linspace(0, 1, 9))

    def value(function, point):
        to = np.array([[point]])
        return (landing_matrix(nodes, np.zeros(1), to, to, np.ones((1, 1)), extrapolates=True) @ function(nodes))[0]

    inside, anywhere = nodes[1] + place * (nodes[-2] - nodes[1]), 10 * place
    assert value(lambda x: x**degree, inside) == pytest.approx(inside**degree)
    assert value(lambda x: 2 * x + 1, anywhere) == pytest.approx(2 * anywhere + 1)


def test_a_law_with_ripples_draws_a_warning():
    with pytest.warns(VolspecWarning, match="ripples"):
        vs.price(mixed(sigma=0.0, lam=20.0, mu=-0.01, delta=1e-7), vs.Put(100, 1.0), MARKET, vs.PDE((16, 65)))


def test_what_a_grid_cannot_do_is_named():
    with pytest.raises(NumericalError, match="jumps, and a grid takes steps for each"):
        vs.price(mixed(lam=1e5, mu=0.0, delta=1e-3), vs.Put(100, 1.0), MARKET, vs.PDE())
    with pytest.raises(NumericalError, match="too rare and large"):
        vs.price(vs.load("kou").with_values(up=0.999), vs.Put(100, 1.0), MARKET, vs.PDE())
    with pytest.raises(InputError, match="with jumps"):
        vs.price(mixed(), vs.Put(100, 1.0), MARKET, vs.PDE((8, 100_000)))


def test_a_kink_along_a_count_of_jumps_is_warned_of_and_covered():
    """Each of two crashes comes at the rate 1, so the count has a binomial law."""
    model = vs.Model(
        states={"n": vs.nonnegative(0)},
        jumps={"N": {"intensity": "Max(2 - n, 0)"}},
        dynamics={"n": "dN"},
        variance="n",
    )
    with pytest.warns(VolspecWarning) as caught:
        result = vs.price(model, vs.VarianceSwap(1.0), engine=vs.PDE())
    assert any("has a kink in a variable that jumps" in str(each.message) for each in caught)
    assert_covers(result, 2 * np.exp(-1), 1e-2)


def test_the_rounding_of_a_written_compensator_is_no_discontinuity():
    def model(drift):
        return vs.Model(
            drivers=["B"],
            jumps={"N": {"intensity": "1/2 + 50/(S + 100)", "sizes": {"J": "normal(-0.1, 0.1)"}}},
            stock=f"{drift} S*dB/5 + S*(exp(J) - 1)*dN",
        )

    put, market = vs.Put(1000 * STRIKES, 0.5), vs.Market(100_000)
    written, left_out = (
        vs.price(model(drift), put, market, vs.PDE()) for drift in ("(1/2 + 50/(S + 100))*(1 - exp(-0.095))*S*dt +", "")
    )
    assert np.array_equal(written.value, left_out.value)


def test_a_stock_with_no_brownian_driver_has_greeks():
    model = vs.Model(jumps={"N": {"intensity": 8, "sizes": {"J": "normal(-0.03, 0.06)"}}}, stock="S*(exp(J) - 1)*dN")
    values, put = {"sigma": 0.0, "lam": 8.0, "mu": -0.03, "delta": 0.06}, vs.Put(STRIKES, 1.0)
    down, up = (cases.merton_series(values, put, attrs.evolve(MARKET, spot=spot)) for spot in (99.99, 100.01))
    greeks = vs.greeks(model, put, MARKET, vs.MonteCarlo(20_000, 1)).greeks
    assert np.all(abs(greeks.delta - (up - down) / 0.02) <= 4 * greeks.errors.delta)
    assert greeks.errors.delta.max() < 0.01
