"""Echelons in a directed acyclic graph."""

from __future__ import annotations

import dataclasses
import numbers
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from ..blocks.block import Name, require
from ..model.graph import checked_names, checked_sharing, linked, placed, require_known, routed
from ..model.node import Node, Route, Terms
from ..parameters.frozen import Fixed, FrozenMap
from ..support import checks
from ..support.caching import cached_property
from . import tables
from .echelon import Echelon
from .link_checks import require_consistent
from .links import Link, Links, PlainLink, edge_of, key_of, terms_of
from .loop import Loop

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

MAX_NODES, MAX_LINKS = 50_000, 500_000


@dataclass(frozen=True, repr=False)
class Network(Loop):
    """A supply network, in which a node faces its own market and its customers' orders.

    Results have one entry per node on their first axis, in the order of ``nodes``, and take a
    node's name as an index. Ratios are against the node's *pass-through demand*: what it would
    face if every customer ordered just what it was asked for.

    Parameters
    ----------
    nodes : dict
        An `Echelon` by name, for up to 50,000 names. A name is a string or a whole number.
    links : sequence of tuples or of Link
        Up to 500,000, with no cycle. A tuple is ``(supplier, customer)`` or ``(supplier, customer,
        quantity)``, with the units asked of that supplier per unit that the customer orders. A
        `Link` can have a share, a lead time and an order delay too.
    share_demand : bool, list of names or dict
        Whether every forecaster sees its pass-through demand, the nodes whose forecasters do, or
        a switch by name. Each stock is still drained by the customers' orders.
    markets : list of names, or dict of switches
        Suppliers that have a market too, as every node without customers has. They matter only
        where no ``demand`` argument names the markets, as in ``system``.

    Examples
    --------
    >>> stage = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.OrderUpTo(), lead_time=2)
    >>> nodes = {"north": stage, "south": stage, "depot": stage}
    >>> net = bw.Network(nodes, [("depot", "north"), ("depot", "south", 2)])
    >>> found = bw.variances(net, {"north": bw.ARIMA(ar=[0.5]), "south": bw.ARIMA(sigma=3)})
    >>> round(found.bullwhip["depot"], 3)
    6.861
    """

    nodes: Mapping[Name, Echelon]
    links: Sequence[PlainLink | Link]
    share_demand: bool | Sequence[Name] = False
    markets: Sequence[Name] = field(default=(), kw_only=True)

    axis: ClassVar[str] = "node"

    def __post_init__(self) -> None:
        nodes = _checked_nodes(self.nodes)
        own = {
            "nodes": nodes,
            "links": _checked_links(self.links, nodes),
            "share_demand": checked_sharing(self.share_demand, list(nodes)),
            "markets": checked_names(self.markets, list(nodes), "markets"),
        }
        vars(self).update(own)
        if self.routes:
            self._require_consistent_links()
        _ = self.graph  # refuses a cycle

    def _require_consistent_links(self) -> None:
        inbound: dict[Name, list[Terms]] = defaultdict(list)
        by_key: dict[str, Link] = {}
        for link in self.links:
            if isinstance(link, Link):
                inbound[link.customer].append(terms_of(link))
                if (other := by_key.setdefault(key_of(link), link)) is not link:
                    raise ValueError(
                        f"links has {other!r} and {link!r}, whose parameters would share the key "
                        f"{key_of(link)!r}; take the dot out of a node's name."
                    )
        for link in self.links:
            if not isinstance(link, Link) and link[1] in inbound:
                inbound[link[1]].append(Terms(link[2]))
        for name, links in inbound.items():
            require_consistent(name, self.nodes[name], links)

    @cached_property
    def routes(self) -> Sequence[Route]:
        if not isinstance(self.links, Links):
            return ()
        place, routes = {name: i for i, name in enumerate(self.nodes)}, []
        for link in self.links:
            if isinstance(link, Link):
                ends, path = (place[link.supplier], place[link.customer]), f"links.{key_of(link)}"
                routes.append(Route(*ends, terms_of(link), path, f"{path}.order_delay"))
        return routes

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.nodes),)

    @cached_property
    def graph(self) -> Sequence[Node]:
        edges = map(edge_of, self.links)
        places = placed("nodes", list(self.nodes), edges, self.share_demand, self.markets)
        return routed(linked([x.graph[0] for x in self.nodes.values()], places), self.routes)

    @property
    def demands(self) -> list[str]:
        return ["demand" + node.suffix for node in self.graph if node.has_market]

    def _state_prefix(self, node: Node) -> str:
        return f"{node.name}_"

    def __eq__(self, other: object) -> bool:
        """The order of the nodes counts, since results follow it."""
        return type(other) is type(self) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[object, ...]:
        return tuple(self.nodes.items()), frozenset(self.links), self.share_demand, self.markets

    def _shown(self) -> dict[str, object]:
        shown = {"nodes": self.nodes, "links": self.links, "share_demand": self.share_demand}
        return {**shown, "markets": self.markets} if self.markets else {**shown}

    def _caption(self) -> str:
        sharing = ", shared demand" if self.share_demand else ""
        return f"Network of {len(self.nodes):,}{sharing}"

    @classmethod
    def from_frames(
        cls, nodes: pd.DataFrame, links: pd.DataFrame, echelon: Echelon | None = None
    ) -> Network:
        """Build a network from two pandas tables.

        Parameters
        ----------
        nodes : DataFrame
            A row for each node, named in a column ``node`` or else by the index. Its echelon is
            in a column ``echelon``, or is the next argument. Columns named as its parameters, such
            as ``lead_time`` or ``alpha``, or as its blocks, replace those where they have a value.
            ``share_demand`` and ``market`` are switches. Any other column draws a warning, or is
            refused if it may be a misnamed parameter.
        links : DataFrame
            With columns ``supplier``, ``customer`` and, optionally, the other fields of a `Link`.
        echelon : Echelon, optional
            For the nodes that have none of their own.

        Examples
        --------
        >>> import pandas as pd
        >>> nodes = pd.DataFrame({"node": ["shop", "depot"], "lead_time": [1, 4]})
        >>> links = pd.DataFrame({"supplier": ["depot"], "customer": ["shop"]})
        >>> stage = bw.Echelon(bw.Naive(), bw.OrderUpTo(), lead_time=0)
        >>> bw.Network.from_frames(nodes, links, stage).nodes["depot"].lead_time
        4
        """
        return cls._from_rows(tables.node_rows(nodes), tables.link_rows(links), echelon)

    @classmethod
    def from_networkx(cls, graph: nx.DiGraph, echelon: Echelon | None = None) -> Network:
        """Build a network from a directed graph whose edges run from supplier to customer.

        Parameters
        ----------
        graph : networkx.DiGraph
            Nodes' attributes are as the columns in `from_frames`, and edges' as a `Link`'s.
        echelon : Echelon, optional
            For the nodes that have none of their own.
        """
        return cls._from_rows(*tables.graph_rows(graph), echelon)

    @classmethod
    def _from_rows(
        cls, rows: Sequence[tables.Row], links: Sequence[PlainLink | Link], echelon: Echelon | None
    ) -> Network:
        _require_size(len(rows), len(links))
        nodes, sharing, markets = tables.echelons(rows, echelon)
        everywhere = len(sharing) in (0, len(nodes))
        pairs: Any = nodes  # a list, so that a repeated name shows
        return cls(pairs, links, bool(sharing) if everywhere else sharing, markets=markets)

    def _rows(self) -> list[tables.Row]:
        told = set(self.nodes if self.share_demand is True else self.share_demand or ())
        markets = set(self.markets)
        return [
            (name, {"echelon": x, "share_demand": name in told, "market": name in markets})
            for name, x in self.nodes.items()
        ]

    def to_frames(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the tables of nodes and of links, as `from_frames` takes them."""
        return tables.frames(self._rows(), self.links)

    def to_networkx(self) -> nx.DiGraph:
        """Return the directed graph that `from_networkx` takes. It needs the ``networkx`` extra."""
        return tables.digraph(self._rows(), self.links)


def _require_size(nodes: int, links: int) -> None:
    for name, count, limit in (("nodes", nodes, MAX_NODES), ("links", links, MAX_LINKS)):
        if count > limit:
            raise ValueError(
                f"{name} has {count:,} entries, past the limit of {limit:,}; analyse parts of the "
                "network that share no supplier apart."
            )


def _checked_name(name: object) -> Name:
    if isinstance(name, str) and name:
        return str(name)
    if isinstance(name, numbers.Integral) and not isinstance(name, bool):
        return int(name)
    raise TypeError(
        f"nodes has the name {checks.show(name)}; name each with a string or a whole number."
    )


def _checked_nodes(given: Any) -> FrozenMap[Name, Echelon]:
    if isinstance(given, Sized):
        _require_size(len(given), 0)
    try:
        pairs = [(name, x) for name, x in (given.items() if hasattr(given, "items") else given)]
    except (TypeError, ValueError):
        raise TypeError(
            f"nodes={checks.show(given)} is not a dict; pass an Echelon by name."
        ) from None
    nodes = {_checked_name(name): echelon for name, echelon in pairs}
    if not nodes:
        raise ValueError("nodes is empty; pass at least one Echelon by name.")
    if len({*map(str, nodes)}) < len(pairs):
        repeated = [name for name, n in Counter(str(name) for name, _ in pairs).items() if n > 1]
        raise ValueError(f"nodes repeats {checks.show(repeated)}; give each node its own name.")
    for name, echelon in nodes.items():
        if type(echelon) is not Echelon:
            hint = "bw.Echelon(forecaster, policy, 2), or tables to Network.from_frames"
            require(f"nodes[{name!r}]", echelon, Echelon, hint)
    return FrozenMap(nodes)


def _checked_links(given: object, nodes: Mapping[Name, Echelon]) -> Fixed[PlainLink | Link]:
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise TypeError(f"links={checks.show(given)} is not a list; pass (supplier, customer)s.")
    if isinstance(given, Sized):
        _require_size(0, len(given))
    rows: list[Any] = tables.link_rows(given) if hasattr(given, "columns") else list(given)
    _require_size(0, len(rows))
    detailed = {i: row for i, row in enumerate(rows) if isinstance(row, Link)}
    rows = [(x.supplier, x.customer) if isinstance(x, Link) else x for x in rows]
    for row in rows:
        if (
            isinstance(row, str | Mapping | set)
            or not hasattr(row, "__len__")
            or len(row) not in (2, 3)
        ):
            raise TypeError(
                f"links has {checks.show(row)}; pass (supplier, customer) or (supplier, customer, "
                "quantity) for each, or a bw.Link."
            )
    names = {name: name for name in nodes}
    require_known([name for row in rows for name in row[:2]], names, "links")
    links: dict[tuple[Name, Name], float] = {}
    for supplier, customer, *rest in rows:
        ends, quantity = (names[supplier], names[customer]), rest[0] if rest else 1.0
        if ends in links:
            raise ValueError(
                f"links repeats the one from {supplier!r} to {customer!r}; list it once, with the "
                "whole quantity."
            )
        if type(quantity) is not float or not 0 <= quantity < float("inf"):
            argument = f"quantity from {supplier!r} to {customer!r}"
            quantity = checks.positive(argument, quantity, or_zero=True)
        links[ends] = quantity
    checked: list[PlainLink | Link] = [(*ends, quantity) for ends, quantity in links.items()]
    for i, link in detailed.items():
        ends = names[link.supplier], names[link.customer]
        checked[i] = dataclasses.replace(link, supplier=ends[0], customer=ends[1])
    return Links(checked) if detailed else Fixed(checked)
