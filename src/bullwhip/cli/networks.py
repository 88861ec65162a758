"""From two files to a network and its markets."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

import bullwhip as bw

from ..loops.tables import SWITCHES, TERMS, refuse_misnamed
from ..model.node import supply
from ..reading.names import some
from ..reading.options import Options
from ..reading.plain import NOTHING, read_plain
from ..reading.values import flag_of
from ..report.network_report import NetworkSource
from ..report.text import count
from ..support import checks
from . import specs
from .flags import NetworkReading
from .network_rows import linked_nodes, one_network

NAMES = ("node", "stage", "name")
MARKET = ("demand_mean", "demand_std", "demand_ar")
TIMES = ("lead_time", "days")
BLOCKS = {"forecaster": specs.FORECASTERS, "policy": specs.POLICIES}
KINDS = (*specs.FORECASTERS, *specs.POLICIES, bw.Inventory)
PARAMETERS = {field.name for kind in KINDS for field in fields(kind)}


def load_network(nodes: Path, links: Path, loop: bw.Echelon, how: NetworkReading) -> NetworkSource:
    """Read both tables. Each node starts from ``loop``, and its row changes that."""
    options = Options.of({"decimal": how.decimal, "encoding": how.encoding})
    notes: list[str] = []
    stages = read_plain(nodes, [NAMES], {*PARAMETERS, *MARKET, "days"}, TIMES, options, notes)
    edges = read_plain(links, [["supplier"], ["customer"]], TERMS, TERMS, options, notes)
    if stages.empty:
        raise ValueError(f"{nodes.name} has headings but no nodes; add a row for each node.")
    key = next(name for name in NAMES if name in stages)
    stages = stages.rename(columns={key: "node"})
    stages, edges = one_network([(nodes.name, stages), (links.name, edges)], how.network)
    for file, table, column in (
        (nodes, stages, "node"),
        (links, edges, "supplier"),
        (links, edges, "customer"),
    ):
        for row in table.index[table[column].isna()][:1]:
            raise ValueError(f"Row {row} of {file.name} names no {column}; fill it in, or drop it.")
    days = _days_per_period(stages, how.period_days)
    if "days" in stages and edges.columns.isin(["lead_time", "order_delay"]).any():
        notes.append("The links' lead_time and order_delay were read in periods, and not in days.")
    stages = linked_nodes(stages, edges, links.name, notes)
    unused = stages.columns.difference(["node", *TIMES, *MARKET, *PARAMETERS, *BLOCKS, *SWITCHES])
    lacking = [] if "demand_std" in stages else ["demand_std"]
    refuse_misnamed("nodes", {name: stages[name].tolist() for name in unused}, MARKET, lacking)
    if "days" in stages:
        stages = stages.assign(lead_time=(stages["days"] / days - 1e-9).map(_ceiling))
        notes.append(
            f"Times and demand were read as daily. A period is {days:g} days, and lead times are "
            "rounded up to whole periods."
        )
    demand = _markets(stages, days, notes)
    table = stages.drop(columns=[*MARKET, "days"], errors="ignore")
    for name in table.columns.intersection([*BLOCKS, *SWITCHES]):
        table[name] = pd.Series([_cell(name, *x) for x in table[name].items()], table.index, object)
    with specs.noting(notes):
        network = bw.Network.from_frames(table, edges, loop)
    steady = {*stages["node"][stages["demand_std"] == 0]} if "demand_std" in stages else set()
    if steady and any(map(supply, network.graph)):
        raise ValueError(
            f"The markets {some(sorted(steady))} have no variance, and random supply adds some in "
            "proportion to their means; give each a demand_std above 0."
        )
    if "lead_time" not in table or table["lead_time"].isna().any():
        notes.append(
            f"A node with no lead time of its own has that of --lead-time, {loop.lead_time}."
        )
    markets = [node.name for node in network.graph if node.has_market]
    if demand is None:
        demand = dict.fromkeys(markets, bw.ARIMA())
    for name in (x for x in markets if x not in demand and x not in steady):
        raise ValueError(
            f"Node {name!r} of {nodes.name} is a market, or has no customers, but has no demand; "
            "give it a demand_std, if only 0."
        )
    summary = (
        f"Read {count(len(network.nodes), 'node')} from {nodes.name} and "
        f"{count(len(network.links), 'link')} from {links.name}: {count(len(demand), 'market')} "
        f"and {count(1 + max(node.tier for node in network.graph), 'tier')}."
    )
    facts = {"file": nodes.name, "links_file": links.name, "network": how.network}
    name = nodes.name if how.network is None else f"network {how.network} ({nodes.name})"
    return NetworkSource(name, network, demand, facts | {"summary": summary, "notes": notes})


def _ceiling(value: float) -> float:
    return value if math.isnan(value) or value < -1e-6 else float(math.ceil(value))


def _days_per_period(stages: pd.DataFrame, given: float | None) -> float:
    if "days" in stages and "lead_time" in stages:
        raise ValueError("The nodes have both 'days' and 'lead_time'; drop one of those columns.")
    if "days" in stages:
        return checks.positive("period_days", 7 if given is None else given)
    if given is not None:
        raise ValueError("--period-days applies to a column 'days'; leave it out.")
    return 1


def _markets(stages: pd.DataFrame, days: float, notes: list[str]) -> dict[Any, bw.ARIMA] | None:
    """Return a model for each market that varies, or None if the table gives none."""
    if not stages.columns.isin(MARKET).any():
        notes.append("There is no column 'demand_std', so each market is i.i.d. with variance 1.")
        return None
    rows = stages.set_index("node").reindex(columns=list(MARKET)).dropna(how="all")
    if rows["demand_mean"].notna().any():
        for name in rows.index[rows["demand_mean"].isna() & (rows["demand_std"] > 0)]:
            raise ValueError(
                f"Node {name!r} has a demand_std but no demand_mean, as other markets have; give "
                "it one."
            )
    models = {name: _market(name, row, days) for name, row in rows.iterrows() if row["demand_std"]}
    if not models:
        raise ValueError("No market varies, so nothing does; give one a demand_std above 0.")
    if steady := len(rows) - len(models):
        notes.append(f"Left out {count(steady, 'market')} with no variance.")
    return models


def _market(name: Hashable, row: Mapping[str, float], days: float) -> bw.ARIMA:
    mean, spread, ar = (row[column] for column in MARKET)
    if math.isnan(spread):
        raise ValueError(f"Node {name!r} has demand but no demand_std; give it one, if only 0.")
    checks.positive(f"demand_std of {name!r}", spread)
    mean, ar = (0 if math.isnan(x) else x for x in (mean, ar))
    if not abs(ar) < 1 or (ar and days != 1):
        raise ValueError(
            f"Node {name!r} has demand_ar={ar:g}; pass a correlation between -1 and 1, in a table "
            "that counts in periods and not in days."
        )
    return bw.ARIMA(
        [ar] if ar else [], sigma=spread * math.sqrt(days * (1 - ar**2)), mean=mean * days
    )


def _cell(column: str, row: Hashable, text: str | None) -> object:
    """Return the block or the switch that a cell's text stands for."""
    if text is None or (column in SWITCHES and NOTHING.fullmatch(text)):
        return None
    with specs.blaming(f"Row {row} of {column!r} has", text):
        if column in BLOCKS:
            return specs.parse_block(text, BLOCKS[column])
        if (flag := flag_of(text)) is None or math.isnan(flag):
            raise ValueError("write yes or no.")
        return bool(flag)
