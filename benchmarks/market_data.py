"""Reading, repairing and fitting real quotes."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import Peers, best, row

import volspec as vs

START = {"v": 0.1, "kappa": 1.0, "theta": 0.1, "nu": 0.5, "rho": -0.5}
FILTERS = {"maturities": (1 / 12, 3), "moneyness": (0.8, 1.2)}


def run(peers: Peers, data: Path | None) -> None:
    if data is None:
        return print("  skipped: docs/benchmarks.md names the files; give their folder as DATA")
    _files(data)
    dax, heston = vs.read_quotes(data / "dax_20020705.csv"), vs.load("heston")
    start = heston.with_values(START)
    row("Heston on the DAX, volspec", ours := 1e3 * best(lambda: vs.fit(start, dax), 20), "ms")
    rows = np.column_stack([np.rint(365 * dax.maturities), dax.strikes, dax.forwards, dax.discounts, dax.vols])
    found = peers("quantlib_calibration", rows=rows.tolist(), spot=dax.market.spot, **START)
    row("the same, QuantLib Levenberg-Marquardt, 64 points", 1e3 * found["seconds"], "ms", ours)
    print(f"  rmse {vs.fit(start, dax).rmse:.6f}, and QuantLib's {found['rmse']:.6f}")

    swaps = vs.read_quotes(Path(__file__).parent.parent / "examples" / "spx_variance_swaps.csv")
    four_halves = vs.load("four_halves")
    row("the 4/2 model on SPX variance swaps", best(lambda: vs.fit(four_halves, swaps), 3), "s")

    spx = vs.read_quotes(data / "spx_implied_vol_20230215.csv")
    vix = vs.read_quotes(data / "vix_implied_vol_20230215.csv", underlying="vix")
    diffusions, with_jumps = ["heston", "double_mean_reverting"], ["bates", "duffie_pan_singleton"]
    for label, quotes, names in (("SPX", spx, diffusions + with_jumps), ("SPX and VIX", [spx, vix], diffusions)):
        for model in map(vs.load, names):
            began, fit = time.perf_counter(), vs.fit(model, quotes, **FILTERS)
            row(f"{model.name} on {label}", time.perf_counter() - began, "s")
            print("    rmse " + ", ".join(f"{kind} {error:.3%}" for kind, error in fit.by_kind.items()))


def _files(data: Path) -> None:
    cboe = data / "spx_cboe_download_20230207.csv"
    command = [sys.executable, "-m", "volspec", "curve", str(cboe), "--json"]
    row("volspec curve on Cboe's table", best(lambda: subprocess.run(command, capture_output=True, check=True)), "s")
    row("of that, reading and replicating", once := best(lambda: vs.replicate(vs.read_quotes(cboe))), "s")
    lines = cboe.read_text().splitlines()
    later = [line.replace(line[11:15], str(int(line[11:15]) + 6 * n), 1) for n in range(10) for line in lines[4:]]
    with tempfile.TemporaryDirectory() as folder:
        (longer := Path(folder, "longer.csv")).write_text("\n".join(lines[:4] + later))
        row("ten times the rows", best(lambda: vs.replicate(vs.read_quotes(longer)), 1), "s", once)
    spx = vs.read_quotes(data / "spx_implied_vol_20230215.csv")
    row(f"repair of {len(spx)} SPX quotes", best(lambda: vs.repair(spx)), "s")
