"""Check random specs, and hold each verdict against the judge's opinion. The exit status is 1 if anything is found.

python tests/sweeps/sweep_verdicts.py --count 3000 --seed 1
"""

import argparse
import collections
import multiprocessing
import sys
import time
import traceback
from dataclasses import dataclass, field

import sympy as sp
from random_specs import FAMILIES, draw
from with_jumps.judge import judge_of
from with_jumps.specs import WITH_JUMPS

import volspec as vs
from volspec.errors import InputError

CHECKS = ("hjm", "short_variance", "correlation", "nonnegative", "invariance", "curve_martingale", "stock_martingale")
VERDICTS = ("proved", "conditional", "refuted", "unknown")
TIME_LIMIT = 5  # for each check
PATIENCE = 300  # seconds for one spec, after which it has hung


@dataclass
class Outcome:
    """What became of one spec."""

    opinions: list = field(default_factory=list)  # of (check, verdict, the judge's answer)
    elsewhere: int = 0  # proofs and conditions that the judge confirmed at other values
    refused: bool = False
    findings: list = field(default_factory=list)
    seconds: float = 0.0


def examine(drawn):
    began = time.process_time()
    try:
        report = vs.check(vs.from_toml(drawn.toml), only=CHECKS, time_limit=TIME_LIMIT)
    except InputError:
        outcome = Outcome(refused=True)
    except Exception:
        outcome = Outcome(findings=[f"crash\n{traceback.format_exc(limit=-4)}"])
    else:
        outcome = compare(drawn, report)
    outcome.seconds = time.process_time() - began
    return outcome


def compare(drawn, report):
    outcome = Outcome()
    witnesses = [result.witness.point for result in report.values() if result.witness]
    suspects = [{name: str(sp.N(value, 50)) for name, value in point.items()} for point in witnesses if _finite(point)]
    judge = judge_of(drawn.toml, suspects=suspects)
    others = [(values, judge_of(drawn.toml, values)) for values in drawn.other_values]
    for check, result in report.items():
        answer = judge(check)
        outcome.opinions.append((check, str(result.verdict), answer))
        if result.verdict != "unknown" and answer == (result.verdict == "refuted"):
            outcome.findings.append(f"the judge finds the claim {str(answer).lower()}, but\n{result}")
            continue
        for values, other in others:
            if _promises(result, values) and not other.spec.is_limit:
                outcome.elsewhere += other(check) is True
                if other(check) is False:
                    outcome.findings.append(f"the judge finds the claim false at {values}, but\n{result}")
                    break
    return outcome


def _finite(point):
    return all(value.is_number and value.is_finite for value in point.values())


def _promises(result, values):
    """Whether the result says that the claim holds at these other values."""
    if result.verdict == "proved":
        return True
    if result.condition is None:
        return False
    symbols = result.condition.free_symbols
    try:
        return (
            result.condition.subs({s: sp.Rational(str(values[s.name])) for s in symbols if s.name in values}) == sp.true
        )
    except TypeError:  # the condition is undefined there
        return False


def outcomes(specs, jobs):
    """Each spec's outcome, in order. Other processes do the work, so that one that hangs can be ended."""
    waiting = collections.deque(specs)
    while waiting:
        with multiprocessing.Pool(jobs) as pool:
            for task in [pool.apply_async(examine, [drawn]) for drawn in waiting]:
                waiting.popleft()
                task.wait(PATIENCE)
                if not task.ready():
                    yield Outcome(findings=[f"no answer in {PATIENCE} s"])
                    break
                yield task.get()


def summary(found):
    """A table of verdicts, each with how many of them the judge could tell."""
    opinions = [opinion for outcome in found for opinion in outcome.opinions]
    given = collections.Counter((check, verdict) for check, verdict, _ in opinions)
    told = collections.Counter((check, verdict) for check, verdict, answer in opinions if answer is not None)
    lines = ["| check | " + " | ".join(VERDICTS) + " |", "|---" * (1 + len(VERDICTS)) + "|"]
    for check in CHECKS:
        cells = [f"{given[check, verdict]} ({told[check, verdict]})" for verdict in VERDICTS]
        lines.append(f"| `{check}` | " + " | ".join(cells) + " |")
    return "\n".join(
        [
            *lines,
            "",
            f"{len(found)} specs, of which {sum(outcome.refused for outcome in found)} were refused.",
            f"{given.total()} verdicts; the judge could tell {told.total()} (in brackets).",
            f"{sum(outcome.elsewhere for outcome in found)} proofs and conditions were confirmed at other values.",
            f"{sum(bool(outcome.findings) for outcome in found)} specs gave a contradiction, a crash or a hang.",
            f"{sum(outcome.seconds for outcome in found):.0f} s of CPU.",
        ]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=3000, help="how many specs to draw; repeats are checked once")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1, help="how many processes")
    parser.add_argument("--family", action="append", choices=list(FAMILIES), help="only this one; may be repeated")
    parser.add_argument("--untold", action="store_true", help="also print verdicts that the judge could not test")
    parser.add_argument("--jumps", action="store_true", help="the families with jumps, in place of the others")
    options = parser.parse_args()
    families = options.family or [name for name in FAMILIES if (name in WITH_JUMPS) == options.jumps]
    drawn = (draw(options.seed, index, families) for index in range(options.count))
    specs = list({each.toml: each for each in drawn}.values())
    found = []
    for each, outcome in zip(specs, outcomes(specs, options.jobs), strict=True):
        found.append(outcome)
        if outcome.findings:
            print(*(f"FOUND: {finding}" for finding in outcome.findings), each.toml, sep="\n", flush=True)
        untold = [
            f"{check} {verdict}"
            for check, verdict, answer in outcome.opinions
            if answer is None and verdict != "unknown"
        ]
        if options.untold and untold:
            print(f"UNTOLD: {', '.join(untold)}", each.toml, sep="\n", flush=True)
    print(summary(found))
    return int(any(outcome.findings for outcome in found))


if __name__ == "__main__":
    sys.exit(main())
