"""Safe Python names for symbols. A user's name reaches generated code only through here or `repr`."""

import keyword
import re
import unicodedata
from collections.abc import Iterable

import sympy as sp

# Every name that generated functions use besides the symbols.
_TAKEN = {
    *("np", "math", "vm", "Fraction", "abs", "min", "max", "range", "len", "z", "p", "coordinates"),
    *("erf", "kummer_damping", "exp_difference", "integrate", "curve", "curve_gradient", "moving_jumps"),
    *("flow", "flow_covariance", "mean_generator", "gaussian_generator", "gaussian_noise"),
    *("paths", "table", "slots", "recorded", "noise", "work", "words", "block", "step", "slot", "count", "i", "k"),
    *("BLOCK", "draw", "chi_square", "fitted"),
}


class Names:
    def __init__(self, symbols: Iterable[sp.Symbol]) -> None:
        self._names: dict[sp.Symbol, str] = {}
        self._used = {*_TAKEN, *keyword.kwlist}
        for symbol in symbols:
            self[symbol]

    def __getitem__(self, symbol: sp.Symbol) -> str:
        if symbol not in self._names:
            name = "".join(map(_spelt, symbol.name)).strip("_")
            name = name if re.match("[A-Za-z]", name) else f"n{name}"
            while name in self._used:
                name += "_"
            self._names[symbol] = name
            self._used.add(name)
        return self._names[symbol]

    def copy(self) -> "Names":
        """For one function: its temporaries need not differ from another function's."""
        return Names(self._names)


def _spelt(letter: str) -> str:
    """ρ is rho."""
    if letter.isascii():
        return letter if letter.isalnum() else "_"
    return re.sub("[^a-z]", "", unicodedata.name(letter, "u").split()[-1].lower())
