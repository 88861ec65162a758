"""Timing and reporting, shared by the benchmarks.

Each ``bench_*.py`` has a ``run()`` that checks both sides' answers and yields rows.
"""

import os
import subprocess
import sys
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


def best_times(*works, repeats=5):
    """Return each one's shortest of several timed calls, after one that warms the caches.

    They take turns, so that a machine whose speed drifts favours none of them.
    """
    times = [[] for _ in works]
    for _ in range(repeats + 1):
        for work, own in zip(works, times, strict=True):
            started = time.perf_counter()
            work()
            own.append(time.perf_counter() - started)
    return [min(own[1:]) for own in times]


def best_time(work, repeats=5):
    return best_times(work, repeats=repeats)[0]


def race(work, peer, ours, theirs, target=None, *, units=(1, 1), repeats=5):
    """Time two functions, which do ``units`` of the same work each."""
    times = best_times(ours, theirs, repeats=repeats)
    return Row(work, peer, times[0] / units[0], times[1] / units[1], target)


def in_new_process(code, **environment):
    """Return the seconds that a fresh interpreter takes over ``code``, and what it printed."""
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return time.perf_counter() - started, done.stdout


def peak_megabytes(setup, work):
    """Return how far ``work`` lifts a fresh interpreter's peak memory. Needs Linux."""
    peak = "int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) * 1024 / 1e6"
    return float(in_new_process(f"{setup}\nbefore = {peak}\n{work}\nprint({peak} - before)")[1])
