"""A tape stepped through time, on many lanes at once."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel
from .tape import LANES, load, run

Array = NDArray[Any]


@kernel
def recur(
    tapes: tuple[Array, Array, Array],
    wiring: tuple[Array, Array, Array, Array],
    registers: Array,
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

    ``tapes`` run once, every step, and to move on to the next step. ``wiring`` lists the input,
    state, recorded and tracked registers. Input ``i`` of a lane is the row
    ``series[sources[i, lane]]``. Recorded values go to ``history[lane, output, step]``.
    ``moments[:, output, lane]`` gathers the mean and the sum of squared deviations of the tracked
    ones, over the steps in ``window``. With ``resume``, both it and ``state`` carry on from the
    last call, and the window may then start before step 0.
    """
    setup, step, advance = tapes
    inputs, states, recorded, tracked = wiring
    mean = np.empty((len(tracked), registers.shape[1]))
    squares = np.empty_like(mean)
    for first in range(0, state.shape[1], LANES):
        lanes = min(LANES, state.shape[1] - first)
        load(registers, fixed, rows, varying, first, lanes)
        run(setup, registers, lanes)
        for n in range(lanes):
            for i in range(len(states) if resume else 0):
                registers[states[i], n] = state[i, first + n]
            for i in range(len(tracked)):
                mean[i, n], squares[i, n] = moments[0, i, first + n], moments[1, i, first + n]
        source, record = sources[:, first:], history[first:]
        for t in range(series.shape[1]):
            for i in range(len(inputs)):
                for n in range(lanes):
                    registers[inputs[i], n] = series[source[i, n], t]
            run(step, registers, lanes)
            for i in range(len(recorded)):
                for n in range(lanes):
                    record[n, i, t] = registers[recorded[i], n]
            if window[0] <= t < window[1]:
                weight = 1.0 / (t - window[0] + 1)
                for i in range(len(tracked)):
                    row = tracked[i]
                    for n in range(lanes):  # Welford's update
                        change = registers[row, n] - mean[i, n]
                        mean[i, n] += weight * change
                        squares[i, n] += (1.0 - weight) * change * change
            run(advance, registers, lanes)
        for n in range(lanes):
            for i in range(len(states)):
                state[i, first + n] = registers[states[i], n]
            for i in range(len(tracked)):
                moments[0, i, first + n], moments[1, i, first + n] = mean[i, n], squares[i, n]
