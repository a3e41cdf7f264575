"""Waiting times, each in a new process: a check, the first price with an empty cache, and a later price."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import Peers, row

import volspec as vs
from volspec import specs

_CHECK = """import sys, time, volspec as vs
model = vs.load(sys.argv[1])
vs.check
start = time.perf_counter()
vs.check(model, only=sys.argv[2:] or None)
print(time.perf_counter() - start)"""


_DERIVATIONS = [
    "curve(vs.load('double_mean_reverting').replace(curve=None))",
    "curve(vs.load('bergomi_two_factor').replace(curve=None))",
    "curve(vs.load('three_halves'))",
    "dynamics(vs.load('double_mean_reverting'), 'v theta m kappa c')",
    "dynamics(vs.load('exponential_ou'), 'y m nu kappa')",
    "recalibration(vs.load('heston'))",
    "realisation(vs.load('heston'), ['nu*sqrt(u(0))*exp(-kappa*x)'])",
]


def _derivation(code: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", f"import volspec as vs; vs.derive.{code}"], check=True)
    return time.perf_counter() - start


def _check(name: str, *only: str) -> float:
    return float(subprocess.run([sys.executable, "-c", _CHECK, name, *only], capture_output=True, check=True).stdout)


def _price(name: str, cache: str) -> float:
    command = [sys.executable, "-m", "volspec", "price", name, "call", "--strike", "1", "--maturity", "1"]
    start = time.perf_counter()
    subprocess.run(command, capture_output=True, check=True, env=os.environ | {"VOLSPEC_CACHE": cache})
    return time.perf_counter() - start


def _cascade(count: int) -> vs.Model:
    """Each factor reverts to the next at a speed of its own; the curve is Bateman's formula."""
    last, speeds = f"z{count - 1}", [f"k{i}" for i in range(count - 1)]
    terms = [last]
    for i in range(count - 1):
        decays = (f"exp(-{k}*x)" + "".join(f"/({j} - {k})" for j in speeds[: i + 1] if j != k) for k in speeds[: i + 1])
        terms.append("*".join([f"(z{i} - {last})", *speeds[:i], f"({' + '.join(decays)})"]))
    drifts = [*(f"{k}*(z{i + 1} - z{i})*dt + " for i, k in enumerate(speeds)), ""]
    return vs.Model(
        drivers=[f"W{i}" for i in range(count)],
        parameters={k: vs.positive(1.0 + i) for i, k in enumerate(speeds)},
        states={f"z{i}": vs.nonnegative(0.04) for i in range(count)},
        dynamics={f"z{i}": f"{drift}sqrt(z{i})*dW{i}" for i, drift in enumerate(drifts)},
        curve=" + ".join(terms),
    )


def run(_peers: Peers) -> None:
    seconds, slowest = max((_check(name, "hjm"), name) for name in specs.names())
    row(f"hjm, the slowest of the catalogue: {slowest}", seconds, "s")
    seconds, slowest = max((_check(name), name) for name in specs.names())
    row(f"all checks, the slowest of the catalogue: {slowest}", seconds, "s")
    with tempfile.TemporaryDirectory() as folder:
        vs.save(_cascade(20), path := Path(folder, "cascade.toml"))
        row("hjm, a cascade of 20 factors", _check(str(path), "hjm"), "s")
    seconds, slowest = max((_derivation(code), code) for code in _DERIVATIONS)
    row(f"the slowest derivation: {slowest[:34]}", seconds, "s")
    for name in ("heston", "double_mean_reverting", "bergomi_two_factor"):
        with tempfile.TemporaryDirectory() as cache:
            row(f"volspec price {name}, first", _price(name, cache), "s")
            row(f"volspec price {name}, later", min(_price(name, cache) for _ in range(3)), "s")
