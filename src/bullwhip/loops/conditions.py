"""What real operations add to the linear model: limits and costs."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model import limits
from ..model.graph import by_name
from ..model.limits import Limit, Scheduled
from ..model.metrics import NodeCosts
from ..model.node import Node
from ..parameters.frozen import Fixed, FrozenMap
from ..support import checks
from ..support.calendars import dates_of
from ..support.series import as_series
from .by_node import ByNodes, cases, checked_by_node, for_node, is_list

if TYPE_CHECKING:
    import pandas as pd


def limit_field(kind: type[Limit], *, is_always_shown: bool = False) -> Any:
    """Return the field of `Limits` that registers a kind of limit."""
    return dataclasses.field(default=kind.off, repr=is_always_shown, metadata={"limit": kind})


@dataclass(frozen=True, repr=False)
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
        Orders are placed only in period 0 and every so many after. The policy is stepped only
        then, and sees a cycle as a period. The safety stock is the stock just before a delivery.
    """

    no_returns: ByNodes[bool] = limit_field(limits.NoReturns, is_always_shown=True)
    capacity: ByNodes[float | Sequence[float] | None] = limit_field(
        limits.Capacity, is_always_shown=True
    )
    lost_sales: ByNodes[bool] = limit_field(limits.LostSales, is_always_shown=True)
    short_supply: ByNodes[bool] = limit_field(limits.ShortSupply, is_always_shown=True)
    batch: ByNodes[float | None] = limit_field(limits.Batch)
    minimum_order: ByNodes[float | None] = limit_field(limits.MinimumOrder)
    review_period: ByNodes[int] = limit_field(limits.ReviewPeriod)

    def __post_init__(self) -> None:
        may_be_by_period = False
        for name, kind in kinds_of_limit(type(self)).items():
            given = getattr(self, name)
            if not kind.may_vary_by_period:
                vars(self)[name] = checked_by_node(name, given, kind.checked)
            elif _is_schedule(given):
                vars(self)[name] = _value_or_schedule(kind, name, given)
            else:
                vars(self)[name] = own = checked_by_node(
                    name, given, partial(_value_or_schedule, kind)
                )
                may_be_by_period |= type(own) is tuple and len(own) > 1
        for case in () if may_be_by_period else cases(self):
            require_room(_switched_on(case))

    def __repr__(self) -> str:
        return _repr_of(self)

    @property
    def active(self) -> list[str]:
        """The names of the limits that are on at any node."""
        kinds = kinds_of_limit(type(self))
        return [name for name, kind in kinds.items() if _is_on(getattr(self, name), kind.off)]


def _repr_of(conditions: Limits | Costs) -> str:
    """Return a repr that has the fields marked ``repr=False`` only where they are in use."""
    shown = (
        f"{field.name}={getattr(conditions, field.name)!r}"
        for field in dataclasses.fields(conditions)
        if field.repr or getattr(conditions, field.name) != field.default
    )
    return f"{type(conditions).__name__}({', '.join(shown)})"


def _registered(registry: Any) -> Mapping[str, type[Limit]]:
    """Return the class of each limit, by its name."""
    return {field.name: field.metadata["limit"] for field in dataclasses.fields(registry)}


kinds_of_limit: Callable[[type], Mapping[str, type[Limit]]] = functools.cache(_registered)


def active_kinds(given: Limits) -> dict[str, type[Limit]]:
    """Return the class of each limit that is on at any node, by its name."""
    return {name: kinds_of_limit(type(given))[name] for name in given.active}


def _switched_on(at_one_node: Limits) -> list[Limit]:
    kinds = active_kinds(at_one_node).items()
    found = [kind(name, getattr(at_one_node, name)) for name, kind in kinds]
    return sorted(found, key=lambda limit: limit.rank)


def require_room(at_one_node: Sequence[Limit]) -> None:
    """Raise if a node's limits contradict each other."""
    for limit in at_one_node:
        limit.require_room(at_one_node)


def _is_on(value: object, default: object) -> bool:
    if type(value) is tuple or type(value) is FrozenMap:
        values = value.values() if isinstance(value, Mapping) else value
        return any(_is_on(x, default) for x in values)
    return value is not None and (default is None or value != default)


def _is_schedule(given: object) -> bool:
    """Tell whether a limit is surely by period: it has dates, or an outage."""
    if isinstance(given, Schedule):
        return True
    if not is_list(given) or by_name(given) is not None or not all(map(checks.is_number, given)):
        return False
    return 0 in list(given) or dates_of(getattr(given, "axes", [None])[0]) is not None


def _value_or_schedule(kind: type[Limit], name: str, given: Any) -> object:
    if isinstance(given, Schedule | Scheduled):
        return given
    if not is_list(given):
        return kind.checked(name, given)
    series = as_series(name, given, batch=False)
    checks.positive(name, series.values.min(), or_zero=True)
    schedule = Schedule(series.values.tolist())
    schedule.labels = series.index
    return schedule


class Schedule(Fixed[float]):
    """A limit's value for each period, with any pandas labels that it came with."""

    labels: pd.Index | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Schedule, (tuple(self),), {"labels": self.labels}


@dataclass(frozen=True, repr=False)
class Costs:
    """Costs per unit and period. Each may go by node, as in `Limits`.

    Parameters
    ----------
    holding, backlog : float
        Of stock on hand and of backlog at the end of a period. A lost sale costs ``backlog`` once.
        A part that waits for a scarcer one counts as stock of its supplier.
    regular, overtime : float
        Of regular capacity, used or not, and of orders beyond it.
    regular_capacity : float, optional
        The regular capacity in a simulation. As the objective of `tune`, the cheapest is taken.
    order : float
        Of placing an order or a return, whatever its size.
    pipeline : float
        Of a unit in transit: one that was ordered in an earlier period and has not arrived, unless
        a short supplier still owes it.
    """

    holding: ByNodes[float] = 1.0
    backlog: ByNodes[float] = 9.0
    regular: ByNodes[float] = 0.0
    overtime: ByNodes[float] = 0.0
    regular_capacity: ByNodes[float | None] = None
    order: ByNodes[float] = dataclasses.field(default=0.0, repr=False)
    pipeline: ByNodes[float] = dataclasses.field(default=0.0, repr=False)

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            check = _optional_rate if name == "regular_capacity" else _rate
            vars(self)[name] = checked_by_node(name, given, check)
        for own in cases(self):
            require_premium(NodeCosts(**vars(own)))

    def __repr__(self) -> str:
        return _repr_of(self)


def is_charged(costs: Costs, name: str) -> bool:
    """Tell whether a cost is above zero at any node, and at any point of a sweep."""
    cost = getattr(costs, name)
    rates = cost.values() if type(cost) is FrozenMap else cost if type(cost) is tuple else [cost]
    return any(map(np.count_nonzero, rates))


def _rate(name: str, given: Any) -> float:
    return checks.positive(name, given, or_zero=True)


def _optional_rate(name: str, given: Any) -> float | None:
    return None if given is None else _rate(name, given)


def require_premium(costs: NodeCosts) -> None:
    if costs.overtime < costs.regular:
        raise ValueError(
            f"overtime={costs.overtime} is below regular={costs.regular}; pass the full cost "
            "of an overtime unit, not its premium."
        )


def limits_at(given: Limits, node: Node) -> list[Limit]:
    """Return the limits that are on at a node, by rank."""
    return _switched_on(for_node(given, node.position, node.name))


def costs_at(costs: Costs, node: Node) -> NodeCosts:
    return NodeCosts(**vars(for_node(costs, node.position, node.name)))
