"""Ranges, assumptions and the checker's verdicts as code, so that new values are tested without sympy."""

from collections.abc import Iterable

import sympy as sp

from ...symbolic.checks import check
from ...symbolic.expressions.printer import text
from ...symbolic.expressions.symbols import t
from ...symbolic.proving.verdicts import CheckResult
from ...symbolic.spec.admissible import ROUNDING
from ...symbolic.spec.model import Model
from ..writing.names import Names
from ..writing.printers import ExactPrinter
from ..writing.tree import Group, call

TIME_LIMIT = 10.0  # seconds for each check on the way to a price
_IDENTITIES = ("hjm", "short_variance")  # these do fail at other values, where another check is merely not shown


def verdicts(model: Model, names: Iterable[str]) -> list[CheckResult]:
    """The checks, on the way to a price."""
    return list(check(model, names, TIME_LIMIT).values())


def constraints(model: Model, names: Names, with_states: bool = True) -> Group:
    declared = (*model.parameters.items(), *(model.states.items() if with_states else ()))
    relations = [bound for symbol, entry in declared for bound in entry.range.relations(symbol)]
    today = [relation.xreplace({t: sp.S.Zero}) for relation in model.domain]
    return Group("(", [condition(r, names, rounded=True) for r in (*relations, *model.assume, *today)], ")")


def guard(result: CheckResult, model: Model, names: Names) -> Group:
    values = {symbol.name: entry.value for symbol, entry in model.parameters.items()}
    arguments: list[str | Group] = [*map(ascii, (result.name, str(result.verdict), result.grounds(), values))]
    these_values = sp.And(*(sp.Eq(symbol, value) for symbol, value in model.parameter_point.items()))
    if result.condition is not None and (result.condition != these_values or result.name in _IDENTITIES):
        arguments.append(condition(result.condition, names))
    return call("Guard", *arguments)


def condition(relation: sp.Basic, names: Names, rounded: bool = False) -> Group:
    symbols = sorted(relation.free_symbols, key=str)
    show, arguments = ExactPrinter(names), ", ".join(names[symbol] for symbol in symbols)
    is_equation, test = isinstance(relation, sp.Eq), relation
    if is_equation and rounded:
        terms = sp.Add.make_args(relation.lhs - relation.rhs)
        sizes = [sp.Abs(term, evaluate=False) for term in (sp.Add(*terms), *terms)]
        test = sp.Le(sizes[0], ROUNDING * sp.Add(*sizes[1:]), evaluate=False)
    margin = relation.lhs - relation.rhs if is_equation else _margin(relation.to_nnf(simplify=False))
    return call(
        "Condition",
        ascii(text(relation)),
        ascii(tuple(symbol.name for symbol in symbols)),
        *(f"lambda {arguments}: {show(body)}" for body in (test, margin)),
        *["is_equation=True"] * is_equation,
    )


def _margin(claim: sp.Basic) -> sp.Expr:
    if isinstance(claim, sp.And | sp.Or):
        return (sp.Min if isinstance(claim, sp.And) else sp.Max)(*map(_margin, claim.args), evaluate=False)
    if isinstance(claim, sp.Eq | sp.Ne):
        return sp.Abs(claim.lhs - claim.rhs, evaluate=False) * (1 if isinstance(claim, sp.Ne) else -1)
    return claim.gts - claim.lts if isinstance(claim, sp.Rel) else sp.Integer(1 if claim else -1)
