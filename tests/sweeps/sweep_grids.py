"""Hold the grids' stated errors against exact prices. The exit status is 1 if less than 99.9% are covered.

python tests/sweeps/sweep_grids.py --scale 2 --seed 100000 [FAMILY ...]
"""

import argparse
import sys
import time
import warnings
from dataclasses import dataclass, field

import grid_cases
import jump_grid_cases
import numpy as np

import volspec as vs
from volspec.errors import VolspecWarning

WANTED = 0.999
CASES = {
    "black_scholes": 300, "cev": 200, "barriers": 200, "americans": 1000, "exercise_dates": 400,
    "heston": 100, "schobel_zhu": 50, "variance": 50, "heston_barriers": 20, "swap_rates": 20,
    "merton": 200, "pure_jumps": 40, "jump_laws": 60, "kou": 100, "kou_barriers": 100, "jump_bermudans": 100,
    "jump_vix": 60, "bates": 40, "jumping_states": 45, "jump_variance": 25,
}  # fmt: skip


@dataclass
class Tally:
    """A price is covered if it is within its stated error, or came with a warning."""

    prices: int = 0
    warned: int = 0
    missed: int = 0
    ratios: list = field(default_factory=list)  # of the stated error to the true one, where that is known
    notes: list = field(default_factory=list)
    seconds: float = 0.0

    def add(self, case, engine, label):
        started = time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", VolspecWarning)
            try:
                result = case.price(engine)
            except vs.NumericalError as error:
                self.notes.append(f"{label}, {engine}: refused: {error}")
                return
        self.seconds += time.process_time() - started
        stated, true = np.ravel(result.error), np.ravel(abs(result.value - case.exact))
        self.prices += len(true)
        if any(issubclass(warning.category, VolspecWarning) for warning in caught):
            self.warned += len(true)
            return
        slack = np.ravel(case.slack)
        self.ratios += list(stated[true > slack] / true[true > slack])
        is_missed = true > stated + slack
        self.missed += int(is_missed.sum())
        if is_missed.any():
            self.notes.append(f"{label}, {engine}: off by {true[is_missed]}, stated {stated[is_missed]}; {case}")

    def __str__(self):
        warned, ratio = self.warned / self.prices, np.median(self.ratios)
        return f"{self.prices:7} {self.missed:7} {warned:7.1%} {ratio:7.1f} {self.seconds:8.1f}"


def random_grid(rng):
    """From the coarsest that is allowed to somewhat finer than the default's third."""
    ranges = ((4, 120), (9, 320), (9, 120))
    return vs.PDE(tuple(round(grid_cases.between(rng, low, high)) for low, high in ranges))


def sweep(family, seeds):
    """The tallies of the default and of grids that a user sets. A swap-rate model takes none of those."""
    default, given = Tally(), Tally()
    source = grid_cases if family in grid_cases.FAMILIES else jump_grid_cases
    for seed in seeds:
        case, label = source.draw(family, seed), f"{family} {seed}"
        default.add(case, vs.PDE(), label)
        if family != "swap_rates":
            given.add(case, random_grid(np.random.default_rng(seed)), label)
    return default, given


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(CASES))
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the number of cases")
    parser.add_argument("--seed", type=int, default=100_000)
    options, tallies = parser.parse_args(), []
    print(f"{'':24} prices  missed  warned   ratio  seconds")
    for family in options.families:
        count = max(round(options.scale * CASES[family]), 1)
        found = sweep(family, range(options.seed, options.seed + count))
        for kind, tally in zip(("default", "given"), found, strict=True):
            if tally.prices:
                print(f"{family:15} {kind:7} {tally}", *tally.notes, sep="\n    ", flush=True)
                tallies.append(tally)
    coverage = 1 - sum(tally.missed for tally in tallies) / sum(tally.prices for tally in tallies)
    print(f"covered: {coverage:.3%}")
    return int(coverage < WANTED)


if __name__ == "__main__":
    sys.exit(main())
