"""Runs on common random numbers, and their metrics pooled over the paths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..algebra.arguments import Arguments, Array
from ..loops.graph import deepest_order
from ..loops.markets import poles_of, processes
from ..support import checks
from ..support.memory import require_memory
from .long_run import linear_part
from .model import Model
from .responses import settling_periods
from .sample_metrics import CompiledRun, draws, moments, sample_metrics, stream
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
    def of(cls, model: Model, paths: int, periods: int, warmup: int | None, seed: int) -> Sampling:
        paths = checks.whole("paths", paths, 4)
        require_memory(
            1000 * paths * len(model.loop.graph), f"paths={paths}", "pass fewer, and more periods"
        )
        warmup = _warmup(model) if warmup is None else checks.whole("warmup", warmup, 0)
        return cls(
            paths, checks.whole("periods", periods, 2), warmup, checks.whole("seed", seed, 0)
        )

    @property
    def groups(self) -> range:
        return range(-(-self.paths // GROUP))

    def run(
        self, model: Model, extras: Sequence[str], group: int, strict: bool = True
    ) -> dict[str, Array]:
        """Return a group's moments as ``[path, point, (mean, variance), echelon]``."""
        paths = min(GROUP, self.paths - group * GROUP)

        def compute(compiled: CompiledRun, at: Arguments, _: object) -> dict[str, Array]:
            # Warm-up has its own stream, so that its length leaves the counted shocks the same.
            streams = [stream(name, self.seed, group).spawn(2) for name in compiled.inputs]
            # Neighbouring lanes share a path, so that its draws are read once.
            lanes = at._replace(source=np.tile(at.varying, paths))
            rows = np.arange(len(streams) * paths, dtype=np.uint32)
            sources = rows.reshape(-1, paths).repeat(at.points, axis=1)
            tally = compiled.start(lanes.points, (self.warmup, self.warmup + self.periods))
            for phase, length in enumerate((self.warmup, self.periods)):
                pairs = zip(compiled.inputs, streams, strict=True)
                sampled = [draws(name, pair[phase]) for name, pair in pairs]
                for done in range(0, length, STRETCH):
                    shocks = [draw((paths, min(STRETCH, length - done))) for draw in sampled]
                    rows = np.vstack(shocks) if len(shocks) > 1 else shocks[0]
                    compiled.run_in_halves(lanes, rows, sources, tally)
            if strict:
                compiled.require_numbers(tally)
            return {
                k: v.reshape(paths, -1, *v.shape[1:]).swapaxes(0, 1)
                for k, v in moments(tally).items()
            }

        found = model.gather(compute, CompiledRun, tuple(extras), "random")
        return {name: values.swapaxes(0, 1) for name, values in found.items()}


def _warmup(model: Model) -> int:
    """Return 500, or more in steps of 500 if a known mode needs longer to fall to 0.1%."""
    loop, known = model.derived, linear_part(model.derived)
    inputs = filter(None, (*processes(model.demand), *model.disturbances.values()))
    poles = [pole for given in inputs for pole in poles_of(given)]
    radius = stability(known).spectral_radius if known else 0
    radius = max(radius * (radius < 1), *np.abs(poles), 0)
    return 500 * (1 + (deepest_order(loop.graph) + settling_periods(radius, 1e-3)) // 500)


def pooled(groups: Sequence[Mapping[str, Array]], *, jackknife: bool = False) -> dict[str, Array]:
    """Return the metrics over all paths or, for a ``jackknife``, over all but each in turn."""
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
    return sample_metrics(found)
