"""Times the other libraries, in their own environment: `measure.py FUNCTION JSON` prints JSON on its last line."""

import json
import sys
import time
from collections.abc import Callable
from typing import Any


def best(work: Callable[[], Any], repeats: int = 3) -> float:
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def financepy_euler(v: float, kappa: float, theta: float, nu: float, rho: float, paths: int, steps: int) -> float:
    from financepy.models.heston import get_paths

    return best(lambda: get_paths(1.0, 0.0, 0.0, v, kappa, theta, nu, rho, 1.0, 1 / steps, paths, 1, 1))


def _quantlib_call(scheme: str, v: float, kappa: float, theta: float, nu: float, rho: float) -> tuple[Any, Any]:
    import QuantLib as ql

    today = ql.Date(1, 1, 2025)
    ql.Settings.instance().evaluationDate = today
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    spot = ql.QuoteHandle(ql.SimpleQuote(1.0))
    process = ql.HestonProcess(flat, flat, spot, v, kappa, theta, nu, rho, getattr(ql.HestonProcess, scheme))
    return process, ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 1.0), ql.EuropeanExercise(today + 365))


def quantlib_monte_carlo(scheme: str, paths: int, steps: int, **values: float) -> dict[str, float]:
    import QuantLib as ql

    process, option = _quantlib_call(scheme, **values)

    def price() -> float:
        engine = ql.MCEuropeanHestonEngine(process, "pseudorandom", timeSteps=steps, requiredSamples=paths, seed=1)
        option.setPricingEngine(engine)
        return float(option.NPV())

    return {"seconds": best(price, 2), "value": option.NPV(), "error": option.errorEstimate()}


def pyfeng_qe(v: float, kappa: float, theta: float, nu: float, rho: float, paths: int, steps: int) -> float:
    import pyfeng

    model = pyfeng.HestonMcAndersen2008(v, vov=nu, rho=rho, mr=kappa, theta=theta)
    (getattr(model, "configure", None) or model.set_num_params)(n_path=paths, dt=1 / steps, rn_seed=1, antithetic=False)
    return best(lambda: model.price(1.0, 1.0, 1.0))


def quantlib_surface(strikes: list[float], days: list[int], **values: float) -> dict[str, Any]:
    import QuantLib as ql

    model, today = ql.HestonModel(_quantlib_call("Reflection", **values)[0]), ql.Date(1, 1, 2025)
    payoffs = [ql.PlainVanillaPayoff(ql.Option.Call, strike / 100) for strike in strikes]
    options = [[ql.VanillaOption(payoff, ql.EuropeanExercise(today + n)) for payoff in payoffs] for n in days]

    def price(engine: Any) -> list[list[float]]:
        return [[option.setPricingEngine(engine) or 100 * option.NPV() for option in line] for line in options]

    default, careful = ql.AnalyticHestonEngine(model), ql.AnalyticHestonEngine(model, 1e-14, 10**7)
    return {"seconds": best(lambda: price(default), 20), "prices": price(default), "exact": price(careful)}


def quantlib_bates_surface(
    strikes: list[float], days: list[int], lam: float, mu: float, delta: float, **values: float
) -> dict[str, Any]:
    import QuantLib as ql

    heston, today = _quantlib_call("Reflection", **values)[0], ql.Date(1, 1, 2025)
    market = heston.riskFreeRate(), heston.dividendYield(), heston.s0()
    diffusion = (values[name] for name in ("v", "kappa", "theta", "nu", "rho"))
    model = ql.BatesModel(ql.BatesProcess(*market, *diffusion, lam, mu, delta))
    payoffs = [ql.PlainVanillaPayoff(ql.Option.Call, strike / 100) for strike in strikes]
    options = [[ql.VanillaOption(payoff, ql.EuropeanExercise(today + n)) for payoff in payoffs] for n in days]

    def price(engine: Any) -> list[list[float]]:
        return [[option.setPricingEngine(engine) or 100 * option.NPV() for option in line] for line in options]

    default, careful = ql.BatesEngine(model), ql.BatesEngine(model, 1e-13, 10**7)
    return {"seconds": best(lambda: price(default), 20), "prices": price(default), "exact": price(careful)}


def quantlib_grid(grid: list[int], **values: float) -> dict[str, float]:
    import QuantLib as ql

    process, option = _quantlib_call("Reflection", **values)

    def price() -> float:
        option.setPricingEngine(ql.FdHestonVanillaEngine(ql.HestonModel(process), *grid))
        return 100 * float(option.NPV())

    return {"seconds": best(price, 5), "value": price()}


def quantlib_bates_grid(grid: list[int], lam: float, mu: float, delta: float, **values: float) -> dict[str, float]:
    import QuantLib as ql

    heston, option = _quantlib_call("Reflection", **values)
    market = heston.riskFreeRate(), heston.dividendYield(), heston.s0()
    diffusion = (values[name] for name in ("v", "kappa", "theta", "nu", "rho"))
    model = ql.BatesModel(ql.BatesProcess(*market, *diffusion, lam, mu, delta))

    def price() -> float:
        option.setPricingEngine(ql.FdBatesVanillaEngine(model, *grid))
        return 100 * float(option.NPV())

    return {"seconds": best(price, 1), "value": 100 * float(option.NPV())}


def quantlib_calibration(rows: list[list[float]], spot: float, **start: float) -> dict[str, float]:
    """Each row is days, strike, forward, discount and volatility."""
    import math

    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025)
    terms = sorted({(int(days), forward, discount) for days, _, forward, discount, _ in rows})
    dates, count = [today, *(today + days for days, _, _ in terms)], ql.Actual365Fixed()
    rate = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, [1.0, *(d for _, _, d in terms)], count))
    paid = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, [1.0, *(d * f / spot for _, f, d in terms)], count))
    kind, price = ql.BlackCalibrationHelper.ImpliedVolError, ql.makeQuoteHandle(spot)
    helpers = [
        ql.HestonModelHelper(
            ql.Period(int(days), ql.Days), ql.NullCalendar(), spot, strike, ql.makeQuoteHandle(vol), rate, paid, kind
        )
        for days, strike, _, _, vol in rows
    ]

    def calibrate() -> float:
        model = ql.HestonModel(
            ql.HestonProcess(rate, paid, price, *(start[n] for n in ("v", "kappa", "theta", "nu", "rho")))
        )
        engine = ql.AnalyticHestonEngine(model, 64)
        for helper in helpers:
            helper.setPricingEngine(engine)
        model.calibrate(helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
        return math.sqrt(sum(helper.calibrationError() ** 2 for helper in helpers) / len(helpers))

    return {"seconds": best(calibrate, 5), "rmse": calibrate()}


def pyfeng_surface(
    strikes: list[float], days: list[int], v: float, p: float, q: float, eps: float, rho: float
) -> dict[str, Any]:
    import numpy as np
    import pyfeng

    def price() -> list[list[float]]:
        model = pyfeng.Sv32Fft(v, vov=eps, rho=rho, mr=-q, theta=-p / q)  # a new one, since it keeps its transforms
        return [model.price(np.array(strikes), 100, n / 365).tolist() for n in days]

    return {"seconds": best(price), "prices": price()}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](**json.loads(sys.argv[2]))))
