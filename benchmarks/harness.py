"""Timing and reporting, shared by the benchmarks.

Each ``bench_*.py`` has a ``run()`` that checks both sides' answers and yields rows.
"""

import time
from dataclasses import dataclass


@dataclass
class Row:
    """One comparison. ``ours`` and ``theirs`` are for the same unit of work."""

    work: str
    peer: str
    ours: float
    theirs: float
    target: float | None = None  # the least that theirs / ours should be
    unit: str = "s"


def best_time(work, repeats=5):
    """Return the shortest of several timed calls, after one that warms the caches."""
    work()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)
