"""A loop's operating point under steady demand: the real values behind its blocks' zeros.

Linear blocks obey their equations in real quantities too, so the point is the loop's gain at
z = 1. A nonlinear block stands in by its Jacobian, which is one step of Newton's method.
"""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from ..algebra.delayed_polynomials import in_equilibrium
from ..algebra.transfer import transfer
from ..blocks.block import has_custom_code
from ..blocks.forecasters import Constant
from ..blocks.inventory import Inventory
from ..blocks.methods import ORDER_LIMITS, OUTLOOK, Function, Method, State, Stepped, start_method
from ..blocks.policy import Policy, forecasts_read
from ..blocks.units import Binding, in_real_units
from ..recording.arithmetic import where
from ..recording.equations import Equations
from ..recording.linearisation import is_affine, linearise
from ..recording.symbols import Trace, Value, is_zero
from ..support.errors import UnstableError
from .lead_times import require_lengths_for, with_any_lead_time
from .linear_period import free_turn
from .node import DISTURBANCES, Entry, Markets, Node, methods, time_invariant
from .stage import Inputs, Stage
from .walk import customers_first, walk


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
    stock_less_target: Value = 0
    requested: Value = 0
    added_target: Value = 0  # what the policy aims to hold beyond the safety stock
    is_steady: Value = 1  # 0 where a nonlinear block in real units would move away from it
    forecasts: Sequence[Value] = ()  # those that the policy reads one by one

    def flat(self) -> list[Value]:
        return [*self[:-1], *self.forecasts]

    @classmethod
    def from_flat(cls, values: Sequence[Value]) -> OperatingPoint:
        count = len(cls._fields) - 1
        return cls._make([*values[:count], tuple(values[count:])])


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


def operating_points(
    trace: Trace,
    nodes: Sequence[Node],
    markets: Markets,
    safety_stocks: Sequence[Value],
    means: Mapping[Entry, Value],
    unrecorded: Collection[Entry] = (),
) -> list[OperatingPoint]:
    """Return each node's operating point, given end demand and the disturbances' means.

    ``unrecorded`` has the positions and roles of blocks that cannot be recorded. Such a forecaster
    is taken to be right, such a policy to keep stock on target, and such a plant to be the default.
    """
    points: dict[int, OperatingPoint] = {}

    def take_turn(node: Node, demand: Value, end_demand: Value) -> Value:
        i = node.position
        entering = {name: means.get((i, name), 0) for name in DISTURBANCES}
        entering["target"] += safety_stocks[i]
        roles = [role for position, role in unrecorded if position == i]
        point = _operating_point(trace, node, demand, end_demand, entering, roles)
        points[i] = point._replace(added_target=node.policy.added_target(point.arrival_forecast))
        return point.orders

    walk(customers_first(nodes), markets, take_turn, 0)
    return [points[node.position] for node in nodes]


def is_nonlinear(trace: Trace, method: Method) -> bool:
    """Tell whether a user's block, or one in real units, is nonlinear."""
    is_suspect = has_custom_code(method.block) or in_real_units(trace, method)
    return is_suspect and not is_affine((method.whole or method).record(trace))


def _operating_point(
    trace: Trace,
    node: Node,
    demand: Value,
    end_demand: Value,
    disturbances: Mapping[str, Value],
    unrecorded: Collection[str],
) -> OperatingPoint:
    require_lengths_for(trace, node.policy)
    forecaster, policy, plant = methods(node)
    level, on_order = end_demand if node.shares_demand else demand, node.lead_time * demand
    guess = OperatingPoint(
        demand=demand,
        end_demand=end_demand,
        seen_demand=level,
        forecast=level,
        arrival_forecast=level,
        lead_time_forecast=node.lead_time * level,
        orders=demand,
        net_stock=disturbances["target"],
        wip=on_order,
        pipeline=on_order,
        forecasts=(level,) * forecasts_read(node.policy, node.lead_time),
    )

    def is_real_and_nonlinear(method: Method) -> bool:
        return in_real_units(trace, method) and is_nonlinear(trace, method)

    is_steady: Value = 0 if unrecorded else 1
    if "forecaster" not in unrecorded:
        if is_real_and_nonlinear(forecaster):
            is_steady *= _stays(trace, forecaster, guess, level)
        else:
            guess = _with_steady_forecasts(trace, node, guess)
    if "plant" in unrecorded or is_real_and_nonlinear(plant):
        # It starts from its own initial state, so any point that suits the policy will do.
        node, is_steady = node._replace(plant=Inventory(node.lead_time)), 0

    def closed_by(controller: Policy) -> OperatingPoint:
        feedback = node._replace(forecaster=Constant(), policy=controller, reads=())
        return _closed_loop(trace, with_any_lead_time(feedback)[0], disturbances, guess)

    if "policy" in unrecorded or "period" in policy.inputs:  # the latter never comes to rest
        return closed_by(_OnTarget())._replace(is_steady=0)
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
            is_usable = abs(point.net_stock) < sys.float_info.max
            if real:
                is_usable = is_usable * _stays(trace, policy, point, demand)
            pairs = zip(point.flat(), closed_by(_OnTarget()).flat(), strict=True)
            point = OperatingPoint.from_flat([where(is_usable, *pair) for pair in pairs])
        elif real:
            return point._replace(is_steady=is_steady)
    if real:
        is_steady *= _stays(trace, policy, point, demand)
    return point._replace(is_steady=is_steady)


