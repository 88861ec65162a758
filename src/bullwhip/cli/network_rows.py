"""Choosing a network's rows from its two tables, so that none is lost in silence."""

from __future__ import annotations

import re
from collections.abc import Sequence

import pandas as pd

from ..reading.names import fold, names_total, some
from ..support import checks


def one_network(
    tables: Sequence[tuple[str, pd.DataFrame]], chosen: str | None
) -> list[pd.DataFrame]:
    """Keep the rows of one network, where a column tells several apart.

    Each table comes with its file's name.
    """
    tables = [(file, _without_footer(table)) for file, table in tables]
    keys = [(file, table["network"]) for file, table in tables if "network" in table]
    found = list(dict.fromkeys(key for _, column in keys for key in column.dropna()))
    _refuse_respelt(keys, found)
    if chosen is None and len(found) > 1:
        raise ValueError(f"The tables hold the networks {some(found)}; choose one with --network.")
    if chosen is not None and chosen not in found:
        remedy = f"choose from {some(found, 30)}" if found else "there is no column 'network'"
        raise ValueError(f"--network {chosen!r} is not in the tables; {remedy}.")
    kept = []
    for file, table in tables:
        if "network" in table and len(found) > 1:
            filled = table.drop(columns="network").count(axis=1)
            for row in table.index[table["network"].isna() & (filled > 1)]:  # a lone cell is a note
                raise ValueError(f"Row {row} of {file} names no network; fill it in, or drop it.")
            table = table[table["network"] == chosen]
            if table.empty:
                raise ValueError(f"{file} has no row of the network {chosen!r}; add its rows.")
        kept.append(table.drop(columns="network", errors="ignore"))
    return kept


def _without_footer(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out a note or a total in the column of networks, in a row that names no node."""
    if "network" not in table:
        return table
    is_nameless = table.filter(["node", "supplier", "customer"]).count(axis=1) == 0
    is_sum = table["network"].map(lambda key: isinstance(key, str) and names_total(key))
    is_note = table["network"].notna() & (table.count(axis=1) == 1)
    return table[~(is_nameless & (is_sum.astype(bool) | is_note))]


def _refuse_respelt(keys: Sequence[tuple[str, pd.Series]], found: Sequence[str]) -> None:
    """Refuse two keys such as 01 and 1, which would split one network's rows."""
    first: dict[str, str] = {}
    for key in found:
        if (other := first.setdefault(_loosely(key), key)) != key:
            file, row = next((f, row) for f, column in keys for row in column.index[column == key])
            raise ValueError(
                f"Row {row} of {file} names the network {key!r}, and an earlier row {other!r}; "
                "write them alike."
            )


def _loosely(name: str) -> str:
    """Return a name without what a spreadsheet or a typist changes: case, 0 before, .0 after."""
    return re.sub(r"(?<![\d.])0+(?=\d)|(?<=\d)\.0$|\s", "", name.casefold())


def linked_nodes(
    stages: pd.DataFrame, edges: pd.DataFrame, file: str, notes: list[str]
) -> pd.DataFrame:
    """Return the nodes without any rows of totals or of notes. Every other must have a link."""
    nodes = stages["node"].tolist()
    if edges.empty:
        if len(nodes) > 1:
            raise ValueError(f"{file} has headings but no links; add a row for each link.")
        return stages
    ends = pd.concat([edges["supplier"], edges["customer"]])
    for row, name in ends[~ends.isin(nodes)].items():
        alike = [x for x in nodes if fold(x) == fold(name) or _loosely(x) == _loosely(name)]
        remedy = f"did you mean {alike[0]!r}?" if alike else checks.suggest(name, nodes)
        raise ValueError(f"Row {row} of {file} names {name!r}, which is not a node; {remedy}")
    linked = stages["node"].isin(ends)
    if linked.all():
        return stages
    for _, row in stages[~linked].iterrows():
        if row.count() > 1 and not names_total(row["node"]):
            raise ValueError(
                f"No link in {file} names the node {row['node']!r}; add its link, or drop its row."
            )
    notes.append(f"Left out rows that no link names: {some([*stages['node'][~linked]])}.")
    return stages[linked]
