"""Where the stock jumps, the VIX and replicated swaps follow the log contract, and quoted swaps follow G."""

import functools
import pickle

import attrs
import numpy as np
import pytest
from scipy import integrate, stats

import volspec as vs
from volspec.runtime.models.capabilities.equations import Accrual

YEARS, MONTH = np.array([0.25, 1.0, 3.0]), 30 / 365
LAM, MU, DELTA = 0.4, -0.12, 0.15
IN_SWAP = LAM * (MU**2 + DELTA**2)
IN_LOG_CONTRACT = 2 * LAM * (np.exp(MU + DELTA**2 / 2) - 1 - MU)
JUMPS = {"lam": LAM, "mu": MU, "delta": DELTA}


def _bates(**values):
    return vs.load("bates").with_values({"kappa": 2.0, "theta": 0.03, "v": 0.02} | JUMPS | values)


def _brownian(years):
    return 0.03 + (0.02 - 0.03) * -np.expm1(-2 * years) / (2 * years)


@functools.cache
def _bergomi():
    """With Merton's jumps. xi is the curve of the Brownian part."""
    plain = vs.load("bergomi_one_factor")
    return plain.replace(
        name="bergomi_with_jumps",
        parameters={"omega": vs.nonnegative(2.0), "k": vs.positive(2.0), "lam": vs.nonnegative(LAM)},
        correlations={},
        jumps={"N": {"intensity": "lam", "sizes": {"J": f"normal({MU}, {DELTA})"}}},
        stock=f"{plain.stock} + S*(exp(J) - 1)*dN",
        curve=f"{plain.curve} + lam*(({MU})**2 + {DELTA}**2)",
    )


def test_a_model_has_both_curves_and_keeps_to_the_one_asked_for():
    model = vs.compile(_bates())
    assert model.swap_variance(YEARS) == pytest.approx(_brownian(YEARS) + IN_SWAP, rel=1e-13)
    assert model.log_contract_variance(YEARS) == pytest.approx(_brownian(YEARS) + IN_LOG_CONTRACT, rel=1e-13)
    copy = pickle.loads(pickle.dumps(model.accruing(Accrual.LOG_CONTRACT).with_values(lam=2 * LAM)))
    assert copy.forward_variance(0.0) == pytest.approx(0.02 + 2 * IN_LOG_CONTRACT, rel=1e-13)
    with pytest.raises(vs.InputError, match="accrual"):
        model.accruing("vix")


def test_without_jumps_there_is_one_curve():
    model = vs.compile(vs.load("heston"))
    assert model.accruing(Accrual.LOG_CONTRACT) is model
    assert "log_curve" not in model.equations.source


def test_at_maturity_zero_the_vix_is_the_log_contract_and_a_swap_is_not():
    vix = vs.price(_bates(), vs.VixFuture(0.0)).value
    assert vix == pytest.approx(100 * np.sqrt(_brownian(MONTH) + IN_LOG_CONTRACT), rel=1e-13)
    swap = vs.price(_bates(), vs.VarianceSwapCall(0.0, 0.0, tenor=MONTH)).value
    assert swap == pytest.approx(_brownian(MONTH) + IN_SWAP, rel=1e-13)
    assert vs.price(_bates(), vs.VarianceSwap(0.0)).value == pytest.approx(0.02 + IN_SWAP, rel=1e-13)


def test_options_replicate_the_log_contract():
    strikes = np.exp(np.linspace(-1.6, 0.6, 150))
    options = vs.Put(strikes, 0.5)
    vols = vs.implied_volatility(vs.price(_bates(), options), options)
    swaps = vs.replicate(vs.OptionQuotes.from_vols(0.5, strikes, vols)).swaps
    assert swaps.replicated
    assert swaps.vols**2 == pytest.approx(_brownian(0.5) + IN_LOG_CONTRACT, abs=abs(IN_SWAP - IN_LOG_CONTRACT) / 100)


