"""Which variances of a nonlinear loop are infinite, where an input wanders without end.

A signal has a finite variance only if it forgets how far the input has wandered. So a few paths
are run twice on the same shocks, but for a start in which one copy's inputs are sent far away.
"""

from __future__ import annotations

import numpy as np

from ...recording.arguments import Arguments, Array
from ..model import Model
from .float_runner import gather_runs
from .runner import Request, Runner, stream
from .sample_metrics import VARIANCES, moments

PATHS, WINDOW = 4, 500
PUSHED_PERIODS, PUSH = 100, 100.0  # about as far as a random walk goes in 50 million periods
WAITS = (1000, 4000, 16_000)  # the periods that a loop is given to forget that
REMEMBERED = 10.0  # variances by which the two copies must then still differ


def endless_variances(model: Model) -> dict[str, Array]:
    """Return ``[point, node]``: 1 for an infinite variance, 0 for a finite one, NaN if unknown."""
    traces, variances = _compared(model, WAITS[0])
    verdicts = np.where(traces <= REMEMBERED * variances, 0, np.nan)
    for wait in WAITS[1:]:
        where = np.flatnonzero(np.isnan(verdicts).any(axis=(1, 2)))
        if not len(where):
            break
        later = _compared(model if len(where) == model.size else model.take(where), wait)[0]
        is_forgotten, is_fading = later <= REMEMBERED * variances[where], later < traces[where] / 2
        found = np.select([is_forgotten, ~is_fading & ~np.isnan(later)], [0, 1], np.nan)
        verdicts[where] = np.where(np.isnan(verdicts[where]), found, verdicts[where])
        traces[where] = later
    return dict(zip(VARIANCES, verdicts.swapaxes(0, 1), strict=True))


def _compared(model: Model, wait: int) -> tuple[Array, Array]:
    """Return as ``[point, signal, node]`` what the push has left, and the variance without it."""
    periods = PUSHED_PERIODS + wait + WINDOW

    def compute(runner: Runner, at: Arguments, _: object) -> dict[str, Array]:
        plain = np.array(
            [runner.draws(x, stream(x, 0, 0))((PATHS, periods)) for x in runner.inputs]
        )
        pushed, is_shock = plain.copy(), [name in runner.shocks for name in runner.inputs]
        # Upwards, since a block may well have no meaning for negative demand.
        pushed[is_shock, :, :PUSHED_PERIODS] = PUSH * abs(plain[is_shock, :, :PUSHED_PERIODS])
        series = np.concatenate([plain, pushed], axis=1).reshape(-1, periods)
        lanes = at._replace(source=np.tile(at.varying, 2 * PATHS))
        sources = np.arange(len(series)).reshape(-1, 2 * PATHS).repeat(at.points, axis=1)
        tally = runner.start(lanes.points, (periods - WINDOW, periods))
        runner.run(lanes, series, sources, tally)
        found = moments(tally)
        table = np.stack([found[name] for name in VARIANCES], axis=2)
        calm, moved = table.reshape(2, PATHS, at.points, *table.shape[1:]).transpose(
            0, 3, 1, 2, 4, 5
        )
        with np.errstate(all="ignore"):
            traces = (moved[0] - calm[0]) ** 2 + abs(moved[1] - calm[1])
        return {"traces": traces.mean(axis=0), "variances": calm[1].mean(axis=0)}

    found = gather_runs(model, compute, Request(("forecast_error",), "random"))
    return found["traces"], found["variances"]
