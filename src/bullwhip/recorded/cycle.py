"""A linear loop with review periods, lifted: its run's own step, taken through one whole cycle."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arithmetic.symbols import Trace, Value
from ..blocks.methods import State, numbered
from ..model.node import Markets, Node
from ..model.run import Run
from ..model.scenario import Scenario, reviewed
from ..model.steady_cycle import common_cycle
from ..recording.arguments import Arguments, Array
from ..recording.equations import Equations
from ..recording.linearisation import linearise
from ..recording.recurrence import Recurrence, Tally
from .equilibrium import RecordedEquilibrium
from .evaluation import OnSymbols
from .nodes import time_invariant

BATCH = 2**21  # values in the states and histories of the runs that are made at once


class Lifted(NamedTuple):
    """A cycle as one step, with points first. States are rows, and e is standard normal::

        next x = x @ transition + drive + e @ shocks
        y      = x @ gains + means + (a part of e whose variance is direct)

    y has each output in each period of the cycle. States that no input reaches are left out.
    """

    transition: Array
    drive: Array
    shocks: Array
    gains: Array
    means: Array
    direct: Array

    def take(self, where: Array) -> Lifted:
        return Lifted(*(part[where] for part in self))


class RecordedCycle:
    """Finds the `Lifted` loop by running it from unit states and from unit shocks."""

    def __init__(
        self,
        trace: Trace,
        nodes: Sequence[Node],
        scenario: Scenario,
        levels: Markets,
        outputs: Sequence[str],
    ) -> None:
        """The scenario draws its markets. Its limits other than review periods are left out."""
        scenario = scenario.steady(with_debts=False)._replace(drawn=scenario.drawn)
        nodes, evaluation = [time_invariant(trace, node) for node in nodes], OnSymbols(trace)
        points = RecordedEquilibrium(evaluation).points(nodes, levels, scenario.settings)
        run = Run(nodes, scenario, levels, points, evaluation)
        for own in run.stock_points:
            if own.cycle:  # in the long run, period 0 ends a whole cycle like any other review
                own.cycle.count(1, 0.0, 0.0)
        first = run.state.save()
        counters = {i for own in run.stock_points for x in own.counters for i in run.state.span(x)}

        def step(state: State, *inputs: Value) -> tuple[State, dict[str, Value]]:
            run.state.load(state)
            run.step(inputs)
            return run.state.save(), {label: run.reader(label)() for label in outputs}

        names = numbered("x", len(first))
        affine = Equations.record(trace, step, names, run.inputs)

        def linear(state: State, unit: Value, *shocks: Value) -> tuple[State, dict[str, Value]]:
            """Step the departures from the first state. The constants are times ``unit``."""
            at = [x + state[i] if i in counters else x for i, x in enumerate(first)]
            moves = [0 if i in counters else x for i, x in enumerate(state)]
            values, changes = linearise(affine, [*at, *[0] * len(shocks)], [*moves, *shocks])
            gaps = [x - x0 for x, x0 in zip(values, [*first, *[0] * len(outputs)], strict=True)]
            results = [x if i in counters else changes[i] + unit * x for i, x in enumerate(gaps)]
            return results[: len(first)], dict(zip(outputs, results[len(first) :], strict=True))

        equations = Equations.record(trace, linear, names, ["unit", *run.inputs])
        self._recurrence = Recurrence(equations, [0] * len(first), outputs, [])
        self.length = common_cycle(reviewed(nodes, scenario.settings))
        self._order, self._noises = len(first), len(run.inputs)
        self._width = self._order + len(outputs) * self.length
        # The rows of the inputs: zero, one, and a pulse in each period.
        self._series = np.vstack([np.outer([0, 1], np.ones(self.length)), np.eye(self.length)])

    @property
    def most_points(self) -> int:
        """How many points to lift at once."""
        return max(BATCH // (self._width * (self._order + self._noises * self.length)), 1)

    def lifted(self, at: Arguments) -> Lifted:
        # Counted from where one cycle leads, the slots that a cycle empties are never reached.
        only_unit = np.eye(1 + self._noises, 1, dtype=int)
        origin = self._run(at, np.zeros((self._order, 1, 1)), only_unit)[0]
        after, means = self._run(at, origin.transpose(2, 0, 1), only_unit)
        drive, (shocks, direct) = after - origin, self._from_shocks(at)

        rows, gains, kept = [drive[:, :0]], [means[:, :0]], list[int]()
        is_reached = _is_moved(drive) | _is_moved(shocks)
        while new := sorted({*is_reached.nonzero()[0].tolist()} - {*kept}):
            states = np.eye(self._order)[:, None, new]
            final, outputs = self._run(at, states, np.zeros((1 + self._noises, len(new)), int))
            rows.append(final)
            gains.append(outputs)
            kept += new
            is_reached |= _is_moved(final)
        transition, drive, shocks = (x[..., kept] for x in (np.hstack(rows), drive, shocks))
        return Lifted(transition, drive, shocks, np.hstack(gains), means[:, 0], direct)

    def _from_shocks(self, at: Arguments) -> tuple[Array, Array]:
        """Return a factor of the covariance that a cycle's shocks leave, and their direct part."""
        count, most = self._noises * self.length, max(BATCH // (self._width * at.points), 1)
        factor, direct = np.empty((at.points, 0, self._order)), np.zeros(1)
        for pulses in np.array_split(np.arange(count), -(-count // most)):
            sources = np.zeros((1 + self._noises, len(pulses)), int)
            sources[1 + pulses // self.length, np.arange(len(pulses))] = 2 + pulses % self.length
            final, outputs = self._run(at, np.zeros((self._order, 1, 1)), sources)
            factor, direct = np.hstack([factor, final]), direct + squares(outputs)
            if factor.shape[1] > 4 * self._order:
                factor = compressed(factor)
        return factor, direct

    def _run(self, at: Arguments, states: Array, sources: Array) -> tuple[Array, Array]:
        """Run a cycle from ``states[state, point, case]``, on the rows ``sources[input, case]``.

        Return the last states and the outputs, each as ``[point, case, value]``.
        """
        shape = at.points, sources.shape[1]
        lanes = at._replace(source=at.varying.repeat(shape[1], axis=1))
        tally = Tally.of([], lanes.points)
        tally.state, tally.has_state = np.empty((self._order, lanes.points)), True
        tally.state.reshape(-1, *shape)[:] = states
        history = self._recurrence.run(lanes, self._series, np.tile(sources, at.points), tally)
        return tally.state.reshape(-1, *shape).transpose(1, 2, 0), history.reshape(*shape, -1)


def compressed(factor: Array) -> Array:
    """Return a factor of the same covariance, with no more rows than columns."""
    return np.asarray(np.linalg.qr(factor, "r"))


def squares(rows: Array) -> Array:
    """Return the sums of squares down the columns of ``[point, row, column]``."""
    return np.einsum("prc,prc->pc", rows, rows)


def _is_moved(states: Array) -> Array:
    return np.asarray(states.any(axis=(0, 1)))