@pytest.mark.parametrize(("replicated", "of_jumps"), [(False, IN_SWAP), (True, IN_LOG_CONTRACT)])
def test_a_fit_compares_each_kind_of_swap_with_its_own_curve(replicated, of_jumps):
    swaps = vs.SwapQuotes(YEARS, np.sqrt(_brownian(YEARS) + of_jumps), replicated=replicated)
    fitted = vs.fit(_bates(theta=0.05, v=0.04), swaps, fixed=["kappa", *JUMPS], starts=1)
    assert (fitted.values["theta"], fitted.values["v"]) == pytest.approx((0.03, 0.02), rel=1e-7)


def test_the_two_kinds_together_tell_the_intensity():
    quoted = vs.SwapQuotes(YEARS, np.sqrt(_brownian(YEARS) + IN_SWAP))
    replicated = vs.SwapQuotes(YEARS, np.sqrt(_brownian(YEARS) + IN_LOG_CONTRACT), replicated=True)
    fitted = vs.fit(_bates(lam=0.1), [quoted, replicated], fixed=["kappa", "mu", "delta"], starts=1)
    assert fitted.values["lam"] == pytest.approx(LAM, rel=1e-6)


def test_swaps_remember_their_origin_in_a_table(tmp_path):
    swaps = vs.SwapQuotes(YEARS, np.full(3, 0.2))
    for replicated in (False, True):
        assert vs.read_quotes(attrs.evolve(swaps, replicated=replicated).to_frame()).replicated is replicated
    (file := tmp_path / "swaps.csv").write_text("maturity,vol,replicated\n1,0.2,true\n2,0.2,false\n")
    with pytest.raises(vs.InputError, match="some swaps are replicated"):
        vs.read_quotes(file)


@pytest.mark.parametrize(("replicated", "of_jumps"), [(False, IN_SWAP), (True, IN_LOG_CONTRACT)])
def test_todays_curve_is_taken_net_of_the_jumps(replicated, of_jumps):
    swaps = vs.SwapQuotes(YEARS, [0.2, 0.22, 0.23], replicated=replicated)
    fitted = vs.fit(_bergomi(), swaps)
    assert fitted.rmse < 1e-11
    assert np.square(fitted.curves["xi"]["vols"]) == pytest.approx(swaps.vols**2 - of_jumps, rel=1e-8)
    assert fitted.values["X"] == pytest.approx(0, abs=1e-7)


def test_jumps_that_outweigh_the_swaps_are_named():
    with pytest.raises(vs.InputError, match="the jumps alone give more variance"):
        vs.fit(_bergomi(), vs.SwapQuotes(YEARS, np.full(3, 0.1)))


def test_bucket_vega_shifts_the_swaps_and_not_the_function():
    swaps = vs.SwapQuotes(YEARS, np.full(3, 0.2))
    risk = vs.bucket_vega(vs.fit(_bergomi(), swaps).model, vs.VarianceSwap(1.0))
    assert risk.deltas == pytest.approx([0, 2 * 0.2, 0], abs=1e-6)


def test_quadrature_integrates_the_log_contract():
    model, years, speed, omega = _bergomi().with_values(xi=0.03), 0.5, 2.0, 2.0
    spread = np.sqrt(-np.expm1(-2 * speed * years) / (2 * speed))

    def vix(normal):
        def forward(x):
            loading = omega * np.exp(-speed * x) * spread
            return 0.03 * np.exp(loading * normal - loading**2 / 2)

        return 100 * np.sqrt(integrate.fixed_quad(forward, 0, MONTH, n=8)[0] / MONTH + IN_LOG_CONTRACT)

    expected, _ = integrate.quad(lambda normal: vix(normal) * stats.norm.pdf(normal), -10, 12, epsabs=1e-11)
    found = vs.price(model, vs.VixFuture(years))
    assert (found.engine, found.value) == ("Quadrature", pytest.approx(expected, rel=1e-6))
    futures = vs.FutureQuotes([years], [expected])
    fitted = vs.fit(model.with_values(lam=0.1), futures, fixed=["xi", "omega", "k", "X"])
    assert fitted.values["lam"] == pytest.approx(LAM, rel=1e-5)
