"""Source code reaches drifts and loadings only through `Motion.coefficients`, naming the kinds that it is sound for."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
SOURCES = sorted(path for layer in ("symbolic", "codegen", "volspec") for path in (ROOT / layer).rglob("*.py"))

# These make the coefficients from the text of a spec.
MAKERS = ("symbolic/dynamics/", *(f"symbolic/spec/{name}.py" for name in ("declarations", "jumps", "written")))
# These folders share one call of the gate: that of `Space.of`, of `Structure.system` and of `Step`.
BEHIND_A_SHARED_GATE = ("symbolic/behaviour/", "symbolic/structure/", "codegen/steps/", "codegen/schemes/")


def _called(node):
    return ast.unparse(node.func) if isinstance(node, ast.Call) else ""


def _is_gate(node):
    return _called(node).endswith(("motion.coefficients", "Space.of"))


def _goes_around(node):
    """Gets the coefficients without naming a kind, or names whatever kinds the process happens to have."""
    if isinstance(node, ast.Attribute):
        return node.attr in ("diffusion", "_diffusion") or ast.unparse(node).endswith("motion.kinds")
    return _called(node) in ("Diffusion", "Motion")


def _reads(node):
    if isinstance(node, ast.Attribute):
        is_own_field = ast.unparse(node.value) == "self"
        return node.attr == "loadings" and not is_own_field
    if isinstance(node, ast.Subscript):
        table = ast.unparse(node.value)
        return table.endswith((".drift", ".drifts")) and table != "self.drift"
    return _called(node) == "split_differential"


def trespasses(name, source):
    if name.startswith(MAKERS):
        return []
    nodes = list(ast.walk(ast.parse(source)))
    found = [node for node in nodes if _goes_around(node)]
    if not name.startswith(BEHIND_A_SHARED_GATE) and not any(map(_is_gate, nodes)):
        found += [node for node in nodes if _reads(node)]
    return [f"{name}:{node.lineno}: {ast.unparse(node)}" for node in found]


def test_no_file_reads_drifts_or_loadings_past_the_gate():
    assert len(SOURCES) > 50
    found = [line for path in SOURCES for line in trespasses(path.relative_to(ROOT).as_posix(), path.read_text())]
    assert not found, "ask model.motion.coefficients(KINDS), or use the generator and the covariation"


@pytest.mark.parametrize(
    "source",
    [
        "model.diffusion.generator(f)",
        "numeric.diffusion",
        "model.motion._diffusion",
        "model.motion.coefficients(model.motion.kinds)",
        "structure_of(model).system.drift[z]",
        "space.system.loadings",
        "split_differential(model.stock, model.drivers)",
        "Diffusion(variables, drivers, drift, loadings, correlation)",
    ],
)
def test_a_new_file_that_goes_past_the_gate_is_caught(source):
    assert trespasses("symbolic/checks/new.py", source)


@pytest.mark.parametrize("source", ["model.motion.coefficients(DIFFUSIONS).drift[z]", "model.motion.generator(f)"])
def test_a_new_file_that_uses_the_gate_is_not(source):
    assert not trespasses("symbolic/checks/new.py", source)
