"""What every product is, and what it sees of simulated paths."""

import abc
from collections.abc import Sequence
from typing import ClassVar, Protocol, Self

import attrs
import numpy as np

from ...errors import InputError
from ..protocol import Array
from ..terms import Term


class Paths(Protocol):
    """A batch of paths. Each method returns one number for each path, at one of the product's dates."""

    def stock(self, time: float) -> Array:
        """The traded price."""

    def realized_variance(self, time: float) -> Array:
        """The annualised quadratic variation of the log price from today."""


@attrs.frozen
class Product(abc.ABC):
    """Terms that are arrays broadcast against each other, and give an array of prices."""

    needs_stock: ClassVar[bool] = True
    needs_variance: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        try:
            _ = self.shape
        except ValueError:
            shapes = " and ".join(f"{name} {value.shape}" for name, value in self._arrays().items())
            raise InputError(f"the terms do not broadcast: {shapes}; for a grid, give one as a column") from None

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(value.shape for value in self._arrays().values()))

    def contracts(self) -> list[Self]:
        """One product with scalar terms for each entry, in row-major order."""
        terms = {name: np.broadcast_to(value, self.shape).ravel() for name, value in self._arrays().items()}
        rows = zip(*terms.values(), strict=True)
        return [attrs.evolve(self, **dict(zip(terms, row, strict=True))) for row in rows] if terms else [self]

    @property
    def payment(self) -> Term:
        """When the payoff is paid."""
        return self.maturity  # type: ignore[attr-defined]

    def dates(self) -> Sequence[float]:
        """When a single contract looks at the path."""
        return [self.payment]

    @abc.abstractmethod
    def payoff(self, paths: Paths) -> Term:
        """What a single contract pays on each path."""

    def _arrays(self) -> dict[str, Array]:
        terms = attrs.asdict(self, recurse=False)
        return {name: value for name, value in terms.items() if isinstance(value, np.ndarray)}
