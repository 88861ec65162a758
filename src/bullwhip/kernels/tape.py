"""A straight-line program run on many lanes at once.

An instruction is a row ``(operation, target, a, b, c)`` of register numbers, and a register is a
row of lanes. Dispatch is paid once per instruction and the lanes are vectorised, so one cached
kernel runs any formula at nearly the speed of code compiled for it.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arithmetic import add, div, mul, narrow, widen
from .jit import helper, kernel

Array = NDArray[Any]

LANES = 64  # a typical program's registers then fit the first-level cache

ADD, SUB, MUL, DIV, COPY, WHERE, MIN, MAX, ABS, LESS, EQUAL = range(11)
SQRT, POW, EXP, LOG, SIN, COS, TANH = range(11, 18)


@helper
def load(
    registers: Array, fixed: Array, rows: Array, varying: Array, first: int, lanes: int
) -> None:
    """Fill the argument registers for the points from ``first`` on."""
    like = registers[0, 0]
    if first == 0:
        for row in range(len(fixed)):
            for lane in range(lanes):
                registers[row, lane] = widen(like, fixed[row])
    for i in range(len(rows)):
        source, row = varying[i, first:], rows[i]
        for lane in range(lanes):
            registers[row, lane] = widen(like, source[lane])


@helper
def run(tape: Array, r: Array, lanes: int) -> None:
    """Execute ``tape`` on the registers ``r``."""
    for i in range(len(tape)):
        operation, to, a, b, c = tape[i, 0], tape[i, 1], tape[i, 2], tape[i, 3], tape[i, 4]
        if operation == ADD:
            for n in range(lanes):
                r[to, n] = add(r[a, n], r[b, n])
        elif operation == SUB:
            for n in range(lanes):
                r[to, n] = add(r[a, n], -r[b, n])
        elif operation == MUL:
            for n in range(lanes):
                r[to, n] = mul(r[a, n], r[b, n])
        elif operation == DIV:
            for n in range(lanes):
                r[to, n] = div(r[a, n], r[b, n])
        elif operation == COPY:
            for n in range(lanes):
                r[to, n] = r[a, n]
        elif operation <= EQUAL:
            for n in range(lanes):
                r[to, n] = _select(operation, r[a, n], r[b, n], r[c, n])
        else:
            for n in range(lanes):
                r[to, n] = widen(r[a, n], _function(operation, narrow(r[a, n]), narrow(r[b, n])))


@helper
def _select(operation: int, a: Any, b: Any, c: Any) -> Any:
    if operation == WHERE:
        return b if narrow(a) != 0 else c
    if operation == MIN:
        return b if narrow(b) < narrow(a) else a
    if operation == MAX:
        return b if narrow(b) > narrow(a) else a
    if operation == ABS:
        return -a if narrow(a) < 0 else a
    holds = narrow(a) < narrow(b) if operation == LESS else narrow(a) == narrow(b)
    return widen(a, 1.0 if holds else 0.0)


@helper
def _function(operation: int, a: float, b: float) -> float:
    """These stay in double precision: their rounding acts as a last-digit change of parameter."""
    if operation == SQRT:
        return np.sqrt(a)
    if operation == POW:
        return np.power(a, b)
    if operation == EXP:
        return np.exp(a)
    if operation == LOG:
        return np.log(a)
    if operation == SIN:
        return np.sin(a)
    return np.cos(a) if operation == COS else np.tanh(a)


@kernel
def evaluate(
    tape: Array,
    outputs: Array,
    registers: Array,
    fixed: Array,
    rows: Array,
    varying: Array,
    result: Array,
) -> None:
    """Fill ``result[point, output]``, in the precision of ``registers``."""
    for first in range(0, len(result), LANES):
        lanes = min(LANES, len(result) - first)
        load(registers, fixed, rows, varying, first, lanes)
        run(tape, registers, lanes)
        for lane in range(lanes):
            for i in range(len(outputs)):
                result[first + lane, i] = registers[outputs[i], lane]
