"""The report of `bullwhip network`: the drawing, the worst nodes, and what would calm them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import bullwhip as bw

from ..analysis.linear.breakdown import VarianceBreakdown
from ..analysis.steady_state.variance import Variances
from ..blocks.block import Name
from ..reading.names import some
from .charts import chart
from .network_tuning import (
    MOST_STOCK_RISE,
    SLOWEST,
    is_tuned_by_node,
    stock_under_drift,
    summed_deviations,
    tuned_changes,
    tuned_nodes,
)
from .page import Code, Note, Page, Part, Section, Table
from .script import dictionary, listing, literal
from .text import count, number

HEADINGS = {
    "node": "Node",
    "tier": "Tier",
    "lead_time": "Lead time",
    "bullwhip": "Bullwhip",
    "nsamp": "NSAmp",
    "orders_std": "Orders std.",
    "net_stock_std": "Stock std.",
    "main_source": "Main source",
    "main_source_share": "Its share",
}
CASE_HEADINGS = {
    "case": "Case",
    "largest_bullwhip": "Largest bullwhip",
    "orders_std": "Orders std.",
    "net_stock_std": "Stock std.",
    "saved_share": "Sum saved",
    "drift_stock_ratio": "Stock under drift",
}
AS_GIVEN, SHARED, TUNED, BOTH = "As given", "Demand shared", "Tuned", "Tuned and shared"
FEW = "A few nodes tuned"


@dataclass(frozen=True, eq=False)
class NetworkSource:
    """A network, its markets, and the reader's ``facts`` about them."""

    name: str
    network: bw.Network
    demand: Mapping[Name, bw.ARIMA]
    facts: Mapping[str, Any]


def network_page(source: NetworkSource) -> Page:
    network, demand = source.network, source.demand
    found, parts = bw.variances(network, demand), bw.variance_breakdown(network, demand)
    nodes = _node_table(found, parts)
    worst = nodes.iloc[0]
    changes = tuned_changes(network, demand)
    cases: dict[str, dict[str, object]] = {AS_GIVEN: {}, SHARED: {"share_demand": True}}
    leaders: list[Name] = []
    tuned: list[Part] = []
    if changes:
        shared = network.replace(share_demand=True)  # its best values are not the same
        retuned = tuned_changes(shared, demand)
        cases |= {TUNED: {**changes}, BOTH: {**retuned, "share_demand": True}}
    if changes and is_tuned_by_node(network):
        each = tuned_nodes(network, demand, changes)
        leaders = list(each.index[: 1 + np.argmax(each["saving_share"].cumsum() > 0.5)])
        paths = {node.path for node in network.graph if node.name in leaders}
        cases[FEW] = {key: x for key, x in changes.items() if f"{key.rsplit('.', 2)[0]}." in paths}
        headings = {"node": "Node", **{x: x for x in each}, "saving_share": "Share of the saving"}
        caption = "Each node's tuned values. Its share counts what it spares its suppliers."
        tuned = [Table("tuned", each.reset_index(), caption, headings)]
    networks = {name: network.replace(x) for name, x in cases.items()}
    table = _case_table({name: bw.variances(x, demand) for name, x in networks.items()})
    stocks = {name: stock_under_drift(x, demand) for name, x in networks.items()}
    table["drift_stock_ratio"] = [
        max(x.sum(axis=1) / stocks[AS_GIVEN].sum(axis=1)) for x in stocks.values()
    ]
    ratios = (
        "Ratios are variances over that of the node's pass-through demand: what it would face if "
        "every customer ordered just what it was asked for. They are exact for the linear model, "
        "with independent markets and no limits."
    )
    method = (
        "Standard deviations are summed over all nodes, each in its own units. With demand shared, "
        "each supplier forecasts from its pass-through demand. Tuning lowers that sum for markets "
        "whose level drifts, since steady ones would reward loops too slow to follow any change. "
        "Stock under drift is the summed standard deviation of stock over that of the network as "
        "given, at the worst of three speeds of drift up to a random walk. Tuning raises it by "
        f"{MOST_STOCK_RISE:.0%} at most, and keeps each forecaster's gains at {SLOWEST} or more."
    )
    if not is_tuned_by_node(network):
        method += " With random supply or MMSE forecasts, this many nodes share their values."
    saved = table.set_index("case")["saved_share"]
    sections = [
        Section("What was read", [source.facts["summary"], *map(Note, source.facts["notes"])]),
        Section("The network", [ratios, chart("network", "Bullwhip by node.", found.plot())]),
        Section(
            "The worst nodes",
            [
                chart(
                    "sources",
                    f"Where the variance of the orders of {worst['node']} comes from.",
                    parts.plot(node=worst["node"]),
                ),
                Table("nodes", nodes, "Nodes, by falling bullwhip.", HEADINGS),
            ],
        ),
        Section(
            "What tuning or sharing would save",
            [
                method,
                Table("cases", table, "Over all nodes.", CASE_HEADINGS, [*CASE_HEADINGS]),
                *tuned,
            ],
        ),
        _reproduction(source, cases),
    ]
    answer = _answer(table.set_index("case"), leaders, is_tuned_by_node(network))
    findings = [*_findings(nodes, saved), *_worst_under_drift(network, stocks)]
    title = f"Bullwhip in {source.name}"
    return Page(title, source.facts, {"tuned": changes}, answer, findings, sections, "nodes")


