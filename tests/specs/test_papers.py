"""Models of the catalogue against values that owe nothing to volspec, with the equations typed again."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss
from scipy import integrate, linalg, special, stats

import volspec as vs

VIX_YEARS = 30 / 365
PUT = vs.Put([0.9, 1.05], 0.25)
SIMULATED = {  # the prices of PUT and their standard errors, from `make references`
    "four_halves": ([0.006852, 0.066578], [4.3e-5, 5.4e-5]),
    "sepp_rakhmonov": ([0.012343, 0.066926], [7.0e-5, 6.1e-5]),
    "double_cev": ([0.008912, 0.061690], [5.7e-5, 4.9e-5]),
    "hobson_rogers": ([0.005917, 0.067424], [4.1e-5, 5.8e-5]),
    "guyon_lekeufack": ([0.009481, 0.056602], [7.6e-5, 5.2e-5]),
    "quintic": ([0.005544, 0.052696], [6.6e-5, 5.0e-5]),
    "quintic_two_factor": ([0.005741, 0.053054], [6.1e-5, 4.6e-5]),
    "mixed_bergomi": ([0.009216, 0.066173], [5.8e-5, 5.6e-5]),
}
QUICKER = dict.fromkeys(["quintic", "quintic_two_factor"], vs.MonteCarlo(paths=30_000, steps_per_year=4000))


@pytest.mark.parametrize("name", SIMULATED)
def test_puts_match_a_plain_simulation(name):
    expected, error = SIMULATED[name]
    found = vs.price(vs.load(name), PUT, engine=QUICKER.get(name))
    assert np.all(found.error < 1e-4)
    assert np.all(abs(found.value - expected) < 3.5 * np.hypot(found.error, error))


def normal_nodes(count):
    nodes, weights = hermegauss(count)
    return nodes, weights / weights.sum()


def vix_window():
    nodes, weights = leggauss(24)
    return (nodes + 1) / 2 * VIX_YEARS, weights / 2


def gaussian_vix_future(shape, speeds, shares, noise, level, maturity):
    """Variance is level * shape(Z, Var Z) over its mean, where Z = shares . X, for Ornstein-Uhlenbeck factors X."""
    speeds, shares = np.array(speeds), np.array(shares)
    sums = speeds + speeds[:, None]

    def covariance(time):
        return np.array(noise) * -np.expm1(-sums * time) / sums

    line = np.linspace(-8, 8, 161)
    grid = np.array(np.meshgrid(*[line] * len(speeds))).reshape(len(speeds), -1)
    density = np.exp(-(grid**2).sum(axis=0) / 2)
    factors = np.linalg.cholesky(covariance(maturity)) @ grid
    nodes, weights = normal_nodes(16)
    variance = 0.0
    for ahead, share in zip(*vix_window(), strict=True):
        known = (shares * np.exp(-speeds * ahead)) @ factors
        to_come, total = shares @ covariance(ahead) @ shares, shares @ covariance(maturity + ahead) @ shares
        forecast = shape(known[:, None] + np.sqrt(to_come) * nodes, total) @ weights
        variance += share * level * forecast / (shape(np.sqrt(total) * nodes, total) @ weights)
    return 100 * np.sqrt(variance) @ density / density.sum()


def square_of(*coefficients):
    return lambda z, _: Polynomial(coefficients)(z) ** 2


def two_log_normals(z, variance):
    return 0.7 * np.exp(2 * z - 2 * variance) + 0.3 * np.exp(10 * z - 50 * variance)


GAUSSIAN = {
    "quintic": (square_of(0.01, 1, 0, 0.214, 0, 0.227), [0.6 * 52], [1], [[52**1.2]], 0.025),
    "quintic_two_factor": (square_of(4e-4, 38e-4, 4e-4, 85e-4, 5e-4, 1), [35.2, 0.623], [0.94, 0.06], 1, 0.025),
    "mixed_bergomi": (two_log_normals, [20, 1], [0.75, 0.25], [[1, 0.5], [0.5, 1]], 0.04),
}


@pytest.mark.parametrize("name", GAUSSIAN)
def test_the_vix_future_matches_a_quadrature_over_the_factors(name):
    expected = gaussian_vix_future(*GAUSSIAN[name], maturity=0.25)
    assert vs.price(vs.load(name), vs.VixFuture(0.25)).value == pytest.approx(expected, abs=1e-4)


def test_the_four_halves_swap_matches_the_chi_squared_law():
    kappa, theta, nu, a, b, v = 2.0, 0.04, 0.25, 0.8, 0.005, 0.04

    def forward_variance(time):
        scale = nu**2 * -np.expm1(-kappa * time) / (4 * kappa)
        law = stats.ncx2(4 * kappa * theta / nu**2, v * np.exp(-kappa * time) / scale, scale=scale)
        roots = np.linspace(1e-6, 0.8, 4001)
        return integrate.simpson((a * roots + b / roots) ** 2 * law.pdf(roots**2) * 2 * roots, x=roots)

    expected, _ = integrate.fixed_quad(np.vectorize(forward_variance), 0, 1, n=24)
    assert vs.price(vs.load("four_halves"), vs.VarianceSwap(1.0)).value == pytest.approx(expected, rel=1e-6)


def test_sepp_and_rakhmonovs_variance_settles_at_its_stationary_mean():
    """The stationary law of the volatility is generalised inverse Gaussian, whose moments are Bessel functions."""
    kappa1, kappa2, theta, noise = 4.0, 2.5, 0.2, 2.0
    q, b, eta = 2 * kappa1 * theta / noise, 2 * kappa2 / noise, 2 * (kappa2 * theta - kappa1) / noise - 1
    expected = q / b * special.kv(eta + 2, 2 * np.sqrt(q * b)) / special.kv(eta, 2 * np.sqrt(q * b))
    swaps = vs.price(vs.load("sepp_rakhmonov").with_values(kappa1=kappa1), vs.VarianceSwap([3.0, 4.0]))
    assert swaps.value @ [-3, 4] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("beta", "verdict"), [(2.4, "conditional"), (2.6, "refuted")])
def test_sepp_and_rakhmonovs_stock_is_a_martingale_up_to_beta_equal_to_kappa2(beta, verdict):
    assert vs.check(vs.load("sepp_rakhmonov").with_values(beta=beta), only="stock_martingale").verdict == verdict


def test_wishart_puts_match_the_matrix_riccati_equation():
    """The equation is made linear and solved by a matrix exponential, as in the paper; Lewis's formula inverts it."""
    M, Q, R = -np.diag([2.0, 0.5]), np.array([[0.15, 0.03], [0, 0.07]]), np.array([[-0.7, -0.2], [0, -0.5]])
    beta, V, years = 3.5, np.array([[0.02, 0.005], [0.005, 0.02]]), 0.25
    u = np.linspace(0, 400, 4001)
    drifts = [M + power * Q.T @ R.T for power in 0.5 + 1j * u]
    systems = [
        np.block([[drift, -2 * Q.T @ Q], [-(frequency**2 + 0.25) / 2 * np.eye(2), -drift.T]])
        for frequency, drift in zip(u, drifts, strict=True)
    ]
    flows = linalg.expm(years * np.array(systems))
    G, F = flows[:, 2:, :2], flows[:, 2:, 2:]
    determinant = np.linalg.det(F)
    logarithm = np.log(abs(determinant)) + 1j * np.unwrap(np.angle(determinant))
    constant = -beta / 2 * (logarithm + years * np.trace(drifts, axis1=1, axis2=2))
    transform = np.exp(np.trace(np.linalg.solve(F, G) @ V, axis1=1, axis2=2) + constant)
    strikes = np.array([0.9, 1.05])
    waves = (strikes[:, None] ** (-1j * u) * transform).real / (u**2 + 0.25)
    expected = strikes - np.sqrt(strikes) / np.pi * integrate.trapezoid(waves, u)
    assert vs.price(vs.load("wishart"), PUT).value == pytest.approx(expected, abs=1e-9)


def test_the_wishart_curve_is_the_trace_of_the_mean_matrix():
    speeds, levels = np.array([4.0, 1.0]), 3.5 * np.array([0.15**2 / 4, 0.03**2 + 0.07**2])
    expected = np.sum(levels + (0.02 - levels) * -np.expm1(-speeds) / speeds)
    assert vs.compile(vs.load("wishart")).swap_variance(1.0) == pytest.approx(expected, rel=1e-12)
