"""Joint fits to SPX and VIX smiles, in seconds of CPU, and their errors when the fitted models are priced afresh."""

import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from harness import Peers, row

import volspec as vs

FITS = [("double_mean_reverting", "equal"), ("quintic", "balanced"), ("quintic_two_factor", "balanced")]
KINDS = ("option", "VIX future", "VIX option")
SHORTEST, LONGEST = 1 / 52, 0.25
FRESH_PATHS, FRESH_STEPS, FRESH_SEED = 2**17, 2016, 2023  # the steps are those of a year: eight a day


def run(_peers: Peers | None, data: Path | None) -> None:
    if data is None:
        return print("  skipped: docs/benchmarks.md names the files; give their folder as DATA")
    spx, vix = quotes(data)
    for name, weights in FITS:
        model = vs.load(name)
        with warnings.catch_warnings(action="ignore", category=vs.VolspecWarning):
            vs.fit(model, [spx, vix], weights=weights)  # generates and compiles
            began = time.process_time()
            fit = vs.fit(model, [spx, vix], weights=weights)
        row(f"{name}, {weights} weights", time.process_time() - began, "s")
        for label, vols in (("reported", fit.vols), ("afresh", afresh(fit.model, spx, vix))):
            rmse = np.sqrt(np.mean((vols - fit.quoted) ** 2))
            print(f"    {label:9} joint error {joint_error(fit, vols):.4f}, unweighted rmse {rmse:.3%}", flush=True)


def quotes(data: Path) -> tuple[vs.OptionQuotes, vs.OptionQuotes]:
    """From one week to three months: SPX from 90% to 105% of the forward, and VIX from 80% to 200%."""

    def kept(chain: vs.OptionQuotes, low: float, high: float) -> Any:
        years, moneyness = chain.maturities, chain.strikes / chain.forwards
        return (years >= SHORTEST) & (years <= LONGEST) & (moneyness >= low) & (moneyness <= high)

    spx = vs.read_quotes(data / "spx_implied_vol_20230215.csv")
    vix = vs.read_quotes(data / "vix_implied_vol_20230215.csv", underlying="vix")
    a, b = kept(spx, 0.9, 1.05), kept(vix, 0.8, 2)
    return (
        vs.OptionQuotes.from_vols(spx.maturities[a], (spx.strikes / spx.forwards)[a], spx.vols[a]),
        vs.OptionQuotes.from_vols(vix.maturities[b], vix.strikes[b], vix.vols[b], futures=vix.forwards[b]),
    )


def joint_error(fit: vs.Fit, vols: Any) -> float:
    """Each kind's error over its mean quote, and the root mean square of the three."""
    shares = [
        np.mean((vols - fit.quoted)[fit.kinds == kind] ** 2) / fit.quoted[fit.kinds == kind].mean() ** 2
        for kind in KINDS
    ]
    return float(np.sqrt(np.mean(shares)))


def afresh(model: Any, spx: vs.OptionQuotes, vix: vs.OptionQuotes) -> Any:
    """The volatilities in a fit's order, by `vs.price` on plain random paths and short steps."""
    engine = vs.MonteCarlo(paths=FRESH_PATHS, steps_per_year=FRESH_STEPS, seed=FRESH_SEED, step_bias=False)
    smiles = np.empty(len(spx))
    for kind, side in ((vs.Put, spx.strikes < 1), (vs.Call, spx.strikes >= 1)):
        options = kind(spx.strikes[side], spx.maturities[side])
        smiles[side] = vs.implied_volatility(vs.price(model, options, engine=engine).value, options)
    dates, places = np.unique(vix.maturities, return_inverse=True)
    is_exact = vs.Quadrature().objection(vs.compile(model), vs.VixFuture(1.0)) is None
    calls = vs.VixCall(np.r_[np.zeros(len(dates)), vix.strikes], np.r_[dates, vix.maturities])
    futures, prices = np.split(vs.price(model, calls, engine=None if is_exact else engine).value, [len(dates)])
    own = futures[places]
    return np.r_[smiles, futures / 100, vs.implied_volatility(prices / own, vs.Call(vix.strikes / own, vix.maturities))]
