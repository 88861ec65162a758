"""A node that orders once in R periods. Its policy sees each cycle as it would a period.

With r = Tp mod R, the next delivery comes in r + 1 periods, and one more comes every R after::

    net_stock          = ns - TNS - (f(1) + ... + f(r))     just before the next delivery
    lead_time_forecast = f(r + 1) + ... + f(Tp)             for the Tp // R orders on their way
    arrival_forecast   = f(Tp + 1) + ... + f(Tp + R)        the cycle that this order must cover
"""

from __future__ import annotations

from collections.abc import Sequence
from operator import add, sub

from ..arithmetic.symbols import Value
from ..blocks.methods import Function, Method
from .evaluation import Evaluation
from .node import Node, cycle_forecasts, methods
from .operating_point import OperatingPoint, steady_inputs, steady_outlook
from .stage import Inputs, Stage
from .state import Memory


class ReviewedStage(Stage):
    """A stage whose policy is stepped only at reviews. Its other blocks run in every period."""

    def __init__(
        self, node: Node, point: OperatingPoint, evaluation: Evaluation, *, has_limits: bool
    ) -> None:
        assert point.at_review is not None
        at_review = point.at_review

        def bind(method: Method) -> Function:
            return evaluation.bind(node, at_review if method.role == "policy" else point, method)

        super().__init__(node, bind, has_limits=has_limits)
        self._point, self._only_if = point, evaluation.only_if
        self._steady_signals = steady_inputs(at_review, methods(node, has_limits=has_limits).policy)
        # An "order" disturbance is added to each order, and its mean is part of the point.
        self._steady_order = at_review.requested + (point.orders - point.requested)
        totalled = [name for name in ("demand", "end_demand") if name in self._named]
        self._since_review = Memory(node, "since_review", totalled, [0.0] * len(totalled))
        self.memories = (*self.memories, self._since_review)

    def decide(self, given: Inputs) -> Value:
        """Return the order that the policy wants, which is none between reviews."""
        demands = [getattr(given, name) for name in self._since_review.names]
        totals = list(map(add, self._since_review.values, demands))
        self._since_review.values = [(1 - given.is_due) * total for total in totals]

        def review() -> Sequence[Value]:
            departures = map(sub, self._signals(given, totals), self._steady_signals)
            state, (order,) = self._decide(self.policy.values, *departures)
            return [*state, self._steady_order + order + given.order]

        *self.policy.values, order = self._only_if(given.is_due, review, [*self.policy.values, 0.0])
        return order - self._point.orders

    def _signals(self, given: Inputs, totals: Sequence[Value]) -> list[Value]:
        """Return the policy's signals for a cycle, in real units."""
        node, point, cycle = self.node, self._point, self.node.cycle
        ahead = cycle_forecasts(node, list(map(add, steady_outlook(point), self._outlook)))
        net_stock = point.stock_less_target + self.net_stock + given.record - given.target
        placed = [point.orders + x for x in self.own_orders.values[cycle - 1 :: cycle]]
        further = {
            "forecasts": ahead.by_cycle,
            "pipeline": placed[: node.lead_time // cycle][::-1],
            "last_order": placed[:1],
            "period": [given.period / cycle],
            "order_limits": given.order_limits,
        }
        for name, total in zip(self._since_review.names, totals, strict=True):
            further[name] = [cycle * getattr(point, name) + total]
        return [
            ahead.arrival,
            ahead.lead_time,
            net_stock - ahead.until_delivery,
            point.wip + self.wip + given.miscount,
            *(value for name in self._named for value in further[name]),
        ]
