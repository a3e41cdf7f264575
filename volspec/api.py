"""The functions that join the layers. Each imports a layer only when it needs it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, overload

from .errors import InputError, within_memory

if TYPE_CHECKING:
    from .runtime import pricer
    from .runtime.engines.base import Engine, Result
    from .runtime.engines.montecarlo.engine import MonteCarlo
    from .runtime.engines.montecarlo.scenarios import Scenarios
    from .runtime.market.market import Market
    from .runtime.models.compiled import CompiledModel
    from .runtime.models.swap_rate import CompiledSwapRateModel
    from .runtime.products.base import Product
    from .symbolic.proving.verdicts import Report
    from .symbolic.spec.model import Model, Spec
    from .symbolic.spec.swaprates import SwapRateModel

    Priceable = Spec | CompiledModel

FilePath = str | os.PathLike[str]


def load(source: FilePath) -> Any:
    """A `Model` or `SwapRateModel` from the catalogue, a `.toml` file, or a `.py` file, which is run."""
    from .loading import load_model

    return load_model(os.fspath(expect("source", source, str, os.PathLike)))


def load_curve(path: FilePath) -> Any:
    """A `VarianceCurve` or `DiscountCurve` that was saved."""
    from .runtime.market import discount, files, variance

    return files.load(path, {"variance": variance.VarianceCurve, "discount": discount.DiscountCurve})


def save(model: Spec, path: FilePath) -> None:
    """Write the model as TOML. The file is replaced whole or not at all."""
    from .runtime.support.storage import write_text
    from .symbolic.spec.specfile import to_toml

    if os.fspath(path).lower().endswith(".py"):
        raise InputError(f"{os.fspath(path)}: a spec is saved as TOML; end the name in .toml")
    write_text(path, to_toml(spec_of(model)))


def check(model: Spec, *, only: str | Iterable[str] | None = None, time_limit: float = 30.0) -> Report:
    """Prove or refute each check that applies, or those in `only`. Past `time_limit` seconds one is unknown."""
    from .symbolic import checks

    return checks.check(_checkable(model), only, time_limit)


def to_latex(model: Spec, *, time_limit: float = 30.0) -> str:
    """The equations, the ranges and each check's verdict with its argument, for a paper that uses amsmath."""
    from .symbolic import checks
    from .symbolic.spec import latex

    return latex.document(_checkable(model), checks.check(model, checks.CHECKS, time_limit))


def assert_consistent(model: Spec, *, for_all_values: bool = False, time_limit: float = 30.0) -> None:
    """For test suites: raise AssertionError, with the grounds, if a check is refuted or unknown.

    With `for_all_values`, a conditional verdict fails too.
    """
    from .symbolic import checks

    __tracebackhide__ = True
    passing = ("proved",) if for_all_values else ("proved", "conditional")
    results = checks.check(_checkable(model), checks.CHECKS, time_limit).values()
    if failures := [str(result) for result in results if result.verdict not in passing]:
        raise AssertionError("\n".join([f"{model.name} was not shown to be consistent", *failures]))


def generate(model: Spec, *, engines: str | Engine | Iterable[str | Engine | type[Engine]] | None = None) -> str:
    """The text of a Python module whose `model` can be priced and fitted without sympy.

    With `engines`, such as ["fourier", "pde"], the code for the others is left out, and they object.
    """
    from .codegen import module
    from .codegen.engines import wanted

    return module.generate(spec_of(model), wanted(engines))


@overload
def compile(model: Model | pricer.CompiledModel) -> pricer.CompiledModel: ...
@overload
def compile(model: SwapRateModel | CompiledSwapRateModel) -> CompiledSwapRateModel: ...
@overload
def compile(model: Priceable) -> CompiledModel: ...
def compile(model: Priceable) -> CompiledModel:
    """The generated code of a model with its values. `price` and `fit` do this themselves, through a cache."""
    from .runtime.models.compiled import CompiledModel

    if isinstance(model, CompiledModel):
        return model
    from .codegen.cache import compile_model

    return compile_model(spec_of(model))


