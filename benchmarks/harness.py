"""What the benchmarks share: clocks, the peers' environment and the layout of a result."""

import json
import subprocess
from pathlib import Path
from typing import Any

from peers.measure import best

__all__ = ["Peers", "best", "row"]


class Peers:
    def __init__(self, python: str) -> None:
        self._python = python

    def __call__(self, function: str, **arguments: Any) -> Any:
        command = [self._python, str(Path(__file__).parent / "peers" / "measure.py"), function, json.dumps(arguments)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            raise SystemExit(f"{function} failed in the peers' environment:\n{done.stderr}")
        return json.loads(done.stdout.splitlines()[-1])


def row(label: str, figure: float, unit: str, against: float | None = None) -> None:
    """`against` is volspec's figure for the same work."""
    ratio = "" if against is None else f"{figure / against:8.2f} times as long"
    print(f"  {label:58}{figure:10.3g} {unit:4}{ratio}", flush=True)
