"""The jumps of one step, which follow its diffusion.

Each counting process has a clock. Its *exposure* is the integral of its intensity, and it jumps when that reaches the
*alarm*, which then moves on by a standard exponential. Random numbers go by the path and the number of the jump, not by
the step, so finer steps and nearby values see the same jumps.

An intensity is held at the mean of its values at the two ends of the step, and is read again after each jump. A path
with no alarm in the step only runs its clocks and pays the compensator. The few others go through the step event by
event, with `left` of it to go. Their sizes are drawn at the very states at which their compensator is reckoned, and
that is paid last, so the stock is a martingale on any steps.

A jump comes `left` before the end of the step, where the states already stand. So it fades by the state's own linear
drift, and for that time it adds to the variance and pushes the other states. That is exact for a state with no noise
and a linear drift, as in Barndorff-Nielsen and Shephard's model, and keeps the mean of any with a linear drift.
"""

import contextlib
from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp

from ...errors import DerivationError
from ...runtime.models.capabilities.simulation import StockCoordinate
from ...symbolic.dynamics.jumps import Jump
from ...symbolic.dynamics.kinds import JUMP_DIFFUSIONS
from ...symbolic.dynamics.laws.base import Law, Noise
from ...symbolic.expressions.functions import diff
from ...symbolic.expressions.symbols import S, t
from ...symbolic.spec.model import Model
from .between import is_compensated, relative
from .step import Step, choice, clip, larger

SQUARED_JUMPS = sp.Dummy("squared_jumps")  # of log(S)
# What those are expected to add up to, and what the jumps are expected to add to the log contract.
EXPECTED_SQUARES, EXPECTED_LOG = sp.Dummy("expected_squares"), sp.Dummy("expected_log_contract")
_NO_PROCESS = -1
_NEARLY_ZERO = sp.Rational(1, 10**100)
_expm1, _normal_quantile, _standard_gamma = map(sp.Function, ("expm1", "normal_quantile", "standard_gamma"))

Updates = dict[sp.Symbol, sp.Expr]


class Clock(NamedTuple):
    jump: Jump
    exposure: sp.Symbol
    alarm: sp.Symbol
    jumps_so_far: sp.Symbol
    first_draw: int  # its place among the random numbers of one round, in which each process jumps once

    @property
    def name(self) -> str:
        return str(self.jump.differential.motion)


class Draw(NamedTuple):
    """A uniform, which is the path's random number of this index."""

    symbol: sp.Symbol
    index: sp.Expr


class Event(NamedTuple):
    """What happens to one path at one moment. All is read before anything is written."""

    title: str
    updates: Updates
    draws: tuple[Draw, ...] = ()
    noted: tuple[sp.Expr, ...] = ()  # of a jump of the stock: an index, the share of the step, and the change


class Events(NamedTuple):
    winding: Event  # of all paths, at their start
    running: Event  # of all paths, after each step's diffusion
    # The rest are for the paths that jump in a step: once, before each jump and at last, at the end, and by process.
    beginning: Event
    waiting: Event
    settling: Event
    jumps: tuple[Event, ...]

    @property
    def all(self) -> list[Event]:
        return [self.winding, self.running, self.beginning, self.waiting, self.settling, *self.jumps]


