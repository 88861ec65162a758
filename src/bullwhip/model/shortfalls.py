"""Links under short supply: what suppliers owe, and what that keeps each customer waiting for."""

from __future__ import annotations

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple, cast

from ..arithmetic.functions import maximum
from ..arithmetic.symbols import Value, is_zero
from ..blocks.methods import numbered
from .links import arrival_times
from .node import ROUGHLY_ONE, Node, Terms, supply
from .state import Memory

MARKET = -1  # a node's own market, among its creditors


def shares(claims: Sequence[Value]) -> list[Value]:
    """Return shares in proportion to the claims above zero, or equal ones if there are none."""
    if len(claims) == 1:
        return [1]
    claims = [maximum(claim, 0) for claim in claims]
    idle = (total := sum(claims)) <= 0
    return [(claim + idle) / (total + len(claims) * idle) for claim in claims]


class Delivery(NamedTuple):
    """A share of a node's orders that its suppliers release together, and that arrives together."""

    sources: dict[int, Terms]  # of one good, by position: their shortfalls add
    parts: dict[int, Terms]  # of an assembly: the scarcest holds it up
    share: Value
    order_delay: int  # the longest among those links
    lead_time: int | None  # None where it travels as any order does


def deliveries(node: Node, quantities: Mapping[int, float]) -> list[Delivery]:
    """Group a node's links, given the quantity of each by its supplier's position."""
    links = {i: Terms(quantity) for i, quantity in quantities.items()}
    links |= {route.supplier: route.terms for route in node.routes}
    if all(link.share is None for link in links.values()):
        links |= _fractions_as_shares(links)
    if supply(node) and any(link.order_delay for link in links.values()):
        raise ValueError(
            f"short_supply=True cannot tell where a delayed order is in plant={node.plant}, whose "
            f"supply is random; give {node.name!r} a fixed lead time and yield, or no order_delay."
        )
    parts = {i: link for i, link in links.items() if link.share is None}
    latest = max([link.order_delay for link in parts.values()], default=0)
    times = [0] * len(links)
    if any(link.lead_time is not None for link in links.values()):
        times = arrival_times([*links.values()], node.own_transport_time)
    groups: dict[tuple[int, int], dict[int, Terms]] = defaultdict(dict)
    for (i, link), time in zip(links.items(), times, strict=True):
        if link.share is not None:
            groups[time, max(link.order_delay, latest)][i] = link
    if len(groups) < 2:
        (_, delay), sources = next(iter(groups.items()), ((0, latest), {}))
        return [Delivery(sources, parts, 1, delay, None)]
    is_split = len({time for time, _ in groups}) > 1
    return [
        Delivery(
            sources,
            parts,
            sum(cast(Value, link.share) for link in sources.values()),
            delay,
            time if is_split else None,
        )
        for (time, delay), sources in groups.items()
    ]


def _fractions_as_shares(links: Mapping[int, Terms]) -> dict[int, Terms]:
    """Take quantities that are fractions, and sum to 1, as the shares of one good's sources."""
    fractions = {i: link for i, link in links.items() if link.quantity < 1}
    if abs(sum(link.quantity for link in fractions.values()) - 1) > ROUGHLY_ONE:
        return {}
    return {i: dataclasses.replace(x, quantity=1.0, share=x.quantity) for i, x in fractions.items()}


