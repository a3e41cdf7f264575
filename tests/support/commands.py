"""Runs the command line in this process."""

import contextlib
import io
import json
from types import SimpleNamespace

import pytest

from volspec.cli.app import main


def run(*words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), pytest.raises(SystemExit) as stop:
        main([str(word) for word in words])
    record = json.loads(out.getvalue()) if "--json" in words and out.getvalue() else None
    return SimpleNamespace(status=stop.value.code, out=out.getvalue(), err=err.getvalue(), json=record)
