"""What is read off a stock point after each period: its signals, service, cost and hits."""

from __future__ import annotations

from collections.abc import Callable, Container
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple

from ..arithmetic.functions import maximum, minimum
from ..arithmetic.symbols import Value, is_zero
from .node import Node
from .state import Memory, Role

if TYPE_CHECKING:
    from .stock_point import StockPoint


class NodeCosts(NamedTuple):
    """The costs at one node, as in `Costs`."""

    holding: float = 1.0
    backlog: float = 9.0
    regular: float = 0.0
    overtime: float = 0.0
    regular_capacity: float | None = None
    order: float = 0.0
    pipeline: float = 0.0


class CycleTotals:
    """Orders and demand from one review to the next. Period 0 ends no whole cycle."""

    def __init__(self, node: Node) -> None:
        self.memory = Memory(
            node, "cycle", ("has_begun", "orders", "demand"), [0.0] * 3, Role.RECORD
        )

    def count(self, is_due: Value, orders: Value, demand: Value) -> None:
        """End a period. The totals are zero unless it ends a cycle."""
        has_begun, *before = self.memory.values
        sums = before[0] + orders, before[1] + demand
        self.ends_cycle = is_due * has_begun
        self.orders, self.demand = (self.ends_cycle * total for total in sums)
        self.memory.values = [1.0, *((1 - is_due) * total for total in sums)]


def _cost(at: StockPoint) -> Value:
    costs, backlog = at.setting.costs, at.backlog
    held = at.net_stock + backlog
    if at.shortfalls:
        held += at.shortfalls.waiting(at.node)
    total = costs.holding * held + costs.backlog * (backlog + at.given.lost)
    if (capacity := costs.regular_capacity) is not None:
        total += costs.regular * capacity + costs.overtime * maximum(at.orders - capacity, 0)
    if not is_zero(costs.order):
        total += costs.order * _has_ordered(at)
    if not is_zero(costs.pipeline):
        total += costs.pipeline * (at.point.pipeline + at.stage.pipeline)
    return total


def _has_ordered(at: StockPoint) -> Value:
    """Tell whether an order or a return went out that is more than a rounding error."""
    return abs(at.orders) > 1e3 * at.slack


def _gain(at: StockPoint, name: str) -> Value:
    return at.node.forecaster.varying_gains(at.stage.forecaster.values)[name]


OUTPUTS: dict[str, Callable[[StockPoint], Value]] = {
    **{name: attrgetter(name) for name in ("orders", "net_stock", "forecast", "asked", "backlog")},
    "wip": lambda at: at.point.wip + at.stage.wip,
    # The pass-through demand, against which ratios are taken
    "demand": lambda at: at.point.end_demand + at.given.end_demand,
    "faced": lambda at: at.point.demand + at.given.demand,
    "opening_stock": lambda at: at.net_stock + at.point.demand + at.given.demand,
    "on_hand": lambda at: at.net_stock + at.backlog,
    "pipeline": lambda at: at.point.pipeline + at.stage.pipeline,
    "forecast_error": lambda at: at.point.seen_demand + at.stage.seen - at.previous_forecast,
    "unmet": lambda at: minimum(at.asked, at.shortage),
    "availability": lambda at: at.shortage <= at.slack,
    # Net stock less its target, whose root mean square is the metric
    "stock_rms": lambda at: at.net_stock - (at.setting.safety_stock + at.point.added_target),
    "cost": _cost,
    "order_frequency": _has_ordered,
    "ends_cycle": lambda at: at.cycle.ends_cycle if at.cycle else 1,
    "cycle_orders": lambda at: at.cycle.orders if at.cycle else at.order_departure,
    "cycle_demand": lambda at: at.cycle.demand if at.cycle else at.given.end_demand,
}


def reader(at: StockPoint, name: str, limits: Container[str]) -> Callable[[], Value]:
    """Return a function that reads one of ``OUTPUTS``, a "gain:<name>", or a hit of ``limits``."""
    if name in OUTPUTS:
        return partial(OUTPUTS[name], at)
    if name.startswith("gain:"):
        return partial(_gain, at, name.removeprefix("gain:"))
    if name not in limits:
        raise KeyError(name)
    hits = (partial(limit.is_hit, at) for limit in at.limits if limit.name == name)
    return next(hits, lambda: 0)
