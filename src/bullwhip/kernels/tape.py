"""A straight-line program, run on many lanes at once.

An instruction is a row ``(operation, target, a, b, c)`` of register numbers. One source serves
twice. Compiled once, it interprets any tape, and the lanes share the cost of that. Specialised to
one tape, it is that formula's own machine code. Both round alike.

A program's ``code`` starts with its tape, the registers of its arguments, and its constants. Its
kernel is given lines of points: each line's ``fixed`` arguments, and those ``varying`` along every
line. It touches only the results from an ``offset`` on, so that threads can share one call.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arithmetic.operations import (
    ABS,
    ADD,
    AT_MOST,
    COPY,
    COS,
    DIV,
    EQUAL,
    EXP,
    FLOOR,
    LESS,
    LOG,
    MAX,
    MIN,
    MINUS_PRODUCT,
    MOVING_SUM,
    MUL,
    PLUS_DIFFERENCE,
    PLUS_PRODUCT,
    PLUS_SUM,
    POW,
    REMAINDER,
    ROUND,
    SIN,
    SQRT,
    SUB,
    TIMES_LESS,
    WHERE,
)
from ..compiler.ir_values import REAL, Number, Value, cast, lane, with_lane
from ..compiler.jit import Kernel
from ..compiler.memory import Array, widen, width
from ..compiler.numbers import Pair, either, narrow
from ..compiler.signatures import Cube, Matrix, Registers, Vector
from ..compiler.syntax import helper, inlined

Tape = Matrix[np.uint32]
Places = Vector[np.uint32]  # the numbers of some registers


def fetch(row: Array, first: int, r: Array) -> Value:
    """Return the lanes from ``row[first]`` on. Past the row's end they repeat the first."""
    if width(r) == 1:
        return row[first]
    return fetch_like(row, first, cast(0.0, REAL, width(r)))


@inlined
def fetch_like(row: Array, first: int, value: Value) -> Value:
    """`fetch` as many lanes as a value has."""
    if first + value.width <= len(row):
        return row.read(first, value.width)
    return _fetch_few(row[first:], value)


@helper
def _fetch_few(row: Array, value: Value) -> Value:
    value = row[0]
    for n in range(1, len(row)):
        value = with_lane(value, n, row[n])
    return value


def deposit(row: Array, first: int, value: Number) -> None:
    """Write lanes from ``row[first]`` on, as far as the row goes."""
    if not isinstance(value, Value) or value.width == 1:
        row[first] = value
    else:
        _deposit(row, first, value)


@inlined
def _deposit(row: Array, first: int, value: Value) -> None:
    if first + value.width <= len(row):
        row.write(first, value)
    else:
        scatter(row[first:], value)


@helper
def scatter(row: Array, value: Value) -> None:
    """Write the first lanes to a row of any stride."""
    for n in range(len(row)):
        row[n] = lane(value, n)


@inlined
def load_fixed(arguments: Array, constants: Array, r: Array, fixed: Array) -> None:
    """Fill the registers that hold the same in every lane: the arguments, then the constants."""
    for i in range(len(arguments)):
        r[i] = widen(r, fixed[i])
    for i in range(len(constants)):
        r[len(arguments) + i] = widen(r, constants[i])


@inlined
def load(registers: Array, r: Array, table: Array, first: int) -> None:
    """Fill some registers from the rows of a table, for the points from ``first`` on."""
    for i in range(len(registers)):
        r[registers[i]] = widen(r, fetch(table[i], first, r))


@inlined
def run(tape: Array, r: Array) -> None:
    """Execute ``tape`` on the registers ``r``."""
    for i in range(len(tape)):
        execute(tape[i], r)


@inlined
def execute(row: Array, r: Array) -> None:
    operation, a, b = row[0], r[row[2]], r[row[3]]
    if operation == ADD:
        value = a + b
    elif operation == SUB:
        value = a - b
    elif operation == MUL:
        value = a * b
    elif operation == DIV:
        value = a / b
    elif operation == PLUS_PRODUCT:  # rounded twice, so that fusing never changes a result
        value = r[row[4]] + a * b
    elif operation == MINUS_PRODUCT:
        value = r[row[4]] - a * b
    elif operation == PLUS_SUM:
        value = r[row[4]] + (a + b)
    elif operation == PLUS_DIFFERENCE:
        value = r[row[4]] + (a - b)
    elif operation == TIMES_LESS:
        value = r[row[4]] * widen(r, narrow(a) < narrow(b))
    elif operation == COPY:
        value = a
    elif operation == WHERE:
        value = either(b, narrow(a), r[row[4]])
    elif operation == MIN:  # as in NumPy, a NaN on either side is kept
        value = either(b, (narrow(b) < narrow(a)) | (narrow(b) != narrow(b)), a)
    elif operation == MAX:
        value = either(b, (narrow(a) < narrow(b)) | (narrow(b) != narrow(b)), a)
    elif operation == ABS:
        value = either(-a, narrow(a) < 0.0, a)
    elif operation == LESS:
        value = widen(r, narrow(a) < narrow(b))
    elif operation == EQUAL:
        value = widen(r, narrow(a) == narrow(b))
    elif operation == AT_MOST:
        value = widen(r, narrow(a) <= narrow(b))
    else:
        value = widen(r, _function(operation, narrow(a), narrow(b)))
    r[row[1]] = value


@helper
def _function(operation: int, a: Any, b: Any) -> Number:
    """These stay in double precision: their rounding acts as a last-digit change of parameter."""
    if operation >= MOVING_SUM:
        return 0.0 * a
    if operation == SQRT:
        return np.sqrt(a)
    if operation == POW:
        return np.power(a, b)
    if operation == EXP:
        return np.exp(a)
    if operation == LOG:
        return np.log(a)
    if operation == FLOOR:
        return np.floor(a)
    if operation == ROUND:
        return np.rint(a)
    if operation == REMAINDER:
        return np.remainder(a, b)
    if operation == SIN:
        return np.sin(a)
    return np.cos(a) if operation == COS else np.tanh(a)


@Kernel
def evaluate(
    code: tuple[Tape, Vector[np.int64], Vector[np.float64], Places],
    rows: Vector[np.int64],
    r: Registers,
    fixed: Matrix[np.float64],
    varying: Matrix[np.float64],
    offset: int,
    result: Cube[np.float64],
) -> None:
    """Fill in ``result[point, output, part]``. The arguments in ``rows`` are ``varying``."""
    tape, arguments, constants, outputs = code
    for line in fixed:
        load_fixed(arguments, constants, r, line)
        for first in range(0, varying.shape[1], width(r)):
            load(rows, r, varying, first)
            run(tape, r)
            for i in range(len(outputs)):
                value = r[outputs[i]]
                for n in range(min(width(r), varying.shape[1] - first)):
                    _store_parts(result[offset + first + n, i], value, n)
        offset += varying.shape[1]


def _store_parts(parts: Array, value: Value | Pair, n: int) -> None:
    """Write one lane: a double, or both parts of a double-double."""
    if isinstance(value, Pair):
        parts[0], parts[1] = lane(value.high, n), lane(value.low, n)
    else:
        parts[0] = lane(value, n)
