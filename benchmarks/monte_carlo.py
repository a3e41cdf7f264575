"""Heston's model by the QE scheme on one thread: a one-year call at the money, with 252 steps. And Bates's."""

import functools
import subprocess
import sys

from euler import STEPS, nanoseconds
from harness import Peers, best, row

import volspec as vs

_PEAK = """import resource, sys, volspec as vs
vs.price(vs.load("heston"), vs.Call(1, 1), engine=vs.MonteCarlo(paths=int(sys.argv[1]), steps_per_year=12))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)"""


def run(peers: Peers) -> None:
    heston, paths = vs.load("heston"), 400_000
    engine = vs.MonteCarlo(paths=paths, steps_per_year=STEPS, scheme="qe", threads=1)
    result = vs.price(heston, vs.Call(1.0, 1.0), engine=engine)
    seconds = best(lambda: vs.price(heston, vs.Call(1.0, 1.0), engine=engine))
    row("a path and step, volspec", ours := nanoseconds(seconds, paths), "ns")
    theirs = peers("pyfeng_qe", paths=50_000, steps=STEPS, **heston.values)
    row("a path and step, PyFENG HestonMcAndersen2008", nanoseconds(theirs, 50_000), "ns", ours)

    row("to a standard error of 1e-4, volspec", ours := seconds * (result.error / 1e-4) ** 2, "s")
    found = peers(
        "quantlib_monte_carlo", scheme="QuadraticExponentialMartingale", paths=20_000, steps=STEPS, **heston.values
    )
    row("the same, QuantLib MCEuropeanHestonEngine", found["seconds"] * (found["error"] / 1e-4) ** 2, "s", ours)

    for count in (10**6, 10**7):
        peak = subprocess.run([sys.executable, "-c", _PEAK, str(count)], capture_output=True, check=True).stdout
        row(f"peak memory at {count:,} paths", float(peak), "MB")

    bates = vs.load("bates").with_values(heston.values)
    for scheme in ("euler", "qe"):
        each = vs.MonteCarlo(paths=paths, steps_per_year=STEPS, scheme=scheme, threads=1)
        without, with_jumps = (
            nanoseconds(best(functools.partial(vs.price, model, vs.Call(1.0, 1.0), engine=each)), paths)
            for model in (heston, bates)
        )
        row(f"a path and step by {scheme}, Heston", without, "ns")
        row("the same with Bates's jumps", with_jumps, "ns", without)
