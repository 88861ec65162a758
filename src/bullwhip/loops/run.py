"""The equations of a run in real units, with its targets, plan, disturbances, limits and costs.

Blocks see deviations from the operating point. This module adds that point back, and applies each
limit as a correction that is exactly zero while the limit does not bind.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import SupportsFloat

import numpy as np

from ..algebra.delays import require_lengths
from ..algebra.equations import Equations
from ..algebra.symbols import Trace, Value, clip, is_zero
from ..blocks.base import OUTLOOK, State, numbered
from ..blocks.calling import Method, Result, Units, about, in_real_units
from ..kernels.tape import WHERE
from ..support import checks
from .backlogs import Backlogs, shares
from .base import Loop
from .conditions import Costs, Limits, lot
from .equilibrium import is_nonlinear, operating_points
from .graph import positions_of
from .lead_times import ready_to_run
from .markets import Demand, Disturbances, Process, by_entry, means, sources
from .node import (
    Inputs,
    Markets,
    Node,
    Period,
    Signals,
    customers_first,
    demand_inputs,
    initial,
    methods,
    pass_through,
    split,
    supply,
    surprised,
)

ROUNDING = 1e-12  # a shortage or an excess below this share of the largest flow so far is none
HUGE = 1e100  # a signal past this is overflowing


@dataclass(frozen=True)
class Setting:
    """The circumstances of a run. ``safety_stock`` is each node's target at the start."""

    safety_stock: Sequence[float]
    limits: Limits = field(default_factory=Limits)
    costs: Costs = field(default_factory=Costs)
    moving_target: bool = False
    planned: bool = False

    @classmethod
    def of(
        cls,
        loop: Loop,
        safety_stock: Sequence[SupportsFloat],
        limits: Limits | None,
        costs: Costs | None,
        **flags: bool,
    ) -> Setting:
        """Check a caller's ``limits`` and ``costs``."""
        limits = checks.or_default("limits", limits, Limits)
        costs, count = checks.or_default("costs", costs, Costs), len(loop.graph)
        if isinstance(limits.capacity, tuple) and len(limits.capacity) != count:
            raise ValueError(
                f"capacity={limits.capacity} does not fit a loop of {count}; pass one number, or "
                f"one for each {loop.axis}."
            )
        if isinstance(limits.capacity, Mapping):
            positions_of(loop.graph, limits.capacity, "capacity")
        if limits.short_supply and not any(node.customers for node in loop.graph):
            raise ValueError(
                "short_supply=True needs a supplier in the loop; pass a Chain of two or more, or a "
                "Network with a link."
            )
        if costs.overtime and costs.regular_capacity is None:
            raise ValueError(
                f"overtime={costs.overtime} needs a capacity to exceed; pass regular_capacity too."
            )
        return cls(tuple(map(float, safety_stock)), limits, costs, **flags)

    def order_limits(self, node: Node) -> tuple[Value, Value]:
        """Return a node's least and largest order. Either may be None."""
        high: Value = self.limits.capacity
        if isinstance(high, Mapping):
            high = high.get(node.name)
        elif isinstance(high, tuple):
            high = high[node.position]
        if high is not None and (batch := self.limits.batch) is not None:
            high = batch * np.floor(high / batch + 1e-9)
        return 0 if self.limits.no_returns or self.limits.minimum_order is not None else None, high


