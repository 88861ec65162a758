"""One period at a node. This is the model: it runs on floats, and on symbols to be recorded.

Signals are departures from equilibrium. In each period:

1. `Stage.decide` serves demand, updates the forecast and asks the policy for an order.
2. `Stage.advance` puts the order that was placed into the pipeline.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from ..blocks.methods import State, start_method
from ..blocks.plant import departure_from_mean, plant_methods
from ..blocks.policy_signals import named_signals
from ..blocks.units import Binding
from ..recording.symbols import Value, is_zero
from .node import Node, methods, orders_remembered


@dataclass(slots=True)
class Inputs:
    """What enters a node in one period."""

    demand: Value = 0.0  # what it is asked for
    end_demand: Value = 0.0  # its pass-through demand
    markets: Sequence[Value] = ()  # the end demands that its forecaster reads as well
    lost: Value = 0.0  # the part of demand that is not served and does not wait
    overdue: Value = 0.0  # what its supplier has failed to ship
    record: Value = 0.0  # an error in the stock that the policy reads
    miscount: Value = 0.0  # the same for the work in progress
    target: Value = 0.0  # a move of the set point
    order: Value = 0.0  # an addition to the order
    planned_demand: Value = 0.0  # the forecaster sees only what differs from this
    planned_outlook: Sequence[Value] = ()  # and these are added to what it gives
    period: Value = 0
    order_limits: Sequence[Value] = ()  # in real units


class Stage:
    """A node at work: its blocks, their states, and the signals of its latest period."""

    def __init__(self, node: Node, bind: Binding, *, has_limits: bool = False) -> None:
        """Start at equilibrium. ``bind`` gives each block's function, in the block's own units."""
        forecaster, policy, _ = methods(node, has_limits=has_limits)
        if len(forecaster.inputs) > 1 + len(node.reads):
            raise ValueError(
                f"forecaster={type(node.forecaster).__name__} reads the markets of another loop; "
                "analyse it in that loop, or pass bw.MMSE() here."
            )
        output, update, _ = plant_methods(node.plant)
        self.node, self._named = node, named_signals(node.policy)
        self._forecast, self._decide = bind(forecaster), bind(policy)
        self._output, self._update = bind(output), bind(update)
        self._counts_own_orders = node.wip == "own_orders"

        self.forecaster_state: State = [0.0] * len(node.forecaster.states)
        self.policy_state: State = [0.0] * len(node.policy.states)
        self.own_orders: State = [0.0] * orders_remembered(node)  # the latest first
        self.plant_state: State = [0.0] * len(node.plant.states)

    def observe(self, demand: Value) -> Sequence[Value]:
        """Return the net stock and the pipeline that some demand would leave."""
        return self._output(self.plant_state, demand)[1]

    def decide(self, given: Inputs) -> Value:
        """Serve demand, forecast, and return the order that is wanted."""
        self._served = given.demand - given.lost
        self.net_stock, self.pipeline = self._output(self.plant_state, self._served)[1]
        if self._counts_own_orders:
            self.wip: Value = sum(self.own_orders[: self.node.lead_time])
        else:
            self.wip = self.pipeline + given.overdue

        self.seen = given.end_demand if self.node.shares_demand else given.demand
        self.forecaster_state, outlook = self._forecast(
            self.forecaster_state, self.seen - given.planned_demand, *given.markets
        )
        if given.planned_outlook:
            outlook = [x + y for x, y in zip(outlook, given.planned_outlook, strict=True)]
        self.forecast = outlook[0]

        self.policy_state, (order,) = self._decide(
            self.policy_state,
            outlook[1],
            outlook[2],
            self.net_stock + given.record - given.target,
            self.wip + given.miscount,
            *self._further_signals(given, outlook[3:]) if self._named else (),
        )
        return order + given.order

    def _further_signals(self, given: Inputs, forecasts: Sequence[Value]) -> list[Value]:
        """Return the signals that the policy names, one after another."""
        signals = {
            "demand": [given.demand],
            "end_demand": [given.end_demand],
            "forecasts": forecasts,
            "pipeline": self.own_orders[: self.node.lead_time][::-1]
            if "pipeline" in self._named
            else (),
            "last_order": self.own_orders[:1],
            "period": [given.period],
            "order_limits": given.order_limits,
        }
        return [value for name in self._named for value in signals[name]]

    def advance(self, ordered: Value, shipped: Value) -> None:
        """End the period, once the supplier has put ``shipped`` into the pipeline."""
        if self.own_orders:
            self.own_orders = [ordered, *self.own_orders[:-1]]
        self.plant_state = self._update(self.plant_state, shipped, self._served)[0]

    def idle(self) -> None:
        """Run the plant alone through a period of steady demand and orders."""
        self.plant_state = self._update(self.plant_state, 0.0, 0.0)[0]

    def add_stock(self, amount: Value) -> None:
        """Add goods to the stock, before demand is served."""
        if not is_zero(amount):
            self.plant_state = self.node.plant.add_stock(self.plant_state, amount)

    def deliver(self, amount: Value, lead_time: int) -> None:
        """Put goods into the pipeline, to arrive as an order with some lead time would."""
        change = self.node.plant.delivery(amount, lead_time)
        self.plant_state = [x + dx for x, dx in zip(self.plant_state, change, strict=True)]

    def move_delivery(self, orders: Value, shares: Mapping[int, Value]) -> None:
        """Move shares of the order just placed from the longest lead time to others."""
        change = departure_from_mean(self.node.plant, orders, shares)
        self.plant_state = [
            x if is_zero(dx) else x + dx for x, dx in zip(self.plant_state, change, strict=True)
        ]

    def start(self, demand: Value, seen: Value, as_written: Binding) -> None:
        """Set each block's state to its own after a steady demand."""
        node = self.node
        self.forecaster_state = as_written(start_method(node.forecaster))((), seen)[0]
        self.policy_state = as_written(start_method(node.policy))((), demand)[0]
        self.plant_state = as_written(start_method(node.plant))((), demand)[0]

    def save(self) -> list[Value]:
        """Return the whole state, in the order of the node's ``states``."""
        return [*self.forecaster_state, *self.policy_state, *self.own_orders, *self.plant_state]

    def load(self, values: Iterator[Value]) -> None:
        """Take the whole state from the next of some values."""
        self.forecaster_state = list(islice(values, len(self.forecaster_state)))
        self.policy_state = list(islice(values, len(self.policy_state)))
        self.own_orders = list(islice(values, len(self.own_orders)))
        self.plant_state = list(islice(values, len(self.plant_state)))
