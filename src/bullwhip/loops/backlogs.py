"""What short suppliers owe their customers, and what that keeps each customer waiting for."""

from __future__ import annotations

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import NamedTuple, cast

from ..blocks.inventory import Inventory
from ..recording.arithmetic import maximum
from ..recording.symbols import Value, is_zero
from .links import ROUGHLY_ONE, arrival_times
from .node import Node, Terms, supply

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

    sources: dict[int, Terms]  # by position; their shortfalls add
    parts: dict[int, Terms]  # the scarcest holds it up
    share: Value
    order_delay: int  # the longest among those
    transit: int | None  # the periods from there to stock, or None for the plant's own


def deliveries(node: Node, quantities: Mapping[int, float]) -> list[Delivery]:
    """Group a node's links, given the quantity of each by its supplier's position."""
    links = {i: Terms(quantity) for i, quantity in quantities.items()}
    links |= {route.supplier: route.terms for route in node.routes}
    if all(link.share is None for link in links.values()):
        links |= _fractions_as_shares(links)
    parts = {i: link for i, link in links.items() if link.share is None}
    latest = max([link.order_delay for link in parts.values()], default=0)
    if all(x.lead_time is None and not x.order_delay for x in links.values()):
        return [Delivery({i: x for i, x in links.items() if i not in parts}, parts, 1, 0, None)]
    if not isinstance(node.plant, Inventory) or supply(node):
        raise ValueError(
            f"short_supply=True has no model of an order delay in plant={node.plant}; give "
            f"{node.name!r} an Inventory with a fixed lead time and yield, or no order_delay."
        )
    own = node.own_lead_time
    times = [own if link.lead_time is None else link.lead_time for link in links.values()]
    groups: dict[tuple[int, int], dict[int, Terms]] = defaultdict(dict)
    for (i, link), time in zip(links.items(), arrival_times([*links.values()], times), strict=True):
        if link.share is not None:
            groups[time, max(link.order_delay, latest)][i] = link
    if not groups:
        return [Delivery({}, parts, 1, latest, max(times) - latest)]
    return [
        Delivery(
            sources, parts, sum(cast(Value, x.share) for x in sources.values()), delay, time - delay
        )
        for (time, delay), sources in groups.items()
    ]


def _fractions_as_shares(links: Mapping[int, Terms]) -> dict[int, Terms]:
    """Take quantities that are fractions, and sum to 1, as the shares of one good's sources."""
    fractions = {i: link for i, link in links.items() if link.quantity < 1}
    if abs(sum(link.quantity for link in fractions.values()) - 1) > ROUGHLY_ONE:
        return {}
    return {i: dataclasses.replace(x, quantity=1.0, share=x.quantity) for i, x in fractions.items()}


class Backlogs:
    """What each of some ``short`` suppliers owes each creditor, in the supplier's units."""

    def __init__(
        self, nodes: Sequence[Node], short: Container[int], markets: Container[int]
    ) -> None:
        """``markets`` has the nodes whose own market waits with the other creditors."""
        self._short, self._markets = short, markets
        quantities: list[dict[int, float]] = [{} for _ in nodes]
        for node in nodes:
            for customer, quantity in node.customers:
                if not is_zero(quantity):
                    quantities[customer][node.position] = quantity
        self.deliveries = [*map(deliveries, nodes, quantities)]
        self._depths: dict[tuple[int, int], int] = defaultdict(lambda: 1)
        for customer, own in enumerate(self.deliveries):
            for delivery in own:
                for i, link in (delivery.sources | delivery.parts).items():
                    depth = 1 + delivery.order_delay - link.order_delay
                    self._depths[i, customer] = max(self._depths[i, customer], depth)
        self._owed: dict[tuple[int, int], list[Value]] = {}  # now, and in as many periods before

    def share(self, node: Node, asks: Mapping[int, Value], market: Value, net_stock: Value) -> None:
        """Divide a node's backlog in proportion to what it owed each creditor before shipping."""
        if node.position not in self._short:
            return
        if node.position in self._markets:
            asks = {**asks, MARKET: market}
        links = [(node.position, creditor) for creditor in asks]
        claims = [self._debt(*link) + asks[link[1]] for link in links]
        for link, share in zip(links, shares(claims), strict=True):
            owed = share * maximum(-net_stock, 0)
            self._owed[link] = [owed, *self._owed.get(link, [owed] * self._depths[link])[:-1]]

    def _debt(self, supplier: int, creditor: int, ago: int = 0) -> Value:
        return self._owed[supplier, creditor][ago] if (supplier, creditor) in self._owed else 0

    def owed_by(self, node: Node) -> Value:
        return sum(self._debt(node.position, customer) for customer, _ in node.customers)

    def overdue(self, node: Node) -> list[Value]:
        """Return how much of each of a node's deliveries is held up, in its own units."""
        found = []
        for sources, parts, share, delay, _ in self.deliveries[node.position]:
            missing = {
                i: self._debt(i, node.position, delay - link.order_delay) / link.quantity
                for i, link in (sources | parts).items()
                if not is_zero(link.quantity)
            }
            short = [share * missing.get(i, 0) for i in parts]
            if sources:
                short.append(sum(missing.get(i, 0) for i in sources))
            found.append(functools.reduce(maximum, short) if short else 0)
        return found

    def save(self) -> list[Value]:
        return [x for line in self._owed.values() for x in line]

    def load(self, values: Iterator[Value]) -> None:
        self._owed = {link: [next(values) for _ in line] for link, line in self._owed.items()}
