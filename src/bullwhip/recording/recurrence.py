"""Equations compiled to be stepped through time."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arithmetic.operations import COPY
from ..arithmetic.symbols import Value
from ..kernels.stepping import recur
from .arguments import Arguments, Array
from .delay_lines import DelayLines, Tapes, operations, taps_in
from .delays import Spans, spans_of
from .equations import Equations
from .lookups import Lookups
from .program import LANES, MOST_UNROLLED, ONE, Assembler, Code, Program, instructions
from .splicing import renumbered


@dataclass(eq=False)
class Tally:
    """Where a batch of runs has got to: their states, and the tracked outputs' moments."""

    names: Sequence[str]
    state: Array
    moments: Array
    window: tuple[int, int]
    has_state: bool = False
    elapsed: int = 0
    halfway: Array | None = None  # the moments at the middle of the window
    arguments: Arguments | None = None  # any that were worked out before the first period

    @classmethod
    def of(cls, names: Sequence[str], lanes: int, window: tuple[int, int] = (0, 0)) -> Tally:
        """Return the tally of runs not yet begun, which counts the periods in ``window``."""
        return cls(names, np.empty((0, lanes)), np.zeros((2, len(names), lanes)), window)


class Recurrence:
    """Keeps the history of the ``recorded`` outputs, and only the moments of the ``tracked``.

    A state that neither needs is not stepped, unless its position is among the ``watched``.
    """

    def __init__(
        self,
        equations: Equations,
        initial: Sequence[Value],
        recorded: Sequence[str],
        tracked: Sequence[str],
        watched: Sequence[int] = (),
    ) -> None:
        self.inputs, self.recorded, self.tracked = list(equations.inputs), recorded, tracked
        starts = [equations.trace.lift(value) for value in initial]
        inputs, states = list(equations.inputs.values()), equations.states
        shown = [[equations.outputs[name] for name in names] for names in (recorded, tracked)]
        needed = equations.behind([*shown[0], *shown[1], *(states[i] for i in watched)])
        updates = [u if x in needed else x for x, u in zip(states, equations.updates, strict=True)]
        taps = taps_in(equations, results := [*starts, *updates, *shown[0], *shown[1]])
        zero = equations.trace.lift(0)
        results += [x for tap in taps for x in (zero, tap.value, tap.signal)]
        assembler = Assembler(equations.trace.parameters, results)
        assembler.register.update({signal: assembler.reserve() for signal in [*inputs, *states]})
        steady = [node for node in assembler.nodes if not node.is_signal]
        setup = assembler.assemble(steady, keep=steady)
        step = assembler.assemble(node for node in assembler.nodes if node.is_signal)
        places, spare = assembler.locate(states), assembler.reserve()
        sums = np.array([assembler.reserve() for _ in range(2 * len(tracked))], np.uint32)
        self._tapes = Tapes(
            np.vstack([setup, _copies(places, assembler.locate(starts), spare)]),
            step,
            _copies(places, assembler.locate(updates), spare),
            places,
            assembler.size,
        )
        self._given = assembler.arguments, assembler.constants, assembler.locate(inputs)
        self._found = *map(assembler.locate, shown), sums
        self._lines = DelayLines(taps, assembler, zero)
        self._lookups = Lookups(equations.trace, results)
        self._wholes = self._lines.lengths + self._lookups.places
        self._code = functools.lru_cache(64)(self._assembled)

    def _assembled(self, spans: Spans) -> tuple[Code, int]:
        """Return the code for delays in some ranges, and its number of states."""
        count = len(self._lines.lengths)
        setup, step, advance, states, size = self._lines.added_to(self._tapes, spans[:count])
        *numbers, inputs = self._given
        registers = [inputs, states, *self._found]
        if self._lookups:  # they run first, and every register moves to make room
            whole = Program(setup, numbers[0], numbers[1], np.arange(size), size)
            splice, outputs = self._lookups.before(whole, spans[count:])
            setup, *numbers, places = (whole := splice.program(outputs)).arrays
            step, advance, size = renumbered(step, places), renumbered(advance, places), whole.size
            registers = [places[x] for x in registers]
        arrays, (recorded, _, sums) = (setup, *numbers, step, advance, *registers), self._found
        length = (
            len(setup)
            + operations(step)
            + 8 * (len(inputs) + len(states) + len(recorded) + len(sums))
        )
        work = operations(step) + 3 * len(sums) + 8 * len(recorded)
        patience = 8 if length <= MOST_UNROLLED else np.inf
        return Code(recur, arrays, size, work, patience), len(states)

    def orders(self, at: Arguments) -> Array:
        """Return each point's number of states, or a little more."""
        rows, total = at.rows.tolist(), np.full(at.points, float(len(self._tapes.states)))
        for i in set(self._lines.lengths):
            total += at.varying[rows.index(i)] if i in rows else at.fixed[i]
        return total

    def run(
        self,
        arguments: Arguments,
        series: Array,
        sources: Array,
        tally: Tally,
        history: Array | None = None,
    ) -> Array:
        """Carry ``tally`` through ``series``, of which ``sources[input, lane]`` picks the rows.

        Returns ``history[lane, recorded output, period]``.
        """
        if history is None:
            history = np.empty((arguments.points, len(self.recorded), series.shape[1]))
        code, order = self._code(spans_of(arguments, self._wholes))
        if not tally.has_state:
            tally.state = np.empty((order, arguments.points))
        code(
            LANES if arguments.points > 2 else ONE,
            series.shape[1],
            arguments,
            np.ascontiguousarray(series, float),
            np.ascontiguousarray(sources, np.uint32),
            tally.window[0] - tally.elapsed,
            tally.window[1] - tally.elapsed,
            int(tally.has_state),
            tally.state,
            tally.moments.reshape(-1, arguments.points),
            history,
        )
        tally.has_state = True
        tally.elapsed += series.shape[1]
        return history

    def respond(self, arguments: Arguments, rows: Array, state: Array | None = None) -> Array:
        """Feed each row to the one input, at the first point. Return ``[row, output, period]``."""
        tally, lanes = Tally.of(self.tracked, len(rows)), np.arange(len(rows))
        if state is not None:
            tally.state, tally.has_state = np.array(state, float, order="C"), True
        return self.run(arguments.take(0 * lanes), rows, lanes[None], tally)


def _copies(targets: Array, sources: Array, spare: int) -> Array:
    """Return copies ordered to act as if made at once. ``spare`` breaks any cycle."""
    pending = {t: s for t, s in zip(targets.tolist(), sources.tolist(), strict=True) if t != s}
    readers = Counter(pending.values())
    ready = [target for target in pending if not readers[target]]
    moves = []
    while pending:
        if not ready:
            target, saved = next(iter(pending.items()))
            moves.append((spare, saved))
            pending[target] = spare
            ready.append(saved)
        target = ready.pop()
        source = pending.pop(target)
        moves.append((target, source))
        readers[source] -= 1
        if source in pending and not readers[source]:
            ready.append(source)
    return instructions([(COPY, target, source, 0, 0) for target, source in moves])
