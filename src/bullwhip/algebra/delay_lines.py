"""Delays of any length in a run through time, where a delay's symbol acts on the signal beside it.

Each such product becomes steps on a line of the signal's past values, which start at zero. The
line is as long as the longest delay at hand, and a point with a shorter one adds exact zeros.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels import tape as op
from .arguments import Array
from .delays import Spans, backshift, moving_sum
from .equations import Equations
from .program import Assembler, instructions
from .symbols import Expression, ancestry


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
    symbols = {
        symbol(periods).serial: (periods, symbol is moving_sum)
        for periods in list(equations.trace.delays.values())
        for symbol in (moving_sum, backshift)
    }
    found = [
        Tap(node, signal, 0, *symbols[gain.serial])
        for node in (ancestry(results) if symbols else ())
        if node.operation == op.MUL and node.is_signal
        for gain, signal in (node.operands, node.operands[::-1])
        if gain.serial in symbols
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
    """Some taps, by register. The assembler must have kept their values and signals, 0 and 1."""

    def __init__(
        self, taps: Sequence[Tap], assembler: Assembler, digits: Sequence[Expression]
    ) -> None:
        place = assembler.register.__getitem__
        self._taps = [(place(x.value), place(x.signal), x.lag, x.is_sum) for x in taps]
        self.lengths = [place(tap.periods) for tap in taps]  # as the arguments' numbers
        self._digits = [*map(place, digits)]

    def added_to(self, tapes: Tapes, spans: Spans) -> Tapes:
        """Return the tapes for delays whose lengths lie in some ranges."""
        if not spans:
            return tapes
        setup, step, size = [], tapes.step.tolist(), tapes.size + 1
        (zero, one), count = self._digits, tapes.size
        lines: dict[int, list[int]] = {}
        for (target, signal, lag, is_sum), periods, (low, high) in zip(
            self._taps, self.lengths, spans, strict=True
        ):
            line = lines.setdefault(signal, [signal])
            line += range(size, size := size + max(lag + high + 1 - is_sum - len(line), 0))
            past, is_longer = line[lag:], range(size - low, (size := size + high - low))
            setup.append((op.COPY, count, zero, 0, 0))
            for k in range(high if low < high else 0):
                setup += [(op.LESS, is_longer[k], count, periods, 0)] * (k >= low)
                setup.append((op.ADD, count, count, one, 0))
            if is_sum:
                own = [(op.COPY, target, past[0] if low else zero, 0, 0)]
                own += [(op.ADD, target, target, past[k], 0) for k in range(1, low)]
                own += [
                    (op.PLUS_PRODUCT, target, is_longer[k], past[k], target)
                    for k in range(low, high)
                ]
            else:
                own = [(op.COPY, target, past[low], 0, 0)]
                own += [
                    (op.WHERE, target, is_longer[k], past[k + 1], target) for k in range(low, high)
                ]
            last = max(i for i, row in enumerate(step) if row[1] == target)
            step[last : last + 1] = own
        held = [register for line in lines.values() for register in line[1:]]
        setup += [(op.COPY, register, zero, 0, 0) for register in held]
        shifts = [
            (op.COPY, x[k], x[k - 1], 0, 0)
            for x in lines.values()
            for k in range(len(x) - 1, 0, -1)
        ]
        return Tapes(
            np.vstack([tapes.setup, instructions(setup)]),
            instructions(step),
            np.vstack([instructions(shifts), tapes.advance]),
            np.array([*tapes.states, *held], np.uint32),
            size,
        )
