"""What real operations add to the linear model: limits and costs."""

from __future__ import annotations

import enum
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from ..blocks.block import MAX_DELAY
from ..parameters.frozen import Fixed, FrozenMap
from ..recording.arithmetic import ceil, floor, maximum
from ..recording.symbols import Value
from ..support import checks
from ..support.calendars import dates_of
from ..support.series import as_series
from .by_node import ByNodes, cases, checked_by_node, for_node, is_list
from .graph import by_name
from .node import Node

if TYPE_CHECKING:
    import pandas as pd


SWITCHES = ("no_returns", "lost_sales", "short_supply")


@dataclass(frozen=True)
class Limits:
    """Departures from the linear model, for `simulate` and `monte_carlo`. All are off by default.

    Each takes one value for all nodes, a list with one for each, or a dict with some by name.

    Parameters
    ----------
    no_returns : bool
        Orders cannot be negative.
    capacity : float or series, optional
        The largest order in a period. In a run on given demand it may be a series, with 0 for an
        outage. A flat list goes by node if it has as many values as the loop has nodes.
    lost_sales : bool
        End demand that stock cannot meet is lost, not backlogged. The forecaster still sees it.
    short_supply : bool
        A supplier ships only what it has, in proportion to what it owes each customer, and the
        rest when it can. Suppliers outside the loop never run short.
    batch : float, optional
        Orders are rounded up to a multiple of this, or down if they would then pass the capacity.
    minimum_order : float, optional
        An order is raised to this, or is zero if the policy asks for nothing or for a return.
    review_period : int
        Orders are placed only in period 0 and every so many after. The policy does not know that,
        so add ``review_period - 1`` periods of demand, times any ``ti``, to the safety stock.
    """

    no_returns: ByNodes[bool] = False
    capacity: ByNodes[float | Sequence[float] | None] = None
    lost_sales: ByNodes[bool] = False
    short_supply: ByNodes[bool] = False
    batch: ByNodes[float | None] = None
    minimum_order: ByNodes[float | None] = None
    review_period: ByNodes[int] = 1

    def __post_init__(self) -> None:
        rules: dict[str, Callable[[str, Any], object]] = dict.fromkeys(SWITCHES, checks.flag)
        rules |= {"capacity": _capacity, "batch": _size, "minimum_order": _size}
        rules["review_period"] = lambda name, x: checks.whole(name, x, 1, MAX_DELAY)
        for name, check in rules.items():
            given = getattr(self, name)
            if name == "capacity" and _is_schedule(given):
                vars(self)[name] = _capacity(name, given)
            else:
                vars(self)[name] = checked_by_node(name, given, check)
        if type(self.capacity) is not tuple or len(self.capacity) == 1:  # or it may be by period
            for own in cases(self):
                NodeLimits(**vars(own)).require_room()

    def __repr__(self) -> str:
        """Show the rules for lots only where they are set."""
        idle = {"batch": None, "minimum_order": None, "review_period": 1}.items()
        shown = (f"{k}={x!r}" for k, x in vars(self).items() if (k, x) not in idle)
        return f"Limits({', '.join(shown)})"

    @property
    def active(self) -> list[str]:
        """The names of the limits that are on at any node."""
        names = "capacity", "batch", "minimum_order", *SWITCHES, "review_period"
        return [name for name in names if _is_on(getattr(self, name), getattr(Limits, name))]


def _is_on(value: object, default: object) -> bool:
    if type(value) is tuple or type(value) is FrozenMap:
        values = value.values() if isinstance(value, Mapping) else value
        return any(_is_on(x, default) for x in values)
    return value is not None and (default is None or value != default)


def _size(name: str, given: Any) -> float | None:
    return None if given is None else checks.positive(name, given)


def _is_schedule(given: object) -> bool:
    """Tell whether a capacity is surely by period: it has dates, or an outage."""
    if isinstance(given, Schedule):
        return True
    if not is_list(given) or by_name(given) is not None or not all(map(checks.is_number, given)):
        return False
    return 0 in list(given) or dates_of(getattr(given, "axes", [None])[0]) is not None


