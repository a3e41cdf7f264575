"""Euler steps of stock and states, 252 to a one-year call: time for each path and step."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np
from harness import Peers, best, row

import volspec as vs

STEPS = 252


@numba.njit
def plain_heston(rng: Any, kappa: float, theta: float, nu: float, rho: float, v0: float, paths: int) -> float:
    h, total = 1 / STEPS, 0.0
    for _ in range(paths):
        v, log_s = v0, 0.0
        for _ in range(STEPS):
            a, b = rng.standard_normal(), rng.standard_normal()
            positive = max(v, 0.0)
            root = math.sqrt(positive * h)
            log_s += root * (rho * a + math.sqrt(1 - rho * rho) * b) - positive * h / 2
            v += kappa * (theta - positive) * h + nu * root * a
        total += max(math.exp(log_s) - 1, 0.0)
    return total / paths


@numba.njit
def plain_three_factors(rng: Any, p: np.ndarray, start: np.ndarray, factor: np.ndarray, paths: int) -> float:
    kappa, c, nu, mu, eta, alpha, beta, eps = p[:8]
    h, total, floor_v, floor_theta = 1 / STEPS, 0.0, eps**alpha, eps**beta
    weights = factor * math.sqrt(h)
    for _ in range(paths):
        v, theta, m, log_s = start[0], start[1], start[2], 0.0
        for _ in range(STEPS):
            n0, n1 = rng.standard_normal(), rng.standard_normal()
            n2, n3 = rng.standard_normal(), rng.standard_normal()
            w0, w1 = weights[0, 0] * n0, weights[1, 0] * n0 + weights[1, 1] * n1
            w2 = weights[2, 0] * n0 + weights[2, 1] * n1 + weights[2, 2] * n2
            w3 = weights[3, 0] * n0 + weights[3, 1] * n1 + weights[3, 2] * n2 + weights[3, 3] * n3
            a, b = max(v, 0.0), max(theta, 0.0)
            log_s += math.sqrt(a) * w3 - a * h / 2
            v += kappa * (b - a) * h + nu * ((a + eps) ** alpha - floor_v) * w0
            theta += c * (m - b) * h + mu * ((b + eps) ** beta - floor_theta) * w1
            m += eta * m * w2
        total += max(math.exp(log_s) - 1, 0.0)
    return total / paths


@numba.njit(nogil=True)
def spin(count: int) -> float:
    total = 1.0
    for i in range(count):
        total = math.sqrt(total + i)
    return total


def spread(threads: int) -> None:
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(spin, [60_000_000 // threads] * threads))


def ours(model: vs.Model, paths: int, threads: int) -> float:
    engine = vs.MonteCarlo(
        paths=paths, steps_per_year=STEPS, scheme="euler", threads=threads, control_variates=False, conditioning=False
    )
    return nanoseconds(best(lambda: vs.price(model, vs.Call(1.0, 1.0), engine=engine)), paths)


def nanoseconds(seconds: float, paths: int) -> float:
    return 1e9 * seconds / paths / STEPS


def run(peers: Peers) -> None:
    heston, rng = vs.load("heston"), np.random.default_rng(0)
    row("The machine itself: a bare loop split over two threads", both := best(lambda: spread(2), 5), "s")
    row("The same on one thread", best(lambda: spread(1), 5), "s", both)
    one, two = map(min, zip(*([ours(heston, 2_000_000, n) for n in (1, 2)] for _ in range(2)), strict=True))
    row("Heston, volspec, two threads", two, "ns")
    row("Heston, volspec, one thread", one, "ns", two)
    seconds = best(lambda: plain_heston(rng, *heston.values.values(), 50_000))
    row("Heston, plain numba loop", nanoseconds(seconds, 50_000), "ns", one)
    seconds = peers("financepy_euler", paths=20_000, steps=STEPS, **heston.values)
    row("Heston, FinancePy get_paths", nanoseconds(seconds, 20_000), "ns", one)
    seconds = peers("quantlib_monte_carlo", scheme="FullTruncation", paths=10_000, steps=STEPS, **heston.values)
    row("Heston, QuantLib MCEuropeanHestonEngine", nanoseconds(seconds["seconds"], 10_000), "ns", one)

    model = vs.load("double_mean_reverting")
    compiled, one = vs.compile(model), ours(model, 300_000, 1)
    z = compiled.z(1.0)
    factor = np.linalg.cholesky(compiled.equations.correlation(0.0, z, compiled.p))
    seconds = best(lambda: plain_three_factors(rng, compiled.p, np.array(z), factor, 20_000))
    row("Double mean-reverting, volspec, one thread", one, "ns")
    row("Double mean-reverting, plain numba loop", nanoseconds(seconds, 20_000), "ns", one)
