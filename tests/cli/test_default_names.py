"""A default name stays plain, and never replaces a report on other data."""

import shlex
from pathlib import Path

import pandas as pd
import pytest

from bullwhip.cli import main


def pages():
    return sorted(path.name for path in Path("bullwhip-report").glob("*.html"))


@pytest.mark.parametrize(
    "skus",
    [["x" * 70 + "1", "x" * 70 + "2"], ["A-1", "A/1"], ["tea", "TEA"], ["𠮷" * 59, "𠮷" * 58]],
    ids=["long", "punctuation", "case", "bytes"],
)
def test_each_sku_keeps_its_report(run, history, skus):
    history.replace({"sku": dict(zip(["tea", "jam"], skus, strict=True))}).to_csv(
        "h.csv", index=False
    )
    for sku in [*skus, *skus]:
        run(f"safety-stock h.csv --column demand --period 4 --sku {shlex.quote(sku)}")
    assert len({name.casefold() for name in pages()}) == 2
    texts = [Path("bullwhip-report", name).read_text("utf-8") for name in pages()]
    assert {sku for sku in skus for text in texts if f"for {sku} (h.csv)" in text} == set(skus)


def test_so_does_each_sheet_folder_and_pair_of_columns(run, history):
    tea = history[history.sku == "tea"].assign(sent=lambda table: table.orders + 1)
    Path("north").mkdir()
    tea.to_csv("north/h.csv", index=False)
    with pd.ExcelWriter("h.xlsx") as book:
        for sheet in "ab":
            tea.to_excel(book, sheet_name=sheet, index=False)
    lines = ["h.xlsx --sheet a", "h.xlsx --sheet b", "north/h.csv", "north/h.csv --orders sent"]
    for count, line in enumerate(lines, 1):
        run(f"measure {line}")
        assert len(pages()) == count


def test_an_ordinary_name_is_plain_and_other_settings_get_the_next_number(run, sales):
    Path("sales.csv").rename("My sales.csv")
    for options in "", "", "--lead-time 3":
        run(f"safety-stock 'My sales.csv' --column Units {options}")
    assert pages() == ["My-sales-Units-safety-stock-2.html", "My-sales-Units-safety-stock.html"]
    assert "lead time of 3" in Path("bullwhip-report", pages()[0]).read_text("utf-8")


def test_a_sweep_replaces_neither_another_sweep_nor_a_users_file(run):
    Path("bullwhip-report").mkdir()
    Path("bullwhip-report/sweep.csv").write_text("mine")
    for grid in "phi=0,0.5", "phi=0,0.2,0.4":
        run(f"sweep --grid {grid}")
    assert Path("bullwhip-report/sweep.csv").read_text() == "mine"
    assert [len(pd.read_csv(f"bullwhip-report/sweep-{n}.csv")) for n in (2, 3)] == [2, 3]


def test_an_option_given_twice_is_pointed_out(folder, capsys):
    assert (
        main(shlex.split("sweep --grid phi=0 --grid beta=0 --metrics nsamp --metrics=orders")) == 0
    )
    notes = [line for line in capsys.readouterr().err.splitlines() if "compiling" not in line]
    assert notes == ["Note: Only the last --metrics counts; give one."]


def test_an_objective_that_no_parameter_moves_is_refused(refuse, sales):
    line = "tune sales.csv --forecaster naive --policy pout --objective forecast-error"
    assert "--objective forecast-error cannot tune a policy" in refuse(line)
