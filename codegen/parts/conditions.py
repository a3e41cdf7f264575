"""Ranges, assumptions and the checker's verdicts as code, so that new values are tested without sympy."""

from collections.abc import Collection, Iterable

import sympy as sp

from ...symbolic.checks import check
from ...symbolic.dynamics.admissible import ROUNDING
from ...symbolic.expressions.printer import text
from ...symbolic.expressions.symbols import t
from ...symbolic.proving.verdicts import CheckResult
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
    return Group("(", [condition(r, names, rounded=True) for r in (*relations, *model.assumptions, *today)], ")")


def guard(result: CheckResult, model: Model, names: Names, starts: Collection[sp.Symbol] = ()) -> Group:
    """`starts` are the states whose values today enter the equations, through a mean. A condition may name others."""
    named = set() if result.condition is None else result.condition.free_symbols
    inputs = [*model.parameters, *(z for z in model.states if z in named or z in starts)]
    values = {symbol.name: model.values[symbol.name] for symbol in inputs}
    arguments: list[str | Group] = [*map(ascii, (result.name, str(result.verdict), result.grounds(), values))]
    these_values = sp.And(*(sp.Eq(symbol, model.point[symbol]) for symbol in inputs))
    is_about_a_drift = result.name == "stock_martingale" and result.residual is not None  # of a written compensator
    is_identity = result.name in _IDENTITIES or is_about_a_drift
    if result.condition is not None and (result.condition != these_values or is_identity):
        arguments.append(condition(result.condition, names))
    if is_about_a_drift:
        arguments.append("is_about_a_drift=True")
    return call("Guard", *arguments)


def condition(relation: sp.Basic, names: Names, rounded: bool = False) -> Group:
    symbols = sorted(relation.free_symbols, key=str)
    show, arguments = ExactPrinter(names), ", ".join(names[symbol] for symbol in symbols)
    if isinstance(relation, sp.Eq):
        margin = relation.lhs - relation.rhs
        test = _is_zero_but_for_rounding(margin) if rounded else relation
    else:
        margin, test = _margin(relation.to_nnf(simplify=False)), relation
    record = call(
        "Condition",
        ascii(text(relation)),
        ascii(tuple(symbol.name for symbol in symbols)),
        f"lambda {arguments}: {show(test)}",
        f"lambda {arguments}: {show(margin)}",
    )
    return record.with_item("is_equation=True") if isinstance(relation, sp.Eq) else record


def _is_zero_but_for_rounding(total: sp.Expr) -> sp.Basic:
    sizes = [sp.Abs(term, evaluate=False) for term in sp.Add.make_args(total)]
    return sp.Le(sp.Abs(total, evaluate=False), ROUNDING * sp.Add(*sizes), evaluate=False)


def _margin(claim: sp.Basic) -> sp.Expr:
    """Positive where the claim holds, and negative where it fails."""
    if isinstance(claim, sp.And):
        return sp.Min(*map(_margin, claim.args), evaluate=False)
    if isinstance(claim, sp.Or):
        return sp.Max(*map(_margin, claim.args), evaluate=False)
    if isinstance(claim, sp.Eq | sp.Ne):
        gap = sp.Abs(claim.lhs - claim.rhs, evaluate=False)
        return gap if isinstance(claim, sp.Ne) else -gap
    if isinstance(claim, sp.Rel):
        return claim.gts - claim.lts
    return sp.S.One if claim else sp.S.NegativeOne
