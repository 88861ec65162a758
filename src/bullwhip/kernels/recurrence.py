"""A tape stepped through time, on many lanes at once."""

from __future__ import annotations

from ..compiler.jit import Kernel
from ..compiler.memory import Array, widen, width
from ..compiler.syntax import inlined
from ..compiler.values import Number, select, with_lane
from .tape import deposit, load, load_fixed, run, scatter


@Kernel
def recur(
    code: Array,
    rows: Array,
    r: Array,
    fixed: Array,
    varying: Array,
    offset: int,
    series: Array,
    sources: Array,
    start: int,
    stop: int,
    resume: int,
    state: Array,
    moments: Array,
    history: Array,
) -> None:
    """Step every lane through the columns of ``series``.

    One tape runs once, one every step, and one of copies moves on. Input ``i`` of a lane is the
    row ``series[sources[i, lane]]``. Recorded values go to ``history[lane, output, step]``.
    ``moments[:, lane]`` gathers the means, then the sums of squared deviations, of the tracked
    ones, over the steps from ``start`` to ``stop``. With ``resume``, both it and ``state`` carry on
    from the last call, and ``start`` may then be before step 0.
    """
    setup, arguments, constants, step, advance, inputs, states, recorded, tracked, sums = code
    load_fixed(arguments, constants, r, fixed)
    end = offset + varying.shape[1]
    for first in range(offset, end, width(r)):
        lanes = min(width(r), end - first)
        load(rows, r, varying, first - offset)
        run(setup, r)
        if resume:
            load(states, r, state[:, :end], first)
        load(sums, r, moments[:, :end], first)
        for t in range(series.shape[1]):
            _feed(inputs, r, series[:, t], sources[:, first : first + lanes])
            run(step, r)
            _record(recorded, r, history[first : first + lanes, :, t])
            if start <= t < stop:
                _track(tracked, sums, r, 1.0 / (t - start + 1))
            _copy(advance, r)
        _save(states, r, state[:, :end], first)
        _save(sums, r, moments[:, :end], first)


@inlined
def _feed(inputs: Array, r: Array, column: Array, sources: Array) -> None:
    for i in range(len(inputs)):
        r[inputs[i]] = _gathered(column, sources[i], widen(r, 0.0))


@inlined
def _gathered(column: Array, rows: Array, value: Number) -> Number:
    if len(column) == 1:
        value = column[0]
        return value
    return _each_lane(column, rows, value)


def _each_lane(column: Array, rows: Array, value: Number) -> Number:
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
def _save(registers: Array, r: Array, table: Array, first: int) -> None:
    for i in range(len(registers)):
        deposit(table[i], first, r[registers[i]])
