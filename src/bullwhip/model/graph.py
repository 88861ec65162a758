"""Linking nodes into a graph, and finding one's way in it."""

from __future__ import annotations

import graphlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from ..arithmetic.symbols import is_zero
from ..blocks.policy_signals import named_signals
from ..parameters.frozen import Fixed
from ..support import checks
from ..support.signal_labels import signal_labels
from .links import supplied
from .node import Node, Route, Terms, informed, shortest_lead_time
from .walk import customers_first

if TYPE_CHECKING:
    from ..blocks.block import Name


class Place(NamedTuple):
    """The fields of a `Node` that say where in a graph it stands."""

    position: int
    name: Name
    path: str
    customers: tuple[tuple[int, float], ...]
    tier: int
    has_market: bool
    shares_demand: bool


def placed(
    field: str,
    names: Sequence[Name],
    links: Iterable[tuple[Name, Name, float]],
    share_demand: bool | Collection[Name],
    markets: Collection[Name] = (),
) -> list[Place]:
    """Return the places in a graph of the nodes that a loop holds by name in one of its fields."""
    place = {name: i for i, name in enumerate(names)}
    customers: list[list[tuple[int, float]]] = [[] for _ in names]
    for supplier, customer, quantity in links:
        customers[place[supplier]].append((place[customer], quantity))
    sharing, markets = set(names if share_demand is True else share_demand or ()), set(markets)
    return [
        Place(
            i,
            name,
            f"{field}.{name}.",
            tuple(own),
            tier,
            name in markets or not own,
            name in sharing and bool(own),
        )
        for i, (name, own, tier) in enumerate(
            zip(names, customers, _tiers(names, customers), strict=True)
        )
    ]


def linked(alone: Iterable[Node], places: Sequence[Place]) -> list[Node]:
    """Put lone nodes in their places."""
    nodes = [
        Node(node.forecaster, node.policy, node.plant, node.lead_time, node.wip, *place)
        for node, place in zip(alone, places, strict=True)
    ]
    for i, node in enumerate(nodes):
        read = node.forecaster.markets_read()
        if read or node.shares_demand or named_signals(node.policy):
            reads = positions_of(nodes, read, f"the forecaster of {node.name!r}") if read else ()
            nodes[i] = informed(node, node.shares_demand, tuple(reads))
    return nodes


def routed(nodes: Sequence[Node], routes: Iterable[Route]) -> list[Node]:
    """Give linked nodes the order delays, lead times and shares of some of their links."""
    nodes, inbound, delays = list(nodes), defaultdict(list), dict[tuple[int, int], int]()
    for route in routes:
        terms = route.terms
        if terms.order_delay:
            delays[route.supplier, route.customer] = terms.order_delay
        if terms.order_delay or terms.share is not None or terms.lead_time is not None:
            inbound[route.customer].append(route)
    for i in {supplier for supplier, _ in delays}:
        own = tuple(delays.get((i, customer), 0) for customer, _ in nodes[i].customers)
        nodes[i] = nodes[i]._replace(order_delays=own)
    counts = supplier_counts(nodes) if inbound else {}
    for i, own_routes in inbound.items():
        links = [route.terms for route in own_routes]
        if len(links) < counts[i]:
            links.append(Terms())
        nodes[i] = supplied(nodes[i], links)._replace(
            routes=tuple(own_routes),
            own_lead_time=shortest_lead_time(nodes[i]),
            own_transport_time=nodes[i].plant._transport_time(),
        )
    return nodes


def supplier_counts(nodes: Sequence[Node]) -> Counter[int]:
    return Counter(customer for node in nodes for customer, _ in node.customers)


def _tiers(names: Sequence[Name], customers: Sequence[Sequence[tuple[int, float]]]) -> list[int]:
    order = graphlib.TopologicalSorter({i: dict(own) for i, own in enumerate(customers)})
    tiers = [0] * len(names)
    try:
        for i in order.static_order():
            tiers[i] = max([tiers[customer] + 1 for customer, _ in customers[i]], default=0)
    except graphlib.CycleError as error:
        cycle = " supplies ".join(repr(names[i]) for i in reversed(error.args[1]))
        raise ValueError(f"links has a cycle: {cycle}; drop one of those links.") from None
    return tiers


def require_known(given: Iterable[object], names: Collection[Name], argument: str) -> None:
    """Raise unless each of some names is a node's."""
    unknown = [x for x in given if checks.is_switch(x) or not _is_among(x, names)]
    if unknown:
        shown = ", ".join(map(checks.show, list(dict.fromkeys(map(_plain, unknown)))[:10]))
        raise ValueError(
            f"{argument} names {shown}, which no node is called; "
            + checks.suggest(unknown[0], names)
        )


