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
from ..parameters.paths import Parameters
from ..reading.names import some
from .charts import chart
from .network_tuning import SLOWEST, is_tuned_by_node, summed_deviations, tuned_changes, tuned_nodes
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
}
AS_GIVEN, SHARED, TUNED, BOTH = "As given", "Demand shared", "Tuned", "Tuned and shared"
POLICIES, FEW = "Policies tuned", "A few nodes tuned"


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
    changes = tuned_changes(network, demand, ["forecaster", "policy"])
    cases: dict[str, dict[str, object]] = {AS_GIVEN: {}, SHARED: {"share_demand": True}}
    leaders: list[Name] = []
    tuned: list[Part] = []
    if changes:
        shared = network.replace(share_demand=True)  # its best values are not the same
        retuned = tuned_changes(shared, demand, ["forecaster", "policy"])
        cases |= {TUNED: {**changes}, BOTH: {**retuned, "share_demand": True}}
    if slowed := _slowed_forecasts(network, changes):
        cases[POLICIES] = {**tuned_changes(network, demand, ["policy"])}
    if changes and is_tuned_by_node(network):
        each = tuned_nodes(network, demand, changes)
        leaders = list(each.index[: 1 + np.argmax(each["saving_share"].cumsum() > 0.5)])
        paths = tuple(node.path for node in network.graph if node.name in leaders)
        cases[FEW] = {key: x for key, x in changes.items() if key.startswith(paths)}
        headings = {"node": "Node", **{x: x for x in each}, "saving_share": "Share of the saving"}
        caption = "Each node's tuned values. Its share counts what it spares its suppliers."
        tuned = [Table("tuned", each.reset_index(), caption, headings)]
    table = _case_table(
        {name: bw.variances(network.replace(x), demand) for name, x in cases.items()}
    )
    ratios = (
        "Ratios are variances over that of the node's pass-through demand: what it would face if "
        "every customer ordered just what it was asked for. They are exact for the linear model, "
        "with independent markets and no limits."
    )
    method = (
        "Standard deviations are summed over all nodes, each in its own units. With demand shared, "
        "each supplier forecasts from its pass-through demand. Tuning descends the exact gradient "
        f"of that sum, and keeps each forecaster's gains at {SLOWEST} or more."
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
    answer = _answer(saved, leaders, slowed, is_tuned_by_node(network))
    title = f"Bullwhip in {source.name}"
    return Page(
        title, source.facts, {"tuned": changes}, answer, _findings(nodes, saved), sections, "nodes"
    )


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
    table = pd.DataFrame(rows, columns=list(CASE_HEADINGS)[:-1])
    total = table["orders_std"] + table["net_stock_std"]
    return table.assign(saved_share=1 - total / total[0])


def _slowed_forecasts(network: bw.Network, changes: Mapping[str, float]) -> int:
    """Count the forecasters of which tuning lowers a gain."""
    own = Parameters({"": network})
    slowed = {
        path.rpartition(".")[0]
        for key, value in changes.items()
        for path in own.matches(key)
        if ".forecaster." in path and value < own.value(path)
    }
    return len(slowed)


def _effect(saved: float) -> str:
    return f"{'cuts' if saved >= 0 else 'raises'} it by {abs(saved):.1%}"


def _answer(saved: pd.Series, leaders: Sequence[Name], slowed: int, by_node: bool) -> list[str]:
    if TUNED not in saved:
        return [
            "Keep the parameters: no tuning lowers the summed standard deviation of orders and "
            f"stock. Sharing end demand {_effect(saved[SHARED])}.",
            "That is exact for the model of demand, and was not tested on data.",
        ]
    lines = [
        f"Use the tuned values{' of each node' if by_node else ''}: they cut the summed standard "
        f"deviation of orders and stock by {saved[TUNED]:.1%}."
    ]
    if leaders:
        names = some([str(name) for name in leaders], 3)
        lines.append(
            f"Start with {count(len(leaders), 'node')} ({names}): tuning just there "
            f"{_effect(saved[FEW])}."
        )
    sure = "That is exact for the model, and was not tested on data."
    if slowed:
        sure += (
            f" It slows {count(slowed, 'forecast')}, which assumes that the markets keep their "
            f"means. If demand drifts, tune only the policies, which {_effect(saved[POLICIES])}."
        )
    return [*lines, sure]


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
