"""What a link does: it delays orders on their way to the supplier, and goods on their way back.

What a short supplier owes on a link is in `shortfalls`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from operator import index

from ..arithmetic.symbols import Value
from ..blocks.methods import numbered
from .node import Node, Terms
from .state import Memory


class OrderDelay:
    """The orders on one link that the supplier has yet to learn of, the latest first."""

    def __init__(self, supplier: Node, customer: Node, periods: int) -> None:
        names = numbered(f"order_from_{customer.name}_to_{supplier.name}", periods)
        self.memory = Memory(None, "", names, [0.0] * periods)
        self.received: Value = 0.0

    def pass_on(self, orders: Value) -> Value:
        """Send this period's orders, and return those that now arrive."""
        *self.memory.values, self.received = orders, *self.memory.values
        return self.received


class OrderDelays(dict[tuple[int, int], OrderDelay]):
    """The links of a loop that delay orders, by the positions of their supplier and customer."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            for (customer, _), periods in zip(node.customers, node.order_delays, strict=False):
                if periods:
                    self[node.position, customer] = OrderDelay(node, nodes[customer], periods)
        self.memories = [link.memory for link in self.values()]

    def pass_on(self, supplier: Node, customer: int, orders: Value, _periods: int) -> Value:
        """Act as the ``delay`` of a `walk`."""
        return self[supplier.position, customer].pass_on(orders)


def supplied(node: Node, links: Sequence[Terms]) -> Node:
    """Return a node whose plant receives goods at the lead times of all its links."""
    if all(link.lead_time is None for link in links):
        return node
    shares: dict[int, Value] = defaultdict(float)
    times = arrival_times(links, node.plant._transport_time())
    for link, lead_time in zip(links, times, strict=True):
        if link.share is not None:
            shares[lead_time] += link.share
    if len(shares) < 2:
        shares = {max(shares or times): 1.0}
    return node._replace(plant=node.plant._with_transport(dict(sorted(shares.items()))))


def arrival_times(links: Sequence[Terms], default: int) -> list[int]:
    """Return when each link's goods can be used, which is not before the slowest part is there."""
    times = [index(default if link.lead_time is None else link.lead_time) for link in links]
    parts = [time for link, time in zip(links, times, strict=True) if link.share is None]
    return [max([time, *parts]) for time in times]
