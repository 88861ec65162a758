"""The orders that are on their way to suppliers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..blocks.methods import numbered
from ..recording.symbols import Value
from .node import Node


class OrderDelays:
    """A line of past orders for each link with an order delay, as departures from equilibrium."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self._lines: dict[tuple[int, int], list[Value]] = {
            (node.position, customer): [0.0] * periods
            for node in nodes
            for (customer, _), periods in zip(node.customers, node.order_delays, strict=False)
            if periods
        }
        self.received: dict[tuple[int, int], Value] = {}  # this period, by supplier and customer

    def pass_on(self, supplier: Node, customer: int, orders: Value, periods: int) -> Value:
        """Send this period's orders, and return those that now arrive."""
        link = supplier.position, customer
        *self._lines[link], self.received[link] = orders, *self._lines[link]
        return self.received[link]

    def states(self, nodes: Sequence[Node]) -> list[str]:
        return [
            name
            for (i, j), line in self._lines.items()
            for name in numbered(f"order_from_{nodes[j].name}_to_{nodes[i].name}", len(line))
        ]

    def save(self) -> list[Value]:
        return [x for line in self._lines.values() for x in line]

    def load(self, values: Iterator[Value]) -> None:
        self._lines = {link: [next(values) for _ in line] for link, line in self._lines.items()}
