"""A tape stepped through time, on many lanes at once."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

from .arithmetic import get, lanes_in_use, put
from .jit import kernel
from .tape import load, run

Array = NDArray[Any]


@kernel
def recur(
    tapes: tuple[Array, Array, Array],
    wiring: tuple[Array, Array, Array, Array],
    registers: Array,
    cells: Array,
    fixed: Array,
    rows: Array,
    varying: Array,
    series: Array,
    sources: Array,
    window: tuple[int, int],
    resume: bool,
    state: Array,
    moments: Array,
    history: Array,
) -> None:
    """Step every lane through the columns of ``series``.

    ``tapes`` run once, every step, and (copies only) to move on. ``wiring`` lists the input,
    state, recorded and tracked registers. Input ``i`` of a lane is the row
    ``series[sources[i, lane]]``. Recorded values go to ``history[lane, output, step]``.
    ``moments[:, lane]`` gathers the means, then the sums of squared deviations, of the tracked
    ones, over the steps in ``window``. With ``resume``, both it and ``state`` carry on from the
    last call, and the window may then start before step 0. The registers end with room for the
    moments, and one spare.
    """
    setup, step, advance = tapes
    inputs, states, recorded, tracked = wiring
    count = len(tracked)
    means = len(registers) - 1 - 2 * count
    for first in range(0, state.shape[1], cells.shape[2]):
        lanes = lanes_in_use(registers, load(cells, fixed, rows, varying, first))
        run(setup, registers, cells, lanes)
        for n in range(lanes):
            for i in range(len(states) if resume else 0):
                cells[states[i], 0, n] = state[i, first + n]
            for i in range(2 * count):
                cells[means + i, 0, n] = moments[i, first + n]
        source, record = sources[:, first:], history[first:]
        for t in range(series.shape[1]):
            for i in range(len(inputs)):
                row = inputs[i]
                for n in range(lanes):
                    cells[row, 0, n] = series[source[i, n], t]
            run(step, registers, cells, lanes)
            for i in range(len(recorded)):
                row = recorded[i]
                for n in range(lanes):
                    record[n, i, t] = cells[row, 0, n]
            if window[0] <= t < window[1]:
                weight = 1.0 / (t - window[0] + 1)
                for i in range(count):  # Welford's update
                    mean, squares = get(registers, means + i), get(registers, means + count + i)
                    change = get(registers, tracked[i]) - mean
                    put(registers, means + i, mean + weight * change)
                    put(registers, means + count + i, squares + (1.0 - weight) * change * change)
            for i in range(len(advance)):
                put(registers, advance[i, 1], get(registers, advance[i, 2]))
        for n in range(lanes):
            for i in range(len(states)):
                state[i, first + n] = cells[states[i], 0, n]
            for i in range(2 * count):
                moments[i, first + n] = cells[means + i, 0, n]
