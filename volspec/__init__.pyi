from . import derive as derive
from .api import (
    assert_consistent as assert_consistent,
    check as check,
    compile as compile,
    fit as fit,
    generate as generate,
    load as load,
    price as price,
    save as save,
)
from .errors import (
    DerivationError as DerivationError,
    InconsistentModelError as InconsistentModelError,
    InputError as InputError,
    NumericalError as NumericalError,
    VolspecError as VolspecError,
    VolspecWarning as VolspecWarning,
)
from .runtime.compiled import CompiledModel as CompiledModel
from .runtime.engine import Result as Result
from .runtime.fitting import Fit as Fit
from .runtime.formula import Formula as Formula
from .runtime.market import Market as Market
from .runtime.montecarlo.engine import MonteCarlo as MonteCarlo
from .runtime.products.european import Call as Call, Put as Put
from .runtime.products.variance import (
    VarianceCall as VarianceCall,
    VariancePut as VariancePut,
    VarianceSwap as VarianceSwap,
    VolatilitySwap as VolatilitySwap,
)
from .runtime.quotes import SwapQuotes as SwapQuotes, read_quotes as read_quotes
from .symbolic.notation import (
    Model as Model,
    S as S,
    correlation as correlation,
    drivers as drivers,
    dt as dt,
    nonnegative as nonnegative,
    positive as positive,
    real as real,
    t as t,
    within as within,
    x as x,
)
from .symbolic.sampling import admissible_values as admissible_values
from .symbolic.specfile import from_toml as from_toml, to_toml as to_toml
from .symbolic.verdicts import (
    CheckResult as CheckResult,
    Fact as Fact,
    Report as Report,
    Verdict as Verdict,
    Witness as Witness,
)

__version__: str
