"""The laws of jump sizes, one a file, under the names that a spec gives them."""

from .base import Law
from .discrete import Discrete
from .double_exponential import DoubleExponential
from .exponential import Exponential
from .gamma import Gamma
from .normal import Normal

LAWS: dict[str, type[Law]] = {law.name: law for law in (Normal, Exponential, DoubleExponential, Gamma, Discrete)}
