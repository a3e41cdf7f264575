import itertools

import numpy as np
import pytest
from commands import run
from hypothesis import given, strategies as st
from scipy import optimize

import volspec as vs


def calls(*rows, **more):
    return vs.read_quotes(
        dict(zip(("maturity", "strike", "call"), zip(*rows, strict=True), strict=True), forward=1, discount=1, **more)
    )


@st.composite
def noisy(draw):
    """Each maturity has strikes of its own."""
    generator = np.random.default_rng(draw(st.integers(0, 10**6)))
    years = np.repeat(np.cumsum(generator.uniform(0.02, 0.3, count := draw(st.integers(1, 4)))), 6)
    strikes = np.exp(generator.normal(0, 0.2, 6 * count))
    return vs.OptionQuotes.from_vols(years, strikes, 0.25 * np.exp(generator.normal(0, 0.3, len(years))))


def least_change(quotes):
    """By one program with every condition: each call is at most any mix of two of its maturity or later."""
    k, c, t, count = np.r_[quotes.strikes, 0], np.r_[quotes.calls, 1], np.r_[quotes.maturities, 99], len(quotes)
    rows = []
    for i, left, right in itertools.product(range(count), range(count + 1), range(count + 1)):
        if min(t[left], t[right]) >= t[i] and k[left] < k[i] and (k[i] < k[right] or left == right):
            share = 0 if left == right else (k[i] - k[left]) / (k[right] - k[left])
            rows.append(np.bincount([i, left, right], [1, share - 1, -share], count + 1))
    rows = np.array(rows)
    bounds = [(0, None)] * count + [(0, value) for value in quotes.values]
    return optimize.linprog(np.ones(2 * count), np.hstack([rows[:, :-1], -rows[:, :-1]]), -rows @ c, bounds=bounds).fun


@pytest.mark.parametrize(
    ("rows", "kind", "culprits"),
    [
        ([(1, 0.9, 0.15), (1, 1.0, 0.11), (1, 1.1, 0.05)], "butterfly", (1, 0, 2)),
        ([(1, 1.0, 0.08), (1, 1.1, 0.09)], "spread", (1, 0)),
        ([(1, 0.8, 0.19)], "spread", (0,)),
        ([(0.5, 1.0, 0.105), (1, 0.9, 0.15), (1, 1.1, 0.05)], "calendar", (0, 1, 2)),
    ],
)
def test_a_violation_names_its_quotes(rows, kind, culprits):
    (found,) = vs.find_arbitrage(calls(*rows))
    assert (found.kind, found.quotes, found.size) == (
        kind,
        culprits,
        pytest.approx(0.005 if kind == "calendar" else 0.01),
    )
    assert f"line {culprits[0] + 2}" in str(found)


@given(noisy())
def test_a_repair_is_the_least_and_leaves_no_violation(quotes):
    result = vs.repair(quotes)
    assert result.violations_after == []
    assert result.l1_change == pytest.approx(least_change(quotes), abs=1e-7)
    assert vs.repair(result.quotes).quotes is result.quotes


@given(noisy())
def test_kernels_are_martingales_with_the_right_marginals(quotes):
    clean = vs.repair(quotes).quotes
    chain, states, masses = vs.martingale_chain(clean), np.ones(1), np.ones(1)
    for part, kernel, after, later in zip(clean.smiles(), chain.kernels, chain.states, chain.masses, strict=True):
        assert kernel.min() >= 0
        assert kernel.sum(axis=1) == pytest.approx(1, abs=1e-12)
        assert kernel @ after == pytest.approx(states, rel=1e-9, abs=1e-12)
        assert masses @ kernel == pytest.approx(later, abs=1e-8)
        assert np.maximum(after - clean.strikes[part, None], 0) @ later == pytest.approx(clean.calls[part], abs=1e-6)
        states, masses = after, later


def test_forward_start_prices_steer_the_kernel():
    quotes = vs.OptionQuotes.from_vols([[0.5], [1.0]], np.linspace(0.6, 1.5, 19), 0.2)
    for price in (0.045, 0.06):
        chain = vs.martingale_chain(quotes, [(1.0, 1.0, price)])
        assert chain.forward_start(1, 1.0) == pytest.approx(price, abs=1e-7)
        assert chain.masses[0] @ chain.kernels[1] == pytest.approx(chain.masses[1], abs=1e-8)
    with pytest.raises(vs.InputError, match="repair them first"):
        vs.martingale_chain(calls((1, 0.8, 0.19)))


def test_weights_and_spreads_decide_what_moves():
    def quoted(widths):
        mids, columns = (
            np.array([0.15, 0.11, 0.05]),
            {"maturity": 1, "strike": [0.9, 1, 1.1], "forward": 1, "discount": 1},
        )
        return vs.read_quotes(columns | {"call_bid": mids - widths, "call_ask": mids + widths})

    assert vs.repair(quoted(0.1 * np.ones(3) / 4)).changes == pytest.approx([0, -0.01, 0])
    assert vs.repair(quoted(0.01), [1, 9, 2]).changes == pytest.approx([0.02, 0, 0])
    assert vs.repair(quoted(np.array([1e-4, 0.004, 0.03])), within_spread=True).changes[1] == pytest.approx(-0.004)
    with pytest.raises(vs.InputError, match="no clean surface lies within bid and ask"):
        vs.repair(quoted(0.001), within_spread=True)


def test_the_command_writes_clean_quotes(tmp_path):
    calls((1, 0.9, 0.15), (1, 1.0, 0.11), (1, 1.1, 0.05)).save(tmp_path / "in.csv")
    assert "butterfly" in run("repair", tmp_path / "in.csv", "-o", tmp_path / "out.csv").out
    assert run("repair", tmp_path / "out.csv", "--json").json["violations_before"] == 0