class Jumps:
    """Adds the jumps of `model` to a finished step of its diffusion.

    `totals` has the keys of the coordinates that add up a rate, which a jump may change for the rest of the step.
    """

    def __init__(
        self, model: Model, step: Step, stock: StockCoordinate, totals: Mapping[sp.Symbol, sp.Expr], has_variance: bool
    ) -> None:
        self._model, self._step, self._stock, self._totals = model, step, stock, totals
        self._is_compensated = is_compensated(model)
        self.moves_stock = any(S in jump.moved for jump in model.motion.jumps)
        self._counts_variance = has_variance and self.moves_stock
        self.clocks: list[Clock] = []
        self.draws = 0  # in one round
        for jump in model.motion.jumps:
            keys = (sp.Dummy(f"{jump.differential.motion}_{role}") for role in ("exposure", "alarm", "count"))
            exposure, alarm, count = (step.hold(key, sp.S.Zero) for key in keys)
            self.clocks.append(Clock(jump, exposure, alarm, count, first_draw=self.draws))
            self.draws += 1 + sum(len(law.noises) for law in jump.sizes.values())
        self._means = _means_of_jumps(model) if self._counts_variance else {}
        if self._counts_variance:
            step.hold(SQUARED_JUMPS, sp.S.Zero)
        for key, means in self._means.items():
            if self._can_stop or sp.Tuple(*means).has(t, *step.system.variables):
                step.hold(key, sp.S.Zero)
        self.held = [step.held(key) for key in step.coordinates if step.held(key) not in step.updates]

        # These live for one step: the time left, the compensator so far, the process that is due, the intensities.
        self.left, self._owed, self.due = (sp.Dummy(name) for name in ("time_left", "owed", "due"))
        self._rates: Updates = {}
        step.topic = "The intensities before the diffusion"
        for clock in self.clocks:
            if clock.jump.intensity.has(*step.system.variables) or self._ends_with_stock(clock.jump):
                row = self._rates[clock.exposure] = sp.Dummy(f"{clock.name}_rate")
                step.updates[row] = step.let(f"{clock.name}_first_rate", self._intensity(clock.jump, self._now))
        self.of_diffusion = list(self._rates.values())  # the rows that its pass fills in
        self.of_events = [self.left, self._owed, self.due]

        self.events = Events(
            self._winding(),
            self._running(),
            Event("", {self._owed: sp.S.Zero}),
            self._waiting(),
            Event("The compensator", self._paid(self._owed)),
            tuple(map(self._jump, self.clocks)),
        )

    def expected(self, key: sp.Symbol) -> sp.Expr:
        """The total `EXPECTED_SQUARES` or `EXPECTED_LOG`. Where each jump adds the same mean, the exposures tell it."""
        step = self._step
        if key in step.coordinates:
            return step.held(key)
        if key not in self._means:
            return sp.nan if self.moves_stock else sp.S.Zero
        pairs = zip(self.clocks, self._means[key], strict=True)
        return sp.Add(*(clock.exposure * step.before(mean) for clock, mean in pairs))

    def _running(self) -> Event:
        step, rates, updates = self._step, [], {}
        for clock in self.clocks:
            rate = self._intensity(clock.jump, self._now)
            if (row := self._rates.get(clock.exposure)) is not None:
                rate = (row + rate) / 2 if self._is_compensated else rate
                rate = self._while_alive(rate, self._now) if self._ends_with_stock(clock.jump) else rate
                updates[row] = rate = step.let(f"{clock.name}_intensity", rate)
            rates.append(rate)
        is_due = [clock.exposure + rate * step.h >= clock.alarm for clock, rate in zip(self.clocks, rates, strict=True)]
        quiet = step.let("quiet_time", choice(sp.Or(*is_due), 0, step.h))
        gains = self._gains(rates, quiet)
        updates |= self._paid(gains.pop(self._owed)) | {symbol: symbol + gain for symbol, gain in gains.items()}
        title = "The clocks run through the step, unless an alarm goes off in it"
        return Event(title, updates | {self.left: step.h - quiet})

    def _winding(self) -> Event:
        """A clock has no memory, so paths that branch off from one may each wind it anew."""
        draws = tuple(Draw(sp.Dummy("uniform"), sp.Integer(clock.first_draw)) for clock in self.clocks)
        updates: Updates = {}
        for clock, draw in zip(self.clocks, draws, strict=True):
            updates |= {clock.alarm: clock.exposure - sp.log(draw.symbol), clock.jumps_so_far: sp.S.Zero}
        return Event("The first alarms", updates, draws)

    def _waiting(self) -> Event:
        step = self._step
        rates = [self._rates.get(clock.exposure) or self._intensity(clock.jump, {}) for clock in self.clocks]
        waits = [
            step.let(f"{clock.name}_wait", larger(clock.alarm - clock.exposure, _NEARLY_ZERO) / rate)
            for clock, rate in zip(self.clocks, rates, strict=True)
            if rate != 0
        ]
        running = [index for index, rate in enumerate(rates) if rate != 0]
        wait = step.let("wait", sp.Min(self.left, *waits, evaluate=False))
        updates = {symbol: symbol + gain for symbol, gain in self._gains(rates, wait).items()}
        cases = [(index, own <= wait) for index, own in zip(running, waits, strict=True)]
        updates |= {self.left: self.left - wait, self.due: sp.Piecewise(*cases, (_NO_PROCESS, True))}
        return Event("Up to the next alarm, or to the end of the step", updates)

    def _gains(self, rates: list[sp.Expr], years: sp.Expr) -> Updates:
        """Of all that adds up while nothing jumps."""
        step, values = self._step, self._now

        def total(name: str, per_jump: list[sp.Expr]) -> sp.Expr:
            means = [step.at(mean, step.middle, values) for mean in per_jump]
            return step.let(name, self._while_alive(sp.Add(*map(sp.Mul, rates, means)), values) * years)

        jumps = self._model.motion.jumps
        gains = {clock.exposure: rate * years for clock, rate in zip(self.clocks, rates, strict=True)}
        if not self._is_compensated:
            drift = self._in_units(self._model.motion.coefficients(JUMP_DIFFUSIONS).drift[S])
            gains[self._owed] = -self._while_alive(step.at(drift, step.middle, values), values) * years
        elif self.moves_stock:
            means = [self._in_units(jump.expectation(jump.changes[S]).value) for jump in jumps]
            gains[self._owed] = total("compensator", means)
        else:
            gains[self._owed] = sp.S.Zero
        for key, means in self._means.items():
            if key in step.coordinates:
                gains[step.held(key)] = total(f"{key.name}_gain", means)
        return gains

    def _paid(self, owed: sp.Expr) -> Updates:
        """The stock's coordinate after the compensator."""
        if self._model.stock is None or owed == 0:
            return {}
        held, bounds = self._step.held(S), self._model.stock_range
        if self._stock is not StockCoordinate.PLAIN:
            return {held: held - owed}
        if self._is_proportional:
            return {held: bounds.lower + (held - bounds.lower) * sp.exp(-owed)}
        return {held: clip(held - owed, bounds)}

    def _jump(self, clock: Clock) -> Event:
        step, jump = self._step, clock.jump
        first = self.draws * clock.jumps_so_far + clock.first_draw
        draws = [Draw(sp.Dummy("uniform"), first + self.draws)]  # for the next alarm
        sizes: Updates = {}

        def read(expr: sp.Expr) -> sp.Expr:
            return step.before(expr, step.middle).xreplace(sizes)

        for size, law in jump.sizes.items():
            own = [Draw(sp.Dummy(f"{size}_uniform"), first + len(draws) + k) for k in range(len(law.noises))]
            draws += own
            sizes[size] = step.let(size.name, _drawn(law.mapped(read), [draw.symbol for draw in own]))
        updates = {clock.alarm: clock.alarm - sp.log(draws[0].symbol), clock.jumps_so_far: clock.jumps_so_far + 1}
        changes = {z: step.let(f"{z}_jump", read(jump.changes[z])) for z in jump.moved if z != S}
        noted: tuple[sp.Expr, ...] = ()
        landings: Updates = {}
        if S in jump.moved:
            held, bounds = step.held(S), self._model.stock_range
            if self._stock is StockCoordinate.PLAIN:
                moved = clip(held + self._while_alive(read(jump.changes[S]), self._now), bounds)
            else:
                moved = held + step.let("log_jump", read(jump.log_change(bounds.lower)))
            updates[held] = moved = step.let("S_after_jump", moved)
            landings[S] = step.coordinates[S].raw.xreplace({held: moved})
            noted = (first, 1 - self.left / step.h, moved - held)
            if self._counts_variance:
                squares = step.held(SQUARED_JUMPS)
                updates[squares] = squares + self._while_alive(read(jump.log_change()) ** 2, self._now)
        updates |= self._aftermath(jump, changes, landings)
        return Event(f"A jump of process {self.clocks.index(clock)}", updates, tuple(draws), noted)

    def _aftermath(self, jump: Jump, changes: Updates, landings: Updates) -> Updates:
        """What the states' `changes` and the stock's landing have done by the end of the step."""
        step, left = self._step, self.left
        lasting: Updates = {}
        on_average = self._now | landings  # over the rest of the step
        for z, change in changes.items():
            # A change that is reckoned from the state has had its drift already.
            slope = sp.S.Zero if sp.Tuple(*jump.terms(z)[1:]).has(z) else self._slope(z)
            lasting[z] = change * sp.exp(slope * left)
            on_average[z] = step.let(f"{z}_average", step.raw(z) + change * _mean_growth(slope * left))
        moved = {z: on_average[z] for z in jump.moved}

        def gain(rate: sp.Expr, values: Updates) -> sp.Expr:
            if not rate.has(*values):
                return sp.S.Zero
            return (step.at(rate, step.middle, self._now | values) - step.before(rate, step.middle)) * left

        for z in self._model.states:
            pull = gain(step.system.drift[z], {y: value for y, value in moved.items() if y != z})
            if pull != 0 and step.coordinates[z].initial == z:  # in another coordinate it might not fit
                push = step.let(f"{z}_push", pull * _mean_growth(self._slope(z) * left))
                lasting[z] = lasting.get(z, 0) + push
                on_average[z] += push / 2
        moved |= {z: on_average[z] for z in lasting}
        at_end = self._now | landings | {z: step.let(f"{z}_landing", step.raw(z) + gap) for z, gap in lasting.items()}

        updates = {step.held(z): self._coordinate(z, at_end[z]) for z in lasting}
        for key, rate in self._totals.items():
            if (more := gain(rate, moved)) != 0:
                updates[step.held(key)] = step.held(key) + self._while_alive(more, at_end)
        for clock in self.clocks:
            ends = self._ends_with_stock(clock.jump)
            if clock.exposure in self._rates and (clock.jump.intensity.has(*moved) or (ends and S in moved)):
                rate = self._intensity(clock.jump, on_average if self._is_compensated else at_end)
                updates[self._rates[clock.exposure]] = self._while_alive(rate, at_end) if ends else rate
        return updates

    def _coordinate(self, z: sp.Symbol, value: sp.Expr) -> sp.Expr:
        """That of a state's value. Only a scheme that clips it may hold it outside its range."""
        coordinate, bounds = self._step.coordinates[z], self._model.ranges[z]
        inside = value if coordinate.bounds == bounds else clip(value, bounds)
        return coordinate.initial.xreplace({z: inside})

    def _slope(self, z: sp.Symbol) -> sp.Expr:
        """Of the state's drift in itself, if that is the same on all paths, and else zero."""
        step = self._step
        slope = step.structure.free_of(diff(step.system.drift[z], z))
        return sp.S.Zero if slope is None else step.before(slope, step.middle)

    def _intensity(self, jump: Jump, values: Updates) -> sp.Expr:
        rate = self._step.at(jump.intensity, self._step.middle, values)
        return rate if rate.is_number else larger(rate, 0)

    def _reads(self, z: sp.Symbol) -> bool:
        """A conditional kernel does not know the stock, and nothing asks for it."""
        return z != S or self._stock is not StockCoordinate.CONDITIONAL

    @property
    def _now(self) -> Updates:
        return {z: self._step.raw(z) for z in self._step.system.variables if self._reads(z)}

    @property
    def _is_proportional(self) -> bool:
        """Whether the compensator is a rate of return, which can never take the stock past its floor."""
        bounds = self._model.stock_range
        if self._stock is not StockCoordinate.PLAIN:
            return True
        if bounds.lower.is_infinite or not bounds.upper.is_infinite:
            return False
        return all(sp.expand_mul(jump.changes[S].xreplace({S: bounds.lower})) == 0 for jump in self._model.motion.jumps)

    def _in_units(self, change: sp.Expr) -> sp.Expr:
        """A change of the stock, in the units of the compensator."""
        if self._stock is StockCoordinate.CONDITIONAL:
            return change.xreplace({S: self._model.stock_range.lower + 1})
        return relative(self._model, change) if self._is_proportional else change

    def _ends_with_stock(self, jump: Jump) -> bool:
        """A process that moves nothing else stops with the stock, at which its intensity may be infinite."""
        return self._can_stop and jump.moved == [S]

    @property
    def _can_stop(self) -> bool:
        bounds = self._model.stock_range
        return self._stock is StockCoordinate.PLAIN and not (bounds.lower.is_infinite and bounds.upper.is_infinite)

    def _is_alive(self, values: Updates) -> sp.Basic:
        return sp.And(*self._model.stock_range.interior.relations(values[S]))

    def _while_alive(self, expr: sp.Expr, values: Updates) -> sp.Expr:
        return choice(self._is_alive(values), expr, 0) if self._can_stop and expr != 0 else expr


def _drawn(law: Law, uniforms: list[sp.Symbol]) -> sp.Expr:
    def noise(kind: Noise, uniform: sp.Symbol) -> sp.Expr:
        if kind is Noise.GAMMA:
            return _standard_gamma(law.shape, uniform)  # type: ignore[attr-defined]
        return _normal_quantile(uniform) if kind is Noise.NORMAL else uniform

    return law.draw(*map(noise, law.noises, uniforms))


def _means_of_jumps(model: Model) -> dict[sp.Symbol, list[sp.Expr]]:
    """What one jump of each process is expected to add to these totals, if that has a closed form."""
    logs = [(jump, jump.log_change()) for jump in model.motion.jumps]
    means = {EXPECTED_SQUARES: [jump.expectation(log**2).value for jump, log in logs]}
    with contextlib.suppress(DerivationError):
        means[EXPECTED_LOG] = [jump.expectation(2 * (sp.exp(log) - 1 - log)).value for jump, log in logs]
    return means


def _mean_growth(exponent: sp.Expr) -> sp.Expr:
    """The mean of exp(u) for u from zero to the exponent."""
    return sp.S.One if exponent == 0 else choice(sp.Abs(exponent) > _NEARLY_ZERO, _expm1(exponent) / exponent, 1)
