"""One period of a loop without limits, as exact analysis records it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

from ..arithmetic.symbols import Trace, Value
from ..blocks.methods import State
from ..blocks.units import linear_binding
from ..model.links import OrderDelays
from ..model.node import SIGNALS, Entry, Markets, Node
from ..model.stage import Inputs, Stage
from ..model.state import RunState
from ..model.walk import customers_first, walk
from ..model.whole import ALL_SIGNALS, market_positions, whole_method


def free_turn(stage: Stage, given: Inputs, disturbances: Mapping[str, Value]) -> dict[str, Value]:
    """Run a stage through a period in which it gets what it orders, and return its signals."""
    for name, value in disturbances.items():
        if name == "stock":
            stage.add_stock(value)
        else:
            setattr(given, name, value)
    stage.serve(given)
    stage.update_forecast(given)
    orders = stage.decide(given)
    stage.advance(orders, orders)
    return dict(zip(SIGNALS, (orders, stage.net_stock, stage.wip, stage.forecast), strict=True))


def linear_period(
    trace: Trace,
    nodes: Sequence[Node],
    state: State,
    markets: Markets,
    disturbances: Mapping[Entry, Value] | None = None,
    names: Sequence[str] = SIGNALS,
) -> tuple[State, dict[str, Value]]:
    """Step every node, and return the next state and some of ``ALL_SIGNALS`` by name."""
    if loop := nodes[0].whole:
        demand = (markets.get(i, 0) for i in market_positions(loop))
        state, listed = linear_binding(trace)(whole_method(loop))(state, *demand)
        found = dict(zip((x + n.suffix for x in ALL_SIGNALS for n in nodes), listed, strict=True))
        return state, {x + n.suffix: found[x + n.suffix] for x in names for n in nodes}
    stages, delays = [Stage(node, linear_binding(trace)) for node in nodes], OrderDelays(nodes)
    whole = RunState([*(x for stage in stages for x in stage.memories), *delays.memories])
    whole.load(state)
    entering: dict[int, dict[str, Value]] = defaultdict(dict)
    for (position, name), value in (disturbances or {}).items():
        entering[position][name] = value
    signals: dict[int, dict[str, Value]] = {}

    def take_turn(node: Node, demand: Value, end_demand: Value) -> Value:
        i, read = node.position, [markets.get(market, 0) for market in node.reads]
        signals[i] = free_turn(stages[i], Inputs(demand, end_demand, read), entering[i])
        signals[i] |= {"demand": end_demand, "faced": demand, "seen": stages[i].seen}
        return signals[i]["orders"]

    walk(customers_first(nodes), markets, take_turn, 0, delay=delays.pass_on)
    outputs = {name + n.suffix: signals[n.position][name] for name in names for n in nodes}
    return whole.save(), outputs
