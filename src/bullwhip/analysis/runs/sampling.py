"""Runs on common random numbers, and their metrics pooled over the paths."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...recording.arguments import Arguments, Array
from ...support import checks
from ...support.memory_limit import require_memory
from ..model import Model, Points
from .float_runner import gather_runs
from .long_run import LongRun
from .runner import Request, Runner, stream
from .sample_metrics import moments, sample_metrics
from .warm_up import Progress, halves, periods_to_settle

GROUP = 64  # paths
STRETCH = 1024  # periods drawn at a time, so that memory does not grow with their number
WARMUP = 500  # periods, or that doubled as often as a loop needs
LONGEST_WARMUP = 1_000_000

Pooling = Callable[["Sampling", Array], Mapping[str, Array]]  # pooled metrics at some of the points


@dataclass(frozen=True)
class Sampling:
    """Which random numbers are used. Each group of ``GROUP`` paths has a stream of its own.

    With ``is_automatic`` the warm-up is only the least, and a slow point is given more.
    """

    paths: int
    periods: int
    warmup: int
    seed: int
    is_automatic: bool = field(default=False, repr=False, compare=False)

    @classmethod
    def of(cls, model: Model, paths: int, periods: int, warmup: int | None, seed: int) -> Sampling:
        paths = checks.whole("paths", paths, 4)
        require_memory(
            1000 * paths * len(model.loop.graph), f"paths={paths}", "pass fewer, and more periods"
        )
        least = WARMUP if warmup is None else checks.whole("warmup", warmup, 0)
        periods, seed = checks.whole("periods", periods, 2), checks.whole("seed", seed, 0)
        return cls(paths, periods, least, seed, warmup is None)

    @property
    def groups(self) -> range:
        return range(-(-self.paths // GROUP))

    def until_settled(
        self, long_run: LongRun, points: Points, size: int, longest: int, run: Pooling
    ) -> dict[str, Array]:
        """Return each point's pooled metrics, once it has been warmed up for long enough.

        Its poles give a first warm-up, which is raised for as long as the runs show a longer
        memory. Where that would pass ``longest``, "is_settled" is false.
        """
        needed = np.zeros(size)
        if self.is_automatic:
            needed = periods_to_settle(long_run, points, size)
        found: dict[str, Array] = {}
        warmups, pending = np.full(size, -1), np.ones(size, bool)
        progress = Progress(long_run, points, size, self.periods)
        while pending.any():
            # Doublings keep the groups few, and a point's result the same in any batch.
            doublings = np.ceil(np.log2(np.maximum(needed, WARMUP) / WARMUP))
            wanted = np.where(needed > longest, self.warmup, self.warmup * 2**doublings)
            warmups[pending] = wanted[pending]
            for warmup in np.unique(warmups[pending]).tolist():
                (where,) = (pending & (warmups == warmup)).nonzero()
                for name, values in run(replace(self, warmup=warmup), where).items():
                    found.setdefault(name, np.empty((size, *values.shape[1:])))[where] = values
            if self.is_automatic and long_run.has_unknown_modes:
                shown = progress.needed(found, pending.nonzero()[0], warmups, longest)
                needed[pending] = np.maximum(needed[pending], shown)
            pending = (needed > warmups) & (needed <= longest)
        del found["levels"], found["trends"]
        return found | {"is_settled": needed <= longest, "warmup": warmups}

    def run(
        self, model: Model, extras: Sequence[str], group: int, strict: bool = True
    ) -> dict[str, Array]:
        """Return a group's moments as ``[path, point, (mean, variance), echelon]``."""
        paths = min(GROUP, self.paths - group * GROUP)

        def compute(compiled: Runner, at: Arguments, _: object) -> dict[str, Array]:
            # Warm-up has its own stream, so that its length leaves the counted shocks the same.
            streams = [stream(name, self.seed, group).spawn(2) for name in compiled.inputs]
            # Neighbouring lanes share a path, so that its draws are read once.
            lanes = at._replace(source=np.tile(at.varying, paths))
            rows = np.arange(len(streams) * paths, dtype=np.uint32)
            sources = rows.reshape(-1, paths).repeat(at.points, axis=1)
            tally = compiled.start(lanes.points, (self.warmup, self.warmup + self.periods))
            for phase, length in enumerate((self.warmup, self.periods)):
                pairs = zip(compiled.inputs, streams, strict=True)
                sampled = [compiled.draws(name, pair[phase]) for name, pair in pairs]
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

        found = gather_runs(model, compute, Request(tuple(extras), "random"))
        return {name: values.swapaxes(0, 1) for name, values in found.items()}


def pooled(groups: Sequence[Mapping[str, Array]], *, jackknife: bool = False) -> dict[str, Array]:
    """Return the metrics over all paths or, for a ``jackknife``, over all but each in turn.

    "paths_apart" is the variance of the paths' mean stocks, over that within a path. The
    comparison of the runs' `halves` comes with it.
    """
    found, joined = {}, {name: np.concatenate([g[name] for g in groups]) for name in groups[0]}
    for name in (x for x in joined if x != "changes"):
        # Paths go last and contiguous, so that each point's sums do not depend on its neighbours.
        paths = np.ascontiguousarray(np.moveaxis(joined[name], 0, -1))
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
        if name == "net_stock":
            with np.errstate(all="ignore"):
                apart = (offset**2).mean(axis=-1) / paths[..., 1, :, :].mean(axis=-1)
    return sample_metrics(found) | ({} if jackknife else {"paths_apart": apart} | halves(joined))
