"""Runs the code blocks of the README and the manual, each page in a folder of its own."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from commands import run

import volspec as vs

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_code_runs_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text("utf-8"), {"__name__": "manual"}
    if page.stem == "architecture":  # its example is a file of that folder
        namespace = {"__name__": "volspec.runtime.products.capped", "__package__": "volspec.runtime.products"}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        elif language == "toml":
            vs.from_toml(code)
        elif language == "sh":
            for line in re.findall(r"^volspec (.*)", code, re.M):
                stated = re.search(r"# status (\d)", line)
                done = run(*shlex.split(line, comments=True))
                assert done.status == (int(stated[1]) if stated else 0), done.err
    for target in re.findall(r"\]\((?!https:)([^)#]+)[^)]*\)", text):
        assert (page.parent / target).exists()
