"""A one-year Bates call at the money by finite differences, at spot 100, beside QuantLib at no smaller an error."""

from harness import Peers, best, row

import volspec as vs

THEIR_GRIDS = ((25, 50, 25), (100, 100, 50), (100, 200, 100))  # the second is QuantLib's default


def run(peers: Peers) -> None:
    model, call, market = vs.load("bates"), vs.Call(100, 1), vs.Market(spot=100)
    exact = vs.price(model, call, market, vs.Fourier()).value

    def price() -> vs.Result:
        return vs.price(model, call, market, vs.PDE())

    row("the default grids, volspec, with its error and Greeks", ours := 1e3 * best(price, 10), "ms")
    row("their error", abs(price().value - exact), "")
    for grid in THEIR_GRIDS:
        found = peers("quantlib_bates_grid", grid=grid, **model.values)
        row(f"QuantLib FdBatesVanillaEngine at {grid}", 1e3 * found["seconds"], "ms", ours)
        row("its error", abs(found["value"] - exact), "")