def _capacity(name: str, given: Any) -> object:
    if isinstance(given, Schedule | Capacity):
        return given
    if not is_list(given):
        return _size(name, given)
    series = as_series(name, given, batch=False)
    checks.positive(name, series.values.min(), or_zero=True)
    schedule = Schedule(series.values.tolist())
    schedule.labels = series.index
    return schedule


class Schedule(Fixed[float]):
    """A capacity for each period, with any pandas labels that it came with."""

    labels: pd.Index | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Schedule, (tuple(self),), {"labels": self.labels}


class Capacity(enum.Enum):
    """Stands for a `Schedule` while a loop runs, which reads that as an input."""

    BY_PERIOD = "by period"

    def __repr__(self) -> str:
        return "<by period>"


class NodeLimits(NamedTuple):
    """The limits at one node."""

    no_returns: bool = False
    capacity: Value | Capacity | None = None
    lost_sales: bool = False
    short_supply: bool = False
    batch: Value | None = None
    minimum_order: Value | None = None
    review_period: int = 1

    @property
    def least_order(self) -> Value | None:
        return 0 if self.no_returns or self.minimum_order is not None else None

    @property
    def has_lots(self) -> bool:
        return self.review_period > 1 or self.batch is not None or self.minimum_order is not None

    @property
    def bounds_orders(self) -> bool:
        return self.has_lots or self.no_returns or self.capacity is not None

    def largest_order(self, capacity: Value) -> Value:
        """Return the largest order that fits a capacity, which may be none at all."""
        if self.batch is not None:
            capacity = self.batch * floor(capacity / self.batch + 1e-9)
        if self.minimum_order is not None and self.capacity is Capacity.BY_PERIOD:
            capacity = capacity * (capacity >= self.minimum_order * (1 - 1e-9))
        return capacity

    def require_room(self) -> None:
        least = lot(self, 1e-6 * (self.batch or 0))
        if isinstance(self.capacity, float) and self.capacity < least * (1 - 1e-9):
            raise ValueError(
                f"capacity={self.capacity} is below the smallest order of {least:g} that batch and "
                "minimum_order allow; raise it, or lower those."
            )


def lot(limits: NodeLimits, wanted: Value) -> Value:
    """Return the smallest order that covers an amount, in whole batches and at the minimum."""
    if limits.minimum_order is not None:
        wanted = maximum(wanted, limits.minimum_order)
    return wanted if limits.batch is None else limits.batch * ceil(wanted / limits.batch - 1e-9)


@dataclass(frozen=True)
class Costs:
    """Costs per unit and period. Each may go by node, as in `Limits`.

    Parameters
    ----------
    holding, backlog : float
        Of stock on hand and of backlog at the end of a period. A lost sale costs ``backlog`` once.
    regular, overtime : float
        Of regular capacity, used or not, and of orders beyond it.
    regular_capacity : float, optional
        The regular capacity in a simulation. As the objective of `tune`, the cheapest is taken.
    """

    holding: ByNodes[float] = 1.0
    backlog: ByNodes[float] = 9.0
    regular: ByNodes[float] = 0.0
    overtime: ByNodes[float] = 0.0
    regular_capacity: ByNodes[float | None] = None

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            check = _optional_rate if name == "regular_capacity" else _rate
            vars(self)[name] = checked_by_node(name, given, check)
        for own in cases(self):
            NodeCosts(**vars(own)).require_premium()


def _rate(name: str, given: Any) -> float:
    return checks.positive(name, given, or_zero=True)


def _optional_rate(name: str, given: Any) -> float | None:
    return None if given is None else _rate(name, given)


class NodeCosts(NamedTuple):
    """The costs at one node."""

    holding: float
    backlog: float
    regular: float
    overtime: float
    regular_capacity: float | None

    def require_premium(self) -> None:
        if self.overtime < self.regular:
            raise ValueError(
                f"overtime={self.overtime} is below regular={self.regular}; pass the full cost "
                "of an overtime unit, not its premium."
            )


def limits_at(limits: Limits, node: Node) -> NodeLimits:
    return NodeLimits(**vars(for_node(limits, node.position, node.name)))


def costs_at(costs: Costs, node: Node) -> NodeCosts:
    return NodeCosts(**vars(for_node(costs, node.position, node.name)))
