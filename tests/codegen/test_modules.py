import linecache
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from written import model

import volspec as vs

PRICE = "print(vs.price(model, vs.VarianceCall(0.2, 0.5), engine=vs.MonteCarlo(paths=1000)).value)"


def python(code, folder, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.fixture(scope="module")
def expected():
    return vs.price(vs.load("heston"), vs.VarianceCall(0.2, 0.5), engine=vs.MonteCarlo(paths=1000)).value


def test_a_generated_pricer_never_imports_sympy(tmp_path, expected):
    (tmp_path / "pricer.py").write_text(vs.generate(vs.load("heston")))
    code = f"import sys, volspec as vs\nfrom pricer import model\n{PRICE}\n"
    code += "vs.fit(model, vs.SwapQuotes([1, 2, 3], [0.2, 0.21, 0.215]))\nassert 'sympy' not in sys.modules"
    assert float(python(code, tmp_path)) == expected


def test_a_damaged_or_unwritable_cache_costs_only_time(tmp_path, expected):
    code, cache = f"import volspec as vs\nmodel = vs.load('heston')\n{PRICE}", tmp_path / "cache"
    assert float(python(code, tmp_path, VOLSPEC_CACHE=str(cache))) == expected
    assert {entry.suffix for entry in cache.iterdir()} == {".module", ".kernel"}
    for entry in cache.iterdir():
        entry.write_bytes(entry.read_bytes()[:-20] + b"damage")
    assert float(python(code, tmp_path, VOLSPEC_CACHE=str(cache))) == expected
    (tmp_path / "file").touch()
    assert float(python(code, tmp_path, VOLSPEC_CACHE=str(tmp_path / "file" / "cache"))) == expected


def test_new_values_share_the_code():
    heston = vs.load("heston")
    reloaded = vs.from_toml(vs.to_toml(heston.with_values(kappa=3)))
    assert vs.compile(reloaded).equations is vs.compile(heston).equations


def test_a_compiled_model_pickles_and_keeps_its_ranges():
    compiled = pickle.loads(pickle.dumps(vs.compile(vs.load("heston").with_values(v=0.09))))
    assert compiled.forward_variance(0.0) == pytest.approx(0.09)
    with pytest.raises(vs.InputError, match="requires rho <= 1"):
        compiled.with_values(rho=1.5)


def constant_variance(variance):
    return vs.generate(model({"v": (0.0, "[0, oo)", "0*dt")}, curve=f"{variance} + v"))


@pytest.mark.parametrize("fate", ["rewritten", "deleted", "newer than its bytecode", "never a file"])
def test_a_pickle_holds_the_pricer_that_ran(tmp_path, fate):
    path, ran, other = tmp_path / "pricer.py", constant_variance(0.04), constant_variance(0.16)
    path.write_text(other if fate == "newer than its bytecode" else ran)
    namespace = {}
    exec(compile(ran, "<string>" if fate == "never a file" else str(path), "exec"), namespace)
    path.unlink()
    if fate != "deleted":
        path.write_text(other)
    linecache.clearcache()
    copy = pickle.loads(pickle.dumps(namespace["model"]))
    assert copy.forward_variance(1.0) == pickle.loads(pickle.dumps(copy)).forward_variance(1.0) == 0.04


def test_a_cache_under_the_home_folder_and_numba_switched_off(tmp_path, expected):
    code, home = f"import volspec as vs\nmodel = vs.load('heston')\n{PRICE}", tmp_path / "home"
    assert float(python(code, tmp_path, VOLSPEC_CACHE="~/c", HOME=str(home), NUMBA_DISABLE_JIT="1")) == expected
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    assert {entry.suffix for entry in (home / "c").iterdir()} == {".module", ".kernel"}


def test_two_processes_compile_one_model_at_once(tmp_path, expected):
    def price(_):
        code = f"import volspec as vs\nmodel = vs.load('heston')\n{PRICE}"
        return float(python(code, tmp_path, VOLSPEC_CACHE=str(tmp_path / "cache")))

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(price, range(2))) == [expected, expected]
    assert {entry.suffix for entry in (tmp_path / "cache").iterdir()} == {".module", ".kernel"}


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)", ""),
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))", "cannot write"),
    ],
    ids=["killed", "no room"],
)
def test_a_write_that_fails_keeps_the_old_file(tmp_path, fault, said):
    (tmp_path / "spec.toml").write_text("old")
    code = (
        f"import os, resource, signal, volspec as vs\nmodel = vs.load('heston')\n{fault}\nvs.save(model, 'spec.toml')"
    )
    done = subprocess.run([sys.executable, "-B", "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode != 0, said in done.stderr, (tmp_path / "spec.toml").read_text()) == (True, True, "old")
