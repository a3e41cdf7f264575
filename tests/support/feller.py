"""Whether a diffusion on a line has a solution that stays in its range, by numbers alone.

`coefficients(z)` gives the drift and the variance rate. Answers are True, False, or None for "cannot tell".
"""

import itertools

from numeric_spec import TINY, attempt, mp

DEPTHS = range(16, 81, 4)  # the logarithm of the distance from a finite end, or towards an infinite one
NEAR, NEARER = mp.mpf("1e-16"), mp.mpf("1e-32")
_DISTANCES = {depth: mp.exp(depth) for depth in DEPTHS}


def all_of(answers):
    result = True
    for answer in answers:
        if answer is False:
            return False
        if answer is None:
            result = None
    return result


def toward(end, depth):
    return end.at - end.outward / _DISTANCES[depth] if mp.isfinite(end.at) else end.outward * _DISTANCES[depth]


def reached(coefficients, end):
    """Feller's test. In the coordinate w = depth, with drift b and variance rate a, the end is reached if and only if
    the integral of q is finite, where q' = (2 - 2 b q)/a. Each step solves that exactly with a and b held fixed."""
    step, q, tail = DEPTHS.step, mp.zero, []
    for depth in DEPTHS:
        z = toward(end, depth)
        drift, variance = coefficients(z)
        if mp.isfinite(end.at):
            distance, bend = abs(z - end.at), 1
        else:
            distance, bend = abs(z), -1
        a = variance / distance**2
        b = end.outward * drift / distance + bend * a / 2
        if abs(b) * step >= 1000 * a:  # the drift alone matters
            q = 1 / b if b > 0 else mp.inf
        elif abs(b) < TINY * a:
            q += 2 * step / a
        else:
            q += (q - 1 / b) * mp.expm1(-2 * b * step / a) if mp.isfinite(q) else 0
        tail.append(q)
    if mp.isinf(q):
        return False if all(map(mp.isinf, tail[-4:])) and b <= 0 else None
    if any(map(mp.isinf, tail[-5:])):
        return None
    ratios = [later / earlier for earlier, later in itertools.pairwise(tail[-5:])]
    if min(ratios) > 1 - 1e-6:
        return False
    return True if max(ratios) < 0.8 else None


def order(function, at, side):
    """The power p with which |function| behaves like distance**p on one side of a place; infinite if it is zero."""
    near, nearer = (abs(function(at + side * distance)) for distance in (NEAR, NEARER))
    if not near or not nearer:
        return float("inf")
    return round(float(mp.log(nearer / near) / mp.log(NEARER / NEAR)), 2)


def bounded(function, at, side):
    return abs(function(at + side * NEARER)) <= 1.01 * abs(function(at + side * NEAR)) + 1e-3


def _close(first, second):
    return all(abs(a - b) < 1e-6 for a, b in zip(first, second, strict=True))


def holds_at_end(coefficients, end, absorbs):
    if not end.closed:
        is_reached = reached(coefficients, end)
        return None if is_reached is None else not is_reached
    beside = coefficients(end.at - end.outward * NEARER)
    if absorbs:
        return True
    there = attempt(coefficients, end.at)
    if there is None or max(map(abs, there)) > 1e12:
        return True if reached(coefficients, end) is False else None
    if not _close(there, beside):
        return None
    drift, variance = there
    return bool(variance < TINY and drift * end.outward < 1e-15)


def passes(coefficients, edge):
    """Whether a solution can go on from a place inside the range, where the coefficients may jump."""
    there = attempt(coefficients, edge)
    beside = {side: coefficients(edge + side * NEARER) for side in (-1, 1)}
    if there is None:
        return None
    if all(_close(there, each) for each in beside.values()):
        return True  # Skorokhod
    if not all(bounded(lambda z: sum(map(abs, coefficients(z))), edge, side) for side in beside):
        return None
    drift, variance = there
    if not drift and not variance:
        return True  # it may stay there
    noisy = {side for side, (_, rate) in beside.items() if rate > 1e-9}
    quiet = {side for side, (_, rate) in beside.items() if not rate}
    if len(noisy) == 2:
        return True  # Engelbert and Schmidt, with Girsanov
    if not any(push for push, _ in [there, *beside.values()]):  # Engelbert and Schmidt: is 1/variance integrable?
        return all(order(lambda z: coefficients(z)[1], edge, side) < 1 for side in beside)
    if any(beside[side][0] * side > 1e-9 for side in quiet):
        return True  # it leaves at once, on a side without noise
    if any(beside[side][0] * side > 0 for side in quiet):
        return None
    # It cannot enter a quiet side. Nor can it rest at the edge, unless the noise stops there and the drift reflects it.
    if len(quiet) == 2:
        return False
    if quiet and noisy:
        return bool(not variance and drift * noisy.pop() > 0)
    return None
