import pytest
from hypothesis import find, given, strategies as st
from written import POSITIVE, REAL, heston, model

import volspec as vs

SWAP = vs.VarianceSwap(1)
FELLER = heston(states={"v": vs.positive(0.04)}).with_values(nu=0.3)


@pytest.mark.parametrize(
    ("subject", "check"),
    [
        (FELLER.with_values(nu=0.5), "invariance"),
        (heston(correlations={"W,B": "2*rho"}), "correlation"),
        (model({"v": (0.04, REAL, "dW")}, curve="v"), "nonnegative"),
    ],
)
def test_refused(subject, check):
    with pytest.raises(vs.InconsistentModelError, match=f"its {check} check"):
        vs.price(subject, SWAP)


def test_compiled_conditions_are_exact_at_their_edge():
    compiled = vs.compile(FELLER)
    assert vs.price(compiled.with_values(kappa=1.125), SWAP).value == pytest.approx(0.04)
    with pytest.raises(vs.InconsistentModelError, match=r"2\*kappa\*theta >= nu\*\*2"):
        vs.price(compiled.with_values(kappa=1.1249999), SWAP)


def test_a_strict_local_martingale_is_priced_with_a_warning():
    bubble = vs.load("exponential_ou").with_values(rho=0.3)
    for subject in (bubble, vs.compile(bubble)):
        with pytest.warns(vs.VolspecWarning, match="put-call parity fails"):
            assert vs.price(subject, SWAP).value > 0
    with pytest.warns(vs.VolspecWarning, match="differs from expected variance"):
        vs.price(model({"v": (0.04, POSITIVE, "v**2*dW")}, curve="v"), SWAP)


@pytest.mark.parametrize("start", [0.3, 0.5])
def test_a_fit_keeps_to_the_conditions(start):
    quotes = vs.SwapQuotes([0.5, 1, 2, 5], [0.19, 0.18, 0.17, 0.15])
    free = vs.fit(vs.load("heston"), quotes).model.values
    assert 2 * free["kappa"] * free["theta"] < start**2
    vs.assert_consistent(vs.fit(FELLER.with_values(nu=start), quotes).model)


def test_assert_consistent():
    vs.assert_consistent(FELLER)
    with pytest.raises(AssertionError, match="invariance: conditional"):
        vs.assert_consistent(FELLER, for_all_values=True)
    with pytest.raises(AssertionError, match="invariance: refuted"):
        vs.assert_consistent(FELLER.with_values(nu=1))


TANGLED = model(
    {"a": (0.6, REAL, "0"), "b": (0.8, REAL, "0"), "v": (0.5, "[lo, hi]", "0")},
    {"hi": (1, "(lo, oo)"), "lo": (0.1, "[0, oo)"), "k": 2},
    assume=["k*lo < 1"],
    domain=["a**2 + b**2 == 1"],
)


@given(st.data())
def test_drawn_values_are_admissible(data):
    found = data.draw(vs.admissible_values(TANGLED))
    assert 0 <= found["lo"] <= found["v"] <= found["hi"]
    assert found["k"] * found["lo"] < 1
    assert found["a"] ** 2 + found["b"] ** 2 == pytest.approx(1)


def test_drawn_values_reach_far():
    strategy = vs.admissible_values(vs.load("heston"))
    assert find(strategy, lambda found: found["rho"] > 0.5 and found["kappa"] > 10)["kappa"] > 10
