"""The circumstances of a run: its targets, limits and costs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, SupportsFloat

from ..recording.arithmetic import floor
from ..recording.symbols import Value
from ..support import checks
from .conditions import Costs, Limits
from .graph import positions_of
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
        return cls(
            tuple(map(float, safety_stock)),
            limits,
            costs,
            moving_target,
            planned,
            tuple(initial_stock),
        )

    def order_limits(self, node: Node) -> tuple[Value | None, Value | None]:
        """Return a node's least and largest order. Either may be None."""
        high: Any = self.limits.capacity
        if isinstance(high, Mapping):
            high = high.get(node.name)
        elif isinstance(high, tuple):
            high = high[node.position]
        if high is not None and (batch := self.limits.batch) is not None:
            high = batch * floor(high / batch + 1e-9)
        return 0 if self.limits.no_returns or self.limits.minimum_order is not None else None, high
