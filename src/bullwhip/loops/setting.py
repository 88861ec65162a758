"""The circumstances of a run: its targets, limits and costs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import SupportsFloat, cast

from ..blocks.policy_signals import named_signals
from ..parameters.paths import replaced
from ..support import checks
from .by_node import require_nodes_of, varies_by_node
from .conditions import (
    Capacity,
    Costs,
    Limits,
    NodeCosts,
    NodeLimits,
    Schedule,
    costs_at,
    limits_at,
)
from .loop import Loop
from .node import Node


@dataclass(frozen=True)
class Setting:
    """``safety_stock`` is each node's first target, and ``initial_stock`` its first stock."""

    safety_stock: Sequence[float]
    limits: Limits = field(default_factory=Limits)
    costs: Costs = field(default_factory=Costs)
    moving_target: bool = False
    planned: bool = False
    initial_stock: Sequence[float | None] = ()

    @classmethod
    def of(
        cls,
        loop: Loop,
        safety_stock: Sequence[SupportsFloat],
        limits: Limits | None,
        costs: Costs | None,
        *,
        moving_target: bool = False,
        planned: bool = False,
        initial_stock: Sequence[float | None] = (),
        has_series: bool = False,
    ) -> Setting:
        """Check a caller's ``limits`` and ``costs``."""
        limits = checks.or_default("limits", limits, Limits)
        costs = checks.or_default("costs", costs, Costs)
        if schedules := capacity_schedules(loop, limits):
            limits = _with_scheduled_capacity(loop, limits, schedules, has_series=has_series)
        for conditions in limits, costs:
            require_nodes_of(conditions, loop)
        is_each = varies_by_node(limits) or varies_by_node(costs)
        for node in loop.graph if is_each else loop.graph[:1]:
            limits_at(limits, node).require_room()
            _require_priced(costs_at(costs, node))
        if "short_supply" in limits.active and not any(node.customers for node in loop.graph):
            raise ValueError(
                "short_supply=True needs a supplier in the loop; pass a Chain of two or more, or a "
                "Network with a link."
            )
        return cls(
            tuple(map(float, safety_stock)),
            limits,
            costs,
            moving_target,
            planned,
            tuple(initial_stock),
        )

    def limits_at(self, node: Node) -> NodeLimits:
        return limits_at(self.limits, node)

    def tells_limits(self, node: Node) -> bool:
        """Tell whether a node's orders have limits, and its policy reads them."""
        return "order_limits" in named_signals(node.policy) and self.limits_at(node).bounds_orders

    def costs_at(self, node: Node) -> NodeCosts:
        return costs_at(self.costs, node)


def _require_priced(costs: NodeCosts) -> None:
    costs.require_premium()
    if costs.overtime and costs.regular_capacity is None:
        raise ValueError(
            f"overtime={costs.overtime} needs a capacity to exceed; pass regular_capacity too."
        )


def capacity_schedules(loop: Loop, limits: Limits | None) -> dict[int, Schedule]:
    """Return the capacities that vary by period, by their nodes' positions."""
    if limits is None or not isinstance(given := limits.capacity, tuple | Mapping):
        return {}
    is_flat = type(given) is tuple and all(isinstance(x, float) for x in given)
    if is_flat and len(given) != len(loop.graph):
        return dict.fromkeys(range(len(loop.graph)), Schedule(cast(tuple[float, ...], given)))
    each = ((node.position, limits_at(limits, node).capacity) for node in loop.graph)
    return {i: cast(Schedule, x) for i, x in each if isinstance(x, Schedule)}


def _with_scheduled_capacity(
    loop: Loop, limits: Limits, schedules: Mapping[int, Schedule], *, has_series: bool
) -> Limits:
    if not has_series:
        raise ValueError(
            f"capacity={checks.show(limits.capacity)} does not fit a loop of {len(loop.graph)}; "
            f"pass one number, or one for each {loop.axis}. It can vary by period only on a "
            "demand series."
        )
    if len(schedules) < len(loop.graph):
        require_nodes_of(limits, loop)
    each = [
        Capacity.BY_PERIOD if node.position in schedules else limits_at(limits, node).capacity
        for node in loop.graph
    ]
    return replaced(limits, {"capacity": tuple(each)}, check=False)
