"""A loop run in real units, with its targets, plan, limits and costs.

Blocks see deviations from rest. This module adds the resting values, and applies each limit as a
correction that is exactly zero while the limit does not bind.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..algebra.equations import Equations
from ..algebra.symbols import Trace, Value
from ..blocks.base import Outlook, State
from ..blocks.demand import ARIMA
from ..support import checks
from .base import Loop, Signals
from .conditions import Costs, Limits
from .echelon import Decision, Echelon
from .rest import rest_of


@dataclass(frozen=True)
class Setting:
    """The circumstances of a run. ``safety_stock`` is each echelon's at rest."""

    safety_stock: Sequence[float]
    limits: Limits = field(default_factory=Limits)
    costs: Costs = field(default_factory=Costs)
    moving_target: bool = False
    planned: bool = False

    @classmethod
    def of(
        cls, loop: Loop, safety_stock: Sequence[float], limits: Any, costs: Any, **flags: bool
    ) -> Setting:
        """Check a caller's ``limits`` and ``costs``, either of which may be None."""
        limits = checks.or_default("limits", limits, Limits)
        costs, count = checks.or_default("costs", costs, Costs), len(loop._echelons)
        if np.ndim(limits.capacity) and len(limits.capacity) != count:
            raise ValueError(
                f"capacity={limits.capacity} does not fit a loop of {count}; pass one number, or "
                "one for each echelon."
            )
        if limits.short_supply and count == 1:
            raise ValueError(
                "short_supply=True needs a supplier in the loop; pass a Chain of two or more."
            )
        if costs.overtime and costs.regular_capacity is None:
            raise ValueError(
                f"overtime={costs.overtime} needs a capacity to exceed; pass regular_capacity too."
            )
        return cls(tuple(map(float, safety_stock)), limits, costs, **flags)


class Operation:
    """The equations of a run from rest at demand ``start``.

    The input is demand or, given a ``source`` model, its standardised innovation. Outputs are
    "demand", and "<name>/<position>" for each echelon's signals, gains and service.
    """

    def __init__(
        self, trace: Trace, loop: Loop, setting: Setting, start: Value, source: ARIMA | None = None
    ) -> None:
        self.loop, self.setting, self.start, self.source = loop, setting, start, source
        self.rests = [
            rest_of(trace, echelon, start, stock)
            for echelon, stock in zip(loop._echelons, setting.safety_stock, strict=True)
        ]
        own = {f"source/{name}": 0 for name in (source.states if source else ())}
        inputs = ["demand"]
        for i, rest in enumerate(self.rests):
            own[f"last_forecast/{i}"] = rest.forecast
            if setting.limits.short_supply and i:
                own[f"owed/{i}"] = np.maximum(-rest.net_stock, 0)
            if setting.moving_target:
                inputs.append(f"target/{i}")
            if setting.planned and loop._sees_end_demand(i):
                inputs += [f"{name}/{i}" for name in ("plan", *Outlook._fields)]
        self._own, self._inputs = list(own), inputs
        self.initial = [*own.values(), *loop.initial(start)]
        self.equations = Equations.record(trace, self._step, [*own, *loop.states], inputs)

    def _step(self, state: State, *inputs: Value) -> tuple[State, dict[str, Value]]:
        known = dict(
            zip([*self._own, *self._inputs], [*state[: len(self._own)], *inputs], strict=True)
        )
        out = self._draw(known) if self.source else {"demand": known["demand"]}
        demand = drain = out["demand"] - self.start
        decisions = []
        for i, echelon, own in self.loop._split(state[len(self._own) :]):
            seen = demand if self.loop._sees_end_demand(i) else drain
            decision, drain, report = self._run(i, echelon, own, drain, seen, known)
            decisions.append((decision, drain))
            out |= {f"{name}/{i}": value for name, value in report.items()}
        updated: list[Value] = []
        for i, (decision, order) in enumerate(decisions):
            caught_up = known.get(f"owed/{i + 1}", 0) - out.get(f"owed/{i + 1}", 0)
            updated += self.loop._echelons[i]._advance(decision, order + caught_up)
        return [*(out[name] for name in self._own), *updated], out

    def _draw(self, known: Mapping[str, Value]) -> dict[str, Value]:
        source: Any = self.source
        names = [f"source/{name}" for name in source.states]
        state, demand = source.step([known[name] for name in names], source.sigma * known["demand"])
        return {**dict(zip(names, state, strict=True)), "demand": source.mean + demand}

    def _run(
        self,
        i: int,
        echelon: Echelon,
        state: State,
        drain: Value,
        seen: Value,
        known: Mapping[str, Value],
    ) -> tuple[Decision, Value, dict[str, Value]]:
        """Run one echelon's period. Returns its decision, the order it places, and its report."""
        limits, rest, start = self.setting.limits, self.rests[i], self.start
        asked, opening = start + drain, rest.net_stock + start + echelon._opening_stock(state)
        unmet = np.maximum(asked - np.maximum(opening, 0), 0)
        loses = limits.lost_sales and i == 0
        lost = unmet if loses else 0
        # Lost sales leave no backlog, not even a rounding error. Returns to the supplier can.
        floor = opening * (opening < -1e-9 * abs(start)) if loses else None

        forecast_error = start + seen - known[f"last_forecast/{i}"]
        plan = Outlook(0, 0, 0)
        if f"plan/{i}" in known:
            seen = seen - (known[f"plan/{i}"] - start)
            planned = (known[f"{name}/{i}"] for name in Outlook._fields)
            plan = Outlook(
                *(p - n * start for p, n in zip(planned, (1, 1, echelon.lead_time), strict=True))
            )
        stock = self.setting.safety_stock[i]
        target, overdue = known.get(f"target/{i}", stock) - stock, known.get(f"owed/{i + 1}", 0)
        decision = echelon._decide(
            state, drain - lost, seen, target=target, plan=plan, overdue=overdue
        )

        real = Signals(*(r + x for r, x in zip(rest, decision.signals, strict=True)))
        low = 0 if limits.no_returns else None
        high: Any = limits.capacity[i] if isinstance(limits.capacity, tuple) else limits.capacity
        order = _clip(
            decision.signals.orders, *(x if x is None else x - start for x in (low, high))
        )
        report = real._asdict() | {
            "orders": _clip(real.orders, low, high),
            "net_stock": _clip(real.net_stock, floor, None),
        }
        report |= {f"gain:{name}": gain for name, gain in decision.gains.items()}
        report |= {
            "last_forecast": real.forecast,
            "forecast_error": forecast_error,
            "owed": np.maximum(-real.net_stock, 0) if limits.short_supply and i else 0,
            "asked": np.maximum(asked, 0),
            "unmet": unmet,
            "availability": lost <= 0 if loses else opening >= asked,
            "cost": _cost(self.setting.costs, report["orders"], report["net_stock"], lost),
            "no_returns": real.orders < 0,
            "capacity": 0 if high is None else real.orders > high,
            "lost_sales": lost > 0,
        }
        report["short_supply"] = report["owed"] > 0
        return decision, order, report


def _clip(value: Value, low: Value, high: Value) -> Value:
    value = value if low is None else np.maximum(value, low)
    return value if high is None else np.minimum(value, high)


def _cost(costs: Costs, orders: Value, net_stock: Value, lost: Value) -> Value:
    backlog = np.maximum(-net_stock, 0)
    total = costs.holding * (net_stock + backlog) + costs.backlog * (backlog + lost)
    if (capacity := costs.regular_capacity) is not None:
        total += costs.regular * capacity + costs.overtime * np.maximum(orders - capacity, 0)
    return total
