"""A node's signals and states in equilibrium: the real values behind its blocks' zeros."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..arithmetic.functions import where
from ..arithmetic.symbols import Value
from ..blocks.methods import ORDER_LIMITS, OUTLOOK, Method, State


class OperatingPoint(NamedTuple):
    """A node's steady signals, under the names that its blocks' methods use."""

    demand: Value
    end_demand: Value
    seen_demand: Value
    forecast: Value
    arrival_forecast: Value
    lead_time_forecast: Value
    orders: Value
    net_stock: Value
    wip: Value
    pipeline: Value
    requested: Value
    stock_less_target: Value = 0
    overdue: Value = 0  # what its suppliers owe it
    added_target: Value = 0  # what the policy aims to hold beyond the safety stock
    is_steady: Value = 1  # 0 where there is no equilibrium, and this is only a place to start
    forecasts: Sequence[Value] = ()  # those that the policy reads one by one
    states: Mapping[str, State] = {}  # in real units and by role, where they are worked out
    at_review: OperatingPoint | None = None  # the zero of a policy's signals for a review cycle


def steady_outlook(point: OperatingPoint) -> list[Value]:
    """Return the forecaster's outputs at a point."""
    return [*(getattr(point, name) for name in OUTLOOK), *point.forecasts]


def steady_values(point: OperatingPoint, method: Method) -> dict[str, Value]:
    """Return each of a method's inputs and outputs at a point. Counts and limits have none."""
    values: dict[str, Value] = {}
    for name in (*method.inputs, *method.outputs):
        kind, _, index = name.partition("[")
        if kind == "forecasts":
            values[name] = point.forecasts[int(index[:-1])]
        elif kind in ("own_order", "last_order"):
            values[name] = point.orders
        else:
            values[name] = (
                0 if kind in ("period", "market", *ORDER_LIMITS) else getattr(point, name)
            )
    return values


def steady_inputs(point: OperatingPoint, method: Method) -> list[Value]:
    values = steady_values(point, method)
    return [values[name] for name in method.inputs]


def either(condition: Value, first: OperatingPoint, second: OperatingPoint) -> OperatingPoint:
    """Choose between two points at one demand. Only the states that both have are kept."""

    def chosen(ours: Sequence[Value], theirs: Sequence[Value]) -> list[Value]:
        return [where(condition, *pair) for pair in zip(ours, theirs, strict=True)]

    signals = {
        name: where(condition, getattr(first, name), getattr(second, name))
        for name in OperatingPoint._fields
        if name not in ("forecasts", "states", "at_review")
    }
    states = {
        x: chosen(own, second.states[x]) for x, own in first.states.items() if x in second.states
    }
    return OperatingPoint(
        **signals,
        forecasts=chosen(first.forecasts, second.forecasts),
        states=states,
        at_review=None,
    )