@overload
def price(
    model: Priceable,
    product: Product,
    market: Market | None = ...,
    engine: Engine | None = ...,
    *,
    check: bool = ...,
    progress: Callable[[float], None] | None = ...,
) -> Result: ...
@overload
def price(
    model: Priceable,
    product: Sequence[Product],
    market: Market | None = ...,
    engine: Engine | None = ...,
    *,
    check: bool = ...,
    progress: Callable[[float], None] | None = ...,
) -> list[Result]: ...
def price(
    model: Priceable,
    product: Product | Sequence[Product],
    market: Market | None = None,
    engine: Engine | None = None,
    *,
    check: bool = True,
    progress: Callable[[float], None] | None = None,
) -> Result | list[Result]:
    """The discounted price of a product, or of each in a list, by `engine` or else the most exact that applies.

    A model that fails a check is refused unless `check` is False. `progress` is called with the share of work done.
    """
    from .runtime import pricing
    from .runtime.engines.base import Engine
    from .runtime.market.market import Market
    from .runtime.products.base import Product

    many = isinstance(product, list | tuple)
    given: Any = product if many else [product]
    products = [expect("product", item, Product) for item in given]
    market = Market() if market is None else expect("market", market, Market)
    engine = None if engine is None else expect("engine", engine, Engine)
    compiled = vetted(model, check, in_calendar_time=False)
    with within_memory("take fewer terms at once, or fewer paths or nodes"):
        results = pricing.price(compiled, products, market, engine, progress or (lambda share: None))
    results = [result.with_terms_of(item) for result, item in zip(results, products, strict=True)]
    return results if many else results[0]


def implied_swap_rate(model: SwapRateModel, price: Any, option: Product, market: Market | None = None) -> Any:
    """The variance swap volatility at which a swap-rate model gives the option that price. Carr and Sun, (20)."""
    from .runtime.engines.swaprates.implied import implied_swap_volatility
    from .runtime.market.market import Market
    from .symbolic.spec.swaprates import SwapRateModel

    compiled, market = compile(expect("model", model, SwapRateModel)), Market() if market is None else market
    return implied_swap_volatility(compiled, price, option, expect("market", market, Market))


def density(
    model: Model | CompiledModel, prices: Any, maturity: Any, market: Market | None = None, *, check: bool = True
) -> Result:
    """The density of the traded price at the maturity, for a model with a transform. The two broadcast."""
    from .runtime.engines.fourier.engine import Fourier
    from .runtime.products.european import Density

    return price(model, Density(prices, maturity), market, Fourier(), check=check)


def simulate(
    model: Model | CompiledModel,
    times: Any,
    market: Market | None = None,
    engine: MonteCarlo | None = None,
    *,
    maturities: Any = (0.0,),
    check: bool = True,
) -> Scenarios:
    """Paths of the stock, the states, integrated variance and the curve at `times`. 1,000 unless the engine says."""
    from .runtime.engines.montecarlo import scenarios
    from .runtime.engines.montecarlo.engine import MonteCarlo
    from .runtime.market.market import Market

    market = Market() if market is None else expect("market", market, Market)
    engine = MonteCarlo() if engine is None else expect("engine", engine, MonteCarlo)
    return scenarios.simulate(vetted(model, check), times, maturities, market, engine)


def vetted(model: Priceable, check: bool, in_calendar_time: bool = True) -> CompiledModel:
    """With the checker's verdicts at its own values, if that is possible and wanted.

    All but a price needs dynamics in calendar time, and this is where a model without them is refused.
    """
    import attrs

    from .runtime.models import guards
    from .runtime.models.capabilities.equations import Coefficients

    compiled = compile(model)
    if in_calendar_time and (lack := compiled.lacks(Coefficients)):
        raise InputError(f"{lack}; this needs a Model")
    if check and compiled is not model:
        from .codegen.cache import current_guards

        compiled = attrs.evolve(compiled, rechecked=tuple(current_guards(spec_of(model).process, compiled)))
    if check:
        guards.enforce(compiled)
    return compiled


def expect(name: str, value: Any, *kinds: type) -> Any:
    if not isinstance(value, kinds):
        given = f"the class {value.__name__}; call it" if isinstance(value, type) else f"a {type(value).__name__}"
        raise InputError(f"{name}: expected {' or '.join(kind.__name__ for kind in kinds)}, not {given}")
    return value


def spec_of(model: object) -> Spec:
    from .symbolic.spec.model import Model, Spec

    if isinstance(model, str):
        raise InputError(f"model: expected Model, not text; use volspec.load({model!r})")
    checked: Spec = model if isinstance(model, Spec) else expect("model", model, Model)
    return checked


def _checkable(model: object) -> Spec:
    """The checks take a fitted curve for a function within its range. It is refused here if it is none."""
    spec = spec_of(model)
    if spec.fitted_curves:
        from .codegen.parts.fitted import write_fitted_curves

        write_fitted_curves(spec)
    return spec


def symbolic_model(model: object) -> Model:
    from .symbolic.spec.model import Model

    if not isinstance(spec := spec_of(model), Model):
        raise InputError(f"{spec.name} is a swap-rate model, which has no equations to derive from; this needs a Model")
    return spec
