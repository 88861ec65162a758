"""Running a loop on floats, lane after lane, where a block cannot be recorded."""

from __future__ import annotations

import time
import weakref
from collections.abc import Callable, Mapping, Sequence
from operator import call

import numpy as np

from ...arithmetic.symbols import Value
from ...model.evaluation import DivergedError
from ...model.operating_point import OperatingPoint
from ...model.run import CycleStart, Run
from ...model.steady_cycle import steady_cycle
from ...model.whole_run import begin_run
from ...parameters.family import Where
from ...parameters.paths import is_built_in
from ...recorded.floats import TriedEquilibrium, TriedOnFloats
from ...recording.arguments import Arguments, Array
from ...recording.recurrence import Tally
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

    def __init__(self, model: Model, request: Request, *, settles: bool = False) -> None:
        """``settles`` is as in `EquilibriumSolver`."""
        assert model.setting is not None
        super().__init__(model.derived, model.demand, model.disturbances, model.setting, request)
        self._model, self._solver = model, TriedEquilibrium(model.floats, settles=settles)
        self._points: dict[tuple[float, ...], tuple[list[OperatingPoint], CycleStart | None]] = {}

    def begin(self, start: Sequence[float], floats: TriedOnFloats | None = None) -> Run:
        """Return a run in equilibrium, or on its steady cycle, at each market's demand.

        Other ``floats`` make it a trial run, of their copies of the blocks.
        """
        markets, own = dict(zip(self.levels, start, strict=True)), self._model.floats
        if (key := tuple(start)) not in self._points:
            points = self._solver.points(own.copies, markets, self.scenario.settings)
            cycle = steady_cycle(own.copies, self.scenario, markets, points, self._solver, own)
            self._points[key] = points, cycle
        points, cycle = self._points[key]
        nodes = floats.copies if floats else self._model.derived.graph
        return begin_run(nodes, self.scenario, markets, points, floats or own, cycle)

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
                add_moments(tally, lane, outputs[tracked], tally.elapsed + first)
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


def add_moments(tally: Tally, lane: int, outputs: Array, first: int) -> None:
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