def _node_table(found: Variances, parts: VarianceBreakdown) -> pd.DataFrame:
    frame, shares = found.to_frame(), parts.by_market.fillna(0)
    table = pd.DataFrame(
        {
            "tier": [node.tier for node in found.loop.graph],
            "lead_time": [node.lead_time for node in found.loop.graph],
            "bullwhip": frame["bullwhip"],
            "nsamp": frame["nsamp"],
            **{f"{name}_std": np.sqrt(frame[name]) for name in ("demand", "orders", "net_stock")},
            "main_source": shares.round(9).idxmax(axis=1).where(shares.any(axis=1), None),
            "main_source_share": parts.by_market.max(axis=1),
        }
    )
    # Nodes that differ only by rounding keep their order, so that it is the same on any machine.
    rounded = table["bullwhip"].map(lambda ratio: float(f"{ratio:.9g}"))
    return table.iloc[np.argsort(-rounded.to_numpy(), kind="stable")].reset_index()


def _case_table(cases: Mapping[str, Variances]) -> pd.DataFrame:
    rows = [(name, np.nanmax(x.bullwhip), *summed_deviations(x)) for name, x in cases.items()]
    table = pd.DataFrame(rows, columns=["case", "largest_bullwhip", "orders_std", "net_stock_std"])
    total = table["orders_std"] + table["net_stock_std"]
    return table.assign(saved_share=1 - total / total[0])


def _effect(saved: float) -> str:
    return f"{'cuts' if saved >= 0 else 'raises'} it by {abs(saved):.1%}"


def _answer(cases: pd.DataFrame, leaders: Sequence[Name], by_node: bool) -> list[str]:
    saved, untested = (
        cases["saved_share"],
        "That is exact for the model, and was not tested on data.",
    )
    if TUNED not in saved:
        return [
            "Keep the parameters: no tuning was found that lowers the summed standard deviation of "
            f"orders and stock, and survives a drifting level. Sharing end demand "
            f"{_effect(saved[SHARED])}.",
            untested,
        ]
    lines = [
        f"Use the tuned values{' of each node' if by_node else ''}: they cut the summed standard "
        f"deviation of orders and stock by {saved[TUNED]:.1%}."
    ]
    # Calming a few nodes is advised only where that alone survives drift too.
    if leaders and saved[FEW] > 0 and cases.loc[FEW, "drift_stock_ratio"] <= 1 + MOST_STOCK_RISE:
        names = some([str(name) for name in leaders], 3)
        lines.append(
            f"Start with {count(len(leaders), 'node')} ({names}): tuning just there "
            f"{_effect(saved[FEW])}."
        )
    ratio = cases.loc[TUNED, "drift_stock_ratio"]
    return [
        *lines,
        f"If the markets drift, stock's summed standard deviation is at worst {ratio:.2f} times "
        f"what it would be as given. {untested}",
    ]


def _worst_under_drift(network: bw.Network, stocks: Mapping[str, np.ndarray]) -> list[str]:
    """Name the node that pays most for the others' calm, if the markets drift."""
    if TUNED not in stocks:
        return []
    given = stocks[AS_GIVEN]
    ratios = np.divide(stocks[TUNED], given, out=np.ones_like(given), where=given > 0).max(axis=0)
    text = (
        f"Tuning moves variation between nodes. Under drift, the stock of "
        f"{network.graph[ratios.round(9).argmax()].name} has up to {number(ratios.max())} times "
        "its standard deviation as given, so its safety stock must rise."
    )
    return [text] if ratios.max() > 1 + MOST_STOCK_RISE else []


def _findings(nodes: pd.DataFrame, saved: pd.Series) -> list[str]:
    worst, amplifying = nodes.iloc[0], int((nodes["bullwhip"] > 1 + 1e-9).sum())
    both = f"; with tuning too, it {_effect(saved[BOTH])}" if BOTH in saved else ""
    return [
        f"{amplifying:,} of {len(nodes):,} nodes amplify demand. The worst is {worst['node']}, "
        f"with a bullwhip of {number(worst['bullwhip'])}; {worst['main_source_share']:.0%} of the "
        f"variance of its orders comes from {worst['main_source']}.",
        f"As for the summed standard deviation, sharing end demand {_effect(saved[SHARED])}{both}.",
    ]


def _reproduction(source: NetworkSource, cases: Mapping[str, object]) -> Section:
    network = source.network
    stages = {echelon: i for i, echelon in enumerate(dict.fromkeys(network.nodes.values()))}
    lines = [
        "import bullwhip as bw",
        listing("stages", [literal(echelon) for echelon in stages], "[]"),
        listing("nodes", [f"{k!r}: stages[{stages[x]}]" for k, x in network.nodes.items()], "{}"),
        listing("links", [literal(link) for link in network.links], "[]"),
        dictionary("demand", source.demand),
        dictionary("cases", cases),
        f"network = bw.Network(nodes, links, {network.share_demand!r})\n"
        "found = {name: bw.variances(network.replace(x), demand) for name, x in cases.items()}\n"
        f"print(found[{AS_GIVEN!r}].to_frame().to_string())",
    ]
    return Section("Reproduce it", ["These lines hold the whole model.", Code("\n\n".join(lines))])