class Run:
    """The equations of a run that starts from equilibrium at the markets' demands ``start``.

    Signals are named "<name>/<position>". An input is a given series, unless its name starts with
    "normal:" or "uniform:", which is how to draw it. The markets come first, and are drawn if
    they have a ``model``. The outputs are each node's pass-through "demand", signals, gains and
    service.

    ``faults`` lists the states that tell which block first gave NaN, each with the blocks' names.
    """

    def __init__(
        self,
        trace: Trace,
        loop: Loop,
        setting: Setting,
        disturbances: Disturbances,
        start: Markets,
        model: Demand | None = None,
    ) -> None:
        self.trace, self.nodes, self.setting, self.start = trace, loop.graph, setting, start
        self.means = means(self.nodes, disturbances)
        self.points = operating_points(trace, self.nodes, start, setting.safety_stock, self.means)
        if setting.limits.short_supply and any(node.wip == "own_orders" for node in self.nodes):
            require_lengths(trace, "a count of orders that differ from the shipments")
        self.nodes = [ready_to_run(trace, node) for node in self.nodes]
        self._levels = pass_through(self.nodes, start)
        self._markets = {i: f"demand/{i}" if len(start) > 1 else "demand" for i in start}
        self._drawn: list[tuple[Process, list[str]]] = [
            (process, [self._markets[i] for i in positions])
            for process, positions in (sources(self.nodes, model) if model is not None else ())
        ]
        given = {f"{name}/{i}": x for (i, name), x in by_entry(self.nodes, disturbances).items()}
        self._drawn += [(process, [name]) for name, process in given.items() if process]
        drawn = {name for _, names in self._drawn for name in names}
        inputs = ["normal:" * (name in drawn) + name for name in (*self._markets.values(), *given)]
        own = {f"{names[0]}/{x}": 0 for process, names in self._drawn for x in process.states}
        waiting = {} if setting.limits.lost_sales else start
        self._backlogs = Backlogs(self.nodes, waiting) if setting.limits.short_supply else None
        if self._backlogs:
            own |= self._backlogs.initial(self.points)
        if setting.limits.review_period > 1:
            own["since_review"] = 0
        self._suspects = [
            [m.block for m in methods(node) if is_nonlinear(trace, m)] for node in self.nodes
        ]
        state: list[Value] = []
        for i, (node, point) in enumerate(zip(self.nodes, self.points, strict=True)):
            own[f"last_forecast/{i}"] = point.forecast
            own[f"largest/{i}"] = abs(point.net_stock) + abs(point.wip)
            if self._suspects[i]:
                own[f"fault/{i}"] = 0
            if random := supply(node):
                own |= dict.fromkeys(numbered(f"yield/{i}", 1 + max(random.lead_times)), 0)
                inputs += [f"uniform:lead_time/{i}", f"normal:yield/{i}"]
            if setting.moving_target:
                inputs.append(f"safety_stock/{i}")
            if setting.planned and node.sees_end_demand:
                inputs += [f"{name}/{i}" for name in ("plan", *OUTLOOK)]
            with trace.running_blocks():
                state += initial(node, point.demand, point.seen_demand)
        self._own, self._inputs, self.initial = list(own), inputs, [*own.values(), *state]
        places = {name: place for place, name in enumerate(own)}
        self.faults = {
            places[f"fault/{i}"]: [type(block).__name__ for block in blocks]
            for i, blocks in enumerate(self._suspects)
            if blocks
        }
        names = [*own, *(name for node in self.nodes for name in node.states)]
        self.equations = Equations.record(trace, self._step, names, inputs)

    def _step(self, state: State, *inputs: Value) -> tuple[State, dict[str, Value]]:
        size = len(self._own)
        self._now = dict(zip([*self._own, *self._inputs], [*state[:size], *inputs], strict=True))
        self._next = {name: self._now[name] for name in self._own}
        if (since := self._now.get("since_review")) is not None:
            self._next["since_review"] = (since + 1) * (
                since < self.setting.limits.review_period - 1
            )
        for process, names in self._drawn:
            self._draw(process, names)
        real = {i: self._now[name] for i, name in self._markets.items()}
        markets = {i: demand - self.start[i] for i, demand in real.items()}
        out = {f"demand/{i}": x for i, x in enumerate(pass_through(self.nodes, real))}
        passed, states = pass_through(self.nodes, markets), split(self.nodes, state[size:])
        periods: dict[int, Period] = {}
        orders: dict[int, Value] = {}
        for node in customers_first(self.nodes):
            i = node.position
            periods[i] = Period(self.trace, node, states[i], self._units(node))
            given = self._inputs_of(node, demand_inputs(node, markets, passed, orders))
            orders[i], report = self._operate(node, periods[i], given, orders)
            out |= {f"{name}/{i}": value for name, value in report.items()}
        updated: list[Value] = []
        for i, node in enumerate(self.nodes):
            shipped = orders[i] + (self._overdue(node, self._now) - self._overdue(node, self._next))
            updated += self._deliver(node, periods[i].advance(orders[i], shipped), shipped)
        return [*self._next.values(), *updated], out

    def _draw(self, process: Process, names: Sequence[str]) -> None:
        states = [f"{names[0]}/{state}" for state in process.states]
        shocks = [self._now[f"normal:{name}"] for name in names]
        state, values = process._drawn(self.trace, [self._now[x] for x in states], shocks)
        self._next.update(zip(states, state, strict=True))
        self._now.update(zip(names, values, strict=True))

    def _overdue(self, node: Node, states: Mapping[str, Value]) -> Value:
        return self._backlogs.overdue(node, states) if self._backlogs else 0

    def _units(self, node: Node) -> Units:
        """Return the blocks' units, with a watch on the first to go from ordinary inputs to NaN."""
        units, suspects = about(self.points[node.position]._asdict()), self._suspects[node.position]

        def watched(trace: Trace, method: Method, state: State, inputs: Sequence[Value]) -> Result:
            state, outputs = units(trace, method, state, inputs)
            for code, block in enumerate(suspects, 1):
                if block is method.block and outputs:
                    size, name = sum(map(abs, outputs)), f"fault/{node.position}"
                    sudden = (sum(map(abs, inputs)) < HUGE) * (1 - (size <= sys.float_info.max))
                    fault = (1 - (size < HUGE)) * ((code + 1) * sudden - 1)  # -1 is an overflow
                    self._next[name] = trace.apply(WHERE, self._next[name], self._next[name], fault)
            return state, outputs

        return watched

    def _inputs_of(self, node: Node, demand: Inputs) -> Inputs:
        """Return all that enters a node, given what it faces and reads."""
        i, now = node.position, self._now
        given = {
            name: now.get(f"{name}/{i}", 0) - self.means.get((i, name), 0)
            for name in ("stock", "record", "order", "target")
        }
        given["stock"] += now.get(f"yield/{i}[0]", 0)
        if in_real_units(self.trace, methods(node)[2]):
            given["stock"] += self.means.get((i, "stock"), 0)
        if self.setting.moving_target:
            given["target"] += now[f"safety_stock/{i}"] - self.setting.safety_stock[i]
        if f"plan/{i}" in now:
            spans = zip(OUTLOOK, (1, 1, node.lead_time), strict=True)
            given["plan"] = [now[f"{name}/{i}"] - span * self._levels[i] for name, span in spans]
        return demand._replace(overdue=self._overdue(node, now), **given)

    def _operate(
        self, node: Node, period: Period, inputs: Inputs, orders: Mapping[int, Value]
    ) -> tuple[Value, dict[str, Value]]:
        """Run a node up to its order. Return the order that it places, and its outputs."""
        i, now, limits = node.position, self._now, self.setting.limits
        point = self.points[i]
        asked = point.demand + inputs.demand
        largest = np.maximum(now[f"largest/{i}"], (1 + node.lead_time) * abs(asked))
        period.gain(inputs.stock)
        shortage = np.maximum(-point.net_stock - period.observe(inputs.demand)[0], 0)
        market = now[self._markets[i]] if i in self.start else 0
        lost, floor = 0, None
        if loses := limits.lost_sales and i in self.start:
            shortage /= _drain_per_unit(node, period, inputs.demand)
            lost = np.minimum(np.maximum(asked, 0), shortage)
        if loses and node.customers:  # they wait for their share of the shortage
            owed = self._backlogs.owed_by(node, now) if self._backlogs else 0
            short = np.minimum(np.maximum(asked + owed, 0), shortage)
            lost = short * shares([market, asked - market + owed])[0]
            loses = False
        elif loses:
            # Lost sales leave no backlog, not even a rounding error. Returns to the supplier can.
            opening = point.net_stock + period.observe(-point.demand)[0]
            floor = opening * (opening < -ROUNDING * largest)

        seen = inputs.seen - (now.get(f"plan/{i}", self._levels[i]) - self._levels[i])
        signals = period.decide(inputs._replace(demand=inputs.demand - lost, seen=seen, stock=0))
        real = Signals(*(getattr(point, name) + x for name, x in signals._asdict().items()))
        low, high = self.setting.order_limits(node)
        order = clip(signals.orders, *(x if x is None else x - point.orders for x in (low, high)))
        placed, net_stock = clip(real.orders, low, high), clip(real.net_stock, floor)
        slack, free = ROUNDING * largest, placed
        is_due = 1 - (now.get("since_review", 0) > 0)
        if {*limits.active} & {"batch", "minimum_order", "review_period"}:
            is_wanted = 1 if limits.minimum_order is None else placed > slack
            placed = is_due * is_wanted * lot(limits, placed) + 0.0  # and not -0.0
            order = placed - point.orders
        least = 0 if limits.minimum_order is None else limits.minimum_order
        changed = abs(placed - free) > 1e3 * slack

        self._next[f"last_forecast/{i}"] = real.forecast
        self._next[f"largest/{i}"] = largest
        if self._backlogs and node.customers:
            asks = {c: q * (self.points[c].orders + orders[c]) for c, q in node.customers}
            self._next |= self._backlogs.shared(node, now, asks, market, real.net_stock)
        return order, real._asdict() | {
            **{f"gain:{name}": gain for name, gain in period.gains.items()},
            "orders": placed,
            "net_stock": net_stock,
            "forecast_error": point.seen_demand + inputs.seen - now[f"last_forecast/{i}"],
            "asked": np.maximum(asked, 0),
            "unmet": np.minimum(np.maximum(asked, 0), shortage),
            "availability": (lost if loses else shortage) <= slack,
            "cost": _cost(self.setting.costs, placed, net_stock, lost),
            "no_returns": real.orders < -slack,
            "capacity": 0 if high is None else real.orders > high + slack,
            "batch": is_due * changed,
            "minimum_order": is_due * (abs(real.orders) > slack) * (real.orders < least - slack),
            "review_period": (1 - is_due) * changed,
            "backlog": np.maximum(-net_stock, 0),
            "stock_rms": net_stock - (self.setting.safety_stock[i] + point.added_target),
            "lost_sales": lost > slack,
            "short_supply": -real.net_stock > slack if self._backlogs and node.customers else 0,
        }

    def _deliver(self, node: Node, state: State, shipped: Value) -> State:
        """Draw a shipment's lead time and yield, and add their departures from the mean plant."""
        if not (random := supply(node)):
            return state
        i, odds = node.position, random.lead_times
        shipped += self.points[i].orders
        edges = np.cumsum(np.array([*odds.values()], object))[:-1]
        passed = [1, *(self._now[f"uniform:lead_time/{i}"] >= edge for edge in edges), 0]
        drawn = {k: passed[j] - passed[j + 1] for j, k in enumerate(odds)}
        # Each order's yield is its own, even where two arrive together.
        surplus = random.yield_std * self._now[f"normal:yield/{i}"] * shipped
        for k in range(1 + max(odds)):
            later = self._now.get(f"yield/{i}[{k + 1}]", 0)
            self._next[f"yield/{i}[{k}]"] = later + drawn.get(k, 0) * surplus
        return surprised(node, state, {k: drawn[k] - p for k, p in odds.items()}, shipped)


def _drain_per_unit(node: Node, period: Period, demand: Value) -> Value:
    drain = period.observe(demand)[0] - period.observe(demand + 1)[0]
    if is_zero(drain):
        raise ValueError(
            f"lost_sales=True has no meaning for {type(node.plant).__name__}, whose net stock does "
            "not depend on this period's demand; subtract demand in its output."
        )
    return drain


def _cost(costs: Costs, orders: Value, net_stock: Value, lost: Value) -> Value:
    backlog = np.maximum(-net_stock, 0)
    total = costs.holding * (net_stock + backlog) + costs.backlog * (backlog + lost)
    if (capacity := costs.regular_capacity) is not None:
        total += costs.regular * capacity + costs.overtime * np.maximum(orders - capacity, 0)
    return total
