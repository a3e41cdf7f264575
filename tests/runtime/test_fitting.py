from pathlib import Path

import numpy as np
import pytest
from scipy import optimize
from written import heston

import volspec as vs

SPX = Path(__file__).parents[2] / "examples" / "spx_variance_swaps.csv"
YEARS = np.array([0.1, 0.25, 0.5, 1, 2, 5])


def heston_vols(kappa, theta, v, years=YEARS):
    return np.sqrt(theta + (v - theta) * -np.expm1(-kappa * years) / (kappa * years))


def test_known_values_come_back_and_nothing_else_moves():
    fitted = vs.fit(vs.load("heston"), vs.SwapQuotes(YEARS, heston_vols(4, 0.07, 0.01)))
    assert fitted.model.values == pytest.approx({"kappa": 4, "theta": 0.07, "v": 0.01, "nu": 0.5, "rho": -0.7})
    assert fitted.moved == ("kappa", "theta", "v")


def test_real_quotes_against_a_global_optimiser():
    quotes = vs.read_quotes(SPX)

    def rmse(point):
        return np.sqrt(np.mean((heston_vols(*point, quotes.maturities) - quotes.vols) ** 2))

    best = optimize.differential_evolution(rmse, [(0.1, 50), (0.01, 0.2), (0.001, 0.2)], seed=0, tol=1e-9)
    assert vs.fit(vs.load("heston"), quotes).rmse == pytest.approx(best.fun, rel=1e-6)


def test_assumptions_bind():
    subject = heston(assume=["kappa*theta <= 0.1"])
    values = vs.fit(subject, vs.SwapQuotes(YEARS, heston_vols(4, 0.07, 0.01))).model.values
    assert 0.0999 < values["kappa"] * values["theta"] <= 0.1


def test_fixed_values_stay():
    assert vs.fit(vs.load("heston"), vs.read_quotes(SPX), fixed=["kappa"]).model.values["kappa"] == 1.5


@pytest.mark.parametrize(
    "content",
    [
        b"maturity,vol\n0.25,0.2\n1,0.25\n",
        b"\xef\xbb\xbfSPX swaps\r\n\r\nVol;Maturity\r\n25 %;1,0\r\n0,2;3M\r\n",
        "maturity\tvol\n0.25\t20%\n1Y\t.25".encode("utf-16"),
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    (tmp_path / "quotes.csv").write_bytes(content)
    assert vs.read_quotes(tmp_path / "quotes.csv") == vs.SwapQuotes([0.25, 1], [0.2, 0.25])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,0.2", "line 2: maturity must be positive"),
        ("1,nan", "line 2: vol is 'nan'"),
        ("1,20", "write 0.2 or 20%"),
        ("0,5,0,2", "are the commas decimal"),
        ("# a comment\n#REF!,0.2", "line 3: maturity is '#ref!'"),
        ("", "no quotes"),
    ],
)
def test_bad_files(tmp_path, rows, message):
    (tmp_path / "quotes.csv").write_text(f"maturity,vol\n{rows}\n")
    with pytest.raises(vs.InputError, match=message):
        vs.read_quotes(tmp_path / "quotes.csv")
