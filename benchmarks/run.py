"""Runs the benchmarks, each beside its peers: `make benchmarks`, or `make benchmarks ONLY=euler`."""

import argparse
import importlib
import platform
from pathlib import Path

import llvmlite.binding as llvm
from harness import Peers

BENCHMARKS = [
    "euler",
    "monte_carlo",
    "fourier",
    "quadrature",
    "pde",
    "jumps_grid",
    "expansions",
    "market_data",
    "joint",
    "latency",
]
ON_DATA = ("market_data", "joint")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--peers", required=True, help="a Python that has peers/requirements.txt installed")
    parser.add_argument("--data", type=Path, help="a folder with the quote files that market_data and joint read")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    wide = llvm.get_host_cpu_features().get("avx512f", False)
    print(f"{llvm.get_host_cpu_name()}, {'with' if wide else 'without'} AVX-512, Python {platform.python_version()}")
    for name in arguments.names or BENCHMARKS:
        module = importlib.import_module(name)
        print(f"\n{module.__doc__}")
        if name in ON_DATA:
            module.run(Peers(arguments.peers), arguments.data)
        else:
            module.run(Peers(arguments.peers))


if __name__ == "__main__":
    main()
