"""A command finds out that it cannot write before it works, and never writes over what it reads."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from commands import run

import volspec as vs

ROOT = Path(__file__).parents[2]
LONG = "n" * 300
WRITERS = [
    "fit heston spx.csv",
    "curve spx.csv",
    "repair chain.csv",
    "rates rates.csv",
    "generate heston",
    "report heston",
    "derive curve heston",
]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("chain.csv", "rates.csv"):
        shutil.copy(ROOT / "examples" / name, name)
    shutil.copy(ROOT / "examples" / "spx_variance_swaps.csv", "spx.csv")
    shutil.copy(ROOT / "tests" / "saved" / "discount_curve_1.json", "usd.json")
    shutil.copy(ROOT / "tests" / "saved" / "variance_curve_1.json", "xi.json")
    vs.save(vs.load("heston"), "old.toml")
    Path("link.json").symlink_to("usd.json")
    Path("loop").symlink_to("loop")


@pytest.mark.parametrize(
    "words",
    [
        "curve chain.csv --rate usd.json -o usd.json",
        "curve chain.csv --dividend usd.json -o link.json",
        "generate fitted_heston --set xi=xi.json -o xi.json",
        "derive curve fitted_heston --set xi=./xi.json -o xi.json",
        "fit heston spx.csv --previous old.toml -o old.toml",
        "fit heston --vix spx.csv -o spx.csv",
        "report heston --rate usd.json -o usd.json",
        "rates rates.csv --discount usd.json -o usd.json",
    ],
)
def test_no_input_is_overwritten(words):
    target = Path(words.split()[-1])
    before, done = target.read_bytes(), run(*words.split())
    assert (done.status, "is an input of this command" in done.err, target.read_bytes()) == (2, True, before)


@pytest.mark.parametrize("words", WRITERS)
@pytest.mark.parametrize(
    ("target", "cause"),
    [("nodir/f.toml", "there is no folder"), (LONG, "too long"), (".", "regular"), ("loop", "loop")],
)
def test_the_target_is_tested_before_the_work(words, target, cause, monkeypatch):
    for name in ("load", "read_quotes", "read_instruments"):
        monkeypatch.setattr(vs, name, None)
    monkeypatch.setattr("volspec.api.load", None)
    before, done = sorted(Path().iterdir()), run(*words.split(), "-o", target)
    assert (done.status, cause in done.err, sorted(Path().iterdir())) == (2, True, before)


@pytest.mark.parametrize(
    "words", ["check {}", "check {}.toml", "curve {}.csv", "new {}.toml", "curve spx.csv --rate {}.json"]
)
def test_a_name_that_is_too_long_is_bad_input(words):
    assert run(*words.format(LONG).split()).status == 2


def test_a_spec_is_not_fitted_to_be_saved_as_python(monkeypatch):
    monkeypatch.setattr(vs, "fit", None)
    done = run("fit", "heston", "spx.csv", "-o", "f.py")
    assert (done.status, "saved as TOML" in done.err) == (2, True)


def test_a_fit_is_shown_though_the_disk_fills_up(monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    done = run("fit", "heston", "spx.csv", "-o", "f.toml", "--json")
    assert (done.status, "No space left" in done.err, "No space left" in done.json["error"]) == (2, True, True)
    assert done.json["rmse"] < 0.01


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert run("derive", "curve", "~/old.toml", "--output=~/new.toml").status == 0
    assert vs.load("new.toml").name == "heston"


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_paths_that_do_not_fit_in_memory():
    code = """
import resource, volspec as vs
model = vs.compile(vs.load("heston"))
vs.simulate(model, [1.0])
resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
try:
    vs.simulate(model, [1.0], engine=vs.MonteCarlo(paths=10**8))
except vs.InputError as error:
    print(error)
"""
    assert "fewer paths" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
