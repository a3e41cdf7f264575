"""A scheme is one new file and one line. The file here is the example in the docstring of `Scheme`."""

import importlib
import inspect
import json
import math
import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import attrs
import pytest

import volspec as vs
from volspec.codegen import schemes
from volspec.codegen.schemes.base import Scheme
from volspec.runtime.models.capabilities.simulation import Kernels
from volspec.runtime.models.schemes import AUTO, SCHEMES

USE = """
import contextlib, io, json, sys
import volspec as vs
from volspec.cli.app import main
from volspec.codegen.cache import tangent_kernel

def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main(list(words))
    return out.getvalue()

heston, call, engine = vs.load("heston"), vs.Call(1, 1), vs.MonteCarlo(20_000, 100, "tamed")
pricer = {}
exec(vs.generate(heston), pricer)
result, greeks = vs.price(heston, call, engine=engine), vs.greeks(heston, call, engine=engine)
options = "--strike 1 --maturity 1 --scheme tamed --paths 20000 --steps-per-year 100 --json"
try:
    vs.MonteCarlo(scheme="tamd")
except vs.InputError as error:
    misspelt = str(error)
found = {
    "price": [result.value, result.error, result.details["scheme"]],
    "generated": vs.price(pricer["model"], call, engine=engine).value,
    "command": json.loads(printed("price", "heston", "call", *options.split()))["value"],
    "help": printed("price", "--help"),
    "misspelt": misspelt,
    "one step": vs.simulate(heston.with_values(v=1, nu=0), [1], engine=vs.MonteCarlo(2, 1, "tamed")).states["v"][0, 0],
    "delta": greeks.greeks.delta,
    "has tangents": tangent_kernel(heston, "tamed") is not None,
}
json.dump(found, sys.stdout)
"""


def copy_of_package(site):
    for name in ("volspec", "volspec.specs", "volspec.symbolic", "volspec.codegen", "volspec.runtime"):
        folder = Path(importlib.import_module(name).__file__).parent
        shutil.copytree(folder, site.joinpath(*name.split(".")), dirs_exist_ok=True)
    return site / "volspec"


def test_one_file_and_one_line_add_a_scheme_everywhere(tmp_path):
    package = copy_of_package(tmp_path)
    example = re.search(r"whole scheme:\n(.*?)\n\n(?=\S)", inspect.getdoc(Scheme), re.DOTALL).group(1)
    (package / "codegen/schemes/tamed.py").write_text(textwrap.dedent(example))
    names = package / "runtime/models/schemes.py"
    names.write_text(names.read_text().replace('    "exact",\n', '    "exact",\n    "tamed",\n'))

    environment = os.environ | {"PYTHONPATH": str(tmp_path), "COLUMNS": "200"}
    done = subprocess.run([sys.executable, "-c", USE], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found, heston = json.loads(done.stdout), vs.load("heston")
    value, error, scheme = found["price"]
    assert scheme == "tamed"
    assert value == pytest.approx(vs.price(heston, vs.Call(1, 1)).value, abs=4 * error + 5e-4)  # and the steps' bias
    assert found["generated"] == found["command"] == value
    push = heston.values["kappa"] * (heston.values["theta"] - 1)
    assert math.isclose(found["one step"], 1 + push / (1 + abs(push)))
    assert found["has tangents"]
    assert found["delta"] == pytest.approx(vs.greeks(heston, vs.Call(1, 1)).greeks.delta, abs=0.02)
    assert "tamed" in found["help"]
    assert "did you mean 'tamed'" in found["misspelt"]


def test_every_listed_name_has_a_scheme_and_the_reverse():
    def descendants(base):
        return [found for child in base.__subclasses__() for found in (child, *descendants(child))]

    listed = {scheme for name in SCHEMES if name != AUTO for scheme in schemes.schemes_called(name)}
    assert listed == {scheme for scheme in descendants(Scheme) if "name" in vars(scheme)}
    with pytest.raises(LookupError, match="no class in codegen/schemes/ has that name"):
        schemes.schemes_called("unwritten")


def test_a_pricer_that_is_older_than_a_scheme_says_so():
    compiled = vs.compile(vs.load("heston"))
    kernels = compiled.require(Kernels)
    older = attrs.evolve(kernels, by_scheme={"auto": kernels.by_scheme["auto"]})
    equations = attrs.evolve(compiled.equations, capabilities={**compiled.equations.capabilities, Kernels: older})
    with pytest.raises(vs.InputError, match="the scheme euler needs a pricer that was generated with it"):
        vs.price(vs.CompiledModel(equations, compiled.values), vs.Call(1, 1), engine=vs.MonteCarlo(scheme="euler"))
