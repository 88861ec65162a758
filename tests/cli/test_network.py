from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlwt
from network_stepping import variances

import bullwhip as bw
from bullwhip.cli.flags import NetworkReading
from bullwhip.cli.networks import load_network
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


def keyed(table, network):
    header, *rows = table.splitlines()
    return f"network,{header}\n" + "".join(f"{network},{row}\n" for row in rows)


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
    assert 0 < saved["A few nodes tuned"] < saved["Tuned"]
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
        (NODES, "supplier,customer\n", "links.csv has headings but no links"),
        (NODES, "supplier,customer\n,\n\n", "links.csv has headings but no links"),
        *(
            (keyed(NODES, ours), keyed(LINKS, theirs), f"network {theirs!r}, and an earlier row")
            for ours, theirs in [("01", "1"), ("1", "1.0"), ("North", "north"), ("N01", "N1")]
        ),
        ("node,lead_time\n", LINKS, "nodes.csv has headings but no nodes"),
        (keyed(NODES, "a"), keyed(LINKS, "b"), "the networks 'a', 'b'"),
        (NODES, keyed(LINKS, "a") + "b,007,b,1\n", "the networks 'a', 'b'"),
        (NODES, LINKS.replace("007", "7"), "did you mean '007'?"),
        (NODES.replace(",20,4", ",,4"), LINKS, "'b' has a demand_std but no demand_mean"),
        (NODES.replace(",20,4", ",NA,4"), LINKS, "'b' has a demand_std but no demand_mean"),
        (NODES.replace(",20,4", ",,"), LINKS, "'b' of nodes.csv is a market, or has no customers"),
        ("node,demand_std,market\n007,1,\nb,1,\ndepot,,yes\n", LINKS, "'depot' of nodes.csv is a"),
        ("node,market\n007,\nb,\ndepot,?\n", LINKS, "write yes or no"),
        *(
            (NODES.replace("3,,,", f"3,,{x},{x}"), LINKS, f"{x!r} in row 4")
            for x in ["#SPILL!", "#WERT!", "Err:502", "####"]
        ),
    ],
)
def test_refusals(refuse, nodes, links, message):
    write(nodes, links)
    assert message in refuse("network nodes.csv links.csv")


@pytest.mark.parametrize(
    ("links", "message"),
    [
        (keyed(LINKS, 1) + "01,b,007,1\n", "Row 4 of links.csv names the network '01'"),
        (keyed(LINKS, 1) + ",b,007,1\n", "Row 4 of links.csv names no network"),
        (keyed(LINKS, 2), "links.csv has no row of the network '1'"),
    ],
)
def test_choosing_a_network_loses_none_of_its_rows(refuse, links, message):
    write(keyed(NODES, 1) + "2,other,1,,5,1\n", links)
    assert message in refuse("network nodes.csv links.csv --network 1")


def test_an_error_far_down_a_long_table_is_no_blank(refuse):
    shops = "".join(f"s{i},{i}.5,{i}.25\n" for i in range(1200))
    links = "".join(f"depot,s{i}\n" for i in range(1200))
    write(f"node,demand_mean,demand_std\n{shops}depot,#N/A,#N/A\n", "supplier,customer\n" + links)
    assert "'#N/A' in row 1202" in refuse("network nodes.csv links.csv")


def test_links_of_names_alone_and_forecasts_derived_from_the_markets(report):
    write("node,lead_time,demand_std,demand_ar\ns,1,10,-0.7\nd,3,,\n", "supplier;customer\nd;s\n")
    table = report("network nodes.csv links.csv --forecaster mmse").table("nodes")
    chain = bw.Chain([bw.Echelon(bw.MMSE(), bw.OrderUpTo(), n) for n in (1, 3)])
    assert table.bullwhip[["s", "d"]].tolist() == pytest.approx(
        bw.variances(chain, bw.ARIMA([-0.7])).bullwhip
    )


def save_workbook(name, rows):
    if name.endswith("xlsx"):
        return pd.DataFrame(rows).to_excel(name, header=False, index=False, engine="openpyxl")
    book = xlwt.Workbook()
    sheet = book.add_sheet("table")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            (sheet.row(i).set_cell_error if cell == "#REF!" else sheet.row(i).write)(j, cell)
    return book.save(name)


@pytest.mark.parametrize("name", ["table.xlsx", "table.xls"])
def test_an_error_in_a_workbook_is_no_blank(refuse, name):
    write()
    save_workbook(name, [["supplier", "customer", "quantity"], ["depot", "b", "#REF!"]])
    assert "'#REF!' in row 2 of 'quantity'" in refuse(f"network nodes.csv {name}")
    save_workbook(name, [["node", "demand_std"], ["007", 1], ["b", 1], ["depot", "#REF!"]])
    assert "'#REF!' in row 4 of 'demand_std'" in refuse(f"network {name} links.csv")


def loaded(nodes, links):
    stage = bw.Echelon(bw.Naive(), bw.OrderUpTo(), 1)
    return load_network(Path(nodes), Path(links), stage, NetworkReading())


def test_a_blank_in_xls_takes_its_default(folder):
    write("node,market\n007,NA\nb,\ndepot,no\n")
    rows = [["supplier", "customer", "quantity"], ["depot", "007", 2], ["depot", "b"]]
    save_workbook("links.xls", rows)
    assert list(loaded("nodes.csv", "links.xls").network.links) == MODEL[0]


def test_a_footer_is_no_network(folder):
    write(keyed(NODES, 1) + "Source: ERP\n", keyed(LINKS, 1) + "Total,,,2\n")
    assert list(loaded("nodes.csv", "links.csv").network.links) == MODEL[0]


def test_a_second_sheet_of_links_is_named(folder):
    write()
    with pd.ExcelWriter("links.xlsx") as book:
        for sheet in "road", "rail":
            pd.read_csv("links.csv", dtype=str).to_excel(book, sheet_name=sheet, index=False)
    notes = loaded("nodes.csv", "links.xlsx").facts["notes"]
    assert "Sheet 'road' of links.xlsx was read, and not 'rail'." in notes


def test_na_for_no_market_and_a_column_of_remarks(run):
    write(NODES.replace("3,,,", "3,NA,NA,NA").replace("\n", ",remark\n"))
    assert "2 markets" in run("network nodes.csv links.csv")


def test_neither_table_is_overwritten(refuse):
    write()
    for name in "nodes", "links":
        assert "input file" in refuse(f"network nodes.csv links.csv --csv {name}.csv")
