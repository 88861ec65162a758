"""A loop's operating point under steady demand: the real values behind its blocks' zeros.

Linear blocks obey their equations in real quantities too, so the point is the loop's gain at
z = 1. A nonlinear block stands in by its Jacobian, which is one step of Newton's method.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..algebra.delays import in_equilibrium
from ..algebra.equations import Equations
from ..algebra.linearisation import is_affine, linearise
from ..algebra.symbols import Trace, Value, is_zero
from ..algebra.transfer import transfer
from ..blocks.base import Policy, State, has_custom_code
from ..blocks.calling import Method, Result, Units, in_real_units
from ..blocks.forecasters import Constant
from ..blocks.inventory import Inventory
from ..kernels.tape import WHERE
from ..support.errors import UnstableError
from .lead_times import require_lengths_for, with_any_lead_time
from .node import (
    DISTURBANCES,
    Entry,
    Inputs,
    Markets,
    Node,
    Period,
    customers_first,
    demand_inputs,
    methods,
    pass_through,
    time_invariant,
)


class OperatingPoint(NamedTuple):
    """A node's steady signals, under the names that its blocks' methods use."""

    demand: Value
    seen_demand: Value
    forecast: Value
    arrival_forecast: Value
    lead_time_forecast: Value
    orders: Value
    net_stock: Value
    wip: Value
    pipeline: Value
    stock_less_target: Value = 0
    requested: Value = 0
    added_target: Value = 0  # what the policy aims to hold beyond the safety stock
    is_steady: Value = 1  # 0 where a nonlinear block in real units would move away from it


def operating_points(
    trace: Trace,
    nodes: Sequence[Node],
    markets: Markets,
    safety_stocks: Sequence[Value],
    means: Mapping[Entry, Value],
) -> list[OperatingPoint]:
    """Return each node's operating point, given end demand and the disturbances' means."""
    points: dict[int, OperatingPoint] = {}
    orders: dict[int, Value] = {}
    passed = pass_through(nodes, markets)
    for node in customers_first(nodes):
        i = node.position
        given = {name: means.get((i, name), 0) for name in DISTURBANCES}
        given["target"] += safety_stocks[i]
        inputs = demand_inputs(node, markets, passed, orders)._replace(**given)
        point = _operating_point(trace, node, inputs)
        points[i] = point._replace(added_target=node.policy._added_target(point.arrival_forecast))
        orders[i] = points[i].orders
    return [points[node.position] for node in nodes]


def is_nonlinear(trace: Trace, method: Method) -> bool:
    """Tell whether a user's block, or one in real units, is nonlinear."""
    is_suspect = has_custom_code(method.block) or in_real_units(trace, method)
    return is_suspect and not is_affine(method.record(trace))


def require_resting_start(node: Node, method: Method) -> None:
    """Refuse a block whose states start at zeros that steady demand would not leave alone."""
    level, lead_time = 100.0, node.lead_time
    steady = dict.fromkeys(("lead_time_forecast", "wip"), lead_time * level)
    steady["stock_less_target"] = 0
    inputs, state = [steady.get(name, level) for name in method.inputs], method.block.initial(level)
    outputs = []
    with np.errstate(all="ignore"):
        for _ in range(lead_time + 2):
            state, found = method.function([*map(np.float64, state)], *map(np.float64, inputs))
            outputs.append(found)
    if not np.allclose(outputs, outputs[0], equal_nan=True):
        raise ValueError(
            f"{type(method.block).__name__} is not linear, so it sees real units, and steady "
            "demand moves its states away from zero; give it an initial(level) that returns their "
            "values after a steady demand, or set real_units = False to see deviations."
        )


def _operating_point(trace: Trace, node: Node, given: Inputs) -> OperatingPoint:
    require_lengths_for(trace, node.policy)
    forecaster, policy, plant = methods(node)
    demand, level, on_order = given.demand, given.seen, node.lead_time * given.demand
    outlook = level, level, node.lead_time * level
    guess = OperatingPoint(demand, level, *outlook, demand, given.target, on_order, on_order)
    steady: Value = 1
    if in_real_units(trace, forecaster) and is_nonlinear(trace, forecaster):
        steady = _stays(trace, forecaster, guess, level)
    else:
        outlook = _forecasts(trace, node, guess)
        guess = guess._replace(**dict(zip(forecaster.outputs, outlook, strict=True)))
    if in_real_units(trace, plant) and is_nonlinear(trace, plant):
        # It starts from its own initial state, so any point that suits the policy will do.
        node, steady = node._replace(plant=Inventory(node.lead_time)), 0

    def closed_by(controller: Policy) -> OperatingPoint:
        open_node = node._replace(forecaster=Constant(), policy=controller)
        open_node = with_any_lead_time(open_node)[0]
        return _closed_loop(trace, open_node, given._replace(plan=outlook), guess)

    nonlinear, real = is_nonlinear(trace, policy), in_real_units(trace, policy)
    try:
        point = closed_by(node.policy)
    except ZeroDivisionError:  # nothing feeds the stock back, so it may as well be on target
        point = closed_by(_OnTarget())
        gaps = point.requested - demand, point.wip - on_order
        if not (nonlinear or real or all(map(is_zero, gaps))):
            raise UnstableError(
                f"{type(node.policy).__name__} does not feed net stock back, so with this plant "
                "or disturbance the loop has no equilibrium; give it a gain on the stock."
            ) from None
    else:
        if nonlinear:
            finite = abs(point.net_stock) < sys.float_info.max
            usable = finite * (_stays(trace, policy, point, demand) if real else 1)
            pairs = zip(point, closed_by(_OnTarget()), strict=True)
            point = OperatingPoint(*(trace.apply(WHERE, usable, *pair) for pair in pairs))
        elif real:
            return point._replace(is_steady=steady)
    return point._replace(is_steady=steady * (_stays(trace, policy, point, demand) if real else 1))


