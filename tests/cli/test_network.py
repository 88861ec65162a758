from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlwt
from network_stepping import variances

import bullwhip as bw
from bullwhip.design.gradients import Gradients
from bullwhip.report.network_tuning import tuned_nodes

NODES = "node,lead_time,alpha,demand_mean,demand_std\n007,1,0.25,50,2.5\nb,0,,20,4\ndepot,3,,,\n"
LINKS = "supplier,customer,quantity\ndepot,007,2\ndepot,b,\n"
STAGES = {"007": (0.25, 1, 1), "b": (0.3, 1, 0), "depot": (0.3, 1, 3)}
MODEL = (
    [("depot", "007", 2), ("depot", "b", 1)],
    {"007": bw.ARIMA(sigma=2.5), "b": bw.ARIMA(sigma=4)},
)


def write(nodes=NODES, links=LINKS):
    Path("nodes.csv").write_text(nodes)
    Path("links.csv").write_text(links)


def total(stages, told=()):
    found = variances(stages, *MODEL, told, periods=5000)
    return np.sqrt([found["orders"], found["net_stock"]]).sum()


def test_the_report_against_direct_stepping(report):
    write(NODES + "Total,4,,70,6.5\n")
    found = report("network nodes.csv links.csv")
    expected, nodes = variances(STAGES, *MODEL), found.table("nodes")
    assert nodes.index[0] == "depot"
    assert "no link names: 'Total'" in found.terminal
    assert nodes.loc[list(STAGES), "bullwhip"].tolist() == pytest.approx(
        expected["orders"] / expected["demand"]
    )
    values, saved = found.table("tuned"), found.table("cases").saved_share
    tuned = {k: (values.alpha[k], values.ti[k], x[2]) for k, x in STAGES.items()}
    assert len(found.json["settings"]["tuned"]) == 6
    assert values.saving_share.sum() == pytest.approx(1)
    assert 0 < saved["A few nodes tuned"] < saved["Tuned"] > saved["Policies tuned"] > 0
    assert "assumes that the markets keep their means" in found.terminal
    assert saved["Demand shared"] == pytest.approx(1 - total(STAGES, ["depot"]) / total(STAGES))
    assert saved["Tuned"] == pytest.approx(1 - total(tuned) / total(STAGES))
    assert saved["Tuned"] > 0.3
    assert saved["Tuned and shared"] > 1 - total(tuned, ["depot"]) / total(STAGES)
    assert found.reproduce()["found"]["As given"].nsamp["depot"] == nodes.nsamp["depot"]
    assert len(list(Path("out").glob("*.png"))) == 2


def test_a_value_that_stays_costs_no_runs_of_its_own(monkeypatch):
    """Differences in each of them would take time in the square of the nodes."""
    stage = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.ProportionalOrderUpTo(1), 1)
    network = bw.Network(dict.fromkeys("abc", stage), [("c", "a"), ("c", "b")])
    changes = {f"{node.path}forecaster.alpha": 0.1 for node in network.graph}
    changes |= {f"{node.path}policy.ti": 1.0 for node in network.graph}
    monkeypatch.delattr(Gradients, "assess")
    table = tuned_nodes(network, dict.fromkeys("ab", bw.ARIMA()), changes)
    assert table.ti.tolist() == [1, 1, 1]
    assert table.saving_share["a"] == pytest.approx(table.saving_share["b"])
    assert table.saving_share.sum() == pytest.approx(1)


def test_links_have_shares_and_lead_times_of_their_own(report):
    links = "supplier,customer,share,lead_time\nnear,buyer,0.3,1\nfar,buyer,0.7,8\n"
    write("node,lead_time\nbuyer,4\nnear,1\nfar,1\n", links)
    found = report("network nodes.csv links.csv --forecaster constant")
    assert found.table("nodes").nsamp["buyer"] == pytest.approx(5.43)
    assert found.reproduce()["found"]["As given"].nsamp["buyer"] == pytest.approx(5.43)


def test_days_blocks_and_several_networks_in_a_workbook(report):
    nodes = {
        "Network": [1, 1, 2],
        "Stage": [10, 20, 10],
        "Days": [7, 15, 1],
        "Demand std": [3, None, 1],
        "Forecaster": ["naive", "moving-average:window=4", None],
        "Policy": "order-up-to",
    }
    pd.DataFrame(nodes).to_excel("nodes.xlsx", index=False, startrow=2)
    Path("links.csv").write_text("network;supplier;customer;quantity\n1;20;10;0,5\n")
    table = report("network nodes.xlsx links.csv --network 1").table("nodes")
    assert table.lead_time.to_dict() == {"20": 3, "10": 1}
    assert table.bullwhip["10"] == pytest.approx(13)
    assert table.demand_std["20"] == pytest.approx(0.5 * 3 * 7**0.5)


