"""Simulation with jumps, against QuantLib, transforms, closed forms and plain numpy."""

import attrs
import numpy as np
import pytest
import QuantLib as ql
from oracles import european, flat
from scipy import stats
from with_jumps.paths import DEFAULT, TWO_CLOCKS, knocked_out_call

import volspec as vs
from volspec.runtime.calibration.pricers import implied
from volspec.runtime.models.capabilities.equations import Curve, LogContract, Unavailable
from volspec.runtime.numerics.samplers import normal_quantile, standard_gamma

BATES, BNS = vs.load("bates"), vs.load("barndorff_nielsen_shephard")
STEADY = TWO_CLOCKS.with_values(c=0, b=4)  # the stock's jumps have a constant intensity
STRIKES = np.array([0.8, 1.0, 1.2])
CALLS = vs.Call(STRIKES, 1.0)
STOCK = vs.Payoff(lambda paths: paths.stock(1.0), [1.0])


def simulated(model, product, paths=20_000, steps=None, **options):
    return vs.price(model, product, engine=vs.MonteCarlo(paths, steps, **options))


def close(result, expected, its_error=0.0):
    assert np.all(abs(result.value - np.asarray(expected)) <= 4 * np.hypot(result.error, its_error)), (result, expected)


def transformed(model, product):
    return vs.price(model, product, engine=vs.Fourier()).value


def test_sizes_have_their_laws():
    uniforms = np.r_[2.0**-53, 1e-9, (np.arange(4000) + 0.5) / 4000, 1 - 2.0**-53]
    assert list(map(normal_quantile, uniforms)) == pytest.approx(stats.norm.ppf(uniforms), abs=1e-9)
    for shape in (0.2, 1.0, 7.5):
        assert stats.kstest([standard_gamma(shape, u) for u in uniforms], stats.gamma(shape).cdf).pvalue > 1e-3


@pytest.mark.parametrize("way", [{}, {"antithetic": True}, {"sobol": True}, {"conditioning": False}], ids=str)
def test_bates_against_quantlib(way):
    arguments = (BATES.values[name] for name in ("v", "kappa", "theta", "nu", "rho", "lam", "mu", "delta"))
    process = ql.BatesProcess(flat(0.0), flat(0.0), ql.QuoteHandle(ql.SimpleQuote(1.0)), *arguments)
    engine = ql.BatesEngine(ql.BatesModel(process))
    close(simulated(BATES, CALLS, 8192, **way), [european(engine, strike, 365) for strike in STRIKES])


def test_one_step_is_exact_for_any_number_of_jumps():
    often = STEADY.with_values(b=40)
    close(simulated(often, CALLS, steps=1), transformed(often, CALLS))


def test_one_step_is_exact_where_the_times_of_the_jumps_matter():
    products = [CALLS, vs.VarianceCall([0.2, 0.3], 1.0), vs.VixCall([15, 25], 1.0)]
    for product, result in zip(products, simulated(BNS, products, 100_000, 1), strict=True):
        close(result, transformed(BNS, product))


def test_an_intensity_that_another_process_feeds():
    products = [CALLS, vs.VarianceCall(0.25, 1.0), vs.VarianceSwap(1.0, observations=4), vs.VixCall(25, 0.7)]
    for product, result in zip(products, simulated(TWO_CLOCKS, products), strict=True):
        exact = vs.price(TWO_CLOCKS, product, engine=vs.Fourier(tolerance=2e-4))  # atoms make its integrals slow
        close(result, exact.value, exact.error)


@pytest.mark.parametrize("model", [TWO_CLOCKS.with_values(c=40), DEFAULT.with_values(c=3)], ids=["states", "stock"])
def test_the_stock_is_a_martingale_on_long_steps_whatever_its_intensity_depends_on(model):
    close(simulated(model, STOCK, 100_000, 2, control_variates=False), 1.0)


