"""One period of a loop without limits, as exact analysis records it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

from ..blocks.methods import State
from ..blocks.units import linear_binding
from ..recording.symbols import Trace, Value
from .node import SIGNALS, Entry, Markets, Node
from .order_delays import OrderDelays
from .stage import Inputs, Stage
from .walk import customers_first, walk


def free_turn(stage: Stage, given: Inputs, disturbances: Mapping[str, Value]) -> dict[str, Value]:
    """Run a stage through a period in which it gets what it orders, and return its signals."""
    for name, value in disturbances.items():
        if name == "stock":
            stage.add_stock(value)
        else:
            setattr(given, name, value)
    orders = stage.decide(given)
    stage.advance(orders, orders)
    return dict(zip(SIGNALS, (orders, stage.net_stock, stage.wip, stage.forecast), strict=True))


def linear_period(
    trace: Trace,
    nodes: Sequence[Node],
    state: State,
    markets: Markets,
    disturbances: Mapping[Entry, Value] | None = None,
) -> tuple[State, dict[str, Value]]:
    """Step every node, and return the next state and the outputs by name."""
    stages, values = [Stage(node, linear_binding(trace)) for node in nodes], iter(state)
    delays = OrderDelays(nodes)
    parts: list[Stage | OrderDelays] = [*stages, delays]
    for part in parts:
        part.load(values)
    entering: dict[int, dict[str, Value]] = defaultdict(dict)
    for (position, name), value in (disturbances or {}).items():
        entering[position][name] = value
    signals: dict[int, dict[str, Value]] = {}

    def take_turn(node: Node, demand: Value, end_demand: Value) -> Value:
        i, read = node.position, [markets.get(market, 0) for market in node.reads]
        signals[i] = free_turn(stages[i], Inputs(demand, end_demand, read), entering[i])
        return signals[i]["orders"]

    walk(customers_first(nodes), markets, take_turn, 0, delay=delays.pass_on)
    outputs = {name + n.suffix: signals[n.position][name] for name in SIGNALS for n in nodes}
    return [x for part in parts for x in part.save()], outputs
