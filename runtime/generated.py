"""All that a generated pricer imports from volspec.

Users keep their pricers, so every name here stays for ever, with the arguments that generated code passes to it.
Where each is defined may change. Add a name only when generated code needs it.

Of `vm`, the functions that kernels call are kept: exp, expm1, log, power, sin, cos, tan, sinh, cosh, tanh, normal_cdf,
minimum and maximum.
"""

from .market.knots import KnotCurve
from .market.variance import VarianceCurve
from .models.capabilities.equations import Coefficients, Curve, GaussianFactors, LogContract, SwapRate, Unavailable
from .models.capabilities.expansions import Separable
from .models.capabilities.grids import Grids, OperatorJump, StockOperator, VarianceOperator
from .models.capabilities.jumps import CountingProcess, JumpLaws, JumpMove, JumpSize
from .models.capabilities.simulation import Kernel, KernelJumps, Kernels, StockCoordinate
from .models.capabilities.transforms import (
    KnownTransform,
    Kummer,
    LocalShape,
    LocalVolatility,
    Riccati,
    RiccatiGradients,
    RiccatiJumps,
)
from .models.protocol import Equations, Guard, require_protocol
from .models.swap_rate import CompiledSwapRateModel
from .numerics import vecmath as vm
from .numerics.arrays import exp_difference, on_arrays
from .numerics.blocks import find_marked, load_block, put_back, set_aside, store_block, workspace
from .numerics.conditions import Condition
from .numerics.flows import flow, flow_covariance
from .numerics.jit import kernel
from .numerics.linear import linear_system
from .numerics.quadrature import integrate
from .numerics.random import BLOCK, draw
from .numerics.samplers import (
    MOST_JUMPS,
    chi_square,
    draw_uniform,
    new_jump_log,
    normal_quantile,
    note_jump,
    standard_gamma,
    too_many_jumps,
)
from .numerics.special import erf, gamma_function, kummer_damping, polygamma
from .pricer import CompiledModel

__all__ = [
    "BLOCK",
    "MOST_JUMPS",
    "Coefficients",
    "CompiledModel",
    "CompiledSwapRateModel",
    "Condition",
    "CountingProcess",
    "Curve",
    "Equations",
    "GaussianFactors",
    "Grids",
    "Guard",
    "JumpLaws",
    "JumpMove",
    "JumpSize",
    "Kernel",
    "KernelJumps",
    "Kernels",
    "KnotCurve",
    "KnownTransform",
    "Kummer",
    "LocalShape",
    "LocalVolatility",
    "LogContract",
    "OperatorJump",
    "Riccati",
    "RiccatiGradients",
    "RiccatiJumps",
    "Separable",
    "StockCoordinate",
    "StockOperator",
    "SwapRate",
    "Unavailable",
    "VarianceCurve",
    "VarianceOperator",
    "chi_square",
    "draw",
    "draw_uniform",
    "erf",
    "exp_difference",
    "find_marked",
    "flow",
    "flow_covariance",
    "gamma_function",
    "integrate",
    "kernel",
    "kummer_damping",
    "linear_system",
    "load_block",
    "new_jump_log",
    "normal_quantile",
    "note_jump",
    "on_arrays",
    "polygamma",
    "put_back",
    "require_protocol",
    "set_aside",
    "standard_gamma",
    "store_block",
    "too_many_jumps",
    "vm",
    "workspace",
]
