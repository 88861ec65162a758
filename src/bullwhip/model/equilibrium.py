"""Equilibrium: the states and signals that one period of steady demand maps to themselves.

Nodes are solved customers first. At each, the forecaster lies outside the feedback and comes
first. The plant then gives the flows that hold its stock still, and the policy says at which
stock it orders just those. A node with no equilibrium starts with its stock on target.

Limits have no part, except that what a short supplier owes counts as work in progress. Under a
review period this is the zero of the departures, and a run starts on its `steady_cycle`.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from ..arithmetic.functions import to_short_decimals, where
from ..arithmetic.symbols import Value, is_zero
from ..blocks.methods import (
    Function,
    Method,
    State,
    Stepped,
    has_own_initial,
    plant_methods,
    start_method,
)
from ..support.errors import UnstableError
from ..support.fixed_points import TOLERANCE, correction, fixed_point
from ..support.numerical_derivatives import Floats, difference_quotients
from .evaluation import Evaluation
from .node import (
    DISTURBANCES,
    Markets,
    Node,
    counted_in_cycles,
    cycle_forecasts,
    forecasts_listed,
    methods,
)
from .operating_point import OperatingPoint, either, steady_inputs, steady_outlook
from .scenario import NodeSetting, reviewed, shortfalls_of
from .shortfalls import MARKET
from .slopes import Change, linear_fixed_point, numerical_jacobian, on_rows
from .walk import customers_first, walk
from .whole import at_node, in_order, market_positions, whole_method

LONGEST_SETTLING = 20_000  # periods, for a nonlinear forecaster

Entering = Mapping[str, Value]  # each disturbance's mean; "target" includes the safety stock


class PlantAtRest(NamedTuple):
    """A plant's steady states, as a function of some unknowns that start with stock on target.

    ``at`` gives the operating point, and what a period would add to all unknowns but the first.
    """

    guess: Sequence[Value]
    at: Callable[[Sequence[Value]], tuple[OperatingPoint, Sequence[Value]]]


def steady_asks(node: Node, points: Sequence[OperatingPoint], markets: Markets) -> dict[int, Value]:
    """Return what each of a node's creditors asks of it in equilibrium."""
    asks = {i: quantity * points[i].orders for i, quantity in node.customers}
    return asks | {MARKET: markets.get(node.position, 0)}


