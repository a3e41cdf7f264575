"""The catalogue's models with jumps, each against a value that owes nothing to volspec."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import solve_ivp
from scipy.stats import norm, poisson

import volspec as vs

STRIKES, YEARS = np.array([0.7, 1.0, 1.2]), 1.0
CALL = vs.Call(STRIKES, YEARS)


def assert_priced(model, expected):
    found = vs.price(model, CALL)
    assert found.engine == "Fourier"
    assert found.value == pytest.approx(expected, abs=1e-8)


def by_riccati(rates, start):
    """Lewis's formula, for E S**u = exp(a + b start). `rates(u, b)` gives the slopes of a and b in the maturity."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    edges = np.concatenate([[0, 0.5, 1, 2, 4], np.arange(8, 400, 8)])
    half = np.diff(edges)[:, None] / 2
    w, weights = (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
    u = 0.5 + 1j * w

    def slopes(_, both):
        return np.concatenate(rates(u, both[len(u) :]))

    solution = solve_ivp(slopes, (0, YEARS), np.zeros(2 * len(u), complex), "DOP853", rtol=1e-11, atol=1e-13)
    a, b = np.split(solution.y[:, -1], 2)
    waves = np.exp(a + b * start - 1j * w * np.log(STRIKES)[:, None]).real
    return 1 - np.sqrt(STRIKES) / np.pi * (waves @ (weights / (w**2 + 0.25)))


def test_merton_is_a_poisson_mixture_of_black_scholes():
    model, counts = vs.load("merton"), np.arange(30)[:, None]
    sigma, lam, mu, delta = model.values.values()
    growth = mu + delta**2 / 2
    forward, spread = np.exp(counts * growth - lam * np.expm1(growth)), np.sqrt(sigma**2 + counts * delta**2)
    d = np.log(forward / STRIKES) / spread + spread / 2
    assert_priced(model, (poisson.pmf(counts, lam) * (forward * norm.cdf(d) - STRIKES * norm.cdf(d - spread))).sum(0))


def test_kou_gives_the_price_in_his_paper():
    """Kou (2002), whose rates are 10 and 5."""
    found = vs.price(vs.load("kou"), vs.Call(98, 0.5), vs.Market(100, 0.05))
    assert found.value == pytest.approx(9.14732, abs=5e-6)


def test_bates_agrees_with_quantlib():
    model, today = vs.load("bates"), ql.Settings.instance().evaluationDate
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    values = [model.values[name] for name in ("v", "kappa", "theta", "nu", "rho", "lam", "mu", "delta")]
    process = ql.BatesProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(1.0)), *values)

    def price(strike):
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(today + 365))
        option.setPricingEngine(ql.BatesEngine(ql.BatesModel(process), 1e-12, 100_000))
        return option.NPV()

    assert_priced(model, [price(strike) for strike in STRIKES])


def test_duffie_pan_singleton_agrees_with_its_riccati_equations():
    model = vs.load("duffie_pan_singleton")
    kappa, theta, nu, rho, lam, mu, delta, m, r, v = model.values.values()

    def of_jump(u, b):
        return np.exp(mu * u + (delta * u) ** 2 / 2) / (1 - m * (b + r * u)) - 1

    def rates(u, b):
        of_level = kappa * theta * b + lam * (of_jump(u, b) - u * of_jump(1, 0))
        return of_level, (u**2 - u) / 2 + (rho * nu * u - kappa) * b + (nu * b) ** 2 / 2

    assert_priced(model, by_riccati(rates, v))


def test_barndorff_nielsen_shephard_agrees_with_its_riccati_equations():
    model = vs.load("barndorff_nielsen_shephard")
    kappa, a, m, rho, v = model.values.values()

    def cumulant(b):
        return a * kappa * m * b / (1 - m * b)

    def rates(u, b):
        return cumulant(b + rho * u) - u * cumulant(rho), (u**2 - u) / 2 - kappa * b

    assert_priced(model, by_riccati(rates, v))


def test_self_exciting_agrees_with_its_riccati_equations():
    model = vs.load("self_exciting")
    sigma, beta, alpha, base, mu, delta, lam = model.values.values()

    def of_jump(u, b):
        return np.exp(mu * u + (delta * u) ** 2 / 2 + alpha * b) - 1

    def rates(u, b):
        return sigma**2 * (u**2 - u) / 2 + beta * base * b, of_jump(u, b) - u * of_jump(1, 0) - beta * b

    assert_priced(model, by_riccati(rates, lam))


@pytest.mark.filterwarnings("ignore::volspec.errors.VolspecWarning")
def test_a_fit_keeps_to_what_the_jumps_require():
    """Only a negative intensity would make the smile a frown, and no range forbids one."""
    merton, strikes = vs.load("merton"), np.linspace(0.8, 1.2, 9)
    model = merton.replace(parameters=dict.fromkeys(["sigma", "lam", "mu", "delta"], 0.2))
    frown = vs.OptionQuotes.from_vols(np.full(9, 0.5), strikes, 0.2 - 0.2 * np.log(strikes) ** 2, vs.Market(1.0))
    fitted = vs.fit(model, frown, fixed=["mu", "delta"]).model
    assert 0 <= fitted.values["lam"] < 1e-4
