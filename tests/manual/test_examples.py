"""The README and the manual say what the package does."""

import json
import re

import examples
import hooks
import pytest

LINK = re.compile(r"\]\(([^)#]+)")
DIAGRAM = "figures/tutorial-diagram.png"  # which several pages show
EXTRAS = {
    r"fcompdata|--example|docs/studies": r"`examples`|\[examples\]",
    r"sympy|bw\.symbolic": "`symbolic`",
    "import dask|from dask": "`cluster`",
    "networkx": "`networkx`",
    "import gymnasium": "pip install gymnasium",
    "from statsforecast": "pip install statsforecast",
    "from statsmodels": "pip install statsmodels",
}


@pytest.mark.parametrize("page", examples.PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_prints_what_it_shows(page, tmp_path, request):
    if examples.needs_data(page):
        request.getfixturevalue("data")
    if "LocalCluster" in page.read_text("utf-8"):
        request.getfixturevalue("not_under_wine")
    if "import gymnasium" in page.read_text("utf-8"):
        pytest.importorskip("gymnasium")
    if examples.needs_statsforecast(page):
        pytest.importorskip("statsforecast")
    shown, printed = page.read_text("utf-8"), examples.run(page, tmp_path)
    lines = zip(shown.splitlines(), printed.splitlines(), strict=True)
    assert [pair for pair in lines if not examples.agree(*pair)] == []

    links = LINK.findall(shown)
    assert [link for link in links if not (page.parent / link).exists()] == []
    if page.parent == examples.DOCS:
        drawn = {f"figures/{path.name}" for path in tmp_path.glob("*.png")}
        assert drawn | {DIAGRAM} == {DIAGRAM, *(x for x in links if x.startswith("figures/"))}


@pytest.mark.parametrize("path", examples.PAGES + examples.GALLERY, ids=lambda path: path.name)
def test_an_example_names_what_a_plain_install_lacks(path):
    text = path.read_text("utf-8")
    blocks = examples.BLOCK.findall(text)
    code = text if path.suffix == ".py" else "".join(block[1] for block in blocks)
    for use, name in EXTRAS.items():
        assert not re.search(use, code) or re.search(name, text)
    assert examples.needs_data(path) == (path.name == "real-data.md")


@pytest.mark.parametrize("script", list(hooks.scripts()), ids=lambda script: script[0])
def test_a_notebook_of_the_gallery_draws_one_figure(script, tmp_path, monkeypatch):
    name, *parts = script
    cell = json.loads(hooks.notebook(*parts))["cells"][-1]
    (pasted := tmp_path / "pasted.py").write_text(cell["source"], "utf-8")
    monkeypatch.chdir(tmp_path)
    assert examples.draw(pasted).axes[0].has_data()
    assert (examples.DOCS / "figures" / f"gallery-{name}.png").exists()


def test_only_rounding_is_forgiven():
    assert examples.agree("peak 2.190 at  -0.39", "peak 2.191 at -0.39")
    assert not examples.agree("peak 2.190", "peak 2.193")
    assert not examples.agree("from period 102", "from period 103")
    assert not examples.agree("True 0.8", "False 0.8")