def _plain(name: object) -> object:
    return name if isinstance(name, str | int | float) else checks.show(name)


def _is_among(name: object, names: Collection[Name]) -> bool:
    try:
        return name in names
    except TypeError:
        return False


def positions_of(nodes: Sequence[Node], names: Iterable[Name], argument: str) -> list[int]:
    """Return the positions of the nodes that an argument names."""
    place = {node.name: node.position for node in nodes}
    require_known(names := list(names), place, argument)
    return [place[name] for name in names]


def checked_names(given: object, names: Sequence[Name], argument: str) -> Fixed[Name]:
    """Return some nodes in the loop's order, from a list of them or a dict of switches."""
    if (switches := by_name(given)) is not None:
        require_known(switches, dict.fromkeys(names), argument)
        given = [name for name, x in switches.items() if checks.flag(f"{argument}[{name!r}]", x)]
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise TypeError(f"{argument}={checks.show(given)} is not a list of nodes; pass one.")
    require_known(listed := list(given), dict.fromkeys(names), argument)
    chosen = set(listed)
    return Fixed(name for name in names if name in chosen)


def checked_sharing(given: object, names: Sequence[Name]) -> bool | Fixed[Name]:
    """Check a ``share_demand`` argument: a switch, or the nodes that see end demand."""
    if type(given) is bool:
        return given
    if isinstance(given, Iterable) and not isinstance(given, str) and getattr(given, "ndim", 1) > 0:
        return checked_names(given, names, "share_demand")
    try:
        return checks.flag("share_demand", given)
    except TypeError as error:
        raise TypeError(f"{str(error)[:-1]}, or a list of the nodes that see it.") from None


def by_name(given: Any) -> Mapping[Name, Any] | None:
    """Return a dict, or a pandas Series with words for labels, as values by name; else None."""
    labelled = hasattr(given, "to_dict") and given.ndim == 1 and given.index.dtype.kind == "O"
    return given.to_dict() if labelled else given if isinstance(given, Mapping) else None


def system_labels(nodes: Sequence[Node], names: Iterable[str]) -> list[str]:
    """Return python-control's labels for signals such as "orders[a.b]".

    A node has the same label in each, whichever other nodes' signals are among them.
    """
    suffixes = [node.suffix for node in nodes]
    labels = dict(zip(suffixes, signal_labels(suffixes), strict=True))
    parts = (name.partition("[") for name in names)
    return [signal + labels.get(bracket + rest, "") for signal, bracket, rest in parts]


def last_node(nodes: Sequence[Node]) -> Node:
    """Return the node that stands for a loop where only one can: the last of the highest tier."""
    return customers_first(nodes)[-1]


def depth(nodes: Sequence[Node]) -> int:
    """Return the most nodes on one path."""
    return 1 + max(node.tier for node in nodes)


def deepest_order(nodes: Sequence[Node]) -> int:
    """Return the most states on one path, which bounds every delay."""
    orders: dict[int, int] = {}
    for node in customers_first(nodes):
        below = max([orders[i] for i, _ in node.customers], default=0)
        below += max(node.order_delays, default=0)
        orders[node.position] = below + len(node.states)
    return max(orders.values())


def is_path(nodes: Sequence[Node]) -> bool:
    """Tell whether the nodes form a chain, in its order, that passes orders on as they are."""
    return not nodes[0].customers and all(
        [customer for customer, _ in node.customers] == [i]
        and is_zero(node.customers[0][1] - 1)
        and not node.order_delays
        for i, node in enumerate(nodes[1:])
    )


def downstream(nodes: Sequence[Node], positions: Iterable[int]) -> set[int]:
    """Return some positions, and those of all the nodes whose orders reach them."""
    found = set(positions)
    pending = list(found)
    while pending:
        new = [i for i, _ in nodes[pending.pop()].customers if i not in found]
        found.update(new)
        pending += new
    return found


def upstream(nodes: Sequence[Node], positions: Iterable[int]) -> set[int]:
    """Return some positions, and those of all the nodes that they can affect."""
    if (found := set(positions)) and nodes[0].whole:
        return set(range(len(nodes)))
    for node in customers_first(nodes) if found else ():
        if any(i in found for i, _ in node.customers):
            found.add(node.position)
    return found


def behind(nodes: Sequence[Node], position: int) -> tuple[list[Node], dict[int, int]]:
    """Return a node last, after all whose orders reach it, and each one's new position."""
    kept = customers_first([nodes[i] for i in sorted(downstream(nodes, [position]))])
    place = {node.position: i for i, node in enumerate(kept)}
    links = [tuple((place[i], q) for i, q in node.customers) for node in kept]
    return [n._replace(position=i, customers=links[i]) for i, n in enumerate(kept)], place
