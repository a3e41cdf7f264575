"""The drivers exist: their correlation matrix is positive semi-definite."""

import itertools
from collections.abc import Iterator

import sympy as sp

from ..algebra.forms import factored, tidy
from ..arguments.argument import decide, fails, find_witness, holds
from ..arguments.coefficients import undefined, where_defined
from ..arguments.inquiry import Check, Inquiry, Reads
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.printer import text
from ..proving.cases import Case, UndecidedError
from ..proving.verdicts import CheckResult
from ..spec.model import Model
from ..spec.regions import region_of

_MOST_FOR_MINORS = 6  # drivers; n of them have 2**n principal minors

Matrix = dict[tuple[int, int], sp.Expr]


def _run(model: Model, inquiry: Inquiry) -> CheckResult:
    return decide(model, _argue) if model.correlations else holds("The drivers are independent.")


def _argue(case: Case, model: Model) -> CheckResult:
    matrix = model.motion.correlation
    if inside := where_defined(case, model, list(matrix)):
        case = inside
    elif broken := undefined(case, model, list(matrix), region_of(model)):
        return broken
    for block in matrix.connected_components():
        for drivers, minor in _unproved_minors(case, model, {(j, k): matrix[j, k] for j in block for k in block}, []):
            names = ", ".join(model.drivers[j].motion for j in sorted(drivers))
            quantity = f"the determinant for {names}"
            if witness := find_witness(case, model, region_of(model), quantity, minor, [-1]):
                return fails(
                    f"No Brownian motions {names} have these correlations: a principal minor is negative.", witness
                )
            raise UndecidedError(f"{quantity}, {text(minor)}, was not shown to be at least zero")
    return holds("No pivot of its Cholesky factorisation is negative.")


def _unproved_minors(
    case: Case, model: Model, rest: Matrix, done: list[int], product: sp.Expr = sp.S.One
) -> Iterator[tuple[list[int], sp.Expr]]:
    """`rest` is the Schur complement of the drivers `done`, whose own determinant, `product`, is positive."""
    rows = sorted({j for j, _ in rest})

    def simplicity(j: int) -> int:
        return sum(sp.count_ops(rest[j, k]) - 2 * (rest[j, k] != 0) for k in rows)

    def positive_pivot() -> int | None:
        trials = itertools.product((case.unsplit(), case), sorted(rows, key=simplicity))
        return next((j for sure, j in trials if sure.holds(rest[j, j] > 0)), None)

    first = positive_pivot() if len(rows) > 1 else None
    if first is not None:
        pivot = rest[first, first]
        if pivot != 1:
            case.note(f"The pivot of {model.drivers[first].motion}, {text(tidy(pivot))}, is positive.")
        smaller: Matrix = {}
        for a, b in itertools.combinations_with_replacement([k for k in rows if k != first], 2):
            smaller[a, b] = smaller[b, a] = factored(rest[a, b] - rest[a, first] * rest[first, b] / pivot, case.region)
        yield from _unproved_minors(case, model, smaller, [*done, first], product * pivot)
        return
    # No pivot is positive throughout. Singular matrices take every principal minor.
    rows = [j for j in rows if any(rest[j, k] != 0 for k in rows)]
    for size in range(1, len(rows) + 1):
        if size > 2 and all(case.holds(sp.Eq(rest[j, j], 0)) for j in rows):
            return  # with the minors of size 2, all entries are zero
        if size > 2 and len(rows) > _MOST_FOR_MINORS:
            raise UndecidedError("the matrix is too large for a test of all its principal minors")
        for chosen in itertools.combinations(rows, size):
            minor = sp.Matrix([[rest[j, k] for k in chosen] for j in chosen]).det(method="berkowitz")
            if not case.holds(minor >= 0):
                yield [*done, *chosen], product * minor
            elif size == 1:
                case.note(f"The pivot of {model.drivers[chosen[0]].motion}, {text(tidy(minor))}, is not negative.")


CHECK = Check(
    name="correlation",
    claim="the correlation matrix is positive semi-definite",
    sound_for=JUMP_DIFFUSIONS,
    reads=Reads.CORRELATIONS,
    is_about_paths=False,
    applies=lambda model: True,
    run=_run,
)
