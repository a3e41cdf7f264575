"""Random claims on the VIX against scipy's integrals: is the stated error of `Quadrature` kept?

python tests/sweeps/sweep_quadrature.py [CASES [FAMILY...]]
"""

import collections
import sys
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

from gaussian_cases import FAMILIES, compared

ORACLE_ERROR = 1e-11


def main(cases, families):
    warnings.simplefilter("ignore")
    broken = 0
    for family in families:
        rows = collections.defaultdict(list)
        for seed in range(cases):
            for kind, result, exact in compared(family, seed):
                miss = abs(result.value - exact)
                rows[kind].append((miss, result.error, miss / (result.error + ORACLE_ERROR)))
                if miss > result.error + ORACLE_ERROR:
                    broken += 1
                    print(f"  {family} {kind}, seed {seed}: off by {miss:.1e}, stated {result.error:.1e}")
        for kind, found in rows.items():
            miss, stated, ratio = map(max, zip(*found, strict=True))
            print(
                f"{family:8} {kind:8} worst miss {miss:.0e}, stated error {stated:.0e}, ratio {ratio:.2f}", flush=True
            )
    return broken > 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 100, sys.argv[2:] or FAMILIES))
