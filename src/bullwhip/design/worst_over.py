"""The cases over which a robust search judges each loop.

A range of real values has no end of cases, so it is handled by the exchange method: tune against a
few cases, search the range for a worse one, add that, and tune again.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..analysis.model import Points
from ..recording.arguments import Array
from .constructors import require_unchanged
from .evaluators import Evaluator
from .grid import Axis, axes_of
from .minimise import minimise
from .problem import Problem
from .search_space import Dimension

MOST_CASES = 1000
MOST_ROUNDS = 20  # of tuning
TOLERANCE = 1e-4  # the share by which a case must be worse, or past a bound, to be added
NEARBY = 0.01  # a loop is on the edge of stability if so small a change of a parameter crosses it
UNUSABLE = 1e300  # the score of a loop that is unstable, or has no finite objective


@dataclass(frozen=True, eq=False)
class Cases:
    """Every combination of the ``lists``, at each of the ``samples[sample, range]`` of the ranges.

    ``axes`` holds both kinds, in the caller's order.
    """

    axes: Sequence[Axis]
    lists: Sequence[Axis]
    ranges: Sequence[Axis]
    samples: Array

    @classmethod
    def of(cls, evaluator: Evaluator, worst_over: object) -> Cases:
        """Check a ``worst_over`` argument, in which a pair is a range."""
        axes = [] if worst_over is None else axes_of(evaluator, worst_over, "worst_over")
        axes = [x._replace(values=np.sort(x.values)) if _is_pair(x) else x for x in axes]
        pairs = [*filter(_is_pair, axes)]
        for axis in (axis for axis in pairs if np.isinf(axis.values).any()):
            raise ValueError(
                f"worst_over[{axis.key!r}] is a range without an end; pass finite ends, or list "
                "three or more values."
            )
        if pairs:
            moves = [(axis.paths, axis.values) for axis in pairs]
            require_unchanged(evaluator.roots, moves, are_ranges=True)
        if (count := math.prod(map(_size, axes))) > MOST_CASES:
            raise ValueError(f"worst_over has {count:,} points; pass at most {MOST_CASES:,}.")
        ranges = [axis for axis in pairs if not axis.is_integer]
        lists = [_listed(axis) for axis in axes if axis.is_integer or not _is_pair(axis)]
        samples = list(itertools.product(*(axis.values for axis in ranges)))  # the corners
        if ranges:
            samples.append(tuple(axis.values.mean() for axis in ranges))
        return cls(axes, lists, ranges, np.array(samples))

    def _columns(self) -> list[Axis]:
        """Return each key with its value in every case."""
        sides = [len(self.samples), *(len(axis.values) for axis in self.lists)]
        sample, *places = np.indices(sides).reshape(len(sides), -1)
        values = {axis.key: self.samples[sample, i] for i, axis in enumerate(self.ranges)}
        values |= {axis.key: axis.values[i] for axis, i in zip(self.lists, places, strict=True)}
        return [axis._replace(values=values[axis.key]) for axis in self.axes]

    @property
    def by_path(self) -> Points:
        return {path: axis.values for axis in self._columns() for path in axis.paths}

    def case(self, number: int) -> dict[str, float]:
        """Return one case's value of each key."""
        return {axis.key: axis.labels[number].item() for axis in self._columns()}

    def with_worse(self, problem: Problem, values: Points) -> Cases | None:
        """Add the points of the ranges where one loop does worse than in any case, if there are."""
        if not self.ranges:
            return None
        low, high = np.transpose([axis.values for axis in self.ranges])
        listed = Cases(self.lists, self.lists, [], np.empty((1, 0)))
        over_lists = dataclasses.replace(problem, scenarios=listed.by_path)
        poles = ["spectral_radius"] if "spectral_radius" in problem.evaluator.metrics else []

        def dangers(samples: Array) -> Array:
            """Return ``[point, the objective, then each bound's excess and the largest pole]``."""
            points = {path: np.repeat(x, len(samples)) for path, x in values.items()}
            points |= {p: samples[:, i] for i, axis in enumerate(self.ranges) for p in axis.paths}
            found = over_lists.assess(np.zeros(len(samples), int), points, poles)
            table = np.transpose([found.value, *found.excess, *(found.measured[x] for x in poles)])
            return np.nan_to_num(table, nan=UNUSABLE, posinf=UNUSABLE)

        def most_dangerous(column: Array, unit: Array) -> Array:
            return -dangers(low + unit * (high - low))[np.arange(len(unit)), column]

        known = dangers(self.samples)
        unit, _ = minimise(most_dangerous, known.shape[1], len(low), TOLERANCE / 100)
        found = dangers(samples := low + unit * (high - low))
        worst, excesses = known[:, 0].max(), found[:, 1 : 1 + len(problem.bounds)]
        is_worse = found[:, 0] > worst + TOLERANCE * abs(worst)
        is_worse |= (excesses > TOLERANCE).any(axis=1)
        if not is_worse.any():
            return None
        return dataclasses.replace(self, samples=np.vstack([self.samples, samples[is_worse]]))

    def nearly_unstable(
        self, evaluator: Evaluator, series: int, values: Points, dimensions: Sequence[Dimension]
    ) -> dict[str, float] | None:
        """Return a case in which a small change of one tuned parameter makes a loop unstable."""
        moves = list(itertools.product([d for d in dimensions if not d.integer], (-NEARBY, NEARBY)))
        if not (moves and self.axes and "spectral_radius" in evaluator.metrics):
            return None
        cases, radii = self.by_path, []
        count = len(next(iter(cases.values())))
        own = {path: np.full(count, x[series]) for path, x in values.items()}
        for dimension, share in moves:
            moved = (own[dimension.paths[0]] * (1 + share)).clip(*dimension.bounds[:2])
            points = {**own, **dict.fromkeys(dimension.paths, moved), **cases}
            radii.append(evaluator.spectral_radii(points, count))
        largest = np.nan_to_num(radii).max(axis=0)
        return self.case(largest.argmax()) if largest.max() >= 1 else None


def _is_pair(axis: Axis) -> bool:
    return len(axis.values) == 2


def _size(axis: Axis) -> int:
    """Return the number of cases that a key has, where a real range counts as its ends."""
    is_whole_range = axis.is_integer and _is_pair(axis)
    return int(np.ptp(axis.values)) + 1 if is_whole_range else len(axis.values)


def _listed(axis: Axis) -> Axis:
    """Write out a range of whole numbers."""
    return axis._replace(values=axis.values[0] + np.arange(_size(axis))) if _is_pair(axis) else axis
