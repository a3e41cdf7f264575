"""What Monte Carlo needs, as part of a generated module: a kernel for each scheme that fits the model."""

from collections.abc import Mapping

import sympy as sp

from ...runtime.models.capabilities.simulation import Kernels
from ...runtime.models.schemes import AUTO, SCHEMES
from ...symbolic.budget import deadline
from ...symbolic.expressions.symbols import t
from ...symbolic.spec.model import Model
from .. import schemes
from ..schemes.euler import Euler
from ..schemes.stock import Stock
from ..steps.flows import write_flows
from ..writing.arrays import ArrayWriter
from ..writing.names import identifier
from ..writing.tree import Group, Statement, call, heading
from .conditions import TIME_LIMIT
from .kernel import KernelWriter
from .part import Part, missing

_HOW_KERNELS_WORK = (
    "Each scheme has a numba kernel. It takes BLOCK paths at a time into the rows of `work`, advances them over the "
    "steps, and records them at each step that has a slot. What is the same on all paths comes in `table`, a row for "
    "each step, from the function above the kernel. h is the length of a step, and the normals are independent. "
    "Where the stock's own noise is left to the dates that a payoff needs, `undrawn_variance` adds up its variance."
)
_HOW_JUMPS_WORK = (
    " A process jumps when its exposure, the integral of its intensity, reaches its alarm. The few paths to which that "
    "happens in a step go through it again one by one, after their diffusion, from jump to jump."
)


def write_simulation(model: Model, writer: ArrayWriter) -> Part:
    """Euler's scheme needs no structure, so it stands in if the search for a better one is too long."""
    if objection := model.motion.objection(Stock.sound_for):
        return missing(objection, Kernels)

    def all_that_fit() -> Part:
        chosen = {name: picks for name in SCHEMES if (picks := schemes.pick(model, name)) is not None}
        needs = {name: schemes.needs(model, name) for name in SCHEMES if name not in chosen}
        return _kernels(model, writer, chosen, needs)

    with deadline.stage("choosing and writing the schemes"):
        if (found := deadline.attempt(3 * TIME_LIMIT, all_that_fit, None)) is not None:
            return found
        plain = dict.fromkeys((AUTO, Euler.name), schemes.pick(model, Euler.name) or {})
        late = {name: "structure that was not found in time" for name in SCHEMES if name not in plain}
        return _kernels(model, writer, plain, late)


def has_smooth_paths(model: Model, picks: schemes.Picks) -> bool:
    """Whether a path moves continuously with the values, so that the mean of its derivative is that of the mean."""
    if model.jumps:  # a path gains or loses a jump as its intensity moves, or another size is picked
        return False
    equations = sp.Tuple(*model.dynamics.values(), model.stock or sp.S.Zero)
    switches_with_path = any(switch.free_symbols - {t} for switch in equations.atoms(sp.Rel, sp.sign))
    return not switches_with_path and all(pick.is_differentiable for pick in picks.values())


def write_tangent_kernel(model: Model, scheme: str) -> list[Statement] | None:
    """A module's body that ends in the scheme's kernel with derivatives. None if its step has none."""
    picks = schemes.pick(model, scheme)
    assert picks is not None
    if not has_smooth_paths(model, picks):
        return None
    writer = ArrayWriter(model)
    kernels = KernelWriter(writer)
    code, record = kernels.write(identifier(scheme), *schemes.write_step(model, picks), picks, with_tangents=True)
    return [*write_flows(kernels.flows, writer), *code, "", "", record.after("equations = ")]


def _kernels(model: Model, writer: ArrayWriter, chosen: Mapping[str, schemes.Picks], needs: dict[str, str]) -> Part:
    """Schemes that come to the same picks share a kernel."""
    sharing: dict[tuple[type, ...], list[str]] = {}
    for name, picks in chosen.items():
        sharing.setdefault(tuple(picks.values()), []).append(name)
    kernels = KernelWriter(writer)
    code: list[Statement] = []
    kernel_of: dict[str, str] = {}
    for names in sharing.values():
        picks, prefix = chosen[names[0]], identifier(names[0])
        step, stock, jumps = schemes.write_step(model, picks)
        functions, record = kernels.write(prefix, step, stock, jumps, picks)
        ways = [f"{identifier(z.name)} by {scheme.title}" for z, scheme in picks.items()]
        title = f"Monte Carlo with scheme={' or '.join(map(ascii, names))}"
        code += heading(title, f"Advances {', and '.join(ways) or 'the stock alone'}.")
        code += [*functions, "", "", record.after(f"{prefix}_kernel = ")]
        kernel_of |= dict.fromkeys(names, f"{prefix}_kernel")
    common = heading("Monte Carlo", _HOW_KERNELS_WORK + (_HOW_JUMPS_WORK if model.jumps else ""))
    common += writer.function("skew", "The slope of log volatility in the stock.", [t], writer.numeric(stock.skew))
    common += write_flows(kernels.flows, writer)
    by_scheme = Group("{", [f"{name!a}: {kernel_of[name]}" for name in chosen], "}", is_packed=True)
    return Part([*common, *code], {Kernels: call("Kernels", by_scheme=by_scheme, needs=ascii(needs), skew="skew")})