def test_a_stock_that_defaults_stays_at_zero():
    model = DEFAULT.with_values(c=0)
    rate, sigma = model.values["b"], model.values["sigma"]  # Merton (1976): the intensity acts as a rate of interest
    d = (rate - np.log(STRIKES)) / sigma + sigma / 2
    close(simulated(model, CALLS), stats.norm.cdf(d) - STRIKES * np.exp(-rate) * stats.norm.cdf(d - sigma))
    stock = vs.simulate(model, [1.0, 2.0], engine=vs.MonteCarlo(4000, 12)).stock
    assert np.all(stock[stock[:, 0] == 0, 1] == 0)
    assert np.mean(stock[:, 1] == 0) == pytest.approx(-np.expm1(-2 * rate), abs=0.025)


@pytest.mark.parametrize(("kind", "barrier", "side"), [(vs.DownAndOutCall, 0.85, -1), (vs.UpAndOutCall, 1.25, 1)])
@pytest.mark.parametrize(("paths", "steps"), [(100_000, 1), (4000, 300)])
def test_barriers_are_exact_on_any_steps(kind, barrier, side, paths, steps):
    expected = knocked_out_call(STEADY.values, 0.95, barrier, side, paths)
    close(simulated(STEADY, kind(0.95, barrier, 1.0), paths, steps), *expected)


def test_a_gamma_swap_weighs_a_jump_by_the_price_after_it():
    sigma, q, b = (STEADY.values[name] for name in ("sigma", "q", "b"))
    jumps = np.array([-0.12, 0.08])
    close(simulated(STEADY, vs.GammaSwap(1.0), 100_000, 2), sigma**2 + b * (jumps**2 * np.exp(jumps)) @ [q, 1 - q])


def test_a_corridor_counts_a_jump_by_the_price_before_it():
    """With no diffusion, only the first jump starts inside, and they all go down."""
    model = STEADY.with_values(sigma=1e-8, q=1, b=0.3)
    close(simulated(model, vs.CorridorSwap(1.0, lower=0.99), steps=50), 0.12**2 * -np.expm1(-0.3), 2e-6)


def test_the_vix_by_regression_is_the_log_contract():
    model = vs.compile(BNS.with_values(rho=-6))
    future = vs.VixFuture(0.1)
    equations = model.equations
    for kind in (Curve, LogContract):
        record = equations.capability(kind)
        blind = Unavailable("a test hides it")
        equations = equations.with_capability(kind, blind if kind is Curve else attrs.evolve(record, curve=blind))
    result = simulated(attrs.evolve(model, equations=equations), future, 4096, 50)
    assert "training_paths" in result.details
    close(result, transformed(model, future))


def test_finer_steps_see_the_same_jumps():
    coarse, fine = (vs.simulate(BNS, [1.0], engine=vs.MonteCarlo(300, steps)) for steps in (1, 600))
    assert coarse.states["v"] == pytest.approx(fine.states["v"], rel=1e-9)
    assert coarse.integrated_variance == pytest.approx(fine.integrated_variance, rel=1e-9)
    assert np.std(fine.states["v"]) > 0.01


def test_no_result_depends_on_how_the_work_is_split():
    barrier = vs.DownAndOutCall(1.0, 0.9, 1.0)
    one, two = (simulated(TWO_CLOCKS, barrier, 9000, 30, threads=threads) for threads in (1, 2))
    assert (one.value, one.error) == (two.value, two.error)
    few, many = (vs.simulate(TWO_CLOCKS, [1.0], engine=vs.MonteCarlo(paths, 4)).stock for paths in (300, 20_000))
    assert np.array_equal(few, many[:300])


