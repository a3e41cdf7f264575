"""The search for the values that fit. Buehler (2006b), chapter 7.

A `Target` is a set of quotes with its pricer. The residuals are the targets' errors in volatility, times the roots of
their weights, then the `combinations` that keep a function smooth, and then one for each penalised move.
A `Stage` is one solution for some of the values.
"""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ...errors import InputError
from ..engines.montecarlo.engine import MonteCarlo
from ..models.capabilities.equations import Accrual, Coefficients, Curve
from ..models.compiled import CompiledModel
from ..models.space import Space
from ..numerics.conditions import Condition
from ..support.types import Array
from .knots import Combination
from .leastsquares import Problem, Solution, Stop
from .paths import USUAL_PATHS
from .pricers import Nudge, Pricer, Smiles, Swaps
from .result import Fit, standard_errors
from .simulated import SimulatedSmiles, SimulatedVix, sharing_paths
from .targets import COLUMNS, Target

_CLOSED_STARTS, _NUMERICAL_STARTS = 40, 8  # of a fit to swaps, by whether they have a closed form
_RESCUES = 8  # starts, if the prices are exact and the given start ends in doubt
_CORRECTIONS, _FAR_FALL = 3, 0.7  # the most searches with one; the share of the sum of squares left that calls for more
_ROUGHER = 10  # a factor on the tolerance of a stage that only prepares the next
_INSIDE_SPREAD = 0.02  # the share of an error that still counts there, so that the fit is unique


@attrs.frozen
class _Precision:
    """What can be asked of a kind of price. All but `nudge` are as in `Problem`."""

    nudge: float  # the step of a slope, as a share of the value's scale
    tolerance: float
    most_steps: int
    keeps_jacobian_within: float
    resolution: float
    follow_ups: int = 0


_SMOOTH = _Precision(nudge=1e-7, tolerance=1e-6, most_steps=200, keeps_jacobian_within=0.0, resolution=1e-8)
_CHEAP = attrs.evolve(_SMOOTH, tolerance=1e-12)  # swaps from the curve
_NOISY = _Precision(
    nudge=3e-3, tolerance=2e-3, most_steps=30, keeps_jacobian_within=0.015, resolution=1e-5, follow_ups=2
)
# A simulated price leaps a little as a path gains or loses a jump, and a slope must span many such leaps.
_LEAPING = attrs.evolve(_NOISY, nudge=0.05, resolution=1e-4)


