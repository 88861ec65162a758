"""A node in a run: its `Stage`, with the limits, random supply and bookkeeping of real operations.

The stage works in departures from the operating point. This module adds that point back, and
applies each limit as a correction that is exactly zero while the limit does not bind.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import cast

from ..blocks.methods import OUTLOOK, numbered
from ..blocks.policy import forecasts_read
from ..blocks.units import Binding
from ..recording.arithmetic import clip, maximum, minimum, where
from ..recording.symbols import Value, is_zero
from .backlogs import Backlogs, shares
from .conditions import Capacity, lot
from .node import DISTURBANCES, Node, supply
from .operating_point import OperatingPoint
from .reviews import Reviews
from .setting import Setting
from .stage import Inputs, Stage

ROUNDING = 1e-12  # a shortage or an excess below this share of the largest flow so far is none

Series = Mapping[str, Value]  # this period's value of each of a run's inputs


def own_inputs(node: Node, setting: Setting) -> list[str]:
    """Return the names of the inputs that a node needs, besides demand and disturbances."""
    i, names = node.position, []
    if supply(node):
        names += [f"uniform:lead_time/{i}", f"normal:yield/{i}"]
    if setting.limits_at(node).capacity is Capacity.BY_PERIOD:
        names.append(f"capacity/{i}")
    if setting.moving_target:
        names.append(f"safety_stock/{i}")
    if setting.planned and node.sees_end_demand:
        names += [f"{name}/{i}" for name in ("plan", *_planned_outlook(node))]
    return names


def _planned_outlook(node: Node) -> list[str]:
    return [*OUTLOOK, *numbered("forecasts", forecasts_read(node.policy, node.lead_time))]


class StockPoint:
    """Its attributes and properties are the outputs of its latest period, in real units."""

    def __init__(
        self,
        node: Node,
        point: OperatingPoint,
        setting: Setting,
        bind: Binding,
        disturbance_means: Mapping[str, Value],
        backlogs: Backlogs | None,
        *,
        has_market: bool,
    ) -> None:
        """``disturbance_means`` has the part of each disturbance that the point includes."""
        limits, self._costs = setting.limits_at(node), setting.costs_at(node)
        self.node, self.point, self._setting, self._limits = node, point, setting, limits
        self._means, self._backlogs, self._supply = disturbance_means, backlogs, supply(node)
        self._low, self._high = limits.least_order, None
        if limits.capacity is not None:  # one that varies is read in each period
            is_fixed = limits.capacity is not Capacity.BY_PERIOD
            self._high = limits.largest_order(cast(Value, limits.capacity)) if is_fixed else 0.0
        self._has_lots, self._has_order_limits = limits.has_lots, limits.bounds_orders
        self.reviews = Reviews(limits.review_period)
        self._tells_limits = setting.tells_limits(node)
        self._loses_sales = limits.lost_sales and has_market
        self._has_inputs = bool(disturbance_means or own_inputs(node, setting))
        self._risk_period = node.lead_time + 1

        self.stage, self.given = Stage(node, bind, has_limits=self._tells_limits), Inputs()
        self.forecast = point.forecast
        self._largest = abs(point.net_stock) + abs(point.wip)
        # The departures from the mean yield that are on their way, the next to arrive first.
        self._late_yield: list[Value] = []
        if self._supply:
            self._late_yield = [0.0] * (1 + max(self._supply.lead_times))
        self._least_stock: Value | None = None

    def start_with(self, net_stock: Value, *, is_own_start: bool) -> None:
        """Set the net stock before period 0. A plant's own start is taken as it stands."""
        stage = self.stage
        stage.add_stock(net_stock - self.point.net_stock - stage.observe(0.0)[0])
        if not is_own_start:  # so that a stock that decays does so in period 0 too
            stage.idle()

    def take_turn(self, series: Series, market: Value) -> Value:
        """Run the period up to its order, and return that order less the steady one."""
        point, given = self.point, self.given
        if self._has_inputs:
            self._read_inputs(series)
        self._is_due = self.reviews.is_due
        self._asked = point.demand + given.demand
        self._largest = maximum(self._largest, self._risk_period * abs(self._asked))
        self.asked = maximum(self._asked, 0.0)
        if self._backlogs:
            self._overdue = self._backlogs.overdue(self.node)
            given.overdue = sum(self._overdue)
        if self._loses_sales:
            self._lose_sales(market)
        if self._tells_limits:
            given.order_limits = self._order_limits()

        self._order = self.stage.decide(given)
        self.net_stock = point.net_stock + self.stage.net_stock
        if self._least_stock is not None:
            self.net_stock = maximum(self.net_stock, self._least_stock)
        self.backlog = maximum(-self.net_stock, 0.0)
        self._shortage = self._short_of_demand if self._loses_sales else self.backlog
        self._previous_forecast, self.forecast = self.forecast, point.forecast + self.stage.forecast
        self.orders = self._wanted = point.orders + self._order
        if self._has_order_limits:
            self._limit_order()
        return self._order

    def _read_inputs(self, series: Series) -> None:
        i, given = self.node.position, self.given
        entering = dict.fromkeys(DISTURBANCES, 0.0) | {
            name: series[f"{name}/{i}"] - mean for name, mean in self._means.items()
        }
        given.record, given.order, given.target = (
            entering[x] for x in ("record", "order", "target")
        )
        self.stage.add_stock(entering["stock"] + (self._late_yield[0] if self._supply else 0))
        if f"capacity/{i}" in series:
            self._high = self._limits.largest_order(series[f"capacity/{i}"])
        if self._setting.moving_target:
            given.target += series[f"safety_stock/{i}"] - self._setting.safety_stock[i]
        if f"plan/{i}" in series:
            level, names = self.point.end_demand, _planned_outlook(self.node)
            given.planned_demand = series[f"plan/{i}"] - level
            steady = {"lead_time_forecast": self.node.lead_time * level}
            given.planned_outlook = [series[f"{x}/{i}"] - steady.get(x, level) for x in names]

    def _lose_sales(self, market: Value) -> None:
        """Work out how much of the market's demand finds no stock."""
        stage, point, demand = self.stage, self.point, self.given.demand
        net_stock = stage.observe(demand)[0]
        per_unit = net_stock - stage.observe(demand + 1)[0]
        if is_zero(per_unit):
            raise ValueError(
                f"lost_sales=True has no meaning for {type(self.node.plant).__name__}, whose net "
                "stock does not depend on this period's demand; subtract demand in its output."
            )
        self._short_of_demand = maximum(-point.net_stock - net_stock, 0) / per_unit
        if self.node.customers:  # they wait for their share of the shortage
            owed = self._backlogs.owed_by(self.node) if self._backlogs else 0
            short = minimum(maximum(self._asked + owed, 0), self._short_of_demand)
            self.given.lost = short * shares([market, self._asked - market + owed])[0]
        else:
            self.given.lost = minimum(self.asked, self._short_of_demand)
            # Lost sales leave no backlog, not even a rounding error. Returns to the supplier can.
            opening = point.net_stock + stage.observe(-point.demand)[0]
            self._least_stock = opening * (opening < -self._slack)

    def _order_limits(self) -> tuple[Value, Value]:
        low = -math.inf if self._low is None else self._low
        high = math.inf if self._high is None else self._high
        return where(self._is_due, low, 0.0), where(self._is_due, high, 0.0)

    def _limit_order(self) -> None:
        """Turn the order that is wanted into the one that is placed."""
        steady = self.point.orders
        self.orders = self._within_limits = clip(self._wanted, self._low, self._high)
        if self._has_lots:
            is_wanted = 1 if self._limits.minimum_order is None else self.orders > self._slack
            placed = self._is_due * is_wanted * lot(self._limits, self.orders)
            self.orders = placed + 0.0  # not -0.0
            self._order = self.orders - steady
        else:
            low, high = (None if x is None else x - steady for x in (self._low, self._high))
            self._order = clip(self._order, low, high)

    def end_period(self, series: Series) -> None:
        """Put into the pipeline what the supplier has shipped, now that it has had its turn."""
        if self._limits.review_period > 1:
            self.reviews.count(self._order, self.given.end_demand)
        shipped, released = self._order, []
        if backlogs := self._backlogs:
            own = backlogs.deliveries[self.node.position]
            for x, before, now in zip(own, self._overdue, backlogs.overdue(self.node), strict=True):
                if x.transit is None:
                    shipped = shipped + (before - now)
                else:
                    released.append((before - now, x.transit))
        self.stage.advance(self._order, shipped)
        for amount, transit in released:
            self.stage.deliver(amount, transit)
        if self._supply:
            self._draw_supply(series, self.point.orders + shipped)

    def _draw_supply(self, series: Series, shipped: Value) -> None:
        """Draw a shipment's lead time and yield, and add their departures from the mean plant."""
        assert self._supply is not None
        i, odds = self.node.position, self._supply.lead_times
        edges = list(itertools.accumulate(odds.values()))[:-1]
        is_past = [1, *(series[f"uniform:lead_time/{i}"] >= edge for edge in edges), 0]
        is_drawn = {k: 1 * is_past[j] - is_past[j + 1] for j, k in enumerate(odds)}
        # Each order's yield is its own, even where two arrive together.
        surplus = self._supply.yield_std * series[f"normal:yield/{i}"] * shipped
        self._late_yield = [*self._late_yield[1:], 0.0]
        for lead_time, drawn in is_drawn.items():
            self._late_yield[lead_time] += drawn * surplus
        self.stage.move_delivery(shipped, {k: is_drawn[k] - chance for k, chance in odds.items()})

    def save(self) -> list[Value]:
        own = [self.forecast, self._largest, *self._late_yield]
        return [*own, *self.reviews.save(), *self.stage.save()]

    def load(self, values: Iterator[Value]) -> None:
        self.forecast, self._largest = next(values), next(values)
        self._late_yield = [next(values) for _ in self._late_yield]
        self.reviews.load(values)
        self.stage.load(values)

    # The signals, besides those that `take_turn` sets

    @property
    def demand(self) -> Value:
        """The pass-through demand, against which ratios are taken."""
        return self.point.end_demand + self.given.end_demand

    @property
    def wip(self) -> Value:
        return self.point.wip + self.stage.wip

    @property
    def forecast_error(self) -> Value:
        return self.point.seen_demand + self.stage.seen - self._previous_forecast

    def gain(self, name: str) -> Value:
        return self.node.forecaster.varying_gains(self.stage.forecaster_state)[name]

    # The totals over a review cycle, in the period that ends one, and else zero

    @property
    def ends_cycle(self) -> Value:
        return self.reviews.ends_cycle

    @property
    def cycle_orders(self) -> Value:
        return self.reviews.totals[0] if self._limits.review_period > 1 else self._order

    @property
    def cycle_demand(self) -> Value:
        return self.reviews.totals[1] if self._limits.review_period > 1 else self.given.end_demand

    # Service and cost

    @property
    def _slack(self) -> Value:
        return ROUNDING * self._largest

    @property
    def unmet(self) -> Value:
        return minimum(self.asked, self._shortage)

    @property
    def availability(self) -> Value:
        is_only_market = self._loses_sales and not self.node.customers
        return (self.given.lost if is_only_market else self._shortage) <= ROUNDING * self._largest

    @property
    def stock_rms(self) -> Value:
        """Net stock less its target, whose root mean square is the metric."""
        target = self._setting.safety_stock[self.node.position] + self.point.added_target
        return self.net_stock - target

    @property
    def cost(self) -> Value:
        costs, backlog = self._costs, self.backlog
        total = costs.holding * (self.net_stock + backlog)
        total += costs.backlog * (backlog + self.given.lost)
        if (capacity := costs.regular_capacity) is not None:
            total += costs.regular * capacity + costs.overtime * maximum(self.orders - capacity, 0)
        return total

    # Whether each limit was hit

    @property
    def no_returns(self) -> Value:
        return self._wanted < -self._slack if self._limits.no_returns else 0

    @property
    def capacity(self) -> Value:
        return 0 if self._high is None else self._wanted > self._high + self._slack

    @property
    def _is_changed_by_lots(self) -> Value:
        return abs(self.orders - self._within_limits) > 1e3 * self._slack

    @property
    def batch(self) -> Value:
        return 0 if self._limits.batch is None else self._is_due * self._is_changed_by_lots

    @property
    def review_period(self) -> Value:
        return (1 - self._is_due) * self._is_changed_by_lots if self._has_lots else 0

    @property
    def minimum_order(self) -> Value:
        if self._limits.minimum_order is None:
            return 0
        is_short = self._wanted < self._limits.minimum_order - self._slack
        return self._is_due * (abs(self._wanted) > self._slack) * is_short

    @property
    def lost_sales(self) -> Value:
        return self.given.lost > self._slack

    @property
    def short_supply(self) -> Value:
        return (
            self.backlog > self._slack if self.node.customers and self._limits.short_supply else 0
        )
