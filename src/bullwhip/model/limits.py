"""The limits that real operations put on a node, with a class for each.

A limit is registered by one field of `Limits`, and is listed nowhere else. All its quantities are
in real units, and its arithmetic must work on floats and on symbols alike.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from ..arithmetic.functions import ceil, floor, is_unbounded, maximum, minimum
from ..arithmetic.symbols import Value, is_zero
from ..blocks.methods import State
from ..support import checks
from .node import Node
from .shortfalls import shares

if TYPE_CHECKING:
    from .operating_point import OperatingPoint
    from .stock_point import StockPoint

Range = tuple[Value, Value]

UNBOUNDED: Range = -math.inf, math.inf
LONGEST_REVIEW = 5000  # periods


class Scheduled(enum.Enum):
    """Stands for a limit's value where that varies by period, and so is an input of the run."""

    BY_PERIOD = "by period"

    def __repr__(self) -> str:
        return "<by period>"


class Limit:
    """A limit at one node, with its ``name`` in `Limits` and its ``value`` there.

    A subclass overrides `is_hit` and the method in which it acts. By default it is a size, such as
    a capacity, which None switches off.
    """

    off: ClassVar[object] = None
    states: ClassVar[Sequence[str]] = ()
    rank: ClassVar[int] = 0  # a higher rank narrows the range later, and rounds the order sooner
    may_vary_by_period: ClassVar[bool] = False
    can_bound_a_loop: ClassVar[bool] = True  # that is unstable without it
    is_linear_until_hit: ClassVar[bool] = True
    keeps_linearity: ClassVar[bool] = False  # even where it is hit
    turns_demand_away: ClassVar[bool] = False
    holds_back_shipments: ClassVar[bool] = False
    spaces_orders: ClassVar[bool] = False  # so that `periods_per_order` is above 1

    def __init__(self, name: str, value: Any) -> None:
        self.name, self.value = name, value

    @staticmethod
    def checked(name: str, given: object) -> object:
        """Return one node's value, or raise."""
        return None if given is None else checks.positive(name, given)

    @staticmethod
    def require_loop(nodes: Sequence[Node]) -> None:
        """Raise if the limit has no meaning for a loop."""

    def require_room(self, limits: Sequence[Limit]) -> None:
        """Raise if it contradicts the other limits at its node."""

    def initial(self, point: OperatingPoint) -> State:
        """Return its state before period 0."""
        return [0.0] * len(self.states)

    def is_due(self, state: State) -> Value:
        """Tell whether an order may be placed in this period."""
        return 1

    def serve(self, at: StockPoint) -> None:
        """Act on this period's demand, before it is taken from the stock."""

    def order_range(self, state: State, low: Value, high: Value) -> Range:
        """Narrow the range that this period's order must lie in."""
        return low, high

    def rounded(self, order: Value, slack: Value) -> Value:
        """Return the order that is placed for one within the range. ``slack`` is rounding error."""
        return order

    def advance(self, state: State, at: StockPoint) -> State:
        """Return its next state, once the order is placed."""
        return state

    def is_hit(self, at: StockPoint) -> Value:
        """Tell whether it bound in the period that has just ended."""
        raise NotImplementedError

    @property
    def periods_per_order(self) -> int:
        return 1

    def mean_range(self, low: Value, high: Value) -> Range:
        """Narrow the range of the mean order in the long run."""
        if self.states or self.value is Scheduled.BY_PERIOD:
            return low, high
        return self.order_range((), low, high)


class Switch(Limit):
    """A limit that is on or off."""

    off = False

    @staticmethod
    def checked(name: str, given: object) -> bool:
        return checks.flag(name, given)


class NoReturns(Switch):
    def order_range(self, state: State, low: Value, high: Value) -> Range:
        return maximum(low, 0), high

    def is_hit(self, at: StockPoint) -> Value:
        return at.wanted < -at.slack


class Capacity(Limit):
    may_vary_by_period = True

    def order_range(self, state: State, low: Value, high: Value) -> Range:
        return low, minimum(high, self.value)

    def is_hit(self, at: StockPoint) -> Value:
        return at.wanted > at.order_range[1] + at.slack

    def require_room(self, limits: Sequence[Limit]) -> None:
        if isinstance(self.value, float) and mean_range(limits)[1] <= 0:
            least: Value = self.value
            for limit in reversed(limits):
                least = limit.rounded(least, 0)
            raise ValueError(
                f"{self.name}={self.value} is below the smallest order of {least:g} that batch and "
                "minimum_order allow; raise it, or lower those."
            )


