"""Whether one loop is better than another: a block bootstrap of scores, and the choice from it."""

from __future__ import annotations

import functools
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

RESAMPLES = 400
CONFIDENCE = 0.95
LEAST_GAIN = 0.05  # a smaller gain is no reason to change a loop


def resampled_mean(values: np.ndarray, memory: int) -> np.ndarray:
    """Return means over the last axis under a Bayesian bootstrap of blocks of periods.

    Blocks are about the square root of the periods long, or as long as the ``memory`` of stock.
    Each gets a random weight and none is left out, so a peak that comes once a year is in every
    resample. All loops and series get the same weights, which keeps their correlation.
    """
    periods = values.shape[-1]
    blocks = min(max(2, periods // max(round(periods**0.5), memory)), periods)
    edges = -(-np.arange(blocks + 1) * periods // blocks)
    weights = _weights(blocks)
    return np.add.reduceat(values, edges[:-1], axis=-1) @ weights / (np.diff(edges) @ weights)


@functools.lru_cache(maxsize=64)
def _weights(blocks: int) -> np.ndarray:
    return np.random.default_rng(0).exponential(size=(blocks, RESAMPLES))


def gain(score: np.ndarray | float, other: np.ndarray | float) -> np.ndarray:
    """Return the share by which a score is below another."""
    return 1 - np.divide(score, other)


def lower_bound(gains: np.ndarray, comparisons: int = 1) -> float:
    """Return a lower confidence bound on a gain, with Bonferroni's correction, from resamples."""
    z = NormalDist().inv_cdf(1 - (1 - CONFIDENCE) / comparisons)
    return float(gains.mean() - z * gains.std())


@dataclass(frozen=True, eq=False)
class Evidence:
    """The resampled scores of some loops on one series.

    The ``incumbent`` stays unless another is shown to be better. If it is None, the best is chosen
    however close the others are. Loops in ``fitted`` suit only the series they were fitted to.

    Loops in ``seasonal`` follow a season that a test has found. Their gain comes in the same few
    periods of every season, and resampling would take that for chance, so their mean gain counts.
    """

    scores: Mapping[str, np.ndarray]
    incumbent: str | None
    fitted: Collection[str] = ()
    seasonal: Collection[str] = ()

    def gains(self, name: str | None, over: str | None = None) -> np.ndarray:
        """Return one loop's resampled gains over another. None stands for the incumbent."""
        usual = self.incumbent or next(iter(self.scores))
        name, over = name or usual, over or usual
        if name not in self.scores:
            return np.full(RESAMPLES, -1.0)
        gains = gain(self.scores[name], self.scores[over])
        if name in self.seasonal and over not in self.seasonal:
            return np.full(RESAMPLES, gains.mean())
        return gains

    def rejects(self, name: str | None, comparisons: int) -> bool:
        """Tell whether a loop that suits other series is plainly wrong for this one."""
        if (name or self.incumbent) not in self.scores:
            return True
        if self.incumbent and lower_bound(self.gains(None, name)) > 0:
            return True
        return any(self.prefers(other, name, comparisons) for other in self.scores)

    def prefers(self, name: str, over: str | None, comparisons: int) -> bool:
        """Tell whether one loop is plainly better than another, when many series are so tested."""
        return lower_bound(self.gains(name, over), comparisons) > LEAST_GAIN


Group = tuple[str | None, list[Hashable]]  # a loop, or None for the incumbent, and its series


def choose(evidence: Mapping[Hashable, Evidence]) -> list[Group]:
    """Give like series one loop, and a series its own only where it plainly differs.

    The loop that is best for the median series goes to all that do not reject it. The rest are
    then treated as a table of their own, until that finds nothing new.
    """
    groups: dict[str | None, list[Hashable]] = {}
    rest = list(evidence)
    while len(rest) > 1:
        common = _best([evidence[key] for key in rest])
        like = {key for key in rest if not evidence[key].rejects(common, len(evidence))}
        if not like or common in groups:
            break
        groups[common] = [key for key in rest if key in like]
        rest = [key for key in rest if key not in like]
    return [*groups.items(), *((_best([evidence[key]]), [key]) for key in rest)]


def _best(series: Sequence[Evidence]) -> str | None:
    """Return the loop whose median gain has the greatest lower bound, if that is enough."""
    names = dict.fromkeys(
        name
        for each in series
        for name in each.scores
        if len(series) == 1 or name not in each.fitted
    )
    bounds = {
        name: lower_bound(np.median([each.gains(name) for each in series], axis=0))
        for name in names
    }
    best = max(bounds, key=bounds.__getitem__, default=None)
    can_stay = any(each.incumbent for each in series)
    return None if best is None or (can_stay and bounds[best] <= LEAST_GAIN) else best
