"""What a scheme is: a way to advance one state by one step."""

import abc
from typing import ClassVar

import attrs
import sympy as sp

from ...symbolic.spec.model import Model
from ..steps.noise import Noise, Source, drivers_of
from ..steps.step import Step


class Scheme(abc.ABC):
    name: ClassVar[str]

    def __init__(self, step: Step, z: sp.Symbol) -> None:
        self.step, self.z = step, z

    @staticmethod
    @abc.abstractmethod
    def fits(model: Model, z: sp.Symbol) -> bool: ...

    def hold(self) -> None:
        """Declare the state's coordinate. By default it may step outside its range."""
        self.step.hold(self.z, f"{self.z}_held", self.z, bounds=self.step.model.ranges[self.z])

    def sources(self) -> list[Source]:
        return drivers_of(self.step, self.step.system.loadings[self.z])

    @abc.abstractmethod
    def advance(self, noise: Noise) -> None:
        """Write the state's update."""

    def share_of_stock(self, relative: tuple[sp.Expr, ...], noise: Noise) -> "Share | None":
        """The part of the log stock's step that the state's noise drives, if it is better than a frozen one."""
        return None


@attrs.frozen
class Share:
    column: int  # of the normal whose part this replaces
    change: sp.Expr  # its exponential has mean one