class EquilibriumSolver:
    """Finds a loop's operating points on floats. A subclass gives the same on symbols.

    A block whose own ``initial`` is not steady is taken to start there on purpose, and is left
    there, unless ``settles`` asks where it would end up.
    """

    def __init__(self, evaluation: Evaluation, *, settles: bool = False) -> None:
        self._evaluation, self._settles = evaluation, settles
        self._plant_slopes: dict[int, Floats] = {}  # by the plant's id, for other demands

    def points(
        self, nodes: Sequence[Node], markets: Markets, settings: Sequence[NodeSetting]
    ) -> list[OperatingPoint]:
        """Return each node's operating point, given the markets' steady demand."""
        if nodes[0].whole:
            return self._whole_points(nodes, markets, settings)
        forecast: dict[int, OperatingPoint] = {}
        closed: dict[int, OperatingPoint] = {}
        in_run = reviewed(nodes, settings)

        def take_turn(node: Node, demand: Value, end_demand: Value) -> Value:
            i = node.position
            forecast[i] = self._with_forecasts(in_run[i], nominal(in_run[i], demand, end_demand))
            closed[i] = self.closed_loop(node, forecast[i], entering_at(settings[i]))
            return closed[i].orders

        walk(turns := customers_first(nodes), markets, take_turn, 0)
        points = [closed[node.position] for node in nodes]
        if shortfalls := shortfalls_of(nodes, settings, markets):
            for node in reversed(turns):  # a backlog lowers the customers' stocks in turn
                i = node.position
                if not is_zero(overdue := sum(shortfalls.overdue(node))):
                    waiting = forecast[i]._replace(overdue=overdue)
                    held_up = self.closed_loop(node, waiting, entering_at(settings[i]))
                    points[i] = either(overdue > 0, held_up, points[i])
                shortfalls.start(node, steady_asks(node, points, markets), points[i].net_stock)
        return [*map(self._with_targets, in_run, points, settings)]

    def _with_targets(
        self, node: Node, point: OperatingPoint, setting: NodeSetting
    ) -> OperatingPoint:
        """Add what the policy aims to hold and, under reviews, the zero of its signals."""
        if node.cycle == 1:
            return point._replace(added_target=node.policy.added_target(point.arrival_forecast))
        ahead, seen = cycle_forecasts(node, steady_outlook(point)), counted_in_cycles(node)
        at_review = nominal(seen, 0, 0)  # a linear policy obeys its equations in real units too
        if not self.has_linear_policy(node):
            totals = nominal(seen, node.cycle * point.demand, node.cycle * point.end_demand)
            outlook = [ahead.by_cycle[0], ahead.arrival, ahead.lead_time, *ahead.by_cycle]
            totals, entering = _with_outlook(totals, outlook), entering_at(setting)
            plant = _lossless_plant(seen, totals, entering)
            at_review = self._closed_by(seen, plant, entering, totals)
        added_target = node.policy.added_target(ahead.arrival)
        return point._replace(added_target=added_target, at_review=at_review)

    def has_linear_policy(self, node: Node) -> bool:
        """Tell whether a node's policy is linear and time-invariant."""
        method = methods(node).policy
        return "period" not in method.inputs and self._evaluation.traits(node, method).is_linear

    # The forecaster

    def _with_forecasts(self, node: Node, point: OperatingPoint) -> OperatingPoint:
        """Add the steady forecasts. In departures they are right at the level they revert to."""
        method, level = methods(node).forecaster, point.seen_demand
        if self.is_real_and_nonlinear(node, method):
            return self._with_nonlinear_forecasts(node, method, point)
        is_real = self._evaluation.traits(node, method).real_units
        centre = 0 if is_real else node.forecaster.reverts_to(level)
        if not is_real and is_zero(level - centre):
            return point
        if not (found := self.linear_forecasts(node, point, level - centre)):
            return point
        state, outlook = found
        first, arrival, total, *listed = outlook
        outlook = [centre + first, centre + arrival, node.lead_time * centre + total]
        point = _with_outlook(point, [*outlook, *(centre + x for x in listed)])
        if state and is_real and not has_own_initial(node.forecaster):
            return point._replace(states={"forecaster": state})
        return point

    def linear_forecasts(self, node: Node, point: OperatingPoint, signal: Value) -> Stepped | None:
        """Return a linear forecaster's state and outputs under a constant input, if it has any."""
        settled = node._replace(forecaster=node.forecaster.time_invariant_form())
        method = methods(settled).forecaster
        step, start = self.on_real_signals(node, method, point.seen_demand)

        def change(state: Sequence[Value]) -> list[Value]:
            return _differences(step(state, signal)[0], state)

        state = linear_fixed_point(change, start, abs(signal))[0] if start else start
        return None if np.isnan(np.array(state, float)).any() else (state, step(state, signal)[1])

    def _with_nonlinear_forecasts(
        self, node: Node, method: Method, point: OperatingPoint
    ) -> OperatingPoint:
        """Take the forecasts of a block's initial state, if the next period gives the same."""
        level = point.seen_demand
        step, state = self.on_real_signals(node, method, level)
        unbiased = [level, level, point.lead_time_forecast, *point.forecasts]
        with contextlib.suppress(Exception):  # a run will report what the block raises
            following, first = step(state, level)
            after, second = step(following, level)
            for _ in range(LONGEST_SETTLING if self._settles else 0):
                if _agree(first, second, level, 1e-14):
                    point = point._replace(states={"forecaster": state})
                    break
                state, following, first = following, after, second
                after, second = step(following, level)
            is_steady = _agree(first, second, level)
            is_biased = is_steady * (1 - _agree(first, unbiased, level, 1e-14))
            outlook = [where(is_biased, *pair) for pair in zip(first, unbiased, strict=True)]
            return _with_outlook(point, outlook)._replace(is_steady=is_steady)
        return point._replace(is_steady=0)

    # The policy and the plant

    def closed_loop(self, node: Node, point: OperatingPoint, entering: Entering) -> OperatingPoint:
        """Solve the feedback, at a point that has its forecasts."""
        plant = methods(node).plant
        if not self.is_real_and_nonlinear(node, plant):
            return self._closed_by(node, self.linear_plant(node, point, entering), entering, point)
        at_rest = self._nonlinear_plant(node, point, entering)
        found = self._closed_by(node, at_rest, entering, point, is_linear=False)
        # Without an equilibrium the plant starts from its own state, and any point that suits the
        # policy will do as the zero of the other signals.
        lossless = self._closed_by(node, _lossless_plant(node, point, entering), entering, point)
        states = {**lossless.states, "plant": self.initial(plant, point.demand)}
        return either(found.is_steady, found, lossless._replace(states=states, is_steady=0))

    def _closed_by(
        self,
        node: Node,
        plant: PlantAtRest,
        entering: Entering,
        point: OperatingPoint,
        *,
        is_linear: bool = True,
    ) -> OperatingPoint:
        """Find where the policy keeps its state, and orders what a plant needs to keep its own."""
        method, count = methods(node).policy, len(plant.guess)
        if "period" in method.inputs:  # it never comes to rest
            return plant.at(plant.guess)[0]._replace(is_steady=0)
        step, start = self.on_real_signals(node, method, point.demand)

        def change(values: Sequence[Value]) -> list[Value]:
            at, plant_change = plant.at(values[:count])
            state, (order,) = step(values[count:], *steady_inputs(at, method))
            return [order - at.requested, *plant_change, *_differences(state, values[count:])]

        guess, size = [*plant.guess, *start], size_of(point, entering)
        is_nonlinear_policy = self.is_real_and_nonlinear(node, method)
        is_found: Value
        if is_linear and not is_nonlinear_policy:
            values, is_found = self.linear_root(change, guess, size)
            if not is_found:
                return self.without_feedback(node, plant.at(plant.guess)[0])
        else:
            values, is_found = self.root(change, guess, size)
        if start and is_nonlinear_policy and has_own_initial(node.policy) and not self._settles:
            is_found = is_found * _keeps_state(step, start, method, point)
            values = [where(is_found, *pair) for pair in zip(values, guess, strict=True)]
        found = plant.at(values[:count])[0]
        states = {**found.states, "policy": values[count:]}
        return found._replace(states=states, is_steady=point.is_steady * is_found)

    def without_feedback(self, node: Node, on_target: OperatingPoint) -> OperatingPoint:
        """Return the start of a loop whose policy does not settle its stock, or refuse it."""
        traits = self._evaluation.traits(node, methods(node).policy)
        demand = on_target.demand
        gaps = (
            on_target.requested - demand,
            on_target.wip - on_target.overdue - node.lead_time * demand,
        )
        if traits.is_linear and not traits.real_units and not all(map(is_zero, gaps)):
            raise UnstableError(
                f"{type(node.policy).__name__} does not feed net stock back, so with this plant "
                "or disturbance the loop has no equilibrium; give it a gain on the stock."
            )
        return on_target._replace(is_steady=0) if traits.real_units else on_target

    def _plant_period(
        self, node: Node, point: OperatingPoint, entering: Entering
    ) -> tuple[Callable[[Sequence[Value]], tuple[OperatingPoint, list[Value]]], State]:
        """Return a plant's period as a function of its orders and state, and its first state."""
        step, start = self.on_real_signals(node, plant_methods(node.plant)[-1], point.demand)

        def period(values: Sequence[Value]) -> tuple[OperatingPoint, list[Value]]:
            orders, *state = values
            gain = entering["stock"]
            opening = state if is_zero(gain) else node.plant.add_stock(state, gain)
            updated, (net_stock, pipeline) = step(opening, orders, point.demand)
            at = with_flows(node, point, entering, orders, net_stock, pipeline)
            return at._replace(states={**at.states, "plant": state}), _differences(updated, state)

        return period, start

    def _nonlinear_plant(
        self, node: Node, point: OperatingPoint, entering: Entering
    ) -> PlantAtRest:
        period, start = self._plant_period(node, point, entering)
        guess, size = [point.demand, *start], size_of(point, entering)
        return PlantAtRest(self.root(partial(_held_on_target, period), guess, size)[0], period)

    def linear_plant(self, node: Node, point: OperatingPoint, entering: Entering) -> PlantAtRest:
        """Return a linear plant's steady states. Their one unknown is the stock less its target."""
        period, start = self._plant_period(node, point, entering)
        guess, size = np.array([point.demand, *start], float), size_of(point, entering)
        if id(node.plant) not in self._plant_slopes:
            idle = self._plant_period(node, nominal(node, 0, 0), entering_at(NodeSetting()))[0]
            change = on_rows(partial(_held_on_target, idle))
            self._plant_slopes[id(node.plant)] = difference_quotients(change, 0 * guess, 1)[1]
        slopes, change = (
            self._plant_slopes[id(node.plant)],
            on_rows(partial(_held_on_target, period)),
        )
        if not np.isfinite(slopes).all():
            return _lossless_plant(node, point, entering)
        cases = np.transpose([change(guess), np.eye(1, len(guess))[0]])
        moves = correction(slopes[None], cases[None], 1e-13)[0][0]
        on_target, per_unit = guess + moves[:, 0], moves[:, 1]

        def at(unknowns: Sequence[Value]) -> tuple[OperatingPoint, list[Value]]:
            (offset,), slack = unknowns, 1e-13 * float(size)
            found = period(to_short_decimals((on_target + offset * per_unit).tolist(), slack))[0]
            orders, pipeline = found.orders, to_short_decimals([found.pipeline], slack)[0]
            net_stock = entering["target"] - entering["record"] + offset
            return with_flows(node, found, entering, orders, net_stock, pipeline), []

        return PlantAtRest([0.0], at)

    # A loop that is one step

    def _whole_points(
        self, nodes: Sequence[Node], markets: Markets, settings: Sequence[NodeSetting]
    ) -> list[OperatingPoint]:
        """Find the fixed point of the step itself. Each point holds the whole state."""
        first, loop = nodes[0], nodes[0].whole
        assert loop is not None
        levels = {i: markets.get(i, 0.0) for i in market_positions(loop)}
        method, demand = whole_method(loop), [*levels.values()]
        is_steady: Value = 1
        if known := loop._known_equilibrium(demand):
            state, outputs = known[0], cast(State, in_order(known[1], levels, len(nodes)))
        else:
            step, state = self.on_real_signals(first, method, cast(Value, demand))
            is_prior = loop._has_own_initial and self.is_real_and_nonlinear(first, method)
            if state and (self._settles or not is_prior):
                state, is_steady = self._steady_state(step, state, demand)
            outputs = step(state, *demand)[1]
            outputs = to_short_decimals(outputs, 1e-13 * sum(map(abs, [*demand, *state]), 0.0))

        def point(node: Node, setting: NodeSetting) -> OperatingPoint:
            orders, net_stock, wip, forecast, end_demand, faced, seen = at_node(
                outputs, node.position
            )
            return nominal(node, faced, end_demand)._replace(
                seen_demand=seen,
                forecast=forecast,
                orders=orders,
                net_stock=net_stock + setting.safety_stock,
                wip=wip,
                pipeline=wip,
                is_steady=is_steady,
                states={"whole": state},
            )

        return [*map(point, nodes, settings)]

    def _steady_state(
        self, step: Function, guess: State, demand: Sequence[Value]
    ) -> tuple[State, Value]:
        """Return the state that a step keeps under some demand, or the guess, and whether found."""

        def change(state: State) -> list[Value]:
            return _differences(step(state, *demand)[0], state)

        size = sum(map(abs, [*demand, *guess]))
        return self.root(change, guess, where(size > 0, size, 1.0))

    # What differs between floats and symbols

    def is_real_and_nonlinear(self, node: Node, method: Method) -> bool:
        traits = self._evaluation.traits(node, method)
        return traits.real_units and not traits.is_linear

    def initial(self, method: Method, level: Value) -> State:
        return self._evaluation.as_written(start_method(method.block))((), level)[0]

    def on_real_signals(self, node: Node, method: Method, level: Value) -> tuple[Function, State]:
        """Return a block's equations in real units, and a state from which to solve them.

        A linear block obeys its own equations in real units too. A nonlinear one that sees
        departures is taken to obey those of its Jacobian.
        """
        traits, start = self._evaluation.traits(node, method), self.initial(method, level)
        if traits.real_units:
            return self.function(node, method), start
        zeros = [0.0] * len(start)
        if traits.is_linear:
            return self.function(node, method), zeros
        return self.jacobian(node, method, [*start, *[0.0] * len(method.inputs)]), zeros

    def function(self, node: Node, method: Method) -> Function:
        return method.function

    def jacobian(self, node: Node, method: Method, at: Sequence[Value]) -> Function:
        """Return a block's Jacobian as a function. It is NaN where the block has a kink."""
        slopes, count = self.slopes(method, np.array(at, float)), len(method.block.states)

        def linear(state: State, *inputs: Value) -> Stepped:
            results = (slopes @ np.array([*state, *inputs], float)).tolist()
            return results[:count], results[count:]

        return linear

    def slopes(self, method: Method, at: Floats) -> Floats:
        return numerical_jacobian(method, at)

    def root(
        self, change: Change, guess: Sequence[Value], size: Value
    ) -> tuple[Sequence[Value], Value]:
        """Return the values to which a period adds nothing, or the guess, and whether found."""
        applied, first = on_rows(change), np.array([guess], float)
        values, is_found = fixed_point(lambda _, rows: applied(rows), first, np.array([size]))
        return to_short_decimals(values[0].tolist(), 1e-13 * float(size)), int(is_found[0])

    def linear_root(
        self, change: Change, guess: Sequence[Value], size: Value
    ) -> tuple[Sequence[Value], bool]:
        """Do the same for a linear change. Only the first value must come to rest."""
        values, drift = linear_fixed_point(change, guess, size)
        is_found = (
            abs(drift[0]) <= TOLERANCE * float(size) and np.isfinite(np.array(values, float)).all()
        )
        return to_short_decimals(values, 1e-13 * float(size)), bool(is_found)


