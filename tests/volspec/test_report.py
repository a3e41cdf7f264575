"""The report page, LaTeX, notebooks and plots, and the starter specs."""

import ast
from html.parser import HTMLParser

import pytest
from commands import run

import volspec as vs

HOSTILE = '<script>alert("x")</script> \\input{a} 100% $ & [bold red]b[/] """\nimport os\x1b[31m'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def hostile(tmp_path):
    vs.save(vs.load("heston").replace(name=HOSTILE, description=HOSTILE), path := tmp_path / "spec.toml")
    return path


def report(tmp_path, *words):
    done = run("report", *words, "-o", tmp_path / "page.html")
    return done.status, Page((tmp_path / "page.html").read_text("utf-8"))


def test_the_page_stands_alone_and_names_stay_text(tmp_path, hostile):
    (tmp_path / "swaps.csv").write_text("maturity,vol\n0.25,0.17\n0.5,0.18\n1,0.195\n2,0.21\n")
    status, page = report(tmp_path, hostile, "--fit", tmp_path / "swaps.csv")
    assert (status, page.tags.count("img"), "script" in page.tags, "math" in page.tags) == (0, 5, False, True)
    assert all(address.startswith("data:") for address in page.addresses)
    assert '<script>alert("x")</script>' in page.text
    assert "Fitted to 4 quotes" in page.text


def test_a_refuted_model_has_its_witness(tmp_path):
    vs.save(vs.load("heston").replace(curve="theta + (v - theta)*exp(-2*kappa*x)"), tmp_path / "wrong.toml")
    status, page = report(tmp_path, tmp_path / "wrong.toml")
    assert (status, "witness" in page.text, "residual" in page.text) == (1, True, True)


@pytest.mark.parametrize("name", ["cev", "swap_rate_lognormal"])
def test_a_figure_that_has_no_meaning_is_named(tmp_path, name):
    status, page = report(tmp_path, name)
    assert (status, "not drawn" in page.text, "img" in page.tags) == (0, True, True)


def test_names_stay_text_in_latex_the_terminal_and_code(hostile):
    latex = run("show", hostile, "--latex").out
    assert r"\input" not in latex
    assert r"100\% \$ \&" in latex
    assert r"\kappa \left(\theta - v\right)" in latex
    assert latex.count("{") - latex.count(r"\{") == latex.count("}") - latex.count(r"\}")
    shown = run("show", hostile).out + run("check", hostile).out
    assert "[bold red]b[/]" in shown
    assert "\x1b[31m" not in shown + latex
    tree = ast.parse(vs.generate(vs.load(hostile)))
    assert "os" not in {name.name for node in ast.walk(tree) if isinstance(node, ast.Import) for name in node.names}


def test_notebooks_and_plots(hostile):
    model, quotes = vs.load(hostile), vs.SwapQuotes([0.25, 0.5, 1, 2], [0.17, 0.18, 0.195, 0.21])
    fitted, option = vs.fit(model, quotes), vs.VarianceCall(0.2, 0.5)
    assert r"\sqrt{v}" in model._repr_latex_()
    for shown in (vs.check(model), fitted, vs.price(model, option), vs.hedge(model, option, swaps=[1.0])):
        tags = Page(shown._repr_html_()).tags
        assert ("table" in tags, "script" in tags) == (True, False)
    for drawn in (fitted, vs.variance_curve(quotes), vs.bootstrap([1, 2], [0.02, 0.03])):
        assert len(drawn.plot().axes[0].lines) >= 2


@pytest.mark.parametrize("suffix", [".toml", ".py"])
def test_a_starter_is_proved_and_overwrites_nothing(tmp_path, suffix):
    path = tmp_path / f"mine{suffix}"
    assert run("new", path).status == 0
    assert (vs.load(path).name, vs.check(vs.load(path)).verdict) == ("mine", "proved")
    path.write_text("kept")
    assert (run("new", path).status, path.read_text()) == (2, "kept")
