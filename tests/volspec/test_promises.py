"""Programs keep working, and saved files keep opening."""

import inspect
import math
import pickle
import runpy
from pathlib import Path

import pytest

import volspec as vs

SAVED = Path(__file__).parents[1] / "saved"
PUBLIC = {name: getattr(vs, name) for name in vs.__all__} | {
    f"derive.{name}": getattr(vs.derive, name) for name in vs.derive.__all__
}
RELEASED = (SAVED / "public_names.txt").read_text("utf-8").splitlines()


def saved_pricer(name):
    return runpy.run_path(str(SAVED / f"{name}_1.py"))["model"]


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line.partition("(")[0])
def test_a_released_call_still_binds(line):
    """A function may gain optional arguments. None may go, move or change its default."""
    name, bracket, arguments = line.partition("(")
    assert name in PUBLIC
    if not bracket:
        return
    released = inspect.signature(eval(f"lambda {arguments[:-1]}: None", {"inf": math.inf})).parameters
    current = inspect.signature(PUBLIC[name]).parameters
    for position, old in enumerate(released.values()):
        new = current[old.name]
        if old.kind != old.KEYWORD_ONLY:
            assert (list(current).index(old.name), new.kind) == (position, old.kind)
        if old.default is ...:  # not a plain value
            assert new.default is not new.empty
        elif old.default is not old.empty:
            assert new.default == old.default
    added = [new for new in current.values() if new.name not in released]
    assert [new for new in added if new.default is new.empty and new.kind != new.VAR_KEYWORD] == []


def test_a_pricer_of_protocol_one_runs_on_every_engine():
    model, market, call = saved_pricer("pricer"), vs.Market(100, 0.03, 0.01), vs.Call(90, 1.0)
    engines = [vs.Fourier(), vs.PDE(), vs.MonteCarlo(paths=20_000), vs.MonteCarlo(paths=20_000, scheme="exact")]
    for engine in engines:
        result = vs.price(model, call, market, engine)
        assert result.value == pytest.approx(14.928948484707496, abs=4 * result.error + 1e-9)  # Lewis's integral
    assert vs.price(model, call, market, vs.Expansion()).value == pytest.approx(14.93, abs=0.5)
    assert vs.greeks(model, call, market).greeks.delta == vs.greeks(vs.load("heston"), call, market).greeks.delta
    swaps = vs.SwapQuotes([0.25, 0.5, 1, 2], [0.17, 0.18, 0.195, 0.21])
    assert vs.fit(model, swaps).rmse == pytest.approx(vs.fit(vs.load("heston"), swaps).rmse, abs=1e-7)
    assert pickle.loads(pickle.dumps(model)).forward_variance(1.0) == pytest.approx(0.04)


def test_pricers_of_protocol_one_with_a_fitted_curve_or_a_swap_rate():
    swaps = vs.price(saved_pricer("fitted_pricer"), vs.VarianceSwap([0.5, 1, 2]))
    assert swaps.value == pytest.approx([0.18**2, 0.2**2, 0.21**2])
    old, new = saved_pricer("swap_rate_pricer"), vs.load("swap_rate_lognormal")
    assert vs.price(old, vs.Call(1, 1)).value == pytest.approx(vs.price(new, vs.Call(1, 1)).value)


def test_a_pricer_of_protocol_two_runs():
    old, new, put = runpy.run_path(str(SAVED / "pricer_2.py"))["model"], vs.load("bates"), vs.Put(0.9, 0.5)
    exact = vs.price(new, put).value
    for engine in (vs.Fourier(), vs.PDE(), vs.MonteCarlo(paths=20_000)):
        result = vs.price(old, put, engine=engine)
        assert result.value == pytest.approx(exact, abs=4 * result.error + 1e-12)
    assert vs.price(old, vs.VixFuture(0.5)).value == pytest.approx(vs.price(new, vs.VixFuture(0.5)).value)


def test_a_model_is_imported_from_where_it_was_released():
    from volspec.specs.heston import model

    assert model is vs.load("heston")


def test_each_public_name_has_a_docstring():
    assert [name for name, value in PUBLIC.items() if not value.__doc__] == []


def test_curves_of_format_one():
    variance, discount = (vs.load_curve(SAVED / f"{kind}_curve_1.json") for kind in ("variance", "discount"))
    assert variance.vols == pytest.approx([0.18, 0.2, 0.21])
    assert (discount.interpolation, discount.tension, discount.overlays) == ("tension", 2.0, ((0.99, 1.0, 0.01),))
    assert vs.RateSwap(5, 0.03).value(discount) == pytest.approx(0, abs=1e-12)


def test_specs_of_format_one():
    fitted, swap_rate = (vs.load(SAVED / f"{kind}_spec_1.toml") for kind in ("fitted", "swap_rate"))
    assert vs.price(fitted, vs.VarianceSwap([0.5, 1, 2])).value == pytest.approx([0.18**2, 0.2**2, 0.21**2])
    assert isinstance(swap_rate, vs.SwapRateModel)
    for model in (fitted, swap_rate):
        assert vs.from_toml(vs.to_toml(model)) == model == pickle.loads(pickle.dumps(model))


def test_a_spec_of_format_two():
    """It has definitions, a mean and Gamma. Its forward variance today is 0.04 Gamma(3), whatever the state."""
    model = vs.load(SAVED / "spec_2.toml")
    assert vs.check(model, only=["hjm", "short_variance"]).verdict == "proved"
    assert vs.price(model, vs.VarianceSwap([0.5, 2])).value == pytest.approx([0.08, 0.08])
    assert vs.from_toml(vs.to_toml(model)) == model == pickle.loads(pickle.dumps(model))


def test_results_pickle():
    model, option = vs.load("heston"), vs.VarianceCall(0.2, 0.5)
    fitted = vs.fit(model, vs.SwapQuotes([0.25, 0.5, 1, 2], [0.17, 0.18, 0.195, 0.21]))
    for result in (vs.check(model), vs.greeks(model, option), vs.hedge(model, option, swaps=[1.0]), fitted):
        assert pickle.loads(pickle.dumps(result))._repr_html_() == result._repr_html_()
