"""The laws of jump sizes, one a file, under the names that a spec gives them."""

from .base import Law
from .discrete import Discrete
from .double_exponential import DoubleExponential
from .exponential import Exponential
from .gamma import Gamma
from .normal import Normal


class laws:
    """The laws of jump sizes, as in `{J: laws.normal(mu, delta)}`. Arguments are sympy, numbers or text."""

    normal = Normal
    exponential = Exponential
    double_exponential = DoubleExponential
    gamma = Gamma
    discrete = Discrete


LAWS: dict[str, type[Law]] = {law.name: law for law in vars(laws).values() if isinstance(law, type)}
