"""A network's nodes and links as pandas tables or as a networkx graph."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..blocks.block import Name, require
from ..parameters.paths import Parameters, fields_of
from ..support import checks
from ..support.results import warn_the_caller
from .echelon import Echelon
from .links import Link, PlainLink

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

Row = tuple[Name, Mapping[str, Any]]  # a node's name, and its attributes
Columns = Mapping[str, Sequence[object]]

TERMS = ("quantity", "share", "lead_time", "order_delay")
SWITCHES = ("share_demand", "market")


def _require_table(name: str, table: object) -> None:
    if not hasattr(table, "columns"):
        raise TypeError(f"{name}={checks.show(table)} is not a table; pass a pandas DataFrame.")


def node_rows(table: pd.DataFrame) -> list[Row]:
    _require_table("nodes", table)
    table = table.set_index("node") if "node" in table.columns else table
    columns = {name: table[name].tolist() for name in table.columns}
    known = table.notna().to_numpy()
    return [
        (name, {key: x[i] for (key, x), has in zip(columns.items(), known[i], strict=True) if has})
        for i, name in enumerate(table.index.tolist())
    ]


def link_rows(table: pd.DataFrame) -> list[PlainLink | Link]:
    _require_table("links", table)
    if not {"supplier", "customer"} <= {*table.columns}:
        raise ValueError(
            f"links has the columns {checks.show(list(table.columns))}; name two of them "
            "'supplier' and 'customer'."
        )
    unused = {x: table[x].tolist() for x in table if x not in ("supplier", "customer", *TERMS)}
    _check_unused("links", unused, TERMS, _lacking(table.columns))
    ends = zip(table["supplier"].tolist(), table["customer"].tolist(), strict=True)
    given = [name for name in TERMS if name in table]
    if given in ([], ["quantity"]):
        quantities = table["quantity"].fillna(1).tolist() if given else [1.0] * len(table)
        return [(*pair, quantity) for pair, quantity in zip(ends, quantities, strict=True)]
    rows = table[given].astype(object).where(table[given].notna(), None).to_dict("records")
    return [_link(*pair, row) for pair, row in zip(ends, rows, strict=True)]


def _lacking(columns: Collection[str]) -> list[str]:
    return [] if "quantity" in columns or "share" in columns else ["quantity"]


def _link(supplier: Name, customer: Name, row: Mapping[str, Any]) -> PlainLink | Link:
    """Return a plain link, unless it has more than a quantity."""
    terms = {name: row[name] for name in TERMS if row.get(name) is not None}
    if terms.keys() <= {"quantity"}:
        return supplier, customer, terms.get("quantity", 1.0)
    return Link(supplier, customer, **terms)


def _columns_of(link: PlainLink | Link) -> dict[str, Any]:
    if isinstance(link, Link):
        return {name: x for name, x in vars(link).items() if x is not None}
    return dict(zip(("supplier", "customer", "quantity"), link, strict=True))


def graph_rows(graph: nx.DiGraph) -> tuple[list[Row], list[PlainLink | Link]]:
    if not getattr(graph, "is_directed", bool)():
        raise TypeError(
            f"graph={checks.show(graph)} is not directed; pass a networkx.DiGraph, with edges from "
            "supplier to customer."
        )
    edges = list(graph.edges(data=True))
    columns = _by_key([own for *_, own in edges])
    unused = {name: values for name, values in columns.items() if name not in TERMS}
    _check_unused("graph", unused, TERMS, _lacking(columns))
    return list(graph.nodes(data=True)), [_link(*edge) for edge in edges]


def _by_key(rows: Sequence[Mapping[str, object]]) -> dict[str, list[object]]:
    columns: dict[str, list[object]] = {}
    for row in rows:
        for key, value in row.items():
            columns.setdefault(key, []).append(value)
    return columns


def refuse_misnamed(
    argument: str, unused: Columns, known: Collection[str], lacking: list[str]
) -> None:
    """Refuse a column that sets nothing, if it may have been meant to.

    Either its name is nearly a ``known`` one, or it holds numbers while a column is ``lacking``.
    """
    for key, values in unused.items():
        spelt = str(key).lower()
        near = difflib.get_close_matches(spelt, known, 1, 0.8)
        if meant := near or (lacking if any(map(_is_number, values)) else []):
            raise ValueError(
                f"{argument} has {key!r}, which sets nothing; rename it if it is {meant[0]!r}, "
                "or else drop it."
            )


def _is_number(value: object) -> bool:
    return bool(re.fullmatch(r"-?[\d.,]*\d", str(value)))


def _check_unused(
    argument: str, unused: Columns, known: Collection[str], lacking: list[str]
) -> None:
    refuse_misnamed(argument, unused, known, lacking)
    if unused:
        warn_the_caller(
            f"{argument} has {checks.show(list(unused))}, which set nothing; drop them."
        )


def echelons(
    rows: Sequence[Row], default: Echelon | None
) -> tuple[list[tuple[Name, Echelon]], list[Name], list[Name]]:
    """Return each row's echelon, and the names of the rows that have each switch on."""
    built: list[tuple[Name, Echelon]] = []
    used: dict[str, bool] = {}
    for name, row in rows:
        changes = {key: x for key, x in row.items() if key not in ("echelon", *SWITCHES)}
        try:
            echelon, taken = _changed(row.get("echelon", default), changes)
        except (TypeError, ValueError) as error:
            raise type(error)(f"node {name!r}: {error}") from None
        used |= {key: used.get(key, False) or key in taken for key in changes}
        built.append((name, echelon))
    columns = _by_key([row for _, row in rows])
    if unused := {key: columns[key] for key, is_used in used.items() if not is_used}:
        kinds = {type(block) for _, x in built for block in (x, x.forecaster, x.policy, x.plant)}
        known = {key for kind in kinds for _, key, *_ in fields_of(kind)} | {*SWITCHES}
        lacking = [] if columns.keys() & {"lead_time", "echelon"} else ["lead_time"]
        _check_unused("nodes", unused, known, lacking)
    sharing, markets = (
        [name for name, row in rows if checks.flag(f"{switch} of {name!r}", row.get(switch, False))]
        for switch in SWITCHES
    )
    return built, sharing, markets


