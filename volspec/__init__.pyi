from . import derive as derive
from .api import (
    assert_consistent as assert_consistent,
    check as check,
    compile as compile,
    density as density,
    generate as generate,
    implied_swap_rate as implied_swap_rate,
    load as load,
    load_curve as load_curve,
    price as price,
    save as save,
    simulate as simulate,
    to_latex as to_latex,
)
from .calibration import fit as fit
from .errors import (
    DerivationError as DerivationError,
    InconsistentModelError as InconsistentModelError,
    InputError as InputError,
    NumericalError as NumericalError,
    VolspecError as VolspecError,
    VolspecWarning as VolspecWarning,
)
from .hedging import (
    backtest as backtest,
    bucket_vega as bucket_vega,
    greeks as greeks,
    hedge as hedge,
    parameter_hedge as parameter_hedge,
)
from .history import fit_history as fit_history, load_history_fit as load_history_fit
from .runtime.arbitrage.kernels import MartingaleChain as MartingaleChain, martingale_chain as martingale_chain
from .runtime.arbitrage.repair import Repair as Repair, repair as repair
from .runtime.arbitrage.violations import Violation as Violation, find_arbitrage as find_arbitrage
from .runtime.calibration.history.result import FittedDay as FittedDay, HistoryFit as HistoryFit
from .runtime.calibration.result import Fit as Fit
from .runtime.engines.base import Greeks as Greeks, Result as Result
from .runtime.engines.expansions.engine import Expansion as Expansion
from .runtime.engines.formulas.engine import Formula as Formula
from .runtime.engines.fourier.engine import Fourier as Fourier
from .runtime.engines.montecarlo.engine import MonteCarlo as MonteCarlo
from .runtime.engines.montecarlo.scenarios import Scenarios as Scenarios
from .runtime.engines.pde.engine import PDE as PDE
from .runtime.engines.quadrature.engine import Quadrature as Quadrature
from .runtime.engines.swaprates.surface import (
    SwapRateVolatility as SwapRateVolatility,
    swap_rate_volatility as swap_rate_volatility,
)
from .runtime.hedging.backtest import Backtest as Backtest
from .runtime.hedging.parameters import ParameterHedge as ParameterHedge
from .runtime.hedging.swaps import Hedge as Hedge
from .runtime.market.bootstrap import bootstrap as bootstrap, bootstrap_cross_currency as bootstrap_cross_currency
from .runtime.market.discount import DiscountCurve as DiscountCurve
from .runtime.market.instruments import (
    FRA as FRA,
    BasisSwap as BasisSwap,
    Bond as Bond,
    CashFlows as CashFlows,
    CrossCurrencySwap as CrossCurrencySwap,
    Deposit as Deposit,
    RateSwap as RateSwap,
)
from .runtime.market.market import Market as Market
from .runtime.market.risk import BucketRisk as BucketRisk, bucket_risk as bucket_risk, jacobian_hedge as jacobian_hedge
from .runtime.market.variance import VarianceCurve as VarianceCurve
from .runtime.pricer import CompiledModel as CompiledModel
from .runtime.products.barriers import (
    DownAndInCall as DownAndInCall,
    DownAndInPut as DownAndInPut,
    DownAndOutCall as DownAndOutCall,
    DownAndOutPut as DownAndOutPut,
    UpAndInCall as UpAndInCall,
    UpAndInPut as UpAndInPut,
    UpAndOutCall as UpAndOutCall,
    UpAndOutPut as UpAndOutPut,
)
from .runtime.products.base import Product as Product
from .runtime.products.claims import Claim as Claim
from .runtime.products.cliquets import (
    Cliquet as Cliquet,
    MultiplicativeCliquet as MultiplicativeCliquet,
    Napoleon as Napoleon,
)
from .runtime.products.curve import (
    VarianceSwapCall as VarianceSwapCall,
    VarianceSwapPut as VarianceSwapPut,
    VixCall as VixCall,
    VixFuture as VixFuture,
    VixPut as VixPut,
)
from .runtime.products.custom import Payoff as Payoff
from .runtime.products.early import (
    AmericanCall as AmericanCall,
    AmericanPut as AmericanPut,
    BermudanCall as BermudanCall,
    BermudanPut as BermudanPut,
)
from .runtime.products.european import (
    Call as Call,
    DigitalCall as DigitalCall,
    DigitalPut as DigitalPut,
    EuropeanPayoff as EuropeanPayoff,
    ForwardStartCall as ForwardStartCall,
    ForwardStartPut as ForwardStartPut,
    Put as Put,
)
from .runtime.products.implied import implied_volatility as implied_volatility
from .runtime.products.paths import Paths as Paths
from .runtime.products.underlying import Underlying as Underlying
from .runtime.products.variance import (
    CorridorSwap as CorridorSwap,
    EntropySwap as EntropySwap,
    GammaSwap as GammaSwap,
    VarianceCall as VarianceCall,
    VariancePut as VariancePut,
    VarianceSwap as VarianceSwap,
    VolatilityCall as VolatilityCall,
    VolatilityPut as VolatilityPut,
    VolatilitySwap as VolatilitySwap,
)
from .runtime.quotes.from_swaps import variance_curve as variance_curve
from .runtime.quotes.realized import (
    ReplicationHistory as ReplicationHistory,
    realized_variance as realized_variance,
    replication_history as replication_history,
)
from .runtime.quotes.records import FutureQuotes as FutureQuotes, OptionQuotes as OptionQuotes, SwapQuotes as SwapQuotes
from .runtime.quotes.replication import (
    Replication as Replication,
    replicate as replicate,
    replication_weights as replication_weights,
)
from .runtime.readers.days import QuoteHistory as QuoteHistory, read_history as read_history
from .runtime.readers.rates import read_instruments as read_instruments
from .runtime.readers.reader import read_quotes as read_quotes
from .symbolic.proving.verdicts import (
    CheckResult as CheckResult,
    Fact as Fact,
    Report as Report,
    Verdict as Verdict,
    Witness as Witness,
)
from .symbolic.spec.notation import (
    Model as Model,
    S as S,
    SwapRateModel as SwapRateModel,
    correlation as correlation,
    drivers as drivers,
    dt as dt,
    laws as laws,
    mean as mean,
    nonnegative as nonnegative,
    positive as positive,
    real as real,
    t as t,
    within as within,
    x as x,
)
from .symbolic.spec.sampling import admissible_values as admissible_values
from .symbolic.spec.specfile import from_toml as from_toml, to_toml as to_toml

__version__: str
