"""What the numpy functions of a generated module are built from."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..support.types import Array


def on_arrays(function: Callable[..., Any]) -> Callable[..., Array]:
    """Let `function(*times, z, p)`, which returns nested lists, take anything and return one array.

    Every entry, a constant too, is broadcast to the shape of the arguments, which makes the last axes.
    Floating-point warnings are off because both sides of a Piecewise are evaluated.
    """

    @functools.wraps(function)
    def evaluate(*arguments: Any) -> Array:
        *times, z, p = arguments
        times, z = ([np.asarray(item, float) for item in group] for group in (times, z))
        shapes = {item.shape for item in (*times, *z) if item.ndim}
        with np.errstate(all="ignore"):
            entries = function(*times, z, np.asarray(p, float))
        if not shapes:
            return np.array(entries, float)
        return _stack(entries, shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes))

    return evaluate


def _stack(entries: Any, shape: tuple[int, ...]) -> Array:
    """Each entry is copied once. Most of a generated matrix is zeros, which are not copied at all."""
    flat, nesting = [entries], []
    while flat and isinstance(flat[0], list):
        nesting.append(len(flat[0]))
        flat = [entry for row in flat for entry in row]
    shapes = {getattr(entry, "shape", ()) for entry in flat} - {(), shape}
    shape = np.broadcast_shapes(shape, *shapes) if shapes else shape
    result = np.zeros((len(flat), *shape))
    for index, entry in enumerate(flat):
        if type(entry) is not float or entry != 0.0:
            result[index] = entry
    return result.reshape(*nesting, *shape)


def exp_difference(u: Any, *rates: Any) -> Any:
    """The divided difference of r -> exp(r u) at two or more rates, accurate however close they are."""
    if all(np.ndim(number) == 0 for number in (u, *rates)):
        return _of_numbers(float(u), *map(float, rates))
    return _exp_difference(u, *rates)


@functools.lru_cache(maxsize=256)
def _of_numbers(u: float, *rates: float) -> Any:
    """A curve asks for the same ones at every date and for every batch of paths."""
    return _exp_difference(u, *rates)


def _exp_difference(u: Any, *rates: Any) -> Any:
    nodes = np.stack(np.broadcast_arrays(*(np.multiply(rate, u) for rate in rates)), axis=-1)
    top = nodes.max(axis=-1)
    nodes = nodes - top[..., None]
    if len(rates) == 2:
        gap = nodes.min(axis=-1)
        scaled = np.where(gap == 0, 1.0, np.expm1(gap) / np.where(gap == 0, 1.0, gap))
    else:
        scaled = _corner_of_exponential(nodes)
    return np.power(u, len(rates) - 1) * np.exp(top) * scaled


def _corner_of_exponential(nodes: Array) -> Array:
    """Opitz's formula: the divided differences are the entries of exp(J), J having the nodes on its diagonal and
    ones above. All of them are positive, so squaring loses nothing (McCurdy, Ng and Parlett 1984)."""
    count = nodes.shape[-1]
    spread = np.max(-nodes, initial=0.0, where=np.isfinite(nodes))
    _, doublings = math.frexp(spread)
    squarings = max(0, doublings + 1)  # leaves nodes below 1/2, where 15 more terms reach the last digit
    step = 2.0**-squarings
    diagonal = np.arange(count)
    power = identity = np.broadcast_to(np.eye(count), (*nodes.shape, count))
    for order in range(count + 15, 0, -1):  # Horner's rule for the Taylor series of exp(step J)
        product = nodes[..., :, None] * power
        product[..., :-1, :] += power[..., 1:, :]
        power = identity + product * (step / order)
    for _ in range(squarings):
        power, step = power @ power, 2 * step
        power[..., diagonal, diagonal] = np.exp(step * nodes)
    return power[..., 0, -1]
