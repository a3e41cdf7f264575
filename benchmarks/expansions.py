"""Each approximation beside the exact engine: puts struck from 0.7 to 1.4, with the largest error in volatility."""

import functools

import numpy as np
from harness import Peers, best, row

import volspec as vs


def _cases() -> list[tuple[str, vs.Model, str, float]]:
    local = vs.Model(drivers=["B"], stock="0.3*sqrt(S)*dB", stock_range="[0, oo)")
    moving = local.replace(stock="0.3*(1 + t/2)*S**(0.7 - t/10)*dB")
    heston, sabr = vs.load("heston"), vs.load("sabr")
    displaced = vs.Model(
        drivers=["W", "B"],
        states={"z": vs.nonnegative(1.0)},
        dynamics={"z": "(1 - z)*dt + 0.6*(1 + t/4)*sqrt(z)*dW"},
        stock="0.2*(1 + t/4)*(1 + 0.6*(1 - t/5)*(S - 1))*sqrt(z)*dB",
        stock_range="(-oo, oo)",
    )
    return [
        *(("CEV", local, "local", years) for years in (1, 4)),
        ("CEV, changing with time", moving, "local", 2),
        *(("SABR", sabr, "sabr", years) for years in (0.5, 2, 10)),
        *((f"Heston, nu {nu}", heston.with_values(rho=0, nu=nu), "vol_of_variance", 1) for nu in (0.2, 0.4)),
        ("displaced Heston, changing with time", displaced, "averaging", 2),
        ("SABR, rho 0", sabr.with_values(rho=0), "mixing", 2),
    ]


def run(_peers: Peers) -> None:
    for name, model, method, years in _cases():
        puts = vs.Put(np.linspace(0.7, 1.4, 8), years)
        rough, exact = (
            functools.partial(vs.price, model, puts, engine=engine, check=False)
            for engine in (vs.Expansion(method), vs.Fourier() if method == "vol_of_variance" else vs.PDE())
        )
        gap = abs(vs.implied_volatility(rough(), puts) - vs.implied_volatility(exact(), puts)).max()
        row(f"{method}: {name}, {years} years, error", 1e4 * gap, "bp")
        row("  time", ours := 1e3 * best(rough, 5), "ms")
        row(f"  {exact().engine}", 1e3 * best(exact, 5), "ms", ours)
