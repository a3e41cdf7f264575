import pytest

import volspec as vs
from volspec import specs

pytestmark = pytest.mark.parametrize("name", specs.names())


def test_no_check_is_refuted_or_unknown(name):
    assert vs.check(vs.load(name)).verdict in ("proved", "conditional")


def test_it_is_named_described_and_saved_without_loss(name):
    model = vs.load(name)
    assert model.name == name
    assert model.description
    assert vs.from_toml(vs.to_toml(model)) == model


def test_simulated_variance_matches_the_curve_and_the_stock_is_a_martingale(name):
    model, swap = vs.load(name), vs.VarianceSwap(0.5)
    variance, forward = vs.price(model, [swap, vs.Call(0.0, 0.5)], engine=vs.MonteCarlo(paths=50_000))
    assert variance.value == pytest.approx(vs.price(model, swap).value, abs=4 * variance.error + 1e-4)
    assert forward.value == pytest.approx(1.0, abs=4 * forward.error)
