"""Running a loop on floats, lane after lane, where a block cannot be recorded."""

from __future__ import annotations

import time
import weakref
from collections.abc import Callable, Mapping, Sequence
from operator import call

import numpy as np

from ...loops.float_run import DivergedError, OnFloats, settled_points
from ...loops.loop import Loop
from ...loops.markets import Demand, Disturbances, levels, means
from ...loops.node import Entry, methods
from ...loops.operating_point import OperatingPoint, operating_points
from ...loops.run import Run
from ...loops.setting import Setting
from ...parameters.family import Where
from ...parameters.paths import is_built_in
from ...recording.arguments import Arguments, Array
from ...recording.program import Program
from ...recording.recurrence import Tally
from ...recording.symbols import Trace, Value
from ...support.errors import NotRecordableError
from ...support.locks import RenewedAfterFork
from ...support.parallel import PATIENCE, track
from ...support.results import warn_the_caller
from ..model import Model
from .runner import CompiledRunner, Request, Runner

STRETCH = 512  # periods run at a time, between updates of the moments and of a progress bar

Work = Callable[[Runner, Arguments, Where], Mapping[str, Array]]

_one_at_a_time = RenewedAfterFork()  # a solver or a fitted model may not be safe on two threads
_seconds: weakref.WeakKeyDictionary[type, float] = weakref.WeakKeyDictionary()  # by block's class


def runner_for(model: Model, request: Request) -> Runner:
    """Return the runner of a model as it stands."""
    return (
        FloatRunner(model, request) if model.obstacles else model.compiled(CompiledRunner, request)
    )


def gather_runs(model: Model, work: Work, request: Request) -> dict[str, Array]:
    """Join ``work(runner, arguments, where)`` over a model's points, compiled if that can be."""

    def at_one_point(part: Model, where: Where) -> Mapping[str, Array]:
        return work(FloatRunner(part, request), part.arguments, where)

    return compiled_or_on_floats(
        model, lambda: model.gather(work, CompiledRunner, request), at_one_point
    )


def compiled_or_on_floats(
    model: Model,
    compiled: Callable[[], dict[str, Array]],
    at_one_point: Callable[[Model, Where], Mapping[str, Array]],
) -> dict[str, Array]:
    """Do some work on all points at once or, if a block cannot be recorded, point by point."""
    if not model.obstacles:
        try:
            return compiled()
        except NotRecordableError:  # some values of the parameters take a block off its own path
            pass
    return model.piecewise(at_one_point, ("",))