def _changed(echelon: Any, changes: Mapping[str, Any]) -> tuple[Echelon, set[str]]:
    """Return an echelon with those of some changes that it has a use for, and their keys."""
    parts = {
        key: x for key, x in changes.items() if key in ("forecaster", "policy", "plant", "wip")
    }
    if echelon is None and {"forecaster", "policy", "lead_time"} <= changes.keys():
        echelon = Echelon(parts["forecaster"], parts["policy"], changes["lead_time"])
    require(
        "echelon", echelon, Echelon, "bw.Echelon(forecaster, policy, 2), for all or in a column"
    )
    echelon = echelon.replace(parts) if parts else echelon
    own = Parameters({"": echelon})
    values = {key: x for key, x in changes.items() if key not in parts and own.matches(key)}
    if len(parts) + len(values) < len(changes):  # the default plant's parameters count too
        plant = Parameters({"plant": echelon.plant})
        values |= {key: x for key, x in changes.items() if key not in parts and plant.matches(key)}
    return echelon.replace(values) if values else echelon, {*parts, *values}


def frames(
    rows: Sequence[Row], links: Sequence[PlainLink | Link]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    import pandas as pd

    def columns(echelon: Echelon, **switches: bool) -> dict[str, object]:
        parts = {key: getattr(echelon, name) for name, key, *_ in fields_of(Echelon)}
        return parts | switches

    nodes = pd.DataFrame([{"node": name, **columns(**own)} for name, own in rows])
    listed = [*map(_columns_of, links)]
    used = [name for name in TERMS[1:] if any(name in row for row in listed)]
    return nodes, pd.DataFrame(listed, columns=["supplier", "customer", "quantity", *used])


def digraph(rows: Sequence[Row], links: Sequence[PlainLink | Link]) -> nx.DiGraph:
    try:
        import networkx as nx
    except ImportError as error:
        raise ImportError(
            "to_networkx needs networkx; install bullwhip's `networkx` extra."
        ) from error

    graph = nx.DiGraph()
    graph.add_nodes_from((name, dict(own)) for name, own in rows)
    for row in map(_columns_of, links):
        graph.add_edge(row.pop("supplier"), row.pop("customer"), **row)
    return graph
