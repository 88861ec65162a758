"""The moving ratios as they were known in each period."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..support.parallel import run_chunks
from ..support.series import Array
from .estimates import Estimate, Estimator
from .observations import SHORTEST

if TYPE_CHECKING:
    import pandas as pd

LONGEST_REAL_TIME = 3_000  # every period refits its whole past, so the cost is quadratic
CHUNK = 64  # periods


def real_time_paths(
    estimator: Estimator,
    series: Mapping[str, Array],
    flags: Array,
    max_q: float | None,
    labels: pd.Index | None,
) -> Estimate:
    """Give each period the last value of an estimate from the data up to it, q included."""
    periods = len(flags)
    if periods > LONGEST_REAL_TIME:
        raise ValueError(
            f"real_time=True refits every period, and {periods:,} are past the limit; pass at "
            f"most {LONGEST_REAL_TIME:,}, or real_time=False."
        )

    def refit(stretch: range) -> list[Estimate]:
        pasts = (({n: v[: t + 1] for n, v in series.items()}, flags[: t + 1]) for t in stretch)
        return [_last_values(estimator(*past, max_q)) for past in pasts]

    together = np.isfinite(list(series.values())).all(axis=0).cumsum()
    known = range(int(np.searchsorted(together, SHORTEST)), periods)
    chunks = [known[start : start + CHUNK] for start in range(0, len(known), CHUNK)]
    steps = [step for part in run_chunks(refit, chunks, label="Refitting") for step in part]

    latest = steps[-1]
    unknown = np.full(known.start, np.nan)
    paths = {key: np.concatenate([unknown, *(s.paths[key] for s in steps)]) for key in latest.paths}
    withheld = [(t, step) for t, step in zip(known, steps, strict=True) if step.problems]
    problems = []
    if withheld:
        t, step = withheld[-1]
        problems = [
            f"A real-time ratio is withheld in {len(withheld)} of {len(known)} periods, the last "
            f"being {t if labels is None else labels[t]}. On the data up to then: "
            + " ".join(step.problems)
        ]
    return latest._replace(paths=paths, problems=problems)


def _last_values(found: Estimate) -> Estimate:
    """Keep the final period, and the problems only if they reach it."""
    paths = {key: path[-1:].copy() for key, path in found.paths.items()}
    reached = np.isnan(list(paths.values())).any()
    return found._replace(paths=paths, problems=found.problems if reached else [])