@attrs.frozen(eq=False)
class Search:
    """Minimises the weighted mean of the squared errors, plus `penalties` times the squared moves from `previous`."""

    targets: Sequence[Target]
    within_spread: bool
    previous: Mapping[str, float]
    penalties: Mapping[str, float]
    report: Callable[[float], None]  # with the root of the objective, as it falls
    combinations: Sequence[Combination] = ()  # whose squares are added too
    conditions: Sequence[Condition] = ()  # beside the model's own

    def run(self, model: CompiledModel, free: Sequence[str], starts: int | None = None, rough: bool = False) -> "Stage":
        """With the quick pricers; and on from there with the careful ones, if the solution needs them."""
        quick = attrs.evolve(self, targets=[attrs.evolve(t, pricer=t.pricer.quick) for t in self.targets])
        stage = quick._run(model, free, starts, rough)
        found = model.at(stage.values)
        if rough or is_interrupted([stage]) or not any(target.pricer.needs_care(found) for target in self.targets):
            return stage
        try:
            for _ in range(_CORRECTIONS):
                stage = self._run(model.at(stage.values), free, 1, rough, corrected=True)
                if not stage.outran_correction or is_interrupted([stage]):
                    break
        except KeyboardInterrupt:
            return stage.interrupted()
        return stage

    def _run(
        self, model: CompiledModel, free: Sequence[str], starts: int | None, rough: bool, corrected: bool = False
    ) -> "Stage":
        """If `corrected`, each pricer's correction at the start is added to all of its volatilities."""
        space = space_of(model, free, self.conditions)
        is_smooth = all(target.pricer.is_smooth for target in self.targets)
        pricers = sharing_paths([target.pricer for target in self.targets])
        weights = self.joined("weights")
        roots = np.sqrt(weights / weights.sum())
        pulls = np.sqrt([self.penalties.get(name, 0.0) for name in free])
        anchors = np.array([self.previous.get(name, 0.0) for name in free])
        mixing = np.array([[row.get(name, 0.0) for name in free] for row in self.combinations]).reshape(-1, len(free))
        quoted, bids, asks = map(self.joined, ("quoted", "bids", "asks"))
        bids, asks = (np.fmin(bids, quoted), np.fmax(asks, quoted)) if self.within_spread else (quoted, quoted)
        corrections = [pricer.correction(model) if corrected else None for pricer in pricers]
        sizes = [len(target.quoted) for target in self.targets]
        added = np.concatenate([np.zeros(n) if own is None else own for n, own in zip(sizes, corrections, strict=True)])

        @functools.lru_cache(maxsize=1)
        def priced(point: tuple[float, ...]) -> tuple[CompiledModel, list[Array]]:
            trial = model.at(space.named(np.array(point)))
            return trial, [pricer.vols(trial) for pricer in pricers]

        def residuals(point: Array) -> Any:
            trial, by_target = priced(tuple(point))
            values = trial.values
            combined = [sum(share * values[name] for name, share in row.items()) for row in self.combinations]
            vols = np.concatenate(by_target) + added
            inside = np.clip(vols, bids, asks)
            errors = vols - inside + _INSIDE_SPREAD * (inside - quoted)
            return np.r_[roots * errors, combined, pulls * (point - anchors)]

        def jacobian(point: Array) -> Array:
            trial, vols = priced(tuple(point))
            rows = []
            self.report(float(np.linalg.norm(residuals(point))))
            for pricer, own in zip(pricers, vols, strict=True):
                steps = space.steps(point, _nudge(pricer, model)).tolist()
                nudges = [
                    Nudge(n, h, model.at(trial.values | {n: trial.values[n] + h}))
                    for n, h in zip(free, steps, strict=True)
                ]
                rows.append(pricer.slopes(trial, own, nudges))
            flat = np.concatenate(vols) + added
            shares = np.where((bids < flat) & (flat < asks), _INSIDE_SPREAD, 1)
            return np.vstack([(np.hstack(rows) * roots * shares).T, mixing, np.diag(pulls)])

        precision, usual = _SMOOTH if is_smooth else _NOISY, 1
        if is_smooth and all(isinstance(target.pricer, Swaps) for target in self.targets):
            precision, usual = _CHEAP, 1 if self.penalties or self.combinations else _starts_for_swaps(model)
        noisy = [pricer for pricer in pricers if not pricer.is_smooth]
        if any(_leaps(pricer, model) for pricer in pricers):
            precision = _LEAPING
        elif all(isinstance(pricer, SimulatedSmiles | SimulatedVix) for pricer in noisy):
            precision = attrs.evolve(precision, follow_ups=0)  # their slopes cost little, and steer better
        problem = Problem(
            space,
            residuals,
            jacobian,
            tolerance=_ROUGHER * precision.tolerance if rough else precision.tolerance,
            most_steps=precision.most_steps,
            keeps_jacobian_within=precision.keeps_jacobian_within,
            resolution=precision.resolution,
            follow_ups=precision.follow_ups,
        )
        may_stray = not (starts or rough or self.penalties)
        rescues = _RESCUES if may_stray and is_smooth else 0  # blind starts are too dear on paths or grids
        first_cost = np.sum(residuals(space.start) ** 2) if added.any() else 0.0
        solution = problem.solve(starts or usual, rescues, revives=may_stray)
        return Stage(space, solution, len(quoted), bool(solution.cost < _FAR_FALL * first_cost))

    def staged(
        self, model: CompiledModel, free: Sequence[str], swaps: Target | None, are_quoted: bool, starts: int | None
    ) -> list["Stage"]:
        """The curve to swaps; then the other values to options at the money, to all with fewer paths, and to all.

        Swaps that are not quoted but replicated depend on a guess at the smiles' wings. They only give the curve its
        start, and the last stage moves it too. So it does with jumps, which swaps cannot tell from the other variance.
        """
        on_curve = [name for name in free if swaps and name in model.equations.curve_inputs]
        on_curve = [name for name in on_curve if not _shapes_jumps(model, name)]
        rest = [name for name in free if name not in on_curve]
        sizes = [name for name in rest if not _moves_correlation(model, name)]
        lighter = attrs.evolve(self, targets=[_with_half_the_paths(target) for target in self.targets])
        central = [_at_the_money(target) for target in lighter.targets if isinstance(target.pricer, Smiles)]
        plan = [
            (attrs.evolve(self, targets=[swaps] if swaps else []), on_curve),
            (attrs.evolve(self, targets=central), sizes),
            (lighter, rest),
            (self, rest if are_quoted and not model.equations.has_jumps else list(free)),
        ]
        stages: list[Stage] = []
        for search, names in plan:
            if names and search.targets and not is_interrupted(stages):
                stages.append(search.run(model, names, None if stages else starts, rough=search is not self))
                model = model.with_values(stages[-1].values)
        return stages

    def conclude(self, model: CompiledModel, stages: Sequence["Stage"]) -> Fit:
        model = model.with_values(stages[-1].values) if stages else model
        errors: dict[str, float] = {}
        for stage in stages:
            errors |= stage.standard_errors()
        interrupted = is_interrupted(stages)
        pricers = sharing_paths([target.pricer for target in self.targets])
        vols = np.concatenate([pricer.vols(model, final=not (interrupted or pricer.is_smooth)) for pricer in pricers])
        last = {name: stage for stage in stages for name in stage.space.free}  # the stage that settled each value
        on_bounds = {stage: stage.space.on_bounds(stage.solution.point) for stage in set(last.values())}
        stop = Stop.INTERRUPTED if interrupted else Stop.worst(stage.solution.stop for stage in last.values())
        return Fit(
            model=model,
            moved=tuple(last),
            vols=vols,
            standard_errors=errors,
            interrupted=interrupted,
            **{name: self.joined(name) for name in ("kinds", "maturities", "strikes", "quoted", "weights")},
            at_bound=tuple(name for name, stage in last.items() if name in on_bounds[stage]),
            unidentified=tuple(name for name, error in errors.items() if error == np.inf),
            converged=stop == Stop.CONVERGED,
            stop=stop,
            objective=stages[-1].solution.cost if stages else np.nan,
            engines={
                kind: type(t.pricer.engine).__name__ for t in self.targets for kind in dict.fromkeys(t.kinds.tolist())
            },
        )

    def joined(self, name: str) -> Any:
        return np.concatenate([getattr(target, name) for target in self.targets])


