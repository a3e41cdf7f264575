"""A pricer that was generated for some engines only."""

import ast

import pytest
from commands import run

import volspec as vs

PUT = vs.Put(0.95, 0.5)
ENGINES = {
    "formula": vs.Formula(),
    "fourier": vs.Fourier(),
    "pde": vs.PDE(grid=(20, 41)),
    "monte-carlo": vs.MonteCarlo(paths=1024),
    "expansion": vs.Expansion(),
}


def pricer(name, engines):
    namespace = {}
    exec(vs.generate(vs.load(name), engines=engines), namespace)
    return namespace["model"]


@pytest.mark.parametrize("kept", ENGINES)
def test_the_engine_that_is_kept_prices_as_before_and_the_others_say_why(kept):
    model, whole = pricer("black_scholes", kept), vs.load("black_scholes")
    assert vs.price(model, PUT, engine=ENGINES[kept]).value == vs.price(whole, PUT, engine=ENGINES[kept]).value
    for name in ENGINES.keys() - {kept}:
        with pytest.raises(vs.InputError, match=f"{type(ENGINES[name]).__name__} was left out"):
            vs.price(model, PUT, engine=ENGINES[name])


def test_the_default_engine_is_one_that_was_kept():
    assert vs.price(pricer("black_scholes", [vs.PDE, vs.MonteCarlo()]), PUT).engine == "PDE"


def test_without_simulation_the_curve_fits_and_greeks_remain():
    model, whole = pricer("heston", ["Fourier"]), vs.load("heston")
    swaps = vs.SwapQuotes([0.25, 0.5, 1, 2], [0.17, 0.18, 0.195, 0.21])
    assert vs.fit(model, swaps).rmse == pytest.approx(vs.fit(whole, swaps).rmse, abs=1e-7)
    assert vs.greeks(model, PUT).greeks.delta == vs.greeks(whole, PUT).greeks.delta
    with pytest.raises(vs.InputError, match="MonteCarlo was left out"):
        vs.simulate(model, [1.0])
    with pytest.raises(vs.InputError, match="MonteCarlo was left out"):
        vs.price(model, vs.GammaSwap(1.0))


def test_the_command_line_takes_several_engines(tmp_path):
    target = tmp_path / "pricer.py"
    assert run("generate", "heston", "--engine", "fourier", "--engine", "pde", "-o", target).status == 0
    assert target.read_text("utf-8") == vs.generate(vs.load("heston"), engines=["pde", "fourier"])
    assert "@kernel" not in target.read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "engines", "message"),
    [("heston", ["furier"], "furier"), ("heston", [], "at least one"), ("swap_rate_lognormal", "pde", "swap-rate")],
)
def test_a_choice_that_cannot_be_met_is_refused(name, engines, message):
    with pytest.raises(vs.InputError, match=message):
        vs.generate(vs.load(name), engines=engines)


def test_every_kind_of_pricer_imports_the_stable_module_alone():
    curve = vs.variance_curve(vs.SwapQuotes([0.5, 1], [0.2, 0.21]))
    for model in (vs.load("black_scholes"), vs.load("swap_rate_lognormal").with_values(xi=curve)):
        nodes = ast.walk(ast.parse(vs.generate(model)))
        sources = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        assert {source for source in sources if source.startswith("volspec")} == {"volspec.runtime.generated"}