def nominal(node: Node, demand: Value, end_demand: Value) -> OperatingPoint:
    """Return the point of a node that forecasts without bias, and loses nothing."""
    level, on_order = end_demand if node.shares_demand else demand, node.lead_time * demand
    return OperatingPoint(
        demand=demand,
        end_demand=end_demand,
        seen_demand=level,
        forecast=level,
        arrival_forecast=level,
        lead_time_forecast=node.lead_time * level,
        orders=demand,
        net_stock=0,
        wip=on_order,
        pipeline=on_order,
        requested=demand,
        forecasts=(level,) * forecasts_listed(node),
    )


def entering_at(setting: NodeSetting) -> Entering:
    means = {name: setting.disturbances.get(name, 0) for name in DISTURBANCES}
    return means | {"target": means["target"] + setting.safety_stock}


def with_flows(
    node: Node,
    point: OperatingPoint,
    entering: Entering,
    orders: Value,
    net_stock: Value,
    pipeline: Value,
) -> OperatingPoint:
    """Return a point with a plant's steady signals, and with those that its policy then sees."""
    return point._replace(
        orders=orders,
        net_stock=net_stock,
        pipeline=pipeline,
        wip=node.lead_time * orders if node.wip == "own_orders" else pipeline + point.overdue,
        stock_less_target=net_stock + entering["record"] - entering["target"],
        requested=orders - entering["order"],
    )


