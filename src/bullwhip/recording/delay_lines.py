"""Delays of any length in a run through time, where a delay's symbol acts on the signal beside it.

Each such product becomes steps on a line of the signal's past values, which start at zero. The
line is as long as the longest delay at hand, and a point with a shorter one reads only its start.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arithmetic import operations as op
from ..arithmetic.symbols import Expression, ancestry
from ..kernels.stepping import LINE_ITEM, LINE_SUM
from .arguments import Array
from .delays import Spans
from .equations import Equations
from .program import Assembler, instructions


class Tap(NamedTuple):
    """A value that is ``signal``, ``lag`` periods ago, delayed or summed over some periods."""

    value: Expression
    signal: Expression
    lag: int
    periods: Expression
    is_sum: bool


class Tapes(NamedTuple):
    """A recurrence's instructions, the registers of its states, and the count of all registers."""

    setup: Array
    step: Array
    advance: Array
    states: Array
    size: int


def taps_in(equations: Equations, results: Sequence[Expression]) -> list[Tap]:
    """Return the products of a delay's symbol and a signal, behind some results."""
    found = [
        Tap(node, signal, 0, gain.operands[0], gain.operation == op.MOVING_SUM)
        for node in (ancestry(results) if equations.trace.delays else ())
        if node.operation == op.MUL and node.is_signal
        for gain, signal in (node.operands, node.operands[::-1])
        if gain.operation in (op.MOVING_SUM, op.BACKSHIFT)
    ]
    # A state that holds a delayed signal's last value shares its line.
    fed, updates = (
        {tap.signal for tap in found},
        zip(equations.states, equations.updates, strict=True),
    )
    earlier = {state: update for state, update in updates if update in fed}
    return [
        x._replace(signal=earlier[x.signal], lag=1) if x.signal in earlier else x for x in found
    ]


class DelayLines:
    """Some taps, by register. The assembler must have kept their values and signals, and zero."""

    def __init__(self, taps: Sequence[Tap], assembler: Assembler, zero: Expression) -> None:
        place = assembler.register.__getitem__
        self._taps = [(place(x.value), place(x.signal), x.lag, x.is_sum) for x in taps]
        self.lengths = [place(tap.periods) for tap in taps]  # as the arguments' numbers
        self._zero = place(zero) if taps else 0

    def added_to(self, tapes: Tapes, spans: Spans) -> Tapes:
        """Return the tapes for delays whose lengths lie in some ranges."""
        if not spans:
            return tapes
        sizes: dict[int, int] = {}
        for (_, signal, lag, is_sum), (_, high) in zip(self._taps, spans, strict=True):
            sizes[signal] = max(sizes.get(signal, 1), lag + high + 1 - is_sum)
        ends = [*itertools.accumulate(sizes.values(), initial=tapes.size)]
        lines = dict(zip(sizes, itertools.starmap(range, itertools.pairwise(ends)), strict=True))
        step, shifts = tapes.step.tolist(), []
        for (target, signal, lag, is_sum), periods, (low, high) in zip(
            self._taps, self.lengths, spans, strict=True
        ):
            line = lines[signal]
            past = [signal, *line[1:]][lag:]
            if low < high:
                read = LINE_SUM if is_sum else LINE_ITEM
                own = [(op.COPY, line[0], signal, 0, 0)] if not lag else []
                own.append((read, target, periods, line[lag], line[lag + high - is_sum]))
            elif is_sum:
                own = [(op.COPY, target, past[0] if low else self._zero, 0, 0)]
                own += [(op.ADD, target, target, x, 0) for x in past[1:low]]
            else:
                own = [(op.COPY, target, past[low], 0, 0)]
            last = max(i for i, row in enumerate(step) if row[1] == target)
            step[last : last + 1] = own
        for signal, line in lines.items():
            moves = zip(line[1:], [signal, *line[1:]], strict=False)
            shifts += [(op.COPY, later, earlier, 0, 0) for later, earlier in moves][::-1]
        held = [register for line in lines.values() for register in line[1:]]
        return Tapes(
            np.vstack([tapes.setup, instructions([(op.COPY, x, self._zero, 0, 0) for x in held])]),
            instructions(step),
            np.vstack([instructions(shifts), tapes.advance]),
            np.array([*tapes.states, *held], np.uint32),
            ends[-1],
        )


def operations(step: Array) -> int:
    """Return the length of a step once its lines are unrolled."""
    reads = step[step[:, 0] >= LINE_SUM]
    return len(step) + int((reads[:, 4] - reads[:, 3]).sum())
