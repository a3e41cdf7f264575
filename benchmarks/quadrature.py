"""120 VIX calls: 15 strikes from 12 to 50, and 8 maturities from a week to a year."""

import numpy as np
from harness import Peers, best, row

import volspec as vs

CALLS = vs.VixCall(np.linspace(12, 50, 15), np.array([7, 14, 30, 61, 91, 122, 182, 365])[:, None] / 365)


def run(_peers: Peers) -> None:
    for name in ("bergomi_one_factor", "quintic", "bergomi_two_factor", "quintic_two_factor"):
        compare(name)


def compare(name: str) -> None:
    model = vs.compile(vs.load(name))
    ours = None
    for engine, repeats in ((vs.Quadrature(), 20), (vs.MonteCarlo(threads=1, steps_per_year=12), 2)):
        label = f"{name}, {type(engine).__name__}"
        taken = 1e3 * best(lambda engine=engine: vs.price(model, CALLS, engine=engine), repeats)
        row(label, taken, "ms", ours)
        row("  largest stated error, in points", np.max(vs.price(model, CALLS, engine=engine).error), "")
        ours = taken
