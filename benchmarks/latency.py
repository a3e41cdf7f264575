"""Waiting times, each in a new process: a check, the first price with an empty cache, and a later price."""

import os
import subprocess
import sys
import tempfile
import time

from harness import Peers, row

from volspec import specs

_CHECK = """import sys, time, volspec as vs
model = vs.load(sys.argv[1])
vs.check
start = time.perf_counter()
vs.check(model, only=sys.argv[2:] or None)
print(time.perf_counter() - start)"""


def _check(name: str, *only: str) -> float:
    return float(subprocess.run([sys.executable, "-c", _CHECK, name, *only], capture_output=True, check=True).stdout)


def _price(name: str, cache: str) -> float:
    command = [sys.executable, "-m", "volspec", "price", name, "call", "--strike", "1", "--maturity", "1"]
    start = time.perf_counter()
    subprocess.run(command, capture_output=True, check=True, env=os.environ | {"VOLSPEC_CACHE": cache})
    return time.perf_counter() - start


def run(_peers: Peers) -> None:
    seconds, slowest = max((_check(name, "hjm"), name) for name in specs.names())
    row(f"hjm, the slowest of the catalogue: {slowest}", seconds, "s")
    for name in ("heston", "double_mean_reverting", "bergomi_two_factor"):
        with tempfile.TemporaryDirectory() as cache:
            row(f"volspec price {name}, first", _price(name, cache), "s")
            row(f"volspec price {name}, later", min(_price(name, cache) for _ in range(3)), "s")
