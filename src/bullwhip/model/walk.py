"""The one walk over a loop's graph: the order in which nodes take their turns, and what each faces.

A signal may be anything that can be weighted and added up: a float, a symbol, a transfer function.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from .node import Node
from .whole import default_demand

Signal = TypeVar("Signal")
Turn = Callable[[Node, Signal, Signal], Signal]  # (node, demand, end demand) -> its orders
Sum = Callable[[Signal, Sequence[tuple[float, Signal]]], Signal]  # one signal, plus weighted others
Delay = Callable[[Node, int, Signal, int], Signal]  # (supplier, customer, orders, periods)


def customers_first(nodes: Iterable[Node]) -> list[Node]:
    """Return the nodes in an order in which each can face its customers' orders."""
    return sorted(nodes, key=lambda node: node.tier)


def _weighted_sum(total: Any, terms: Sequence[tuple[float, Any]]) -> Any:
    for quantity, signal in terms:
        total = total + quantity * signal
    return total


def walk(
    turns: Iterable[Node],
    markets: Mapping[int, Signal],
    take_turn: Turn[Signal],
    nothing: Signal,
    add: Sum[Signal] = _weighted_sum,
    delay: Delay[Signal] | None = None,
) -> dict[int, Signal]:
    """Give each node its turn, and return their orders by position. Customers must come first.

    A node's demand is its own market's, if it has one, plus what its customers order. Its end
    demand is what that would be if each customer ordered just what it was asked for. Orders pass
    through ``delay`` on a link with an order delay, which a steady state can do without.
    """
    orders: dict[int, Signal] = {}
    passed_on: dict[int, Signal] = {}
    for node in turns:
        demand = end_demand = markets.get(node.position, nothing)
        if node.customers:
            received = [(q, orders[i]) for i, q in node.customers]
            for k, periods in enumerate(node.order_delays):
                if periods and delay:
                    i, q = node.customers[k]
                    received[k] = q, delay(node, i, orders[i], periods)
            demand = add(demand, received)
            end_demand = add(end_demand, [(q, passed_on[i]) for i, q in node.customers])
        passed_on[node.position] = end_demand
        orders[node.position] = take_turn(node, demand, end_demand)
    return orders


def pass_through(nodes: Sequence[Node], markets: Mapping[int, Signal]) -> list[Signal]:
    """Return each node's end demand, given numbers, symbols or arrays at the markets."""
    if nodes[0].whole:
        return default_demand(markets, [node.has_market for node in nodes])
    nothing: Any = 0
    passed = walk(customers_first(nodes), markets, lambda _, demand, __: demand, nothing)
    return [passed[node.position] for node in nodes]
