"""What a scheme is: a way to advance one state by one step."""

import abc
from typing import ClassVar

import attrs
import sympy as sp

from ...symbolic.dynamics.kinds import DIFFUSIONS, Kinds
from ...symbolic.spec.model import Model
from ..steps.noise import Noise, Source, drivers_of
from ..steps.step import Step


class Scheme(abc.ABC):
    """A scheme writes its step once, in sympy. The kernel, its derivatives and the stock's step are made from that.

    To add one, put a subclass in a new file of this folder, and its name in `SCHEMES` in
    runtime/models/schemes.py. `MonteCarlo(scheme=...)`, `--scheme`, Greeks and generated pricers then
    have it. This is a whole scheme:

        from ..steps.noise import Noise
        from .base import Scheme

        class Tamed(Scheme):
            name = "tamed"
            title = "Euler's scheme with a bounded drift"

            def advance(self, noise: Noise) -> None:
                step, z = self.step, self.z
                push = self.let("push", step.before(step.system.drift[z]) * step.h)
                shock = noise.total([step.before(sigma) for sigma in step.system.loadings[z]])
                step.update(z, step.held(z) + push / (1 + abs(push)) + shock)

    `step.h` is the length of the step, and `step.held(z)` the state at its start. `step.system` has the Itô drifts and
    loadings. Every expression of the model goes through `step.before(expr)`, which puts in the path's values, or
    `step.after(expr)`, which puts in the new ones of states that have their update. `step.at(expr, time, values)` is
    for other values: `time` is `step.middle`, or `start` or `end` of steps/step.py, and `values` maps each state in
    `expr` to its value, which is clipped to its range. Give `step.raw(y)` for a state y that stays as it was.
    `noise.total(loadings)` is the sum of sigma^j dW^j, and `noise.extra(name)` a further independent normal. Write
    `larger` and `choice` of steps/step.py for max and if. Whatever is the same on all paths is taken out of the loop
    over them, with no help from the scheme.

    Override `fits` and set `needs` unless the scheme is for any state. Override `hold` to work in another coordinate.
    """

    name: ClassVar[str]  # that the user asks for
    title: ClassVar[str]  # for comments in generated code: "v, by <title>"
    needs: ClassVar[str] = "a diffusion"  # for a refusal: "the scheme <name> needs <needs>"
    sound_for: ClassVar[Kinds] = DIFFUSIONS  # a process of any other kind is refused
    leaves_others_to_auto: ClassVar[bool] = False  # if not, it must fit every state of the model
    keeps_means: ClassVar[bool] = False  # the conditional mean is exact where all drifts are linear
    is_differentiable: ClassVar[bool] = True  # if not, Greeks are found by bumping

    def __init__(self, step: Step, z: sp.Symbol) -> None:
        self.step, self.z = step, z

    @staticmethod
    def fits(model: Model, z: sp.Symbol) -> bool:
        """Whether it can advance this state. Ask `structure_of(model)`, never for a name."""
        return True

    def hold(self) -> None:
        """Declare the state's coordinate. By default it is the state, which may step outside its range."""
        self.step.hold(self.z, self.z, bounds=self.step.model.ranges[self.z])

    def sources(self) -> list[Source]:
        """All that `advance` will ask `noise` for. By default, the state's own drivers."""
        return drivers_of(self.step, self.step.system.loadings[self.z])

    @abc.abstractmethod
    def advance(self, noise: Noise) -> None:
        """Write the step, which ends in `self.step.update(self.z, the new coordinate)`."""

    def share_of_stock(self, relative: tuple[sp.Expr, ...], noise: Noise) -> "Share | None":
        """The part of the log stock's step that the state's noise drives, if it is better than a frozen one."""
        return None

    def let(self, name: str, value: sp.Expr) -> sp.Expr:
        """`value` under a name in the generated code: "push" is `v_push` for the state v."""
        return self.step.let(f"{self.step.held(self.z).name}_{name}", value)


@attrs.frozen
class Share:
    column: int  # of the normal whose part this replaces
    change: sp.Expr  # its exponential has mean one