@attrs.frozen(eq=False)
class Stage:
    space: Space
    solution: Solution
    quotes: int  # how many of the residuals, from the first, are theirs
    outran_correction: bool = False  # it ended so far from its start that the pricers' corrections need renewing

    @property
    def values(self) -> dict[str, float]:
        return self.space.named(self.solution.point)

    def interrupted(self) -> "Stage":
        return attrs.evolve(self, solution=attrs.evolve(self.solution, stop=Stop.INTERRUPTED))

    def standard_errors(self) -> dict[str, float]:
        found = self.solution
        if found.jacobian is None:
            return dict.fromkeys(self.space.free, np.nan)
        return standard_errors(
            self.space.free, found.jacobian, found.residuals[: self.quotes], self.space.scales(found.point)
        )


def _leaps(pricer: Pricer, model: CompiledModel) -> bool:
    return model.equations.has_jumps and isinstance(pricer.engine, MonteCarlo)


def _nudge(pricer: Pricer, model: CompiledModel) -> float:
    if _leaps(pricer, model):
        return _LEAPING.nudge
    return _SMOOTH.nudge if pricer.is_smooth else _NOISY.nudge


def is_interrupted(stages: Sequence[Stage]) -> bool:
    return any(stage.solution.stop == Stop.INTERRUPTED for stage in stages)


def space_of(model: CompiledModel, free: Sequence[str], further: Sequence[Condition] = ()) -> Space:
    """The constraints are the spec's, and the conditions under which its checks pass."""
    equations = model.equations
    conditions = [guard.condition for guard in equations.guards]
    conditions += [
        seen.require(Curve).condition for seen in dict.fromkeys(map(model.accruing, Accrual)) if seen.has_curve
    ]
    constraints = [
        c for c in (*equations.constraints, *conditions, *further) if c is not None and set(c.names) & set(free)
    ]
    return Space(model.values, free, equations.limits, constraints)


def movable(model: CompiledModel, targets: Sequence[Target], fixed: Collection[str], states_only: bool) -> list[str]:
    equations = model.equations
    names = equations.curve_inputs if all(isinstance(target.pricer, Swaps) for target in targets) else model.values
    free = [name for name in names if name not in fixed and np.ptp(equations.limits[name]) > 0]
    if states_only:
        free = [name for name in free if name in equations.states]
    if not free:
        raise InputError(f"nothing to fit: in {model.name} these quotes depend on no value that is free to move")
    return free


def _starts_for_swaps(model: CompiledModel) -> int:
    curve = model.capability(Curve)
    return _CLOSED_STARTS if isinstance(curve, Curve) and curve.has_closed_integral else _NUMERICAL_STARTS


def _shapes_jumps(model: CompiledModel, name: str) -> bool:
    """Whether it is a parameter that moves the gap between the log contract and the variance."""
    if not model.has_two_curves or name not in model.equations.parameters:
        return False

    def gap(version: CompiledModel) -> Array:
        rates = (version.accruing(accrual).require(Coefficients).variance for accrual in Accrual)
        variance, log_contract = (rate(0.0, version.point(1.0), version.p) for rate in rates)
        return log_contract - variance

    moved = model.at(model.values | {name: 0.99 * model.values[name] + 1e-3})
    return not np.isclose(gap(moved), gap(model), rtol=0, atol=1e-14)


def _moves_correlation(model: CompiledModel, name: str) -> bool:
    equations, z, correlation = model.equations, model.point(1.0), model.require(Coefficients).correlation
    if name not in equations.inputs:
        return False
    moved = model.p.copy()
    moved[equations.inputs.index(name)] += 1e-6
    times = np.linspace(0, 10, 201)
    return not np.array_equal(correlation(times, z, model.p), correlation(times, z, moved))


def _with_half_the_paths(target: Target) -> Target:
    if not isinstance(engine := target.pricer.engine, MonteCarlo):
        return target
    engine = attrs.evolve(engine, paths=max((engine.paths or USUAL_PATHS) // 2, 2))
    return attrs.evolve(target, pricer=attrs.evolve(target.pricer, engine=engine))


def _at_the_money(target: Target) -> Target:
    pricer = target.pricer
    assert isinstance(pricer, Smiles)
    nearest = [part.start + np.argmin(abs(pricer.quotes.moneyness[part] - 1)) for part in pricer.quotes.smiles()]
    columns = {name: getattr(target, name)[nearest] for name in COLUMNS}
    return Target(**columns, pricer=type(pricer)(pricer.engine, pricer.spot, pricer.quotes.where(nearest)))
