"""A node in a run: its `Stage`, with the inputs, limits and random supply of real operations.

The stage works in departures from the operating point. This module adds that point back, and
applies the limits as a correction that is exactly zero while none binds.
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Mapping
from functools import partial

from ..arithmetic.functions import clip, maximum, where
from ..arithmetic.symbols import Value
from ..blocks.methods import numbered
from ..blocks.policy_signals import named_signals
from .evaluation import Evaluation
from .limits import UNBOUNDED, Limit, Range, Scheduled, acts_in, bounds_orders
from .metrics import CycleTotals
from .node import DISTURBANCES, Node, methods, supply
from .operating_point import OperatingPoint
from .reviews import ReviewedStage
from .scenario import NodeSetting, inputs_by_period, own_inputs, planned_outlook, tells_limits
from .shortfalls import Shortfalls
from .stage import Inputs, Stage
from .state import Memory, Role

ROUNDING = 1e-12  # a shortage or an excess below this share of the largest flow so far is none

Series = Mapping[str, Value]  # this period's value of each of a run's inputs


class StockPoint:
    """One node of a run. Limits and metrics read its latest period's signals, in real units."""

    node: Node
    point: OperatingPoint
    setting: NodeSetting
    stage: Stage
    given: Inputs  # in departures from the point
    cycle: CycleTotals | None

    asked: Value  # its demand, without returns
    net_stock: Value
    backlog: Value
    shortage: Value
    previous_forecast: Value
    forecast: Value
    wanted: Value  # the order before any limit
    orders: Value
    order_departure: Value  # the same, less the steady order
    slack: Value  # what may be put down to rounding

    def __init__(
        self,
        node: Node,
        point: OperatingPoint,
        setting: NodeSetting,
        evaluation: Evaluation,
        shortfalls: Shortfalls | None,
        *,
        has_market: bool,
    ) -> None:
        """Start at an operating point."""
        self.node, self.point, self.setting, self.shortfalls = node, point, setting, shortfalls
        self.has_market, self._supply = has_market, None if setting.is_steady else supply(node)
        self._reads_series = bool(setting.disturbances or own_inputs(node, setting))
        # Whether anything but demand reaches it.
        self.has_inputs = bool(
            self._reads_series or shortfalls or node.reads or named_signals(node.policy)
        )
        self._tells_limits = tells_limits(node, setting.limits)
        self._risk_period = node.lead_time + node.cycle

        if node.cycle > 1:
            self.stage = ReviewedStage(node, point, evaluation, has_limits=self._tells_limits)
        else:
            bind = partial(evaluation.bind, node, point)
            self.stage = Stage(node, bind, has_limits=self._tells_limits)
        self.given = Inputs()
        self._by_period = [f"{name}/{node.position}" for name in inputs_by_period(node)]
        self.given.by_period = [0.0] * len(self._by_period)
        self._start_blocks(evaluation)
        self._start_limits()

        first = [point.forecast, abs(point.net_stock) + abs(point.wip)]
        self.record = Memory(node, "", ("last_forecast", "largest_flow"), first, Role.RECORD)
        # The departures from the mean yield that are on their way, the next to arrive first.
        count = 1 + max(self._supply.lead_times) if self._supply else 0
        self._late_yield = Memory(node, "", numbered("late_yield", count), [0.0] * count)
        self.memories = [*self._limit_states.values(), self._late_yield, self.record]
        self.memories += [self.cycle.memory] if self.cycle else []

        self.market: Value = 0.0
        self.turned_away: Value | None = None  # the shortage, where it leaves no backlog
        self.least_stock: Value | None = None
        # Where in the pipeline each delivery is when its suppliers ship it or hold it back.
        self._in_transit = [
            self.stage.unit_in_transit(x.lead_time, x.order_delay)
            if x.order_delay or x.lead_time is not None
            else None
            for x in (shortfalls.deliveries[node.position] if shortfalls else ())
        ]

    def _start_blocks(self, evaluation: Evaluation) -> None:
        stage, point = self.stage, self.point
        stage.start(point.demand, point.seen_demand, evaluation.as_written)
        stage.own_orders.origin = [point.orders] * len(stage.own_orders.values)
        is_real = {x.role: evaluation.traits(self.node, x).real_units for x in methods(self.node)}
        for memory in stage.forecaster, stage.policy, stage.plant:
            states = ((point.at_review or point) if memory is stage.policy else point).states
            if memory.group in states and is_real[memory.group]:
                memory.values = list(states[memory.group])
            elif memory.group in states:
                memory.origin = states[memory.group]
        self._has_real_plant = is_real["plant"]
        # The point includes each disturbance's mean, but a plant in real units takes in the whole.
        self._means = dict(self.setting.disturbances)
        if self._has_real_plant and "stock" in self._means:
            self._means["stock"] = 0

    def _start_limits(self) -> None:
        self.limits = [*map(copy.copy, self.setting.limits)]  # a value may change by period
        self._scheduled = [x for x in self.limits if x.value is Scheduled.BY_PERIOD]
        self._limit_states = {
            x: Memory(self.node, x.name, x.states, x.initial(self.point)) for x in self.limits
        }

        def acting(method: str) -> list[tuple[Limit, Memory]]:
            return [pair for pair in self._limit_states.items() if acts_in(pair[0], method)]

        self._gating, self._serving = acting("is_due"), acting("serve")
        self._narrowing, self._rounding = acting("order_range"), acting("rounded")[::-1]
        self._advancing = acting("advance")
        self._bounds_orders = bounds_orders(self.limits) or bool(self._gating)
        self.is_due: Value = 1
        self.cycle = CycleTotals(self.node) if self.node.cycle > 1 else None

    @property
    def counters(self) -> list[Memory]:
        """The memories that tell when an order is due."""
        return [memory for _, memory in self._gating]

    def start_with(self, net_stock: Value) -> None:
        """Set the net stock before period 0. The start of a plant in real units is period 0's."""
        stage = self.stage
        stage.add_stock(net_stock - self.point.net_stock - stage.observe(0.0)[0])
        if not self._has_real_plant:  # so that a stock that decays does so in period 0 too
            stage.idle()

    # One period, in the order in which it runs

    def receive(self, series: Series) -> None:
        """Begin the period: read its inputs, and take in the goods that come outside the plant."""
        if self._reads_series:
            self._read_inputs(series)
        if self.shortfalls:
            self._overdue = self.shortfalls.overdue(self.node)
            self.given.overdue = sum(self._overdue) - self.point.overdue

    def serve(self) -> None:
        """Serve all of this period's demand, which `given` holds."""
        asked = self.point.demand + self.given.demand
        forecast, largest = self.record.values
        largest = maximum(largest, self._risk_period * abs(asked))
        self.record.values, self.slack = [forecast, largest], ROUNDING * largest
        self.asked = maximum(asked, 0.0)
        for limit, _ in self._serving:
            limit.serve(self)
        self.stage.serve(self.given)
        self.net_stock = self.point.net_stock + self.stage.net_stock
        if self.least_stock is not None:
            self.net_stock = maximum(self.net_stock, self.least_stock)
        self.backlog = maximum(-self.net_stock, 0.0)
        self.shortage = self.backlog if self.turned_away is None else self.turned_away

    def update_forecast(self) -> None:
        self.stage.update_forecast(self.given)
        self.previous_forecast, largest = self.record.values
        self.forecast = self.point.forecast + self.stage.forecast
        self.record.values = [self.forecast, largest]

    def decide(self, chosen: Value | None = None) -> Value:
        """Place the policy's order or a ``chosen`` one, and return it less the steady order."""
        if self._bounds_orders:
            self._find_order_range()
        self.order_departure = self.stage.decide(self.given)
        if chosen is None:
            self.orders = self.wanted = self.point.orders + self.order_departure
        else:
            self.orders = self.wanted = chosen
            self.order_departure = chosen - self.point.orders
        if self._bounds_orders:
            self._limit_order()
        return self.order_departure

    def advance(self, series: Series) -> None:
        """Put into the pipeline what the suppliers have shipped, now that they have had a turn."""
        if self.cycle:
            self.cycle.count(self.is_due, self.order_departure, self.given.end_demand)
        for limit, memory in self._advancing:
            memory.values = limit.advance(memory.values, self)
        shipped, released = self.order_departure, []
        if self.shortfalls:
            now_overdue = self.shortfalls.overdue(self.node)
            for unit, before, now in zip(self._in_transit, self._overdue, now_overdue, strict=True):
                if unit is None:
                    shipped = shipped + (before - now)
                else:
                    released.append((unit, before - now))
        self.stage.advance(self.order_departure, shipped)
        for unit, amount in released:
            self.stage.add_to_plant(unit, amount)
        if self._supply:
            self._draw_supply(series, self.point.orders + shipped)

    def before_orders(self) -> tuple[Value, Value, Value]:
        """Return net stock, WIP and forecast once the markets are served, and no customer is."""
        if not self.node.customers:
            return self.net_stock, self.point.wip + self.stage.wip, self.forecast
        net_stock, pipeline = self.stage.observe(self.market - self.point.demand)
        wip = self.stage.wip_with(pipeline, self.given.overdue)
        return self.point.net_stock + net_stock, self.point.wip + wip, self.record.values[0]

    @property
    def was_rounded(self) -> Value:
        """Whether the order that was placed differs from the nearest one within the range."""
        return abs(self.orders - self._within_range) > 1e3 * self.slack

    def _read_inputs(self, series: Series) -> None:
        i, given = self.node.position, self.given
        entering = dict.fromkeys(DISTURBANCES, 0.0) | {
            name: series[f"{name}/{i}"] - mean for name, mean in self._means.items()
        }
        given.record, given.order, given.target = (
            entering[x] for x in ("record", "order", "target")
        )
        late_yield = self._late_yield.values[0] if self._supply else 0
        self.stage.add_stock(entering["stock"] + late_yield)
        for limit in self._scheduled:
            limit.value = series[f"{limit.name}/{i}"]
        if self.setting.moving_target:
            given.target += series[f"safety_stock/{i}"] - self.setting.safety_stock
        if not self.setting.is_steady:
            given.by_period = [series[name] - self.point.seen_demand for name in self._by_period]
        if f"plan/{i}" in series:
            level, names = self.point.end_demand, planned_outlook(self.node)
            given.planned_demand = series[f"plan/{i}"] - level
            steady = {"lead_time_forecast": self.node.lead_time * level}
            given.planned_outlook = [series[f"{x}/{i}"] - steady.get(x, level) for x in names]

    def _find_order_range(self) -> None:
        self.is_due = 1
        for limit, memory in self._gating:
            self.is_due = self.is_due * limit.is_due(memory.values)
        low, high = UNBOUNDED
        for limit, memory in self._narrowing:
            low, high = limit.order_range(memory.values, low, high)
        self.order_range: Range = low, high
        self.given.is_due = self.is_due
        if self._tells_limits:
            self.given.order_limits = low, high

    def _limit_order(self) -> None:
        """Turn the order that is wanted into the one that is placed."""
        steady, (low, high) = self.point.orders, self.order_range
        placed = self._within_range = clip(self.wanted, low, high)
        if self._rounding or self._gating:
            for limit, _ in self._rounding:
                placed = limit.rounded(placed, self.slack)
            self.orders = self.is_due * placed + 0.0  # not -0.0
            self.order_departure = self.orders - steady
        else:
            self.orders = placed
            self.order_departure = where(
                placed == self.wanted, self.order_departure, placed - steady
            )

    def _draw_supply(self, series: Series, shipped: Value) -> None:
        """Draw a shipment's lead time and yield, and add their departures from the mean plant."""
        assert self._supply is not None
        i, odds = self.node.position, self._supply.lead_times
        edges = list(itertools.accumulate(odds.values()))[:-1]
        is_past = [1, *(series[f"uniform:lead_time/{i}"] >= edge for edge in edges), 0]
        is_drawn = {k: 1 * is_past[j] - is_past[j + 1] for j, k in enumerate(odds)}
        # Each order's yield is its own, even where two arrive together.
        surplus = self._supply.yield_std * series[f"normal:yield/{i}"] * shipped
        self._late_yield.values = late = [*self._late_yield.values[1:], 0.0]
        for lead_time, drawn in is_drawn.items():
            late[lead_time] += drawn * surplus
        self.stage.move_delivery(shipped, {k: is_drawn[k] - chance for k, chance in odds.items()})
