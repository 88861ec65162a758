"""The report of `bullwhip network`: the drawing, the worst nodes, and what would calm them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import bullwhip as bw

from ..analysis.linear.breakdown import VarianceBreakdown
from ..analysis.steady_state.variance import Variances
from ..blocks.block import Name
from .charts import chart
from .page import Code, Note, Page, Section, Table
from .script import dictionary, listing, literal
from .text import number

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
STEADY = (
    "The markets are taken to keep their means, which favours slow forecasts. Where demand drifts, "
    "tune on its history with bw.tune."
)
AS_GIVEN, SHARED, TUNED, BOTH = "As given", "Demand shared", "Tuned", "Tuned and shared"
SEARCH = 400_000  # evaluations times links and nodes, within the bounds below
FEWEST, MOST = 40, 300  # evaluations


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
    changes = _tuned_changes(network, demand)
    cases: dict[str, dict[str, object]] = {AS_GIVEN: {}, SHARED: {"share_demand": True}}
    if changes:
        cases |= {TUNED: {**changes}, BOTH: {**changes, "share_demand": True}}
    table = _case_table(
        {name: bw.variances(network.replace(x), demand) for name, x in cases.items()}
    )
    ratios = (
        "Ratios are variances over that of the node's pass-through demand: what it would face if "
        "every customer ordered just what it was asked for. They are exact for the linear model, "
        "with independent markets and no limits."
    )
    method = (
        "Deviations are summed over all nodes, each in its own units. With demand shared, each "
        "supplier forecasts from its pass-through demand. Tuning gives each parameter one value "
        "across the network, by a short local search, so more may be possible."
    )
    cautions = [Note(STEADY)] if any("forecaster" in key for key in changes) else []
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
                Table("nodes", nodes, "Nodes, by falling bullwhip.", HEADINGS, in_terminal=True),
            ],
        ),
        Section(
            "What tuning or sharing would save",
            [
                method,
                Table("cases", table, "Over all nodes.", CASE_HEADINGS, in_terminal=True),
                *cautions,
            ],
        ),
        _reproduction(source, cases),
    ]
    findings = _findings(nodes, table.set_index("case")["saved_share"], changes)
    title = f"Bullwhip in {source.name}"
    return Page(title, source.facts, {"tuned": changes}, findings, sections, "nodes")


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


def _spreads(found: Variances) -> list[float]:
    return [float(np.sqrt(x).sum()) for x in (found.orders, found.net_stock)]


def _case_table(cases: Mapping[str, Variances]) -> pd.DataFrame:
    rows = [(name, np.nanmax(x.bullwhip), *_spreads(x)) for name, x in cases.items()]
    table = pd.DataFrame(rows, columns=list(CASE_HEADINGS)[:-1])
    total = table["orders_std"] + table["net_stock_std"]
    return table.assign(saved_share=1 - total / total[0])


def _tuned_changes(network: bw.Network, demand: Mapping[Name, bw.ARIMA]) -> dict[str, float]:
    """Return one value for each kind of parameter, if that beats the network as it is.

    `tune` searches globally, which takes minutes for a thousand nodes.
    """
    from scipy.optimize import minimize

    ranges: dict[str, list[tuple[float, float, float]]] = {}
    for node in network.graph:
        for part, block in (("forecaster", node.forecaster), ("policy", node.policy)):
            for name, low, high in block.ranges:
                if isinstance(value := getattr(block, name, None), float):
                    ranges.setdefault(f"*.{part}.{name}", []).append((value, low, high))
    if not ranges:
        return {}
    start, low, high = np.arcsinh([np.median(each, axis=0) for each in ranges.values()]).T
    low, high = low + 0.01 * (high - low), high - 0.01 * (high - low)  # a gain of 0 never adapts

    def at(unit: np.ndarray) -> dict[str, float]:
        values = np.sinh(low + unit * (high - low))
        return {key: float(f"{x:.4g}") for key, x in zip(ranges, values, strict=True)}

    def total(changes: Mapping[str, float]) -> float:
        try:
            return sum(_spreads(bw.variances(network.replace(changes), demand)))
        except ValueError:  # unstable, or refused by a block
            return np.inf

    first = ((start - low) / (high - low)).clip(0, 1)
    simplex = first + np.vstack([0 * first, np.diag(np.where(first < 0.5, 0.25, -0.25))])
    budget = np.clip(SEARCH // (len(network.links) + 10 * len(network.nodes)), FEWEST, MOST)
    options = {"initial_simplex": simplex, "maxfev": budget, "xatol": 1e-3, "fatol": np.inf}
    with np.errstate(invalid="ignore"):
        best = minimize(
            lambda x: total(at(x)),
            first,
            method="Nelder-Mead",
            bounds=[(0, 1)] * len(first),
            options=options,
        )
    return at(best.x) if best.fun < total({}) else {}


def _findings(nodes: pd.DataFrame, saved: pd.Series, changes: Mapping[str, float]) -> list[str]:
    worst, amplifying = nodes.iloc[0], int((nodes["bullwhip"] > 1 + 1e-9).sum())
    values = ", ".join(f"{key.rpartition('.')[2]} = {x:g}" for key, x in changes.items())

    def effect(case: str) -> str:
        return f"{'cut' if saved[case] >= 0 else 'raised'} by {abs(saved[case]):.1%}"

    tuning = "No one setting of the parameters across the network was found to do better."
    if changes:
        tuning = f"With {values} throughout they are {effect(TUNED)}; with both, {effect(BOTH)}."
    return [
        f"{amplifying:,} of {len(nodes):,} nodes amplify demand. The worst is {worst['node']}, "
        f"with a bullwhip of {number(worst['bullwhip'])}; {worst['main_source_share']:.0%} of the "
        f"variance of its orders comes from {worst['main_source']}.",
        f"With end demand shared, the summed deviations of orders and stock are {effect(SHARED)}.",
        tuning,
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