class FloatRunner(Runner):
    """Steps a `Run` for each lane. The lanes share the model's parameters, and differ in inputs."""

    def __init__(self, model: Model, request: Request, floats: OnFloats | None = None) -> None:
        assert model.setting is not None
        super().__init__(model.derived, model.demand, model.disturbances, model.setting, request)
        self._model, self._floats = model, floats or OnFloats()
        self._points: dict[tuple[float, ...], list[OperatingPoint]] = {}

    def begin(self, start: Sequence[float]) -> Run:
        """Return a run in equilibrium at each market's demand."""
        if (key := tuple(start)) not in self._points:
            self._points[key] = self._operating_points(start)
        markets = dict(zip(self.levels, start, strict=True))
        return Run(
            self._model.derived.graph, self.scenario, markets, self._points[key], self._floats
        )

    def _operating_points(self, start: Sequence[float]) -> list[OperatingPoint]:
        model, nodes = self._model, self._model.derived.graph
        program, cuts = model.compiled(_steady_signals, tuple(model.obstacles))
        own = model.at({}, 1).arguments

        def on_target(offsets: Sequence[float]) -> list[OperatingPoint]:
            values = program(own.extended(*start, *offsets))[0]
            return [OperatingPoint.from_flat(x.tolist()) for x in np.split(values, cuts)]

        policies = {i: methods(nodes[i]).policy for i, role in model.obstacles if role == "policy"}
        real = {
            i: policy
            for i, policy in policies.items()
            if self._floats.sees_real_units(policy) and "period" not in policy.inputs
        }
        return settled_points(nodes, on_target, real)

    def run(
        self,
        arguments: Arguments,
        series: Array,
        sources: Array,
        tally: Tally,
        history: Array | None = None,
    ) -> None:
        with _one_at_a_time.lock, np.errstate(all="ignore"):
            if not tally.has_state:
                tally.state = np.array([_Lane(self.begin(x)) for x in self._starts(arguments)])
            labels = list(dict.fromkeys([*self.recorded, *self.tracked]))
            tracked = [labels.index(label) for label in self.tracked]
            firsts = range(0, series.shape[1], STRETCH)
            stretches = [(lane, first) for lane in range(arguments.points) for first in firsts]
            for lane, first in track(stretches, len(stretches), "Running Python"):
                began = time.perf_counter()
                inputs = series[sources[:, lane], first : first + STRETCH]
                outputs = tally.state[lane].step_through(inputs, labels)
                if history is not None:
                    history[lane, :, first : first + STRETCH] = outputs[: len(self.recorded)]
                _add_moments(tally, lane, outputs[tracked], tally.elapsed + first)
                self._explain_if_slow(time.perf_counter() - began)
        tally.has_state = True
        tally.elapsed += series.shape[1]

    def _starts(self, arguments: Arguments) -> list[list[float]]:
        """Return each lane's steady demand at each market."""
        if self.is_random:
            return [[*map(float, self.levels.values())]] * arguments.points
        table = np.tile(arguments.fixed, (arguments.points, 1))
        table[:, arguments.rows] = arguments.varying.T
        return list(table[:, -len(self.levels) :].tolist())

    def culprit(self, tally: Tally) -> str | None:
        return next((lane.culprit for lane in tally.state if lane.culprit), None)

    def _explain_if_slow(self, seconds: float) -> None:
        """Say what kept each block from compiling, once it has cost a noticeable time."""
        nodes = self._model.derived.graph
        reasons = {type(getattr(nodes[i], x)): why for (i, x), why in self._model.obstacles.items()}
        for kind, reason in reasons.items():
            if is_built_in(kind):  # there is nothing for the user to change
                continue
            before = _seconds.get(kind, 0.0)
            _seconds[kind] = before + seconds
            if before <= PATIENCE < before + seconds:
                warn_the_caller(f"This loop runs as plain Python, which is slower. {reason}")


class _Lane:
    """One run. Once it has diverged, its outputs are NaN."""

    def __init__(self, run: Run) -> None:
        self._run, self._has_diverged = run, False
        self.culprit: str | None = None

    def step_through(self, inputs: Array, labels: Sequence[str]) -> Array:
        """Step through ``inputs[input, period]``, and return ``[output, period]``."""
        step, readers = self._run.step, [self._run.reader(label) for label in labels]
        values: list[Value] = []
        try:
            for period in () if self._has_diverged else inputs.T.tolist():
                step(period)
                values += map(call, readers)
        except DivergedError as error:
            self._has_diverged, self.culprit = True, error.culprit
        outputs = np.full(inputs.shape[1] * len(labels), np.nan)
        outputs[: len(values)] = values
        return outputs.reshape(-1, len(labels)).T


def _add_moments(tally: Tally, lane: int, outputs: Array, first: int) -> None:
    """Merge the periods from ``first`` on that lie in the window into a lane's moments."""
    start, stop = tally.window
    outputs, before = (
        outputs[:, max(start - first, 0) : max(stop - first, 0)],
        max(first - start, 0),
    )
    if count := outputs.shape[1]:
        mean, squares = tally.moments[:, :, lane]
        departures = outputs - outputs[:, :1]  # so that a flat signal has no variance at all
        change = outputs[:, 0] + departures.mean(axis=1) - mean
        mean += change * (count / (before + count))
        squares += count * departures.var(axis=1) + change**2 * before * count / (before + count)


def _steady_signals(
    trace: Trace,
    loop: Loop,
    demand: Demand,
    disturbances: Disturbances,
    setting: Setting,
    unrecorded: Sequence[Entry],
) -> tuple[Program, Array]:
    """Compile the operating points, from each market's demand and each stock's offset."""
    nodes = loop.graph
    start = {i: trace.parameter() for i in levels(nodes, demand)}
    targets = [stock + trace.parameter() for stock in setting.safety_stock]
    points = operating_points(trace, nodes, start, targets, means(nodes, disturbances), unrecorded)
    rows = [point.flat() for point in points]
    return Program.of(trace, [x for row in rows for x in row]), np.cumsum([*map(len, rows)])[:-1]
