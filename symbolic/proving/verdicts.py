"""What a check returns."""

import enum
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any

import attrs
import sympy as sp

from ...errors import unknown
from ..expressions.printer import text


class Verdict(enum.StrEnum):
    """From best to worst. Each compares equal to its name in lower case."""

    PROVED = "proved"  # for all parameters in their ranges and assumptions
    CONDITIONAL = "conditional"  # at the spec's values, and wherever the condition holds
    UNKNOWN = "unknown"  # neither shown nor refuted in the time allowed
    REFUTED = "refuted"  # fails at the spec's values, for some state, time or maturity


@attrs.frozen
class Witness:
    """An exact point, with the spec's parameter values, at which `quantity` was confirmed to break the claim."""

    point: dict[str, sp.Expr]
    quantity: str
    value: float

    def __str__(self) -> str:
        where = ", ".join(f"{name} = {text(value)}" for name, value in self.point.items())
        return f"{self.quantity} = {self.value:.6g}" + (f" at {where}" if where else "")


@attrs.frozen
class CheckResult:
    """One check's verdict with its grounds. `reason` is the argument, the failure, or what was tried."""

    verdict: Verdict
    reason: str
    steps: tuple[str, ...] = ()
    condition: sp.Basic | None = None  # on the parameters: enough for the claim to hold
    witness: Witness | None = None
    residual: sp.Expr | None = None
    repair: str | None = None
    name: str = ""
    claim: str = ""

    @staticmethod
    def all_of(parts: Sequence["CheckResult"]) -> "CheckResult":
        """The verdict on a claim that is all of these: that of the worst part, with the steps of every part."""
        worst = max(parts, key=lambda part: list(Verdict).index(part.verdict))
        conditions = [part.condition for part in parts if part.verdict != Verdict.PROVED]
        return attrs.evolve(
            worst,
            steps=tuple(dict.fromkeys(step for part in parts for step in part.steps)),
            condition=sp.And(*conditions) if conditions and None not in conditions else None,
        )

    def provided(self, condition: sp.Basic) -> "CheckResult":
        """The same result, where its argument rested on a condition that the spec's values meet."""
        if self.verdict == Verdict.PROVED:
            return attrs.evolve(self, verdict=Verdict.CONDITIONAL, condition=condition)
        return self if self.condition is None else attrs.evolve(self, condition=self.condition & condition)

    def details(self) -> dict[str, str]:
        """The condition, residual, witness and repair, where there are any, as text."""
        condition = None if self.condition in (None, sp.true, sp.false) else text(self.condition)
        residual = None if self.residual is None else text(self.residual)
        found = {"condition": condition, "residual": residual, "witness": self.witness, "repair": self.repair}
        return {key: str(value) for key, value in found.items() if value is not None}

    def to_dict(self) -> dict[str, Any]:
        record = {"verdict": str(self.verdict), "claim": self.claim, "reason": self.reason, "steps": list(self.steps)}
        if self.witness is None:
            return record | self.details()
        point = {name: text(value) for name, value in self.witness.point.items()}
        return record | self.details() | {"witness": attrs.asdict(self.witness) | {"point": point}}

    def grounds(self) -> str:
        return self.reason + "".join(f"\n  {key}: {value}" for key, value in self.details().items())

    def explain(self) -> str:
        """The verdict with the steps of its argument."""
        return "\n".join([str(self), *(f"  {number}. {step}" for number, step in enumerate(self.steps, 1))])

    def __str__(self) -> str:
        return f"{self.name}: {self.verdict}. {self.grounds()}"


@attrs.frozen
class Fact:
    """Something true of the model that is neither a pass nor a failure: in words, and as a value to compute with."""

    statement: str
    value: Any

    def __str__(self) -> str:
        return self.statement


@attrs.frozen(repr=False)
class Report(Mapping[str, CheckResult]):
    """The checks that apply to a model, by name. `facts` come with a full check only."""

    model: str
    results: tuple[CheckResult, ...]
    facts: Mapping[str, Fact] = attrs.field(factory=dict, eq=False)

    @property
    def verdict(self) -> Verdict:
        """The worst of them."""
        return max((result.verdict for result in self.results), key=list(Verdict).index, default=Verdict.PROVED)

    def __getitem__(self, name: str) -> CheckResult:
        for result in self.results:
            if result.name == name:
                return result
        raise KeyError(f"{unknown('check', name, self)} (a check with nothing to check is left out)")

    def __iter__(self) -> Iterator[str]:
        return (result.name for result in self.results)

    def __len__(self) -> int:
        return len(self.results)

    def to_dict(self) -> dict[str, Any]:
        checks = {result.name: result.to_dict() for result in self.results}
        facts = {name: fact.statement for name, fact in self.facts.items()}
        return {"model": self.model, "verdict": str(self.verdict), "checks": checks, "facts": facts}

    def _repr_html_(self) -> str:
        colours = dict(zip(Verdict, ("#2da44e", "#218bff", "#bf8700", "#fa4549"), strict=True))
        rows = [(r.name, f'<b style="color: {colours[r.verdict]}">{r.verdict}</b>', r.grounds()) for r in self.results]
        rows += [(name, "", str(fact)) for name, fact in self.facts.items()]
        cell = '<td style="text-align: left; white-space: pre-wrap">'
        body = "".join(
            f"<tr>{cell}{escape(name)}</td>{cell}{mark}</td>{cell}{escape(why)}</td></tr>" for name, mark, why in rows
        )
        return f"<table><caption>{escape(self.model)}: {self.verdict}</caption>{body}</table>"

    def __repr__(self) -> str:
        facts = (f"{name}: {fact}" for name, fact in self.facts.items())
        return "\n".join([f"{self.model}: {self.verdict}", *map(str, self.results), *facts])