class Shortfalls:
    """What each of some ``short`` suppliers owes each creditor, in the supplier's units."""

    def __init__(
        self, nodes: Sequence[Node], short: Container[int], markets: Container[int]
    ) -> None:
        """``markets`` has the nodes whose own market waits with the other creditors."""
        quantities: list[dict[int, float]] = [{} for _ in nodes]
        for node in nodes:
            for customer, quantity in node.customers:
                if not is_zero(quantity):
                    quantities[customer][node.position] = quantity
        self.deliveries = [*map(deliveries, nodes, quantities)]
        # A link with a shorter order delay than its delivery's looks back at earlier debts.
        depths: dict[tuple[int, int], int] = defaultdict(lambda: 1)
        self._assemblies: dict[int, list[tuple[int, Delivery]]] = defaultdict(list)
        for customer, own in enumerate(self.deliveries):
            for delivery in own:
                for i, link in (delivery.sources | delivery.parts).items():
                    depth = 1 + delivery.order_delay - link.order_delay
                    depths[i, customer] = max(depths[i, customer], depth)
                    if len(delivery.parts) + bool(delivery.sources) > 1:
                        self._assemblies[i].append((customer, delivery))
        self._owed: dict[int, dict[int, Memory]] = {}  # by supplier and creditor, the latest first
        for node in nodes:
            if (i := node.position) in short and node.customers:
                names = {j: nodes[j].name for j, _ in node.customers}
                names |= {MARKET: "own_market"} if i in markets else {}
                self._owed[i] = {
                    j: Memory(node, "owed", numbered(f"to_{x}", depths[i, j]), [0.0] * depths[i, j])
                    for j, x in names.items()
                }
        self.memories = [memory for owed in self._owed.values() for memory in owed.values()]

    def start(self, node: Node, asks: Mapping[int, Value], net_stock: Value) -> None:
        """Divide a node's backlog as though it had always been asked for the same."""
        owed = self._owed.get(node.position, {})
        for memory, share in zip(owed.values(), shares([asks[i] for i in owed]), strict=True):
            memory.values = [share * maximum(-net_stock, 0)] * len(memory.values)

    def share(self, node: Node, asks: Mapping[int, Value], net_stock: Value) -> None:
        """Divide a node's backlog in proportion to what it owed each creditor before shipping."""
        owed = self._owed.get(node.position, {})
        claims = [memory.values[0] + asks[creditor] for creditor, memory in owed.items()]
        for memory, share in zip(owed.values(), shares(claims), strict=True):
            memory.values = [share * maximum(-net_stock, 0), *memory.values[:-1]]

    def _debt(self, supplier: int, creditor: int, ago: int = 0) -> Value:
        return self._owed[supplier][creditor].values[ago] if supplier in self._owed else 0

    def owed_by(self, node: Node) -> Value:
        return sum(self._debt(node.position, customer) for customer, _ in node.customers)

    def _missing(self, customer: int, delivery: Delivery) -> tuple[dict[int, Value], Value]:
        """Return how much of a delivery each part, and all its sources together, leave short."""
        missing = {
            i: self._debt(i, customer, delivery.order_delay - link.order_delay) / link.quantity
            for i, link in (delivery.sources | delivery.parts).items()
            if not is_zero(link.quantity)
        }
        parts = {i: delivery.share * missing.get(i, 0) for i in delivery.parts}
        return parts, sum(missing.get(i, 0) for i in delivery.sources)

    def _held_up(self, customer: int, delivery: Delivery) -> Value:
        parts, sources = self._missing(customer, delivery)
        short = [*parts.values(), sources] if delivery.sources or not parts else parts.values()
        return functools.reduce(maximum, short)

    def overdue(self, node: Node) -> list[Value]:
        """Return how much of each of a node's deliveries is held up, in its own units."""
        return [self._held_up(node.position, x) for x in self.deliveries[node.position]]

    def waiting(self, node: Node) -> Value:
        """Return the goods that a node has shipped, and that wait for a scarcer part."""
        total: Value = 0
        for customer, delivery in self._assemblies.get(i := node.position, ()):
            (parts, sources), held_up = (
                self._missing(customer, delivery),
                self._held_up(customer, delivery),
            )
            if i in parts:
                total += (held_up - parts[i]) * delivery.parts[i].quantity
            elif not is_zero(delivery.share):
                total += (held_up - sources) * delivery.sources[i].weight / delivery.share
        return total
