"""Outputs spare the input, appear whole, and keep a file's text as text."""

import csv
import errno
import os
import shlex
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from bullwhip.cli.files import write_files

NAMES = ["<script>alert(1)</script>", "=1+1", "@SUM(A1)", "[bold]$\\frac{$[/x]", "a\u202eb"]


@pytest.mark.parametrize("command", ["tune sales.csv --csv", "sweep sales.csv --grid phi=0 --out"])
@pytest.mark.parametrize("link", [None, os.symlink, os.link], ids=["same", "symbolic", "hard"])
def test_the_input_is_never_written_over(refuse, sales, command, link, request):
    if link is os.symlink:
        request.getfixturevalue("not_under_wine")
    before = Path("sales.csv").read_bytes()
    if link:
        link("sales.csv", "other.csv")
    assert "it is the input file" in refuse(f"{command} {'other.csv' if link else './sales.csv'}")
    assert Path("sales.csv").read_bytes() == before


def test_nor_is_it_written_over_by_a_picture(refuse, sales, not_under_wine):
    os.symlink("sales.csv", "page-demand.png")
    assert "it is the input file" in refuse("tune sales.csv --out page.html")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--json x --csv x", "Two outputs would go to 'x'"),
        ("--json .", "it is a folder"),
        ("--json sales.csv/x.json", "is not a folder"),
    ],
)
def test_a_path_that_cannot_be_written(refuse, sales, flags, words):
    assert words in refuse(f"tune sales.csv {flags}")


def test_a_failed_write_leaves_every_old_file_and_no_draft(folder):
    def fill_the_disk(path):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    old = [folder / "a", folder / "b"]
    for path in old:
        path.write_text("old")
    with pytest.raises(OSError, match="No space") as error:
        write_files([(old[0], b"new"), (old[1], fill_the_disk)], None)
    assert Path(error.value.filename).name == "b"
    assert {path.name: path.read_text() for path in folder.iterdir()} == {"a": "old", "b": "old"}


def test_a_rewritten_file_keeps_its_link_and_its_permissions(folder, not_under_wine):
    Path("real").write_text("old")
    Path("real").chmod(0o600)
    mode = Path("real").stat().st_mode
    os.symlink("real", "link")
    write_files([(Path("link"), b"new")], None)
    assert Path("link").is_symlink()
    assert Path("real").read_text() == "new"
    assert Path("real").stat().st_mode == mode


@pytest.fixture
def odd_names(history):
    tea = history[history.sku == "tea"]
    for i, name in enumerate(NAMES):
        tea.assign(sku=name).to_csv("odd.csv", index=False, header=not i, mode="a")


@pytest.mark.parametrize("command", ["measure odd.csv", "tune odd.csv --column demand"])
def test_names_stay_text(report, odd_names, command):
    found = report(command)
    shown = [name.replace("\u202e", r"\u202e") for name in NAMES]
    assert "script" not in [tag for tag, _ in found.page.tags]
    for text in found.page.text, found.terminal:
        assert "\u202e" not in text  # it would reverse the figures that follow it
        assert [name for name in shown if name not in text] == []
    with open("out/main.csv", newline="", encoding="utf-8") as file:
        cells = {row[0] for row in list(csv.reader(file))[1:]}
    assert cells == {shown[0], "'=1+1", "'@SUM(A1)", *shown[3:]}
    assert set(found.table("skus" if "measure" in command else "series").index) == set(NAMES)


@pytest.mark.parametrize("command", ["measure", "safety-stock --column demand --period 4"])
def test_a_dollar_starts_no_formula_in_a_plot(report, odd_names, command, monkeypatch):
    labels, save = [], Figure.savefig

    def record(figure, *arguments, **keywords):
        labels.extend(text.get_text() for text in figure.findobj(Text))
        save(figure, *arguments, **keywords)

    monkeypatch.setattr(Figure, "savefig", record)
    found = report(f"{command} odd.csv --sku {shlex.quote(NAMES[3])}")
    assert NAMES[3] in found.page.text
    assert "Demand" in labels
    assert [label for label in labels if "frac" in label and r"\$" not in label] == []


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no control character in a name")
def test_a_file_name_cannot_steer_the_terminal(run, refuse, sales):
    Path("sales.csv").rename("a\x1b[2J.csv")
    for text in run("sweep a\x1b[2J.csv --grid phi=0"), refuse("tune a\x1b[2J.csv --column x"):
        assert "\x1b" not in text
        assert r"a\x1b[2J.csv" in text


def test_a_page_refers_to_nothing_outside_itself(report, sales):
    page = report("tune sales.csv").page
    targets = [value for _, tag in page.tags for k, value in tag.items() if k in ("src", "href")]
    anchors = {f"#{tag['id']}" for _, tag in page.tags if "id" in tag}
    assert sum(target.startswith("data:image/png") for target in targets) == 2
    assert {target for target in targets if not target.startswith("data:")} == anchors
    assert [word for word in ("http:", "https:", "url(", "@import") if word in page.text] == []


@pytest.mark.skipif(os.name != "nt", reason="only Windows locks an open file")
def test_an_output_that_excel_holds_open(refuse, sales):
    import _winapi

    Path("held.csv").write_text("old")
    share_reading, existing = 1, _winapi.OPEN_EXISTING
    handle = _winapi.CreateFile("held.csv", _winapi.GENERIC_READ, share_reading, 0, existing, 0, 0)
    try:
        assert "'held.csv': another program" in refuse("tune sales.csv --csv held.csv")
    finally:
        _winapi.CloseHandle(handle)
    assert Path("held.csv").read_text() == "old"


@pytest.mark.skipif(os.name != "nt", reason="only Windows has drives")
def test_inputs_on_another_drive(run, folder, monkeypatch):
    if (here := Path(__file__).parent).drive.lower() == folder.drive.lower():
        pytest.skip("the tests and the temporary folder are on one drive")
    Path("nodes.csv").write_text("node,lead_time,demand_std\nshop,2,1\ndepot,1,\n")
    Path("links.csv").write_text("supplier,customer\ndepot,shop\n")
    monkeypatch.chdir(here)
    at = folder.as_posix()
    assert "Wrote" in run(f"network {at}/nodes.csv {at}/links.csv --out {at}/page.html")
