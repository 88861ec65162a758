"""A run under steady demand that carries a tangent vector, and watches for its own return.

`Watch` is written once. It is recorded beside the run, whose Jacobian then moves the tangent, or
it follows a run on floats and a neighbour of it.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ...arithmetic.functions import maximum, where
from ...arithmetic.symbols import Trace, Value
from ...blocks.methods import State, numbered
from ...loops.loop import Loop
from ...loops.markets import Demand, Disturbances, levels
from ...loops.setting import Setting, scenario_of
from ...model.evaluation import DivergedError
from ...model.node import Markets
from ...model.state import Role, RunState
from ...recorded.run import RecordedRun
from ...recording.arguments import Arguments, Array
from ...recording.equations import Equations
from ...recording.linearisation import linearise
from ...recording.recurrence import Recurrence, Tally
from ..model import Model
from ..runs.float_runner import FloatRunner
from ..runs.runner import Request, not_a_number

SURPLUS = 0.01  # of a period's demand, by which each stock starts above its equilibrium
NEAR = 1e-4  # of the demand: how close a state comes back, to count as a return
CLOSED = 1e-3 * NEAR  # a return that misses by less closes a cycle
NUDGE = 1e-9  # of the demand
RESCALE = 2.0**64  # the tangent stays within this of 1, which needs no logarithm
TRICKLE = 1e-150  # of demand into the tangent, which starts it and revives it
SHOWN = ("orders", "net_stock")


class Watch(NamedTuple):
    """What is known of a stretch of a run. All start at 0."""

    rescalings: Any = 0.0  # the tangent's growth, in factors of RESCALE
    size: Any = 0.0  # its size after those
    has_vanished: Any = 0.0
    has_hit_limit: Any = 0.0
    farthest: Any = 0.0  # the largest distance of the state from its mark
    periods_away: Any = 0.0  # until it first came back near the mark
    has_returned: Any = 0.0
    miss: Any = 0.0  # its distance then

    def after(self, size: Value, distance: Value, hits: Value) -> tuple[Watch, Value]:
        """Take in a period. Return the factor by which to rescale the tangent too."""
        is_large, is_small = size > RESCALE, size < 1 / RESCALE
        factor = where(is_large, 1 / RESCALE, where(is_small, RESCALE, 1.0))
        watch = Watch(
            self.rescalings + is_large - is_small,
            size * factor,
            where(size < 1e20 * TRICKLE, 1.0, self.has_vanished),
            self.has_hit_limit + hits,
            maximum(self.farthest, distance),
            self.periods_away + 1 - self.has_returned,
            where(distance < NEAR, 1.0, self.has_returned),
            where(self.has_returned, self.miss, distance),
        )
        return watch, factor


class Stretch(NamedTuple):
    """A `Watch` with a value by point, and any ``history[point, signal and node, period]``."""

    watch: Watch
    history: Array


def _places(state: RunState, is_outside: bool) -> tuple[list[int], list[int]]:
    """Return the places of the states that must return in a cycle, and of those with a tangent.

    Forecasters that are ``outside`` all feedback have none: their modes are known exactly.
    """
    flows = state.places(Role.FLOW)
    return flows, flows if is_outside else state.places(Role.FORECAST, Role.FLOW)


def _nudges(watch: Watch, states: int) -> Array:
    """Return ``[state, point]`` shares by which to move a run off an orbit that is not stable.

    Round numbers can hold it there for ever, as no real loop would stay.
    """
    is_balanced = (watch.has_returned > 0) & (watch.miss < CLOSED) & (watch.rescalings > 0)
    return np.sin(np.arange(1, states + 1))[:, None] * (NUDGE * is_balanced)


def _labels(loop: Loop, names: Sequence[str]) -> list[str]:
    return [f"{name}/{node.position}" for name in names for node in loop.graph]


def _largest(values: Sequence[Value]) -> Value:
    return functools.reduce(maximum, map(abs, values))


class CompiledOrbit:
    """Its last arguments are each market's demand."""

    def __init__(
        self,
        trace: Trace,
        loop: Loop,
        demand: Demand,
        disturbances: Disturbances,
        setting: Setting,
        is_outside: bool,
        keeps_history: bool,
    ) -> None:
        start: Markets = {i: trace.parameter() for i in levels(loop.graph, demand)}
        scenario = scenario_of(loop.graph, setting, disturbances, list(start))
        scenario = scenario._replace(surplus_share=SURPLUS)
        shown, limits = _labels(loop, SHOWN), _labels(loop, setting.limits.active)
        recorded = RecordedRun(
            trace, loop.graph, scenario, start, [*shown, *limits], keeps_ties=False
        )
        equations, size = recorded.equations, len(recorded.initial)
        marked, moving = _places(recorded.state, is_outside)
        per_unit = 1 / sum(map(abs, start.values()))

        def step(state: State) -> tuple[State, dict[str, Value]]:
            own, rest = list(state[:size]), iter(state[size:])
            marks = [next(rest) for _ in marked]
            tangent = {i: next(rest) for i in moving}
            moves = [*(tangent.get(i, 0) for i in range(size)), *[TRICKLE] * len(start)]
            values, changes = linearise(equations, [*own, *start.values()], moves)
            outputs = dict(zip(equations.outputs, values[size:], strict=True))
            distance = _largest([values[i] - mark for i, mark in zip(marked, marks, strict=True)])
            watch, factor = Watch(*rest).after(
                _largest([changes[i] for i in moving]),
                distance * per_unit,
                sum(outputs[label] for label in limits),
            )
            for i in marked:  # a state that dies out would sink into slow subnormal numbers
                values[i] += TRICKLE
            return [*values[:size], *marks, *(changes[i] * factor for i in moving), *watch], outputs

        more = len(marked) + len(moving) + len(Watch._fields)
        whole = Equations.record(trace, step, numbered("x", size + more), [])
        initial = [*recorded.initial, *(recorded.initial[i] for i in marked)]
        initial += [0] * (more - len(marked))
        watched = range(size + more - len(Watch._fields), size + more)
        self._recurrence = Recurrence(whole, initial, shown if keeps_history else [], [], watched)
        self._roots = recorded.roots
        self._marked, self._marks = marked, slice(size, size + len(marked))

    def stretches(self, at: Arguments, demand: Sequence[float]) -> Callable[[int], Stretch]:
        """Return a function that runs on for so many periods, from a new mark."""
        at, unit = self._roots.completed(at.extended(*demand)), sum(map(abs, demand))
        tally, fields = Tally.of([], at.points), len(Watch._fields)

        def run(periods: int) -> Stretch:
            no_inputs = np.empty((0, periods)), np.empty((0, at.points))
            history = self._recurrence.run(at, *no_inputs, tally)
            watch = Watch(*tally.state[-fields:].copy())
            tally.state[self._marked] += unit * _nudges(watch, len(self._marked))
            tally.state[self._marks], tally.state[-fields:] = tally.state[self._marked], 0
            return Stretch(watch, history)

        return run


