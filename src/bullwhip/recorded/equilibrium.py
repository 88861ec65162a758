"""The equilibrium on symbols, which is its fast form for compiled runs and sweeps.

A linear node's is a formula: its gain at z = 1. A nonlinear node's unknowns become arguments of
the programs, and `completed` solves for them at all points at once.
"""

from __future__ import annotations

import contextlib
import dataclasses
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..algebra.delayed_polynomials import in_equilibrium
from ..algebra.transfer import transfer
from ..arithmetic.symbols import Trace, Value
from ..blocks.forecasters import Constant
from ..blocks.methods import OUTLOOK, Binding, Function, Method, State, Stepped, forecasts_read
from ..blocks.on_symbols import on_symbols, record
from ..blocks.policy import Policy
from ..model.equilibrium import Entering, EquilibriumSolver, PlantAtRest, with_flows
from ..model.node import Markets, Node, methods
from ..model.operating_point import OperatingPoint, either, steady_inputs
from ..model.scenario import NodeSetting
from ..model.slopes import Change
from ..model.stage import Inputs, Stage
from ..model.state import RunState
from ..recording.arguments import Arguments, Array
from ..recording.equations import Equations
from ..recording.linearisation import linearise
from ..recording.program import Program
from ..support.fixed_points import fixed_point
from .evaluation import OnSymbols
from .lead_times import require_lengths_for, with_any_lead_time
from .linear_period import free_turn
from .nodes import time_invariant


class _Unknowns(NamedTuple):
    """Programs for a first guess and its scale, and for what a period adds to some values."""

    guess: Program
    change: Program


class Roots(list[_Unknowns]):
    """The unknowns of a recording, in the order in which they became its arguments."""

    def completed(self, at: Arguments) -> Arguments:
        """Append each set of unknowns, and whether it was found, to the arguments before it."""
        if self and len(at.rows) and at.points > 1:  # paths at one point share their start
            _, firsts, places = np.unique(at.varying, True, True, axis=1)
            if len(firsts) < at.points:
                return self.completed(at.take(firsts)).take(places.ravel())
        for unknowns in self:
            first = unknowns.guess(at)
            change = partial(_change_at, unknowns.change, at)
            values, is_found = fixed_point(change, first[:, :-1], first[:, -1])
            short = values.round(6)  # as on floats, a round number is restored
            values = np.where(abs(values - short) <= 1e-13 * first[:, -1:], short, values)
            columns = np.column_stack([values, is_found]).T
            at = at.extended(*(x[0] if (x == x[0]).all() else x for x in columns))
        return at


