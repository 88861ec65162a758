"""A tape stepped through time, on many lanes at once."""

from __future__ import annotations

import numpy as np

from ..arithmetic.operations import BACKSHIFT
from ..compiler.ir_values import Number, Value, select, with_lane
from ..compiler.jit import Kernel
from ..compiler.memory import Array, widen, width
from ..compiler.signatures import Cube, Matrix, Registers, Vector
from ..compiler.syntax import helper, inlined
from .tape import Places, Tape, deposit, execute, fetch_like, load_fixed, run, scatter

# A step may also read a line of registers, from b to c: the sum of its first a, or item a.
LINE_SUM, LINE_ITEM = BACKSHIFT + 1, BACKSHIFT + 2


@Kernel
def recur(
    code: tuple[
        Tape,
        Vector[np.int64],
        Vector[np.float64],
        Tape,
        Tape,
        Places,
        Places,
        Places,
        Places,
        Places,
    ],
    rows: Vector[np.int64],
    r: Registers,
    fixed: Matrix[np.float64],
    varying: Matrix[np.float64],
    offset: int,
    series: Matrix[np.float64],
    sources: Matrix[np.uint32],
    start: int,
    stop: int,
    resume: int,
    state: Matrix[np.float64],
    moments: Matrix[np.float64],
    history: Cube[np.float64],
) -> None:
    """Step every lane through the columns of ``series``.

    One tape runs once, one every step, and one of copies moves on. Input ``i`` of a lane is the
    row ``series[sources[i, lane]]``. Recorded values go to ``history[lane, output, step]``.
    ``moments[:, lane]`` gathers the means, then the sums of squared deviations, of the tracked
    ones, over the steps from ``start`` to ``stop``. With ``resume``, both it and ``state`` carry on
    from the last call, and ``start`` may then be before step 0.
    """
    setup, arguments, constants, step, advance, inputs, states, recorded, tracked, sums = code
    for line in fixed:
        load_fixed(arguments, constants, r, line)
        end = offset + varying.shape[1]
        for first in range(offset, end, width(r)):
            last = min(first + width(r), end)
            _restore(rows, r, varying[:, first - offset : last - offset])
            run(setup, r)
            if resume:
                _restore(states, r, state[:, first:last])
            _restore(sums, r, moments[:, first:last])
            is_shared = _is_shared(sources[:, first:last])
            for t in range(series.shape[1]):
                _feed(inputs, r, series[:, t], sources[:, first:last], is_shared)
                _step(step, r)
                _record(recorded, r, history[first:last, :, t])
                if start <= t < stop:
                    _track(tracked, sums, r, 1.0 / (t - start + 1))
                _copy(advance, r)
            _save(states, r, state[:, first:last])
            _save(sums, r, moments[:, first:last])
        offset += varying.shape[1]


@inlined
def _step(tape: Array, r: Array) -> None:
    for i in range(len(tape)):
        row = tape[i]
        if row[0] < LINE_SUM:
            execute(row, r)
            continue
        periods, value, k = r[row[2]], r[row[3]], 0.0
        if row[0] == LINE_SUM:
            value = select(periods > 0.0, value, 0.0)
            for register in range(row[3] + 1, row[4] + 1):
                k += 1.0
                value = select(periods > k, value + r[register], value)
        else:
            for register in range(row[3] + 1, row[4] + 1):
                k += 1.0
                value = select(periods == k, r[register], value)
        r[row[1]] = value


@helper
def _is_shared(sources: Array) -> bool:
    """Tell whether every lane reads the same rows."""
    for i in range(len(sources)):
        for n in range(sources.shape[1]):
            if sources[i, n] != sources[i, 0]:
                return False
    return True


@inlined
def _feed(inputs: Array, r: Array, column: Array, sources: Array, is_shared: bool) -> None:
    for i in range(len(inputs)):
        r[inputs[i]] = _gathered(column, sources[i], widen(r, 0.0), is_shared)


@inlined
def _gathered(column: Array, rows: Array, value: Value, is_shared: bool) -> Number:
    if is_shared:
        value = column[rows[0]]
        return value
    return _each_lane(column, rows, value)


def _each_lane(column: Array, rows: Array, value: Value) -> Value:
    last = rows.shape[0] - 1
    for n in range(value.width):
        value = with_lane(value, n, column[rows[select(last < n, last, n)]])
    return value


@inlined
def _record(recorded: Array, r: Array, history: Array) -> None:
    for i in range(len(recorded)):
        scatter(history[:, i], r[recorded[i]])


@inlined
def _track(tracked: Array, sums: Array, r: Array, weight: float) -> None:
    for i in range(len(tracked)):  # Welford's update
        mean, squares = sums[i], sums[len(tracked) + i]
        change = r[tracked[i]] - r[mean]
        r[mean] = r[mean] + weight * change
        r[squares] = r[squares] + (1.0 - weight) * change * change


@inlined
def _copy(copies: Array, r: Array) -> None:
    for i in range(len(copies)):
        r[copies[i, 1]] = r[copies[i, 2]]


@inlined
def _restore(registers: Array, r: Array, table: Array) -> None:
    for i in range(len(registers)):
        r[registers[i]] = _read(table, i, widen(r, 0.0))


@inlined
def _save(registers: Array, r: Array, table: Array) -> None:
    for i in range(len(registers)):
        _write(table, i, r[registers[i]])


@helper  # outside the loop over time, a call costs nothing, and compiles far sooner
def _read(table: Array, row: int, like: Value) -> Value:
    return fetch_like(table[row], 0, like)


@helper
def _write(table: Array, row: int, value: Number) -> None:
    deposit(table[row], 0, value)
