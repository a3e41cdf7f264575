"""A one-year Heston call at the money by finite differences, at spot 100."""

import math

from harness import Peers, best, row

import volspec as vs

GRID = (100, 200, 100)


def run(peers: Peers) -> None:
    model, call, market = vs.load("heston"), vs.Call(100, 1), vs.Market(spot=100)
    exact = vs.price(model, call, market).value

    def price(grid: tuple[int, int, int] | None) -> vs.Result:
        return vs.price(model, call, market, vs.PDE(grid))

    row("100 x 200 x 100, volspec, with its error and Greeks", ours := 1e3 * best(lambda: price(GRID), 20), "ms")
    found = peers("quantlib_grid", grid=GRID, **model.values)
    row("the same grid, QuantLib FdHestonVanillaEngine", 1e3 * found["seconds"], "ms", ours)
    row("error, volspec", abs(price(GRID).value - exact), "")
    row("error, QuantLib", abs(found["value"] - exact), "")
    row("the default grids, volspec", 1e3 * best(lambda: price(None), 10), "ms")
    row("their error", abs(price(None).value - exact), "")
    for grid in (GRID, (400, 200, 100), (100, 400, 200), (200, 800, 400)):
        row(f"a node and step at {grid}", 1e9 * best(lambda grid=grid: price(grid)) / math.prod(grid), "ns")