@pytest.mark.parametrize(
    ("nodes", "links", "message"),
    [
        (NODES, LINKS + "b,depot,1\n", "cycle: "),
        (NODES, LINKS + "x,b,1\n", "names 'x'"),
        (NODES, LINKS.replace(",b,", ",B,"), "did you mean 'b'?"),
        (NODES + "c,1,,5,1\n", LINKS, "No link in links.csv names the node 'c'"),
        *((NODES, LINKS.replace(",2", f",{x}"), f"{x!r} in row 2") for x in ["#REF!", "NA", "-"]),
        *((NODES.replace("20,4", f"{x},{x}"), LINKS, f"{x!r} in row 3") for x in ["#N/A", "?"]),
        (NODES.replace("depot,3", "depot,#DIV/0!"), LINKS, "'#DIV/0!' in row 4"),
        ("node,share_demand\n007,\nb,\ndepot,#NAME?\n", LINKS, "'#NAME?' in row 4"),
        (NODES, LINKS.replace("quantity", "qty"), "rename it if it is 'quantity'"),
        (NODES.replace("lead_time", "lt"), LINKS, "rename it if it is 'lead_time'"),
        (NODES.replace("alpha", "alpah"), LINKS, "rename it if it is 'alpha'"),
        (NODES.replace("demand_mean,demand_std", "mu,sd"), LINKS, "if it is 'demand_std'"),
        (NODES + "b,1,,,\n", LINKS, "repeats ['b']"),
        (NODES, LINKS.replace(",2", ",-2"), "from 'depot' to '007'"),
        (NODES.replace("depot,3", "depot,2.5"), LINKS, "node 'depot'"),
        (NODES.replace("depot,3", "depot,soon"), LINKS, "'soon' in row 4"),
        (NODES.replace(",2.5", ","), LINKS, "no demand_std"),
        (NODES.replace("b,0", ",0"), LINKS, "Row 3 of nodes.csv names no node"),
        (NODES.replace("b,0,,20,4", "b,0,,20,4,5"), LINKS, "row 3"),
        (NODES.replace("0.25", "2.5"), LINKS, "unstable at ['007']"),
        (LINKS, NODES, "no row has the headings 'node'"),
        ("network,node\n1,a\n2,a\n", LINKS, "choose one with --network"),
    ],
)
def test_refusals(refuse, nodes, links, message):
    write(nodes, links)
    assert message in refuse("network nodes.csv links.csv")


def test_links_of_names_alone_and_forecasts_derived_from_the_markets(report):
    write("node,lead_time,demand_std,demand_ar\ns,1,10,-0.7\nd,3,,\n", "supplier;customer\nd;s\n")
    table = report("network nodes.csv links.csv --forecaster mmse").table("nodes")
    chain = bw.Chain([bw.Echelon(bw.MMSE(), bw.OrderUpTo(), n) for n in (1, 3)])
    assert table.bullwhip[["s", "d"]].tolist() == pytest.approx(
        bw.variances(chain, bw.ARIMA([-0.7])).bullwhip
    )


def test_an_error_in_a_workbook_is_no_blank(refuse):
    write()
    rows = [["supplier", "customer", "quantity"], ["depot", "007", 2], ["depot", "b", "#REF!"]]
    pd.DataFrame(rows).to_excel("links.xlsx", header=False, index=False, engine="openpyxl")
    assert "row 3 of 'quantity' holds an error" in refuse("network nodes.csv links.xlsx")
    book = xlwt.Workbook()
    sheet = book.add_sheet("links")
    for i, j in np.ndindex(3, 3):
        write_cell = sheet.row(i).set_cell_error if rows[i][j] == "#REF!" else sheet.row(i).write
        write_cell(j, rows[i][j])
    book.save("links.xls")
    assert "row 3 of 'quantity' is empty or holds an error" in refuse("network nodes.csv links.xls")


def test_na_for_no_market_and_a_column_of_remarks(run):
    write(NODES.replace("3,,,", "3,NA,NA,NA").replace("\n", ",remark\n"))
    assert "2 markets" in run("network nodes.csv links.csv")


def test_neither_table_is_overwritten(refuse):
    write()
    for name in "nodes", "links":
        assert "input file" in refuse(f"network nodes.csv links.csv --csv {name}.csv")
