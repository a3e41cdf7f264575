import shutil
from pathlib import Path

import pytest
from commands import run
from written import REAL, heston, model

import volspec as vs

SPX = Path(__file__).parents[2] / "examples" / "spx_variance_swaps.csv"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vs.save(heston(stock="S*v*dB", name="[bold]wrong"), "wrong.toml")
    vs.save(model({"w": (1, REAL, "dW")}, curve="Abs(w)"), "kink.toml")
    Path("typo.toml").write_text('curv = "1"')
    Path("broken.py").write_text("import volspec\nvolspec.Modle()")
    shutil.copy(SPX, "spx.csv")


def test_list_and_show():
    assert "heston" in [record["name"] for record in run("list", "--json").json["models"]]
    assert "double_mean_reverting" in run("list").out
    assert "kappa*(theta - v) dt + nu*sqrt(v) dW" in run("show", "heston").out
    assert "[bold]wrong" in run("show", "wrong.toml").out
    assert run("show", "heston", "--set", "v=1/16", "--json").json["states"]["v"]["value"] == 0.0625


def test_check_statuses():
    assert run("check", "heston", "--json").json["checks"]["hjm"]["verdict"] == "proved"
    assert [run("check", spec).status for spec in ("heston", "wrong.toml", "typo.toml", "kink.toml")] == [0, 1, 2, 3]
    assert "witness" in run("check", "wrong.toml").out


def test_a_python_spec():
    Path("mine.py").write_text("import volspec as vs\nmine = vs.load('heston').with_values(theta=0.09, v=0.09)")
    assert run("price", "mine.py", "variance-swap", "--maturity", 1, "--json").json["value"] == pytest.approx(0.09)


def test_a_fit_is_saved_and_loads_again():
    fitted = run("fit", "heston", "spx.csv", "-o", "fitted.toml", "--json").json
    assert vs.load("fitted.toml").values == fitted["values"]
    swap = ("variance-swap", "--maturity", "1/2,1", "--json")
    assert (
        run("price", "heston", "--fit", "spx.csv", *swap).json["value"]
        == run("price", "fitted.toml", *swap).json["value"]
    )
    assert "rmse" in run("fit", "heston", "spx.csv").out


def test_a_grid_of_prices():
    words = ("price", "heston", "put", "--strike", "90,100,110", "--maturity", "0.1,0.2", "--spot", 100, "--paths", 999)
    engine = vs.MonteCarlo(paths=999)
    expected = vs.price(vs.load("heston"), vs.Put([90, 100, 110], [[0.1], [0.2]]), vs.Market(100), engine)
    assert run(*words, "--json").json["value"] == expected.value.tolist()
    assert "v by qe" in run(*words).out
    cliquet = run(
        "price", "heston", "cliquet", "--maturity", 1, "--term", "periods=2", "--term", "local-cap=0.1,0.2", "--json"
    )
    assert cliquet.json["value"] == vs.price(vs.load("heston"), vs.Cliquet(1, 2, local_cap=[0.1, 0.2])).value.tolist()


def test_a_refuted_model_is_not_priced():
    words = ("price", "wrong.toml", "variance-swap", "--maturity", 1)
    assert (run(*words).status, run(*words, "--no-check").status) == (1, 0)


def test_generate():
    assert run("generate", "heston", "-o", "pricer.py").status == 0
    assert Path("pricer.py").read_text() == vs.generate(vs.load("heston"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("check hestn", "did you mean 'heston'"),
        ("check typo.toml", "typo.toml: unknown key 'curv'; did you mean 'curve'"),
        ("check absent.toml", "absent.toml: cannot read"),
        ("check broken.py", "broken.py: line 2: AttributeError"),
        ("show heston --set rho=2", "parameters.rho: 2.0 is outside its range"),
        ("show heston --set v=nan", "finite"),
        ("price heston cal --maturity 1", "did you mean 'call'"),
        ("price heston call --maturity 1", "needs --strike"),
        ("price heston call --maturity=-1 --strike 1", "maturity must be zero or positive"),
        ("fit heston spx.csv -o spx.csv", "is an input of this command"),
        ("fit heston spx.csv -o nowhere/out.toml", "cannot write"),
    ],
)
def test_bad_input_is_status_two_with_a_cause(words, message):
    done = run(*words.split())
    assert (done.status, "Traceback" in done.err) == (2, False)
    assert message in done.err
    assert Path("spx.csv").read_bytes() == SPX.read_bytes()


def test_several_specs_give_the_worst_status():
    assert run("check", "heston", "kink.toml").status == 3
    assert run("check", "kink.toml", "wrong.toml").status == 1
    done = run("check", "typo.toml", "heston", "--json")
    assert (done.status, [report.get("verdict") for report in done.json["reports"]]) == (2, [None, "proved"])


def test_explain_prints_the_steps_and_the_facts_are_always_there():
    plain, explained = run("check", "heston").out, run("check", "heston", "--explain").out
    assert "stationary law of v" in plain
    assert "kappa*theta >= 0" in explained
    assert "kappa*theta >= 0" not in plain


@pytest.mark.parametrize(
    ("words", "status", "shown"),
    [
        ("curve three_halves -o out.toml", 0, "kummer_damping"),
        ("curve sabr", 3, "depends on a stock"),
        ("dynamics heston --moving v,kappa", 0, "kappa"),
        ("dynamics heston --moving theta", 1, "no drift or covariance"),
        ("dynamics heston --moving kapa", 2, "did you mean"),
        ("realisation heston --volatility u(x)", 1, "b1"),
        ("realisation heston --volatility sqrt(u(0))*exp(-kappa*x) -o out.toml", 0, "proved"),
        ("curve-volatility heston", 0, "gamma"),
        ("fitted heston 0.05 --by level -o out.toml", 0, "xi"),
        ("coordinates heston y=log(v) -o out.toml", 0, "exp(y/2)"),
        ("share-measure heston", 0, "nu*rho"),
        ("entropy-curve heston", 0, "nu*rho"),
        ("log-contract-curve merton", 0, "exp(delta**2/2 + mu)"),
        ("swap-rate-volatility three_halves", 0, "3/2"),
    ],
)
@pytest.mark.parametrize("style", [[], ["--json"]])
def test_derive(words, status, shown, style):
    done = run("derive", *words.split(), *style)
    assert (done.status, shown in done.out + done.err) == (status, True), done
    assert "-o" not in words.split() or vs.load("out.toml").curve is not None
