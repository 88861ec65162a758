"""One period at a node. This is the model: it runs on floats, and on symbols to be recorded.

Signals are departures from equilibrium. In each period a stage does these in turn:

1. `serve` takes demand from the stock, and `update_forecast` shows it to the forecaster.
2. `decide` asks the policy for an order.
3. `advance` puts the order that was placed into the pipeline.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..arithmetic.symbols import Value, is_zero
from ..blocks.methods import (
    Binding,
    State,
    departure_from_mean,
    numbered,
    plant_methods,
    start_method,
)
from ..blocks.policy_signals import named_signals
from .node import Node, methods, orders_remembered
from .state import Memory, Role


@dataclass(slots=True)
class Inputs:
    """What enters a node in one period."""

    demand: Value = 0.0  # what it is asked for
    end_demand: Value = 0.0  # its pass-through demand
    markets: Sequence[Value] = ()  # the end demands that its forecaster reads as well
    by_period: Sequence[Value] = ()  # and its inputs by period
    lost: Value = 0.0  # the part of demand that is not served and does not wait
    overdue: Value = 0.0  # what its supplier has failed to ship
    record: Value = 0.0  # an error in the stock that the policy reads
    miscount: Value = 0.0  # the same for the work in progress
    target: Value = 0.0  # a move of the set point
    order: Value = 0.0  # an addition to the order
    planned_demand: Value = 0.0  # the forecaster sees only what differs from this
    planned_outlook: Sequence[Value] = ()  # and these are added to what it gives
    period: Value = 0
    is_due: Value = 1  # whether an order may be placed
    order_limits: Sequence[Value] = ()  # in real units


class Stage:
    """A node at work: its blocks, their states, and the signals of its latest period."""

    def __init__(self, node: Node, bind: Binding, *, has_limits: bool = False) -> None:
        """Start at equilibrium. ``bind`` gives each block's function, in the block's own units."""
        forecaster, policy, _ = methods(node, has_limits=has_limits)
        if len(forecaster.inputs) > 1 + len(node.reads) + len(forecaster.by_period):
            raise ValueError(
                f"forecaster={type(node.forecaster).__name__} reads the markets of another loop; "
                "analyse it in that loop, or pass bw.MMSE() here."
            )
        output, update, _ = plant_methods(node.plant)
        self.node, self._named = node, named_signals(node.policy)
        self._forecast, self._decide = bind(forecaster), bind(policy)
        self._output, self._update = bind(output), bind(update)
        self._counts_own_orders = node.wip == "own_orders"

        def at_rest(group: str, names: Sequence[str], role: Role = Role.FLOW) -> Memory:
            return Memory(node, group, names, [0.0] * len(names), role)

        self.forecaster = at_rest("forecaster", node.forecaster.states, Role.FORECAST)
        self.policy = at_rest("policy", node.policy.states)
        self.own_orders = at_rest("wip", numbered("own_order", orders_remembered(node)))
        self.plant = at_rest("plant", node.plant.states)
        self.memories: Sequence[Memory] = self.forecaster, self.policy, self.own_orders, self.plant

    def observe(self, demand: Value) -> Sequence[Value]:
        """Return the net stock and the pipeline that some demand would leave."""
        return self._output(self.plant.values, demand)[1]

    def wip_with(self, pipeline: Value, overdue: Value) -> Value:
        """Return the work in progress as the policy counts it."""
        if self._counts_own_orders:
            return sum(self.own_orders.values[: self.node.lead_time])
        return pipeline + overdue

    def serve(self, given: Inputs) -> None:
        """Take this period's demand from the stock."""
        self._served = given.demand - given.lost
        self.net_stock, self.pipeline = self._output(self.plant.values, self._served)[1]
        self.wip = self.wip_with(self.pipeline, given.overdue)

    def update_forecast(self, given: Inputs) -> None:
        """Show this period's demand to the forecaster."""
        self.seen = given.end_demand if self.node.shares_demand else given.demand
        self.forecaster.values, outlook = self._forecast(
            self.forecaster.values,
            self.seen - given.planned_demand,
            *given.markets,
            *given.by_period,
        )
        if given.planned_outlook:
            outlook = [x + y for x, y in zip(outlook, given.planned_outlook, strict=True)]
        self.forecast, self._outlook = outlook[0], outlook

    def decide(self, given: Inputs) -> Value:
        """Return the order that the policy wants."""
        outlook = self._outlook
        self.policy.values, (order,) = self._decide(
            self.policy.values,
            outlook[1],
            outlook[2],
            self.net_stock + given.record - given.target,
            self.wip + given.miscount,
            *self._further_signals(given, outlook[3:]) if self._named else (),
        )
        return order + given.order

    def _further_signals(self, given: Inputs, forecasts: Sequence[Value]) -> list[Value]:
        """Return the signals that the policy names, one after another."""
        placed = self.own_orders.values  # the latest first
        signals = {
            "demand": [given.demand],
            "end_demand": [given.end_demand],
            "forecasts": forecasts,
            "pipeline": placed[: self.node.lead_time][::-1] if "pipeline" in self._named else (),
            "last_order": placed[:1],
            "period": [given.period],
            "order_limits": given.order_limits,
        }
        return [value for name in self._named for value in signals[name]]

    def advance(self, ordered: Value, shipped: Value) -> None:
        """End the period, once the supplier has put ``shipped`` into the pipeline."""
        if placed := self.own_orders.values:
            self.own_orders.values = [ordered, *placed[:-1]]
        self.plant.values = self._update(self.plant.values, shipped, self._served)[0]

    def idle(self) -> None:
        """Run the plant alone through a period of steady demand and orders."""
        self.plant.values = self._update(self.plant.values, 0.0, 0.0)[0]

    def add_stock(self, amount: Value) -> None:
        """Add goods to the stock, before demand is served."""
        if not is_zero(amount):
            self.plant.values = self.node.plant.add_stock(self.plant.values, amount)

    def unit_in_transit(self, lead_time: int | None, age: int) -> State:
        """Return what one unit, ordered ``age`` periods ago, adds to the plant's next state.

        It travels on a link with some ``lead_time``, or else as any order does.
        """
        without = self._update(self.plant.values, 0.0, 0.0)[0]
        if lead_time is None:
            with_unit = self._update(self.plant.values, 1.0, 0.0)[0]
        else:
            added = self.node.plant.delivery(1.0, lead_time)
            with_unit = [x + dx for x, dx in zip(without, added, strict=True)]
        for _ in range(age):
            without, with_unit = (self._update(x, 0.0, 0.0)[0] for x in (without, with_unit))
        return [x - y for x, y in zip(with_unit, without, strict=True)]

    def add_to_plant(self, change: State, times: Value = 1) -> None:
        """Add a multiple of some change to the plant's state."""
        pairs = zip(self.plant.values, change, strict=True)
        self.plant.values = [x if is_zero(dx) else x + times * dx for x, dx in pairs]

    def move_delivery(self, orders: Value, shares: Mapping[int, Value]) -> None:
        """Move shares of the order just placed from the longest lead time to others."""
        self.add_to_plant(departure_from_mean(self.node.plant, orders, shares))

    def start(self, demand: Value, seen: Value, as_written: Binding) -> None:
        """Set each block's state to its own after a steady demand."""
        node = self.node
        self.forecaster.values = as_written(start_method(node.forecaster))((), seen)[0]
        self.policy.values = as_written(start_method(node.policy))((), node.cycle * demand)[0]
        self.plant.values = as_written(start_method(node.plant))((), demand)[0]
