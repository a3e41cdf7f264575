import math

import numpy as np
import oracles
import pytest
import QuantLib as ql
import written
from scipy import stats

import volspec as vs

STRIKES = np.array([0.5, 0.9, 1.0, 1.3, 2.5])


def calls(model, maturity=2.0, kind=vs.Call, strikes=STRIKES):
    result = vs.price(model, kind(strikes, maturity))
    assert result.engine == "Formula"
    return result.value


def test_black_with_a_volatility_that_depends_on_time():
    model = written.model(stock="Piecewise((0.1 + 0.2*t, t < 1), (0.2, True))*S*dB")
    spread = math.sqrt((0.3**3 - 0.1**3) / 0.6 + 0.04)
    assert calls(model) == pytest.approx([ql.blackFormula(ql.Option.Call, k, 1, spread) for k in STRIKES], abs=1e-13)


def test_bachelier_and_displaced():
    spread = 0.2 * math.sqrt(2)
    expected = [ql.bachelierBlackFormula(ql.Option.Call, k, 1, spread) for k in STRIKES]
    assert calls(vs.load("bachelier")) == pytest.approx(expected, abs=1e-13)
    expected = [ql.blackFormula(ql.Option.Call, k, 1, spread / 2, 1, 1) for k in STRIKES]
    assert calls(vs.load("displaced_diffusion")) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("power", [0.1, 0.5, 0.9, 0.99])
def test_cev_agrees_with_quantlib(power):
    model = vs.load("cev").with_values(sigma=0.5, p=power)
    assert calls(model) == pytest.approx(oracles.cev(STRIKES, 0.5, power), abs=1e-10)
    h = 1e-4
    slope = (calls(model, strikes=STRIKES - h) - calls(model, strikes=STRIKES + h)) / (2 * h)
    assert calls(model, kind=vs.DigitalCall) == pytest.approx(slope, abs=1e-7)


def test_cev_is_smooth_in_its_power_up_to_black():
    gaps = np.array([0, 1e-9, 1e-5, 1e-4, 5e-4, 1e-3, 2e-3, 4e-3, 1e-2])
    prices = np.array([calls(vs.load("cev").with_values(p=1 - gap)) for gap in gaps])
    smooth = np.polynomial.polynomial.polyval(gaps, np.polynomial.polynomial.polyfit(gaps, prices, 4)).T
    assert prices == pytest.approx(smooth, abs=1e-11)


@pytest.mark.filterwarnings("ignore:.*stock_martingale")
def test_the_inverse_bessel_process_is_a_strict_local_martingale():
    """dS = S**2 dB has the mean 2 N(1/sqrt(T)) - 1."""
    model = written.model(stock="S**2*dB")
    mean = 2 * stats.norm.cdf(1 / math.sqrt(2)) - 1
    assert calls(model) - calls(model, kind=vs.Put) == pytest.approx(mean - STRIKES, abs=1e-12)
    assert calls(model, kind=vs.Put) == pytest.approx(oracles.cev(STRIKES, 1.0, 2.0, ql.Option.Put), abs=1e-10)


@pytest.mark.filterwarnings("ignore:.*stock_martingale")
@pytest.mark.parametrize(
    ("sigma", "bounds"),
    [
        ("0.2*S*(3 - S)", "(0, 3)"),
        ("0.1*(S + 1)*(3 - S)", "[0, 3)"),
        ("0.05*(S + 1)*(S + 2)", "[0, oo)"),
        ("0.08*(S + 1)**2", "[0, oo)"),
        ("0.2*(1 + S**2)", "[0, 3]"),
        ("0.15*(1 + S**2)", "(-oo, oo)"),
        ("0.5", "[0, 3]"),
        ("0.3*(S + 1)", "[0, oo)"),
    ],
)
def test_quadratic_volatility_agrees_with_simulation(sigma, bounds):
    model, put = written.model(stock=f"{sigma}*dB", stock_range=bounds), vs.Put(STRIKES, 2.0)
    product = put if bounds != "(-oo, oo)" else vs.DigitalPut(STRIKES, 2.0)
    engine = vs.MonteCarlo(paths=200_000, steps_per_year=250, control_variates=False)
    exact, drawn = vs.price(model, product), vs.price(model, product, engine=engine)
    assert exact.engine == "Formula"
    assert np.all(abs(exact.value - drawn.value) <= 4 * drawn.error + 2e-4)
