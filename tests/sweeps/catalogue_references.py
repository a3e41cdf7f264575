"""The simulated prices that tests/specs/test_papers.py quotes. Each model is typed again from its paper, in numpy.

Nothing here imports volspec. A model is a generator: it is sent the Brownian increments of one step, and yields the
volatility for the next. Its first increment drives the stock. Euler's bias is removed by Richardson's extrapolation
from two grids on the same noise, and the error that is printed is the standard error of the extrapolated price.
"""

import sys

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.hermite_e import hermegauss

YEARS, STRIKES = 0.25, np.array([0.9, 1.05])
STEPS, BATCHES, PATHS = 250, 20, 10_000
NODES, WEIGHTS = hermegauss(8)


def mixed(rho, first, second):
    return rho * first + np.sqrt(1 - rho**2) * second


def factor(r, rho1, rho2):
    """Turns independent noises into those of the stock and two factors."""
    return np.linalg.cholesky([[1, rho1, rho2], [rho1, 1, r], [rho2, r, 1]])


def norm_of(p, variance):
    """The root of the mean of p**2, at a centred normal variable."""
    return np.sqrt(WEIGHTS @ p(np.sqrt(variance) * NODES) ** 2 / WEIGHTS.sum())


def decayed(speed, time):
    return -np.expm1(-speed * time) / speed


def four_halves(dt):
    root = 0.2  # of v. Its noise is additive, and an implicit step keeps it positive: Alfonsi (2005).
    while True:
        dB, dZ = yield 0.8 * root + 0.005 / root
        shocked, damping = root + 0.25 / 2 * mixed(-0.7, dB, dZ), 1 + 2.0 * dt / 2
        root = (shocked + np.sqrt(shocked**2 + 2 * damping * (2.0 * 0.04 - 0.25**2 / 4) * dt)) / (2 * damping)


def sepp_rakhmonov(dt):
    sigma = 0.2
    while True:
        dW0, dW1 = yield sigma
        sigma = sigma * np.exp(((1.0 / sigma + 2.5) * (0.2 - sigma) - 1.0) * dt - dW0 + dW1)


def double_cev(dt):
    v, u, root = 0.03, 0.04, factor(0.59, -0.9, -0.7)
    while True:
        _, dW1, dW2 = root @ (yield np.sqrt(v))
        v = np.maximum(v + 5.5 * (u - v) * dt + 2.6 * v**0.94 * dW1, 0)
        u = np.maximum(u + 0.1 * (0.078 - u) * dt + 0.45 * u**0.94 * dW2, 0)


def hobson_rogers(dt):
    log_stock, average = 0.0, 0.1
    while True:
        sigma = np.minimum(0.18 * np.sqrt(1 + 5 * (log_stock - average) ** 2), 2)
        (dW,) = yield sigma
        average = average + (log_stock - average) * dt
        log_stock = log_stock + sigma * dW - sigma**2 / 2 * dt


def guyon_lekeufack(dt):
    trends, squares = np.full((2, 1), 0.1), np.full((2, 1), 0.03)
    lambda1, lambda2 = np.array([[55], [10]]), np.array([[20], [3]])
    while True:
        sigma = np.minimum(0.04 - 0.13 * ([0.75, 0.25] @ trends) + 0.65 * np.sqrt([0.5, 0.5] @ squares), 1.5)
        (dW,) = yield sigma
        trends = np.exp(-lambda1 * dt / 2) * (np.exp(-lambda1 * dt / 2) * trends + lambda1 * sigma * dW)
        squares = sigma**2 + np.exp(-lambda2 * dt) * (squares - sigma**2)


def quintic(dt):
    p, speed, scale = Polynomial([0.01, 1, 0, 0.214, 0, 0.227]), 0.6 * 52, 52**0.6
    X, time = 0.0, 0.0
    while True:
        dB, dZ = yield np.sqrt(0.025) * p(X) / norm_of(p, scale**2 * decayed(2 * speed, time))
        X = np.exp(-speed * dt) * X + scale * np.sqrt(decayed(2 * speed, dt) / dt) * mixed(-0.65, dB, dZ)
        time += dt


def quintic_two_factor(dt):
    p = Polynomial([0.0004, 0.0038, 0.0004, 0.0085, 0.0005, 1])
    speeds, shares = np.array([[35.2], [0.623]]), np.array([0.94, 0.06])
    factors, time = np.zeros((2, 1)), 0.0
    while True:
        variance = shares @ decayed(speeds + speeds.T, time) @ shares
        dB, dZ = yield np.sqrt(0.025) * p(shares @ factors) / norm_of(p, variance)
        factors = np.exp(-speeds * dt) * factors + np.sqrt(decayed(2 * speeds, dt) / dt) * mixed(-0.769, dB, dZ)
        time += dt


def mixed_bergomi(dt):
    speeds, shares, root = np.array([[20.0], [1.0]]), np.array([0.75, 0.25]), factor(0.5, -0.7, -0.6)
    factors, time = np.zeros((2, 1)), 0.0
    while True:
        variance = shares @ (np.array([[1, 0.5], [0.5, 1]]) * decayed(speeds + speeds.T, time)) @ shares
        low, high = (np.exp(omega * (shares @ factors) - omega**2 * variance / 2) for omega in (2.0, 10.0))
        noise = root @ (yield np.sqrt(0.04 * (0.7 * low + 0.3 * high)))
        factors = np.exp(-speeds * dt) * factors + np.sqrt(decayed(2 * speeds, dt) / dt) * noise[1:]
        time += dt


NOISES = {
    four_halves: 2,
    sepp_rakhmonov: 2,
    double_cev: 3,
    hobson_rogers: 1,
    guyon_lekeufack: 1,
    quintic: 2,
    quintic_two_factor: 2,
    mixed_bergomi: 3,
}


def puts(model, increments):
    dt = YEARS / len(increments)
    volatilities = model(dt)
    sigma, log_stock = next(volatilities), 0.0
    for noise in increments:
        log_stock = log_stock + sigma * noise[0] - sigma**2 / 2 * dt
        sigma = volatilities.send(noise)
    stock = np.exp(log_stock)
    hedge_ratios = np.where(STRIKES > 1, 0.7, 0.2)[:, None]  # any will do, since the stock's mean is 1
    return np.maximum(STRIKES[:, None] - stock, 0) + hedge_ratios * (stock - 1)


def main(names):
    for model, noises in NOISES.items():
        if names and model.__name__ not in names:
            continue
        generator, samples = np.random.default_rng(1), []
        for _ in range(BATCHES):
            fine = generator.normal(0, np.sqrt(YEARS / (2 * STEPS)), (2 * STEPS, noises, PATHS))
            samples.append(2 * puts(model, fine) - puts(model, fine[::2] + fine[1::2]))
        sample = np.hstack(samples)
        error = sample.std(axis=1) / np.sqrt(BATCHES * PATHS)
        print(f"{model.__name__}: {sample.mean(axis=1).round(6)}, error {error.round(6)}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