def test_sensitivities_to_an_intensity_and_to_a_law():
    names, call = ["b", "q", "shape"], vs.Call(1.0, 0.5)
    exact = vs.greeks(TWO_CLOCKS, call, engine=vs.Fourier(), names=names).greeks
    found = vs.greeks(TWO_CLOCKS, call, engine=vs.MonteCarlo(100_000, 16), names=names).greeks
    for name in names:
        error = found.errors.sensitivities[name]
        assert abs(found.sensitivities[name] - exact.sensitivities[name]) < 4 * error
    assert found.errors.sensitivities["b"] < 0.2 * exact.sensitivities["b"]


def test_jumps_too_rare_to_be_drawn_are_warned_of():
    with pytest.warns(vs.VolspecWarning, match="jumps fewer than 50 times"):
        simulated(BATES.with_values(lam=1e-4), CALLS, 2048)
    with pytest.warns(vs.VolspecWarning, match="the sensitivity to lam rests on so few paths"):
        vs.greeks(BATES.with_values(lam=1e-3), CALLS, engine=vs.MonteCarlo(2048, 12), names=["lam"])
    close(simulated(never := BATES.with_values(lam=0), CALLS, 2048), transformed(never, CALLS))


@pytest.mark.parametrize("way", [{}, {"antithetic": True}, {"sobol": True}, {"conditioning": False}], ids=str)
def test_a_price_that_rests_on_rare_sizes_is_warned_of(way):
    """Some 130 paths jump in this day, and one jump in sixty reaches the strike."""
    often, day = BATES.with_values(lam=3, mu=-0.1, delta=0.15), 1 / 365
    with pytest.warns(vs.VolspecWarning, match="for 1 of the contracts one of the 16,384 paths has over 25%"):
        simulated(often, vs.Put([0.655, 1.0], day), 16_384, **way)
    close(simulated(often, put := vs.Put(1.0, day), 16_384, **way), transformed(often, put))


def test_a_forward_that_rests_on_rare_sizes_is_warned_of():
    """Half of the mean jump comes from sizes beyond four deviations. The put is bounded, but not its control."""
    with pytest.warns(vs.VolspecWarning, match="far from its forward"):
        simulated(BATES.with_values(lam=0.5, mu=-8, delta=4), vs.Put(1.0, 0.25), 2048)


def test_an_intensity_too_high_for_its_steps_is_named():
    with pytest.raises(vs.NumericalError, match="more than 100,000 times in one step"):
        simulated(STEADY.with_values(b=1e7), CALLS, 256, 1)


def test_a_simulated_fit_finds_the_intensity_and_the_law():
    years = np.array([[0.1], [0.4]])
    strikes = np.exp(np.sqrt(years) * np.linspace(-0.4, 0.3, 6))
    values = transformed(STEADY, vs.Call(strikes, years)) - np.maximum(1 - strikes, 0)
    quotes = vs.OptionQuotes.from_vols(years, strikes, implied(strikes, years + 0 * strikes, values))
    start, engine = STEADY.with_values(b=1.5, q=0.4, sigma=0.25), vs.MonteCarlo(steps_per_year=4, threads=1)
    fitted = vs.fit(start, quotes, engine=engine, fixed=set(start.values) - {"b", "q", "sigma"})
    assert fitted.rmse < 5e-4
    assert fitted.model.values == pytest.approx(STEADY.values, rel=0.08)


@pytest.mark.parametrize("product", [vs.VolatilitySwap(0.0), vs.VarianceCall(0.2, 0.0), vs.GammaSwap(0.0)], ids=repr)
def test_at_maturity_zero_only_the_mean_of_realized_variance_is_known(product):
    with pytest.raises(vs.InputError, match="only on average"):
        vs.price(BATES, product)
    assert vs.price(BATES, vs.VarianceSwap(0.0)).value == pytest.approx(vs.compile(BATES).forward_variance(0.0))


@pytest.mark.parametrize("scheme", ["euler", "milstein", "exact"])
def test_other_schemes_between_the_jumps(scheme):
    close(simulated(BATES, CALLS, 4096, scheme=scheme), transformed(BATES, CALLS))