@dataclasses.dataclass(frozen=True)
class _OnTarget(Policy):
    """An integrator, whose only equilibrium has the stock on target."""

    states = ("order",)

    def step(
        self,
        state: State,
        arrival_forecast: Value,
        lead_time_forecast: Value,
        net_stock: Value,
        wip: Value,
    ) -> tuple[State, Value]:
        return [state[0] - net_stock], state[0]


def _stays(trace: Trace, method: Method, point: OperatingPoint, level: Value) -> Value:
    """Tell whether a block in real units keeps its initial state, and gives a point's outputs."""
    state, steady = _initial(trace, method, level), steady_values(point, method)
    at, wanted = (
        [*state, *(steady[x] for x in names)] for names in (method.inputs, method.outputs)
    )
    try:
        found = linearise(method.record(trace), at, [0] * len(at))[0]
    except ZeroDivisionError:
        return 0
    return sum(abs(x - y) for x, y in zip(found, wanted, strict=True)) <= 1e-9 * sum(map(abs, at))


def _initial(trace: Trace, method: Method, level: Value) -> State:
    return start_method(method.block).recorded(trace)((), level)[0]


def _with_steady_forecasts(trace: Trace, node: Node, guess: OperatingPoint) -> OperatingPoint:
    """Solve for the forecasts. In deviations they are right at the level that they revert to."""
    level, is_real = guess.seen_demand, in_real_units(trace, methods(node).forecaster)
    centre = 0 if is_real else node.forecaster.reverts_to(level)
    if is_zero(level - centre) and not is_real:
        return guess
    method = methods(time_invariant(trace, node)).forecaster

    def step(state: State, unit: Value) -> tuple[State, dict[str, Value]]:
        state, outputs = _linearised(trace, guess, unit)(method)(state, (level - centre) * unit)
        return state, dict(zip(method.outputs, outputs, strict=True))

    try:
        gains = _gains_at_one(Equations.record(trace, step, method.block.states, ["unit"]))
    except ZeroDivisionError:
        return guess
    first, arrival, total, *listed = gains.values()
    return guess._replace(
        forecast=centre + first,
        arrival_forecast=centre + arrival,
        lead_time_forecast=node.lead_time * centre + total,
        forecasts=tuple(centre + gain for gain in listed),
    )


def _closed_loop(
    trace: Trace, node: Node, disturbances: Mapping[str, Value], guess: OperatingPoint
) -> OperatingPoint:
    """Solve the policy and the plant together. Raise ZeroDivisionError if no one point does."""
    listed = guess.forecasts[: forecasts_read(node.policy, node.lead_time)]
    outlook = [*(getattr(guess, name) for name in OUTLOOK), *listed]

    def step(state: State, unit: Value, probe: Value) -> tuple[State, dict[str, Value]]:
        stage = Stage(node, _linearised(trace, guess, unit))
        stage.load(iter(state))
        given = Inputs(unit * guess.demand, unit * guess.end_demand)
        given.planned_outlook = [unit * forecast for forecast in outlook]
        entering = {name: unit * mean for name, mean in disturbances.items()}
        # A pulse of orders keeps the stock's integrator in sight, if nothing feeds it back.
        entering["order"] += probe
        signals = free_turn(stage, given, entering)
        del signals["forecast"]
        return stage.save(), signals | {"pipeline": stage.pipeline}

    found = _gains_at_one(Equations.record(trace, step, node.states, ["unit", "probe"]))
    return guess._replace(
        orders=found["orders"],
        net_stock=found["net_stock"],
        wip=found["wip"],
        pipeline=found["pipeline"],
        stock_less_target=found["net_stock"] + disturbances["record"] - disturbances["target"],
        requested=found["orders"] - disturbances["order"],
    )


def _gains_at_one(equations: Equations) -> dict[str, Value]:
    solved = transfer(equations)
    at_one = partial(in_equilibrium, equations.trace)
    bottom = at_one(solved.denominator.at_one())
    return {name: at_one(row["unit"].at_one()) / bottom for name, row in solved.numerators.items()}


def _linearised(trace: Trace, guess: OperatingPoint, unit: Value) -> Binding:
    """Return a binding in which blocks are linear in real signals and in one that is always 1."""

    def bind(method: Method) -> Function:
        real = in_real_units(trace, method)
        if not (real or is_nonlinear(trace, method)):
            return method.recorded(trace)
        equations, steady = method.record(trace), steady_values(guess, method)
        level = guess.seen_demand if "seen_demand" in method.inputs else guess.demand
        start = _initial(trace, method, level) if real else [0] * len(equations.states)
        at, size = [steady[name] if real else 0 for name in method.inputs], len(equations.updates)

        def function(state: State, *inputs: Value) -> Stepped:
            departures = [*state, *(x - unit * x0 for x, x0 in zip(inputs, at, strict=True))]
            values, results = linearise(equations, [*start, *at], departures)
            if real:  # the state is then counted from its start
                offsets = [*start[:size], *[0] * len(equations.outputs)]
                terms = zip(results, values, offsets, strict=True)
                results = [change + unit * (value - offset) for change, value, offset in terms]
            return results[:size], results[size:]

        return function

    return bind