@dataclass(frozen=True)
class _OnTarget(Policy):
    """An integrator, whose only equilibrium has the stock on target."""

    states = ("order",)

    def step(self, state: State, *signals: Value) -> tuple[State, Value]:
        return [state[0] - signals[2]], state[0]


def _stays(trace: Trace, method: Method, point: OperatingPoint, level: Value) -> Value:
    """Tell whether a block in real units keeps its initial state, and gives a point's outputs."""
    inputs = [getattr(point, name) for name in method.inputs]
    state = method.block.initial(level)
    at, wanted = [*state, *inputs], [*state, *(getattr(point, name) for name in method.outputs)]
    try:
        found = linearise(method.record(trace), at, [0] * len(at))[0]
    except ZeroDivisionError:
        return 0
    return sum(abs(x - y) for x, y in zip(found, wanted, strict=True)) <= 1e-9 * sum(map(abs, at))


def _forecasts(trace: Trace, node: Node, guess: OperatingPoint) -> tuple[Value, ...]:
    """Return the steady forecasts. In deviations they are right at the forecaster's centre."""
    level, spans = guess.seen_demand, (1, 1, node.lead_time)
    is_real = in_real_units(trace, methods(node)[0])
    centre = 0 if is_real else node.forecaster._centre(level)
    if is_zero(level - centre) and not is_real:
        return tuple(span * level for span in spans)
    method = methods(time_invariant(trace, node))[0]

    def step(state: State, unit: Value) -> tuple[State, dict[str, Value]]:
        state, outputs = _newton(guess, unit)(trace, method, state, [(level - centre) * unit])
        return state, dict(zip(method.outputs, outputs, strict=True))

    try:
        gains = _gains_at_one(Equations.record(trace, step, method.block.states, ["unit"]))
    except ZeroDivisionError:
        return tuple(span * level for span in spans)
    return tuple(span * centre + gain for span, gain in zip(spans, gains.values(), strict=True))


def _closed_loop(trace: Trace, node: Node, given: Inputs, guess: OperatingPoint) -> OperatingPoint:
    """Solve the policy and the plant together. Raise ZeroDivisionError if no one point does."""

    def step(state: State, unit: Value, probe: Value) -> tuple[State, dict[str, Value]]:
        inputs = Inputs(*(unit * x for x in given[:-3]))._replace(
            plan=[unit * f for f in given.plan]
        )
        period = Period(trace, node, state, _newton(guess, unit))
        # A pulse of orders keeps the stock's integrator in sight, if nothing feeds it back.
        orders, net_stock, wip, _ = period.decide(inputs._replace(order=inputs.order + probe))
        outputs = {"orders": orders, "net_stock": net_stock, "wip": wip}
        return period.advance(orders), outputs | {"pipeline": period.pipeline}

    found = _gains_at_one(Equations.record(trace, step, node.states, ["unit", "probe"]))
    found["stock_less_target"] = found["net_stock"] + given.record - given.target
    return guess._replace(requested=found["orders"] - given.order, **found)


def _gains_at_one(equations: Equations) -> dict[str, Value]:
    solved = transfer(equations)
    at_one = partial(in_equilibrium, equations.trace)
    bottom = at_one(solved.denominator.at_one())
    return {name: at_one(row["unit"].at_one()) / bottom for name, row in solved.numerators.items()}


def _newton(guess: OperatingPoint, unit: Value) -> Units:
    """Return units in which blocks are linear in real signals and in a signal that is always 1."""

    def run(trace: Trace, method: Method, state: State, inputs: Sequence[Value]) -> Result:
        real = in_real_units(trace, method)
        if not (real or is_nonlinear(trace, method)):
            return method(trace, state, inputs)
        level = guess.seen_demand if "seen_demand" in method.inputs else guess.demand
        start = method.block.initial(level) if real else [0] * len(state)
        at = [getattr(guess, name) if real else 0 for name in method.inputs]
        deviations = [*state, *(x - unit * x0 for x, x0 in zip(inputs, at, strict=True))]
        equations = method.record(trace)
        values, results = linearise(equations, [*start, *at], deviations)
        size = len(equations.updates)
        if real:  # the state is then counted from its start
            offsets = [*start[:size], *[0] * len(equations.outputs)]
            terms = zip(results, values, offsets, strict=True)
            results = [change + unit * (value - offset) for change, value, offset in terms]
        return results[:size], results[size:]

    return run