class FloatOrbit:
    """For blocks that cannot be recorded: a second run, a small step away, gives the tangent."""

    def __init__(self, model: Model, demand: Sequence[float], is_outside: bool) -> None:
        runner = FloatRunner(model, Request((), "series"))
        runner.scenario = runner.scenario._replace(surplus_share=SURPLUS)
        self._run, self._neighbour = runner.begin(demand), runner.begin(demand, model.floats)
        self._demand, self._unit = list(demand), sum(map(abs, demand))
        self._marked, self._moving = _places(self._run.state, is_outside)
        self._tangent = np.zeros(len(self._moving))
        self._shown = [*map(self._run.reader, _labels(model.loop, SHOWN))]
        self._hits = [*map(self._run.reader, _labels(model.loop, [*model.limits]))]

    def stretch(self, periods: int) -> Stretch:
        watch, history = Watch(), np.full((1, len(self._shown), periods), np.nan)
        marks = np.array(self._run.state.save(), float)[self._marked]
        try:
            for period in range(periods):
                state = self._step()
                distance = abs(state[self._marked] - marks).max() / self._unit
                hits = sum(read() for read in self._hits)
                size = float(abs(self._tangent).max())
                watch, factor = watch.after(size, float(distance), hits)
                self._tangent *= cast(float, factor)
                history[0, :, period] = [read() for read in self._shown]
        except DivergedError as error:
            if error.culprit:
                raise not_a_number(error.culprit) from None
            watch = watch._replace(farthest=np.inf, has_returned=0.0)
        watch, state = (
            Watch(*np.array(watch, float)[:, None]),
            np.array(self._run.state.save(), object),
        )
        state[self._marked] += self._unit * _nudges(watch, len(self._marked))[:, 0]
        self._run.state.load(state.tolist())
        return Stretch(watch, history)

    def _step(self) -> Array:
        before, size = self._run.state.save(), abs(self._tangent).max()
        step = 1e-7 * self._unit
        for i, move in zip(self._moving, (self._tangent / (size or 1)).tolist(), strict=True):
            before[i] += step * move
        self._neighbour.state.load(before)
        self._run.step(self._demand)
        self._neighbour.step([x + (0 if size else step) for x in self._demand])
        state, beside = (np.array(run.state.save(), float) for run in (self._run, self._neighbour))
        change = (beside - state)[self._moving] / step
        is_rounding = size and abs(change).max() < 1e-6
        self._tangent = change * (0 if is_rounding else size or 1 / RESCALE)
        return state
