"""Each approximation against an exact engine, with the rate at which its error falls."""

import numpy as np
import pytest

import volspec as vs

STRIKES = np.array([0.8, 0.9, 1.0, 1.1, 1.25])


def local(sde):
    return vs.Model(drivers=["B"], parameters={"s": vs.positive(0.3)}, stock=sde, stock_range="[0, oo)")


def displaced(sigma="s", skew="b", eta="eta", rho=0.0):
    return vs.Model(
        drivers=["W", "B"],
        parameters={"s": vs.positive(0.2), "b": vs.within(0.6, "(0, 1]"), "eta": vs.positive(0.6)},
        states={"z": vs.nonnegative(1.0)},
        dynamics={"z": f"(1 - z)*dt + {eta}*sqrt(z)*dW"},
        stock=f"{sigma}*(1 + {skew}*(S - 1))*sqrt(z)*dB",
        stock_range="(-oo, oo)",
        correlations={"W,B": rho},
    )


def gap(model, method, years, engine=None, strikes=STRIKES):
    """The largest, in implied volatility."""
    puts = vs.Put(strikes, years)
    found = vs.price(model, puts, engine=vs.Expansion(method), check=False)
    assert found.details == {"approximate": True, "method": method}
    exact = vs.price(model, puts, engine=engine, check=False)
    assert exact.engine != "Expansion"
    return np.max(abs(vs.implied_volatility(found, puts) - vs.implied_volatility(exact, puts)))


def test_local_volatility_is_of_second_order_in_time():
    long, short = (gap(local("s*sqrt(S)*dB"), "local", years) for years in (2, 1))
    assert short < 1e-5
    assert long / short == pytest.approx(4, rel=0.15)


def test_a_local_volatility_that_changes_with_time():
    assert gap(local("s*(1 + t/2)*S**(0.7 - t/10)*dB"), "local", 2.0, vs.PDE()) < 3e-4


def test_small_vol_of_variance_is_of_high_order():
    large, small = (gap(vs.load("heston").with_values(rho=0, nu=nu), "vol_of_variance", 1.0) for nu in (0.2, 0.1))
    assert small < 1e-6
    assert large / small > 2**5


def test_sabr_is_of_second_order_in_time_at_the_money():
    long, short = (gap(vs.load("sabr"), "sabr", years, vs.PDE(tolerance=1e-6), 1.0) for years in (1, 0.5))
    assert short < 2e-4
    assert long / short == pytest.approx(4, rel=0.2)


def test_sabr_warns_of_a_negative_density():
    with pytest.warns(vs.VolspecWarning, match="negative density"):
        vs.price(vs.load("sabr"), vs.Put(np.geomspace(0.002, 1, 30), 20.0), engine=vs.Expansion("sabr"), check=False)


def test_mixing():
    assert gap(vs.load("heston").with_values(rho=0), "mixing", 1.0) < 1e-4
    assert gap(vs.load("sabr").with_values(rho=0), "mixing", 1.0, vs.PDE()) < 2e-4


def test_averaging_is_exact_for_constants_and_of_second_order_in_a_skew():
    assert gap(vs.load("heston"), "averaging", 2.0) < 1e-6
    model = displaced(skew="(0.5 + b*(t - 1))", eta="eta/100")
    gaps = [gap(model.with_values(b=b), "averaging", 2.0, vs.PDE(tolerance=1e-6)) for b in (0.5, 0.25, 0.125)]
    assert gaps[0] < 3e-4
    assert (gaps[0] - gaps[1]) / (gaps[1] - gaps[2]) == pytest.approx(4, rel=0.15)


def test_the_averaged_model_has_constant_parameters_and_the_same_smile():
    model, puts = displaced("s*(1 + t/4)", "b*(1 - t/5)", "eta*(1 + t/4)"), vs.Put(STRIKES, 2.0)
    constant = vs.derive.averaged(model, 2.0)
    assert not constant.stock.has(vs.t)
    exact, found = vs.price(model, puts, engine=vs.PDE(), check=False), vs.price(constant, puts)
    assert vs.implied_volatility(found, puts) == pytest.approx(vs.implied_volatility(exact, puts), abs=1e-3)


def test_calibration_by_averaging():
    truth, calls = vs.load("heston").with_values(nu=0.4, rho=-0.5), vs.Call(np.tile(STRIKES, 2), np.repeat([1, 2], 5))
    vols = vs.implied_volatility(vs.price(truth, calls), calls)
    quotes = vs.read_quotes({"maturity": calls.maturity, "moneyness": calls.strike, "vol": vols})
    found = vs.fit(vs.load("heston"), quotes, engine=vs.Expansion("averaging"), fixed=["kappa", "theta", "v"])
    assert (found.model.values["nu"], found.model.values["rho"]) == pytest.approx((0.4, -0.5), abs=1e-3)


def test_a_method_that_does_not_apply_says_why():
    with pytest.raises(vs.InputError, match="not correlated"):
        vs.price(vs.load("heston"), vs.Call(1, 1), engine=vs.Expansion("mixing"))
