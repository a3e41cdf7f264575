"""Whether a chain's options are European or American."""

import functools
import re
from collections import Counter

import attrs
import numpy as np

from ....errors import InputError
from ...support.types import Array
from ..columns.layouts import Exercise
from ..columns.sheet import Sheet
from . import american_parity, parity
from .legs import Findings, heading

# The roots of European options on indices and coins. Options on the S&P 100 are American as OEX and European as XEO.
_EUROPEAN_ROOTS = re.compile(
    r"(spx|spxw|spxq|spxpm|gspc|xsp|xspam|nanos|spesg|speqx|xeo|ndx|ndxp|nqx|xnd|mnx|rut|rutw|mrut|rui|djx|dji|vix|vixw"
    r"|mxea|mxef|mxwld|mxacw|mxusa|sox|osx|xau|hgx|bkx|uty|cbtx|mbtx|dax|odax|sx5e|oesx|estx50|ukx|ftse|smi|osmi|cac|aex"
    r"|nky|n225|hsi|xjo|kospi\w*|\w*nifty\w*|sensex|bankex|btc|eth|\w+_usd[ct])\d?"
)
LOWEST_RATE = -0.01  # no currency has paid less
_CLEARLY_POSITIVE = 0.005
_BETTER_FIT = 3.0  # how many times closer to parity the pairs must lie, to overrule a root


@attrs.define(eq=False, slots=False)
class Evidence:
    """What calls and puts say of the rate, in either style."""

    years: Array
    pairs: list[parity.Pairs | None]
    spot: float | None

    @functools.cached_property
    def european(self) -> parity.Rates | None:
        return parity.rates(self.years, self.pairs)

    @functools.cached_property
    def american(self) -> american_parity.RateFit:
        return american_parity.fitted_rate(self.years, self.pairs, self.spot)


def exercise_of(sheet: Sheet, evidence: Evidence, findings: Findings) -> Exercise:
    """From the user, a column or the layout; else from the root or the prices."""
    if (stated := _stated(sheet)) is not None:
        return stated
    root = _root(sheet)
    if sheet.reading.underlying == "vix" or _EUROPEAN_ROOTS.fullmatch(root):
        return Exercise.EUROPEAN
    rate, error = evidence.european.typical() if evidence.european else (0.0, np.inf)
    if root:
        if evidence.european and rate - 3 * error > _CLEARLY_POSITIVE:
            misfit = american_parity.european_misfit(evidence.pairs, evidence.european.discounts())
            if _BETTER_FIT * misfit < evidence.american.misfit:
                findings.notes.append(
                    f"the prices of {root.upper()} keep put-call parity, so they are taken as European"
                )
                return Exercise.EUROPEAN
        findings.notes.append(f"options on {root.upper()} are taken to be American; --exercise sets the style")
        return Exercise.AMERICAN
    if evidence.european and rate < LOWEST_RATE and (rate + 3 * error < 0 or _are_all_too_low(evidence.european)):
        findings.warnings.append(
            f"put-call parity gives a rate of {rate:.1%}, so the options are taken to be American; "
            "--exercise sets the style"
        )
        return Exercise.AMERICAN
    return Exercise.EUROPEAN


def _are_all_too_low(rates: parity.Rates) -> bool:
    """Early exercise bends the line of parity, which inflates each error. Noise would not push most rates one way."""
    values = rates.values[np.isfinite(rates.errors)]
    return len(values) >= 3 and bool(np.mean(values < LOWEST_RATE) >= 0.8)


def _stated(sheet: Sheet) -> Exercise | None:
    if sheet.reading.exercise is not None:
        return Exercise(sheet.reading.exercise)
    if "exercise" not in sheet:
        return sheet.layout.exercise
    cells = Counter(sheet.each("exercise", str))
    styles = {style for style in Exercise for cell in cells if cell and style.value.startswith(cell)}
    if len(styles) > 1:
        raise InputError(
            "some options are American and some European; "
            f"pick one style with --where {heading(sheet, 'exercise')}={cells.most_common(1)[0][0]}"
        )
    return styles.pop() if styles else sheet.layout.exercise


def _root(sheet: Sheet) -> str:
    """The commonest, or nothing. A vendor's number for a security is no root."""
    names = [contract.root for contract in sheet.contracts if contract]
    for role in ("root", "ticker"):
        if not names and role in sheet:
            names = [name for name in sheet.each(role, str) if re.search("[a-z]", name)]
    if not names:
        return ""
    name = Counter(names).most_common(1)[0][0]
    return "" if name.endswith(" index") else re.split(r"[ .-]", name.removeprefix("i:").lstrip("^$._"))[0]
