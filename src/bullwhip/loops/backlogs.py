"""What short suppliers owe their customers, and what that keeps each customer waiting for."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence

from ..recording.arithmetic import maximum
from ..recording.symbols import Value
from .node import Markets, Node

MARKET = -1  # a node's own market, among its creditors


def shares(claims: Sequence[Value]) -> list[Value]:
    """Return shares in proportion to the claims above zero, or equal ones if there are none."""
    if len(claims) == 1:
        return [1]
    claims = [maximum(claim, 0) for claim in claims]
    idle = (total := sum(claims)) <= 0
    return [(claim + idle) / (total + len(claims) * idle) for claim in claims]


class Backlogs:
    """What each supplier owes each creditor, in the supplier's units."""

    def __init__(self, nodes: Sequence[Node], markets: Markets) -> None:
        self._markets = markets
        self._owed: dict[tuple[int, int], Value] = {}
        self._suppliers: list[dict[int, float]] = [{} for _ in nodes]
        for node in nodes:
            for customer, quantity in node.customers:
                if quantity:
                    self._suppliers[customer][node.position] = quantity

    def share(self, node: Node, asks: Mapping[int, Value], market: Value, net_stock: Value) -> None:
        """Divide a node's backlog in proportion to what it owed each creditor before shipping."""
        if node.position in self._markets:
            asks = {**asks, MARKET: market}
        links = [(node.position, creditor) for creditor in asks]
        claims = [self._owed.get(link, 0) + asks[link[1]] for link in links]
        for link, share in zip(links, shares(claims), strict=True):
            self._owed[link] = share * maximum(-net_stock, 0)

    def owed_by(self, node: Node) -> Value:
        return sum(self._owed[node.position, customer] for customer, _ in node.customers)

    def overdue(self, node: Node) -> Value:
        """Return how much of a node's orders its suppliers hold up, in its own units.

        Fractions that sum to 1 are sources of one good, whose shortfalls add. Any other link is a
        part, and the scarcest part limits what can be made.
        """
        links = self._suppliers[node.position]
        missing = {supplier: self._owed[supplier, node.position] for supplier in links}
        sources = [supplier for supplier, quantity in links.items() if quantity < 1]
        total = sum(links[supplier] for supplier in sources)
        if not math.isclose(total, 1, abs_tol=0.015):  # which allows three shares of 0.33
            sources = []
        short = [missing[supplier] / q for supplier, q in links.items() if supplier not in sources]
        if sources:
            short.append(sum(missing[supplier] for supplier in sources))
        return functools.reduce(maximum, short) if short else 0

    def save(self) -> list[Value]:
        return list(self._owed.values())

    def load(self, values: Iterator[Value]) -> None:
        self._owed = {link: next(values) for link in self._owed}
