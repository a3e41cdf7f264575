"""Finds the packages. The layers lie beside volspec/ and are installed inside it, so pyproject.toml cannot."""

from setuptools import find_packages, setup

LAYERS = ("specs", "symbolic", "codegen", "runtime")

own = find_packages(include=["volspec", "volspec.*"])
in_layers = find_packages(include=[*LAYERS, *(f"{layer}.*" for layer in LAYERS)])
setup(
    packages=[*own, "volspec.starters", *(f"volspec.{name}" for name in in_layers)],
    package_dir={"volspec": "volspec"} | {f"volspec.{layer}": layer for layer in LAYERS},
)
