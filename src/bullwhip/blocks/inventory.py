"""The plant: a stock, fed by a pipeline of orders and drained by demand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..algebra.equations import Equations
from ..algebra.symbols import Trace, Value
from ..support import checks
from .base import MAX_DELAY, Block, State, numbered


@dataclass(frozen=True)
class Inventory(Block):
    """The inventory plant, from orders and demand to net stock and work in progress.

    Parameters
    ----------
    lead_time : int
        The lead time Tp. An order placed in period t arrives at the start of t + Tp + 1.
    """

    lead_time: int

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("lead_time", self.lead_time, 0, MAX_DELAY)

    @property
    def states(self) -> Sequence[str]:
        return ["opening_stock", *numbered("on_order", self.lead_time)]  # the newest order first

    def _observe(self, state: State, demand: Value) -> tuple[Value, Value]:
        """Return net stock and work in progress once ``demand`` is served."""
        opening_stock, *on_order = state
        return opening_stock - demand, sum(on_order)  # a second integrator would hide a unit root

    def _advance(self, state: State, net_stock: Value, order: Value) -> State:
        """Return the next period's state, its arrival included."""
        *on_order, arrival = order, *state[1:]
        return [net_stock + arrival, *on_order]

    def _equations(self, trace: Trace) -> Equations:
        def step(state: State, orders: Value, demand: Value) -> tuple[State, dict[str, Value]]:
            net_stock, wip = self._observe(state, demand)
            return self._advance(state, net_stock, orders), {"net_stock": net_stock, "wip": wip}

        return Equations.record(trace, step, self.states, ["orders", "demand"])