class Batch(Limit):
    rank = 1
    can_bound_a_loop = is_linear_until_hit = False

    def order_range(self, state: State, low: Value, high: Value) -> Range:
        return low, high if is_unbounded(high) else self.value * floor(high / self.value + 1e-9)

    def rounded(self, order: Value, slack: Value) -> Value:
        return self.value * ceil(order / self.value - 1e-9)

    def is_hit(self, at: StockPoint) -> Value:
        return at.is_due * at.was_rounded


class MinimumOrder(Limit):
    rank = 2
    is_linear_until_hit = False

    def order_range(self, state: State, low: Value, high: Value) -> Range:
        if not is_unbounded(high):  # a capacity below the minimum allows no order at all
            high = high * (high >= self.value * (1 - 1e-9))
        return maximum(low, 0), high

    def rounded(self, order: Value, slack: Value) -> Value:
        return (order > slack) * maximum(order, self.value)

    def is_hit(self, at: StockPoint) -> Value:
        return at.is_due * (abs(at.wanted) > at.slack) * (at.wanted < self.value - at.slack)


class ReviewPeriod(Limit):
    """Its node's policy is stepped only when an order is due, by a `ReviewedStage`."""

    off = 1
    states = ("elapsed",)  # the periods since the last review
    rank = 3
    can_bound_a_loop = is_linear_until_hit = False
    keeps_linearity = spaces_orders = True

    @staticmethod
    def checked(name: str, given: object) -> int:
        return checks.whole(name, given, 1, LONGEST_REVIEW)

    def is_due(self, state: State) -> Value:
        return state[0] < 0.5

    def advance(self, state: State, at: StockPoint) -> State:
        return [floor(state[0] + 1.5) * (state[0] < self.value - 1.5)]

    def is_hit(self, at: StockPoint) -> Value:
        return 1 - at.is_due

    @property
    def periods_per_order(self) -> int:
        return int(self.value)

    def mean_range(self, low: Value, high: Value) -> Range:
        return low / self.value, high / self.value


class LostSales(Switch):
    turns_demand_away = True

    def serve(self, at: StockPoint) -> None:
        if not at.has_market:
            return
        stage, point, demand = at.stage, at.point, at.given.demand
        net_stock = stage.observe(demand)[0]
        per_unit = net_stock - stage.observe(demand + 1)[0]
        if is_zero(per_unit):
            raise ValueError(
                f"{self.name}=True has no meaning for {type(at.node.plant).__name__}, whose net "
                "stock does not depend on this period's demand; subtract demand in its output."
            )
        short = maximum(-point.net_stock - net_stock, 0) / per_unit
        if at.node.customers:  # they wait for their share of the shortage
            asked = point.demand + demand + (at.shortfalls.owed_by(at.node) if at.shortfalls else 0)
            market_share = shares([at.market, asked - at.market])[0]
            at.given.lost, at.turned_away = minimum(maximum(asked, 0), short) * market_share, short
        else:
            at.given.lost = at.turned_away = minimum(at.asked, short)
            # Lost sales leave no backlog, not even a rounding error. Returns to the supplier can.
            opening = point.net_stock + stage.observe(-point.demand)[0]
            at.least_stock = opening * (opening < -at.slack)

    def is_hit(self, at: StockPoint) -> Value:
        return at.given.lost > at.slack


class ShortSupply(Switch):
    """What the node then owes is a state of its links, in `Shortfalls`."""

    holds_back_shipments = True

    @staticmethod
    def require_loop(nodes: Sequence[Node]) -> None:
        if not any(node.customers for node in nodes):
            raise ValueError(
                "short_supply=True needs a supplier in the loop; pass a Chain of two or more, or a "
                "Network with a link."
            )

    def is_hit(self, at: StockPoint) -> Value:
        return at.backlog > at.slack if at.node.customers else 0


def acts_in(limit: Limit, *methods: str) -> bool:
    """Tell whether a limit has its own version of any of some methods."""
    return any(getattr(type(limit), name) is not getattr(Limit, name) for name in methods)


def bounds_orders(limits: Sequence[Limit]) -> bool:
    """Tell whether some limits act on the size of an order."""
    return any(acts_in(limit, "order_range", "rounded") for limit in limits)


def mean_range(limits: Sequence[Limit]) -> Range:
    """Return the range within which a node's limits can hold its mean order."""
    low, high = UNBOUNDED
    for limit in limits:
        low, high = limit.mean_range(low, high)
    return low, high


def periods_per_order(limits: Sequence[Limit]) -> int:
    return math.lcm(*(limit.periods_per_order for limit in limits))
