"""500 calls by transform, at spot 100: 50 strikes from 60 to 150, and 10 maturities from a week to five years."""

import functools

import numpy as np
from harness import Peers, best, row

import volspec as vs

STRIKES, DAYS = np.linspace(60, 150, 50), np.array([7, 14, 30, 61, 91, 182, 365, 730, 1095, 1825])


def run(peers: Peers) -> None:
    calls, market = vs.Call(STRIKES, DAYS[:, None] / 365), vs.Market(spot=100)
    terms = {"strikes": STRIKES.tolist(), "days": DAYS.tolist()}

    for name, peer, engine in (
        ("Heston", "quantlib_surface", "AnalyticHestonEngine"),
        ("Bates", "quantlib_bates_surface", "BatesEngine"),
    ):
        model = vs.load(name.lower())
        row(f"{name}, volspec", ours := 1e3 * best(functools.partial(vs.price, model, calls, market), 200), "ms")
        found = peers(peer, **terms, **model.values)
        row(f"{name}, QuantLib {engine}", 1e3 * found["seconds"], "ms", ours)
        for label, prices in (("volspec", vs.price(model, calls, market).value), ("QuantLib", found["prices"])):
            row(f"largest gap to QuantLib at its finest, {label}", np.max(abs(np.subtract(prices, found["exact"]))), "")

    model = vs.load("three_halves")
    row("3/2, volspec", ours := 1e3 * best(lambda: vs.price(model, calls, market), 50), "ms")
    found = peers("pyfeng_surface", **terms, p=4.979, **model.values)
    row("3/2, PyFENG Sv32Fft", 1e3 * found["seconds"], "ms", ours)
    exact = _three_halves(4.979, STRIKES[::7] / 100, **model.values)
    for label, prices in (("volspec", vs.price(model, calls, market).value), ("PyFENG", found["prices"])):
        row(f"largest gap to mpmath, {label}", np.max(abs(np.array(prices)[2:, ::7] - 100 * exact)), "")


def _three_halves(p: float, strikes: np.ndarray, v: float, q: float, eps: float, rho: float) -> np.ndarray:
    """From a month on, by mpmath's Kummer function and Gauss-Legendre panels."""
    import mpmath

    nodes, weights = np.polynomial.legendre.leggauss(24)
    prices = []
    for years in DAYS[2:] / 365:
        y, left, total, size = 2 * p / (eps**2 * v * np.expm1(p * years)), 0.0, 0.0, 1.0
        while size > 1e-14:
            width = min(max(left, 0.5), 30)
            u = 0.5 + 1j * (left + width * (nodes + 1) / 2)
            centre = 0.5 - (q + rho * eps * u) / eps**2
            root = np.sqrt(centre**2 + (u - u * u) / eps**2)
            logs = [
                mpmath.loggamma(c - a) - mpmath.loggamma(c) + a * np.log(y) + mpmath.log(mpmath.hyp1f1(a, c, -y))
                for a, c in zip(root - centre, 1 + 2 * root, strict=True)
            ]
            values = np.exp(np.array(logs, complex)) / abs(u) ** 2 * weights * width / 2
            total += (np.exp(-1j * np.outer(np.log(strikes), u.imag)) @ values).real
            left, size = left + width, abs(values).sum()
        prices.append(1 - np.sqrt(strikes) / np.pi * total)
    return np.array(prices)