def _change_at(change: Program, at: Arguments, lanes: Array, values: Array) -> Array:
    each = at.take(np.tile(lanes, values[..., 0].size // len(lanes)))
    return change(each.extended(*values.reshape(-1, values.shape[-1]).T)).reshape(values.shape)


class RecordedEquilibrium(EquilibriumSolver):
    """Finds operating points as expressions. Any program of them needs ``roots`` to run."""

    def __init__(self, evaluation: OnSymbols) -> None:
        super().__init__(evaluation)
        self._trace, self.roots = evaluation.trace, Roots()

    def function(self, node: Node, method: Method) -> Function:
        if self._evaluation.traits(node, method).is_linear:
            return on_symbols(method, self._trace)
        # A block is recorded on signals, so that it never rounds or tests a parameter.
        equations = record(method, self._trace)

        def substituted(state: State, *inputs: Value) -> Stepped:
            results = linearise(equations, at := [*state, *inputs], [0] * len(at))[0]
            return results[: len(state)], results[len(state) :]

        return substituted

    def jacobian(self, node: Node, method: Method, at: Sequence[Value]) -> Function:
        equations = record(method, self._trace)

        def linear(state: State, *inputs: Value) -> Stepped:
            results = linearise(equations, at, [*state, *inputs])[1]
            return results[: len(state)], results[len(state) :]

        return linear

    def root(
        self, change: Change, guess: Sequence[Value], size: Value
    ) -> tuple[Sequence[Value], Value]:
        trace = self._trace
        first = Program.of(trace, [*guess, size])
        # Tried on the arguments that they become, since later programs may reuse its expressions.
        unknowns = [trace.parameter() for _ in guess]
        try:
            changes, is_defined = change(unknowns), True
        except ZeroDivisionError:
            changes, is_defined = [0] * len(guess), False
        self.roots.append(_Unknowns(first, Program.of(trace, changes)))
        is_found = trace.parameter()
        return (unknowns, is_found) if is_defined else (guess, 0)

    def linear_root(
        self, change: Change, guess: Sequence[Value], size: Value
    ) -> tuple[Sequence[Value], bool]:
        return self.root(change, guess, size)[0], True

    def linear_forecasts(self, node: Node, point: OperatingPoint, signal: Value) -> Stepped | None:
        method = methods(time_invariant(self._trace, node)).forecaster

        def step(state: State, unit: Value) -> tuple[State, dict[str, Value]]:
            state, outputs = self._on_gains(node, point, unit)(method)(state, signal * unit)
            return state, dict(zip(method.outputs, outputs, strict=True))

        is_real = self._evaluation.traits(node, method).real_units
        equations = Equations.record(self._trace, step, method.block.states, ["unit"])
        try:
            gains, moves = _gains_at_one(equations, range(len(equations.states) * is_real))
        except ZeroDivisionError:
            return None
        start = self.initial(method, point.seen_demand)
        return [start[i] + move for i, move in moves.items()], list(gains.values())

    def linear_plant(self, node: Node, point: OperatingPoint, entering: Entering) -> PlantAtRest:
        def at(unknowns: Sequence[Value]) -> tuple[OperatingPoint, list[Value]]:
            offset = unknowns[0]
            orders, net_stock, pipeline = (
                getattr(on_target, name)
                + offset * (getattr(above, name) - getattr(on_target, name))
                for name in ("orders", "net_stock", "pipeline")
            )
            states = dict(point.states)
            if "plant" in on_target.states:
                pairs = zip(on_target.states["plant"], above.states["plant"], strict=True)
                states["plant"] = [x + offset * (y - x) for x, y in pairs]
            found = with_flows(node, point, entering, orders, net_stock, pipeline)
            return found._replace(states=states), []

        on_target = self.on_target(node, point, entering)
        above = self.on_target(node, point, {**entering, "target": entering["target"] + 1})
        return PlantAtRest([0], at)

    def on_target(self, node: Node, point: OperatingPoint, entering: Entering) -> OperatingPoint:
        """Return the flows that hold a linear plant's stock on target, whatever its policy."""
        return self._linear_loop(node._replace(policy=_OnTarget()), point, entering)

    def closed_loop(self, node: Node, point: OperatingPoint, entering: Entering) -> OperatingPoint:
        require_lengths_for(self._trace, node.policy)
        _, policy, plant = methods(node)
        if "period" in policy.inputs or any(
            self.is_real_and_nonlinear(node, method) for method in (policy, plant)
        ):
            return super().closed_loop(node, point, entering)
        try:
            found = self._linear_loop(node, point, entering)
        except ZeroDivisionError:
            return self.without_feedback(node, self.on_target(node, point, entering))
        if self._evaluation.traits(node, policy).is_linear:
            return found
        has_slope = abs(found.net_stock) < sys.float_info.max
        return either(has_slope, found, self.on_target(node, point, entering))

    def _linear_loop(self, node: Node, point: OperatingPoint, entering: Entering) -> OperatingPoint:
        """Solve the policy and the plant together. Raise ZeroDivisionError if no one point does."""
        node = with_any_lead_time(node._replace(forecaster=Constant(), reads=()))[0]
        listed = point.forecasts[: forecasts_read(node.policy, node.lead_time)]
        outlook = [*(getattr(point, name) for name in OUTLOOK), *listed]
        real = [x for x in methods(node)[1:] if self._evaluation.traits(node, x).real_units]
        places: dict[str, range] = {}

        def step(state: State, unit: Value, probe: Value) -> tuple[State, dict[str, Value]]:
            stage = Stage(node, self._on_gains(node, point, unit))
            (whole := RunState(stage.memories)).load(state)
            places.update({x.role: whole.span(getattr(stage, x.role)) for x in real})
            given = Inputs(
                unit * point.demand, unit * point.end_demand, overdue=unit * point.overdue
            )
            given.planned_outlook = [unit * forecast for forecast in outlook]
            constants = {name: unit * mean for name, mean in entering.items()}
            # A pulse of orders keeps the stock's integrator in sight, if nothing feeds it back.
            constants["order"] += probe
            signals = free_turn(stage, given, constants)
            del signals["forecast"]
            return whole.save(), signals | {"pipeline": stage.pipeline}

        equations = Equations.record(self._trace, step, node.states, ["unit", "probe"])
        gains, moves = _gains_at_one(equations, [i for span in places.values() for i in span])
        states = dict(point.states)
        for method in real if moves else ():
            pairs = zip(self.initial(method, point.demand), places[method.role], strict=True)
            states[method.role] = [start + moves[i] for start, i in pairs]
        flows = (gains[name] for name in ("orders", "net_stock", "pipeline"))
        return with_flows(node, point, entering, *flows)._replace(wip=gains["wip"], states=states)

    def _on_gains(self, node: Node, point: OperatingPoint, unit: Value) -> Binding:
        """Return a binding in which blocks are linear in real signals and in one that is always 1.

        The states of a block in real units are then counted from its initial ones.
        """

        def bind(method: Method) -> Function:
            level = point.seen_demand if method.role == "forecaster" else point.demand
            if not self._evaluation.traits(node, method).real_units:
                if self._evaluation.traits(node, method).is_linear:
                    return on_symbols(method, self._trace)
                return self.on_real_signals(node, method, level)[0]
            equations, start = record(method, self._trace), self.initial(method, level)
            at, size = steady_inputs(point, method), len(equations.updates)

            def function(state: State, *inputs: Value) -> Stepped:
                departures = [*state, *(x - unit * x0 for x, x0 in zip(inputs, at, strict=True))]
                values, changes = linearise(equations, [*start, *at], departures)
                offsets = [*start[:size], *[0] * len(equations.outputs)]
                terms = zip(changes, values, offsets, strict=True)
                results = [change + unit * (value - offset) for change, value, offset in terms]
                return results[:size], results[size:]

            return function

        return bind


def linear_operating_points(
    trace: Trace, nodes: Sequence[Node], markets: Markets, settings: Sequence[NodeSetting]
) -> list[OperatingPoint]:
    """Return the operating points of a linear loop, which are formulas."""
    return RecordedEquilibrium(OnSymbols(trace)).points(nodes, markets, settings)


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


def _gains_at_one(
    equations: Equations, states: Sequence[int]
) -> tuple[dict[str, Value], dict[int, Value]]:
    """Return the outputs' gains from "unit", and those of some states unless one of them drifts."""
    if states:
        shown = {str(i): equations.updates[i] for i in states}
        with contextlib.suppress(ZeroDivisionError):
            whole = dataclasses.replace(equations, outputs=equations.outputs | shown)
            gains = _gains_at_one(whole, ())[0]
            return {name: gains[name] for name in equations.outputs}, {
                i: gains[str(i)] for i in states
            }
    solved = transfer(equations)
    at_one: Callable[[Value], Value] = partial(in_equilibrium, equations.trace)
    bottom = at_one(solved.denominator.at_one())
    rows = solved.numerators.items()
    return {name: at_one(row["unit"].at_one()) / bottom for name, row in rows}, {}
