"""Runs on common random numbers, and their figures pooled over the paths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algebra.program import Arguments, Array
from ..algebra.recurrence import Recurrence
from ..blocks.demand import ARIMA
from ..loops.base import Loop
from ..support import checks
from ..support.memory import require_memory
from .model import Model
from .responses import settling_periods
from .runs import diverged, linear_part, moments, recurrence, sample_figures
from .stability import stability

GROUP = 64  # paths
STRETCH = 1024  # periods drawn at a time, so that memory does not grow with their number


@dataclass(frozen=True)
class Sampling:
    """Which random numbers are used. Each group of ``GROUP`` paths has a stream of its own."""

    paths: int
    periods: int
    warmup: int
    seed: int

    @classmethod
    def of(
        cls, loop: Loop, demand: ARIMA, paths: Any, periods: Any, warmup: Any, seed: Any
    ) -> Sampling:
        paths = checks.whole("paths", paths, 4)
        require_memory(
            1000 * paths * len(loop._echelons), f"paths={paths}", "pass fewer, and more periods"
        )
        warmup = _warmup(loop, demand) if warmup is None else checks.whole("warmup", warmup, 0)
        return cls(
            paths, checks.whole("periods", periods, 2), warmup, checks.whole("seed", seed, 0)
        )

    @property
    def groups(self) -> range:
        return range(-(-self.paths // GROUP))

    def run(self, model: Model, extras: Sequence[str], group: int) -> dict[str, Array]:
        """Return a group's moments as ``[path, point, (mean, variance), echelon]``."""
        paths = min(GROUP, self.paths - group * GROUP)

        def compute(compiled: Recurrence, at: Arguments, _: Any) -> dict[str, Array]:
            # Warm-up has its own stream, so that its length leaves the counted shocks the same.
            streams = np.random.SeedSequence([self.seed, group]).spawn(2)
            lanes = at.take(np.repeat(np.arange(at.points), paths))
            sources = np.tile(np.arange(paths), (1, at.points))
            tally = compiled.start(lanes.points, (self.warmup, self.warmup + self.periods))
            for stream, length in zip(streams, (self.warmup, self.periods), strict=True):
                random = np.random.default_rng(stream)
                for done in range(0, length, STRETCH):
                    shocks = random.standard_normal((paths, min(STRETCH, length - done)))
                    compiled.run(lanes, shocks, sources, tally)
            return {k: v.reshape(at.points, paths, *v.shape[1:]) for k, v in moments(tally).items()}

        found = model.gather(compute, recurrence, tuple(extras), "random")
        return {name: values.swapaxes(0, 1) for name, values in found.items()}


def _warmup(loop: Loop, demand: ARIMA) -> int:
    """Return 500, or more in steps of 500 if a known mode needs longer to fall to 0.1%."""
    known = linear_part(loop)
    radius = stability(known).spectral_radius if known else 0
    radius = max(radius * (radius < 1), *abs(np.roots([1, *np.negative(demand.ar)])), 0)
    return 500 * (1 + (len(loop.states) + settling_periods(radius, 1e-3)) // 500)


def pooled(
    groups: Sequence[Mapping[str, Array]], demand: ARIMA, *, jackknife: bool = False
) -> dict[str, Array]:
    """Return the figures over all paths or, for a ``jackknife``, over all but each in turn."""
    found = {}
    for name in groups[0]:
        # Paths go last and contiguous, so that each point's sums do not depend on its neighbours.
        paths = np.ascontiguousarray(np.moveaxis(np.concatenate([g[name] for g in groups]), 0, -1))
        with np.errstate(all="ignore"):
            centre = paths[..., 0, :, :].mean(axis=-1, keepdims=True)
            offset = paths[..., 0, :, :] - centre
            terms = np.array([offset, offset**2, paths[..., 1, :, :]])
            count = paths.shape[-1] - jackknife
            totals = terms.sum(axis=-1, keepdims=True)
            shift, square, within = (totals - terms if jackknife else totals) / count
            # The spread of the paths' means is just what each path's own variance misses.
            variance = within + (square - shift**2) * count / (count - 1)
        both = np.moveaxis(np.stack([centre + shift, variance], axis=-3), -1, 0)
        found[name] = both if jackknife else both[0]
    figures = sample_figures(found)
    if demand.d:  # these grow with the length of the run
        figures |= dict.fromkeys(("demand", "orders"), np.full_like(figures["demand"], np.inf))
        figures |= dict.fromkeys(
            ("bullwhip", "nsamp", "excess"), np.full_like(figures["demand"], np.nan)
        )
    figures["diverged"] = diverged(found)
    return figures
