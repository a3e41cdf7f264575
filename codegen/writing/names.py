"""Python names for symbols and for the values computed from them. A user's name becomes code only through here."""

import itertools
import keyword
import re
import unicodedata
from collections.abc import Iterable

import sympy as sp

from ...symbolic.algebra.exponentials import ExpDifference

# Every name that generated functions use besides the symbols.
_TAKEN = {
    *("np", "math", "vm", "Fraction", "abs", "min", "max", "range", "len", "z", "p", "coordinates"),
    *("erf", "kummer_damping", "exp_difference", "integrate", "curve", "curve_gradient", "curve_moving_jumps"),
    *("log_curve", "log_curve_gradient", "log_curve_moving_jumps"),
    *("flow", "flow_covariance", "mean_generator", "gaussian_generator", "gaussian_noise"),
    *("paths", "table", "slots", "recorded", "noise", "work", "words", "block", "step", "first", "count"),
    *("BLOCK", "ASIDE", "advance", "workspace", "load_block", "store_block", "set_aside", "put_back"),
    *("gamma_function", "polygamma"),
    *("chances", "jump_log", "new_jump_log", "note_jump", "find_marked", "MOST_JUMPS", "too_many_jumps"),
    *("draw_uniform", "normal_quantile", "standard_gamma"),
    *("i", "k", "draw", "chi_square", "fitted", "linear_system"),
}
_LONGEST = 30  # letters, of a name that spells out a formula
_DEEPEST = 4  # levels of such a formula
_MULTIPLES = {sp.S.One: "", sp.S.Half: "half", sp.Integer(2): "twice", sp.Rational(1, 4): "quarter"}
_POWERS = {sp.S.One: "{}", sp.S.Half: "sqrt_{}", sp.Integer(2): "{}_squared", sp.Integer(3): "{}_cubed"}
_NUMBERS = {sp.S.Zero: "zero", sp.S.One: "one"}
_RELATIONS = {"<": "below", "<=": "at_most", ">": "above", ">=": "at_least", "==": "is", "!=": "is_not"}


class Names:
    """Gives each symbol a name of its own, as near to the wanted one as Python allows."""

    def __init__(self, symbols: Iterable[sp.Symbol]) -> None:
        self._names: dict[sp.Symbol, str] = {}
        self._used = {*_TAKEN, *keyword.kwlist}
        for symbol in symbols:
            self[symbol]

    def __getitem__(self, symbol: sp.Symbol) -> str:
        if symbol not in self._names:
            self._names[symbol] = self.fresh(symbol.name)
        return self._names[symbol]

    def fresh(self, wanted: str) -> str:
        """A name that nothing else has or will get."""
        name = identifier(wanted)
        candidates = itertools.chain([name, f"{name}_"], (f"{name}_{number}" for number in itertools.count(2)))
        name = next(candidate for candidate in candidates if candidate not in self._used)
        self._used.add(name)
        return name

    def call_by_value(self, symbol: sp.Symbol, value: sp.Basic) -> None:
        """Name a symbol that stands for `value` by what that is."""
        self._names[symbol] = self.fresh(spelt_out(value, self) or self._outline(value))

    def copy(self) -> "Names":
        """For one function: its temporaries need not differ from another function's."""
        twin = Names([])
        twin._names, twin._used = dict(self._names), set(self._used)
        return twin

    def _outline(self, value: sp.Basic) -> str:
        """For a long formula: its outermost operation and its shortest ingredients, as in sum_in_c_kappa."""
        operations = {sp.Add: "sum", sp.Mul: "product", sp.Pow: "power", sp.Piecewise: "cases"}
        operation = operations.get(value.func, _function_name(value) if isinstance(value, sp.Expr) else "test")
        if value.is_Pow and value.exp == sp.S.Half:
            operation = "root"
        symbols = sorted(value.free_symbols, key=sp.default_sort_key)
        ingredients = sorted((self[symbol] for symbol in symbols), key=len)
        name = f"{operation}_in"
        for ingredient in ingredients:
            if len(name) + len(ingredient) < _LONGEST:
                name += f"_{ingredient}"
        return name.removesuffix("_in")


def identifier(text: str) -> str:
    """ASCII letters, digits and underscores, with a letter first."""
    name = "".join(map(_spelt, text)).strip("_")
    return name if re.match("[A-Za-z]", name) else f"n{name}"


def _spelt(letter: str) -> str:
    """ρ is rho."""
    if letter.isascii():
        return letter if letter.isalnum() else "_"
    return re.sub("[^a-z]", "", unicodedata.name(letter, "u").split()[-1].lower())


class _TooLongError(Exception):
    pass


def spelt_out(value: sp.Basic, names: Names | None = None) -> str | None:
    """A short formula in words, such as sqrt_v or half_nu_squared. None for a long one."""

    def words(expr: sp.Basic, depth: int) -> str:
        if expr.is_Symbol:
            return str(expr.name) if names is None else names[expr]
        if expr in _NUMBERS:
            return _NUMBERS[expr]
        if depth > _DEEPEST or not expr.args or isinstance(expr, sp.Piecewise):
            raise _TooLongError
        if expr.is_Mul or expr.is_Pow:
            return product(expr, depth + 1)
        if expr.is_Add:
            terms = [words(term, depth + 1) for term in expr.args]
            terms.sort(key=lambda term: (term.startswith("minus_"), term))
            return "_plus_".join(terms).replace("_plus_minus_", "_minus_")
        if isinstance(expr, sp.Rel):
            return f"{words(expr.lhs, depth + 1)}_{_RELATIONS[expr.rel_op]}_{words(expr.rhs, depth + 1)}"
        if isinstance(expr, sp.exp) and expr.args[0].as_coeff_Mul()[0] < 0:
            return f"decay_{words(-expr.args[0], depth)}"
        if isinstance(expr, ExpDifference) and len(expr.args) == 3 and 0 in expr.args[1:]:
            time, *rates = expr.args  # (exp(rate*time) - 1)/rate
            return f"{words(sp.exp(sp.Add(*rates) * time), depth)}_integral"
        arguments = [words(argument, depth + 1) for argument in expr.args if not argument.is_number]
        return "_".join([_function_name(expr), *arguments])

    def product(expr: sp.Expr, depth: int) -> str:
        multiple, rest = expr.as_coeff_Mul()
        above, below = [], []
        for factor in sp.Mul.make_args(rest):
            base, exponent = factor.args if factor.is_Pow else (factor, sp.S.One)
            if not exponent.is_Rational:
                above.append(f"{words(base, depth)}_to_{words(exponent, depth)}")
            elif exponent > 0:
                above.append(_POWERS.get(exponent, "{}_power").format(words(base, depth)))
            else:
                below.append(_POWERS.get(-exponent, "{}_power").format(words(base, depth)))
        parts = ["minus" if multiple < 0 else "", _MULTIPLES.get(abs(multiple), "scaled"), *sorted(above)]
        if below:
            parts += ["over" if above else "inverse", *sorted(below)]
        return "_".join(filter(None, parts))

    try:
        name = words(value, 0)
    except _TooLongError:
        return None
    return name if len(name) <= _LONGEST else None


def _function_name(expr: sp.Basic) -> str:
    """ExpDifference is exp_difference. A declared function goes by its own name, with a d for each derivative."""
    if hasattr(expr, "function") and hasattr(expr, "order"):
        return "d" * int(expr.order) + str(expr.function)
    return re.sub("(?<=[a-z])(?=[A-Z])", "_", type(expr).__name__).lower()
