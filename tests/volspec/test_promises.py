"""Programs keep working, and saved files keep opening."""

import inspect
import pickle
from pathlib import Path

import pytest

import volspec as vs

SAVED = Path(__file__).parents[1] / "saved"
PUBLIC = {name: getattr(vs, name) for name in vs.__all__} | {
    f"derive.{name}": getattr(vs.derive, name) for name in vs.derive.__all__
}


def signature(name, value):
    """The arguments with their kinds and plain defaults, without annotations."""
    if not (inspect.isfunction(value) or inspect.isclass(value)) or name.endswith(("Error", "Warning", "Verdict")):
        return name
    plain = (type(None), bool, int, float, str, tuple)
    arguments = [
        p.replace(annotation=p.empty, default=p.default if p.default is p.empty or type(p.default) in plain else ...)
        for p in inspect.signature(value).parameters.values()
    ]
    return f"{name}{inspect.Signature(arguments)}"


def test_public_names_and_signatures():
    """A line of the file may gain optional arguments. None may go."""
    found = [signature(name, PUBLIC[name]) for name in sorted(PUBLIC)]
    assert found == (SAVED / "public_names.txt").read_text("utf-8").splitlines()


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


def test_results_pickle():
    model, option = vs.load("heston"), vs.VarianceCall(0.2, 0.5)
    fitted = vs.fit(model, vs.SwapQuotes([0.25, 0.5, 1, 2], [0.17, 0.18, 0.195, 0.21]))
    for result in (vs.check(model), vs.greeks(model, option), vs.hedge(model, option, swaps=[1.0]), fitted):
        assert pickle.loads(pickle.dumps(result))._repr_html_() == result._repr_html_()
