"""One stock point: a forecaster, a policy and the inventory plant in a loop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..algebra.parameters import replaced
from ..algebra.symbols import Value
from ..blocks.base import MAX_DELAY, Forecaster, Outlook, Policy, State, checked, require
from ..blocks.inventory import Inventory
from ..support import checks
from .base import Loop, Signals


class Decision(NamedTuple):
    """A period up to the placing of its order."""

    signals: Signals
    gains: dict[str, Value]
    controller: State  # the forecaster's and the policy's next states
    plant: State  # as the period found it


_NO_PLAN = Outlook(0, 0, 0)


@dataclass(frozen=True)
class Echelon(Loop):
    """A stock point that forecasts its demand and orders from a supplier.

    In period t the order of t - lead_time - 1 arrives, demand is served or backlogged, the
    forecast is updated, and an order is placed.

    Parameters
    ----------
    forecaster : Forecaster
    policy : Policy
    lead_time : int
        Tp, from 0. The risk period is Tp + 1.

    Examples
    --------
    >>> loop = bw.Echelon(bw.ExponentialSmoothing(alpha=0.3), bw.OrderUpTo(), lead_time=2)
    >>> loop.system.output_labels
    ['orders', 'net_stock', 'wip', 'forecast']
    """

    forecaster: Forecaster
    policy: Policy
    lead_time: int

    def __post_init__(self) -> None:
        super().__post_init__()
        require("forecaster", self.forecaster, Forecaster, "bw.ExponentialSmoothing(0.2)")
        require("policy", self.policy, Policy, "bw.OrderUpTo()")
        checks.whole("lead_time", self.lead_time, 0, MAX_DELAY)

    @property
    def plant(self) -> Inventory:
        """The stock and its pipeline."""
        return Inventory(self.lead_time)

    @property
    def states(self) -> Sequence[str]:
        parts = {"forecaster": self.forecaster, "policy": self.policy, "plant": self.plant}
        return [f"{part}_{name}" for part, block in parts.items() for name in block.states]

    def initial(self, level: Value) -> State:
        return [
            x for block in (self.forecaster, self.policy, self.plant) for x in block.initial(level)
        ]

    @property
    def _echelons(self) -> Sequence[Echelon]:
        return (self,)

    @property
    def _shape(self) -> tuple[int, ...]:
        return ()

    def _caption(self) -> str:
        return f"{self.forecaster._caption()}, {self.policy._caption()}, Tp={self.lead_time}"

    def _linear(self) -> Echelon:
        return replaced(self, {"forecaster": self.forecaster._linear()}, check=False)

    def _opening_stock(self, state: State) -> Value:
        return self.plant._observe(state[-self.lead_time - 1 :], 0)[0]

    def _decide(
        self,
        state: State,
        demand: Value,
        seen: Value,
        *,
        target: Value = 0,
        plan: Outlook = _NO_PLAN,
        overdue: Value = 0,
    ) -> Decision:
        """Serve ``demand``, forecast from ``seen`` and decide the order.

        ``target`` moves the safety stock, ``plan`` adds to the forecasts, and ``overdue`` is what
        the supplier has failed to ship.
        """
        first, last = len(self.forecaster.states), len(state) - self.lead_time - 1
        net_stock, wip = self.plant._observe(state[last:], demand)
        memory, outlook = self.forecaster._outlook(state[:first], seen, self.lead_time)
        forecast, *ahead = (f + planned for f, planned in zip(outlook, plan, strict=True))
        observed = [*ahead, net_stock - target, wip + overdue]
        rule, order = checked(self.policy, self.policy.step(list(state[first:last]), *observed))
        signals = Signals(order, net_stock, wip + overdue, forecast)
        return Decision(signals, self.forecaster._gains(memory), [*memory, *rule], state[last:])

    def _advance(self, decision: Decision, shipped: Value) -> State:
        """Return the next state, once the supplier has put ``shipped`` into the pipeline."""
        plant = self.plant._advance(decision.plant, decision.signals.net_stock, shipped)
        return [*decision.controller, *plant]