def size_of(point: OperatingPoint, entering: Entering) -> Value:
    """Return the scale of a node's signals, which is never zero."""
    size = abs(point.demand) + abs(point.lead_time_forecast) + sum(map(abs, entering.values()))
    return where(size > 0, size, 1.0)


def _lossless_plant(node: Node, point: OperatingPoint, entering: Entering) -> PlantAtRest:
    """Return the flows of a plant that delivers all that is ordered, at the lead time."""

    def at(unknowns: Sequence[Value]) -> tuple[OperatingPoint, list[Value]]:
        net_stock = entering["target"] - entering["record"] + unknowns[0]
        pipeline = node.lead_time * point.demand
        return with_flows(node, point, entering, point.demand, net_stock, pipeline), []

    return PlantAtRest([0.0], at)


def _held_on_target(
    period: Callable[[Sequence[Value]], tuple[OperatingPoint, Sequence[Value]]],
    values: Sequence[Value],
) -> list[Value]:
    """Return the change in a plant's orders and state, if its orders make up for any shortage."""
    at, change = period(values)
    return [-at.stock_less_target, *change]


def _keeps_state(step: Function, state: State, method: Method, point: OperatingPoint) -> Value:
    """Tell whether a policy keeps a state while nothing is lost, and its stock is on target."""
    with contextlib.suppress(Exception):
        return _agree(step(state, *steady_inputs(point, method))[0], state, point.demand)
    return 0


def _with_outlook(point: OperatingPoint, outlook: Sequence[Value]) -> OperatingPoint:
    first, arrival, total, *listed = outlook
    return point._replace(
        forecast=first, arrival_forecast=arrival, lead_time_forecast=total, forecasts=tuple(listed)
    )


def _differences(new: Sequence[Value], old: Sequence[Value]) -> list[Value]:
    return [x - y for x, y in zip(new, old, strict=True)]


def _agree(
    ours: Sequence[Value], theirs: Sequence[Value], level: Value, share: float = TOLERANCE
) -> Value:
    gap = sum(map(abs, _differences(ours, theirs)))
    return gap <= share * sum(map(abs, theirs), abs(level))
