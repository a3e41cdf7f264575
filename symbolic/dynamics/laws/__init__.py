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


LAWS: dict[str, type[Law]] = {name: law for name, law in vars(laws).items() if not name.startswith("_")}
