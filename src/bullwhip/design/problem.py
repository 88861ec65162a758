"""What a search minimises: an objective and its bounds, at the worst of some scenarios."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..analysis.linear.h2_norms import METRICS
from ..analysis.model import Points
from ..recording.arguments import Array
from .evaluators import AMPLITUDES, Evaluator, require_offered
from .objectives import OVER_CAP, Bound, Objective

SMOOTH = {*METRICS, "forecast_error", "stock_rms", *AMPLITUDES}


class Assessment(NamedTuple):
    """Some points, each at its worst over the scenarios."""

    value: Array
    reached: list[Array]  # by bound
    excess: list[Array]
    excesses: Array  # [point, each bound at each scenario, node and frequency]
    measured: dict[str, Array]  # the largest of each metric
    by_scenario: Array  # the values, as [scenario, point]


@dataclass(frozen=True, eq=False)
class Problem:
    """``count`` searches, each of which may have its own series, bounds and ``fixed`` values.

    Each point is judged by its worst over the ``scenarios``, which are values of other parameters.
    """

    evaluator: Evaluator
    objective: Objective
    bounds: Sequence[Bound] = ()
    count: int = 1
    fixed: Points | None = None
    scenarios: Points | None = None

    @property
    def metrics(self) -> list[str]:
        wanted = [*self.objective.metrics, *(bound.metric for bound in self.bounds)]
        if "forecast_error" in wanted and self.evaluator.setting:
            wanted.append("bias")
        return wanted

    def assess(self, which: Array, points: Points, more: Sequence[str] = ()) -> Assessment:
        points = {path: values[which] for path, values in (self.fixed or {}).items()} | dict(points)
        size, each = len(which), which
        if self.scenarios:
            cases = len(next(iter(self.scenarios.values())))
            each, points = np.tile(which, cases), {p: np.tile(x, cases) for p, x in points.items()}
            points |= {path: np.repeat(x, size) for path, x in self.scenarios.items()}
        return self.judge(which, points, self.evaluator(points, each, [*self.metrics, *more]), more)

    def judge(
        self, which: Array, points: Points, measured: dict[str, Array], more: Sequence[str] = ()
    ) -> Assessment:
        """Assess what was measured at some points, scenario after scenario."""
        size = len(which)
        each = np.tile(which, len(measured["stable"]) // size) if self.scenarios else which

        def compute(name: str) -> Array:
            require_offered(self.evaluator, [name], "objective")
            return self.evaluator(points, each, [name])[name]

        def worst(values: Array, is_floor: bool = False) -> Array:
            if not self.scenarios:
                return values
            return (np.min if is_floor else np.max)(values.reshape(-1, size, *values.shape[1:]), 0)

        def by_point(values: Array) -> Array:
            return np.hstack(list(values.reshape(-1, size, values.shape[1])))

        with np.errstate(invalid="ignore", divide="ignore"):
            value = self.objective(self.evaluator.loop, measured, points, compute)
            positions = self.objective.positions
            reached = [worst(b.reached(measured, positions), b.is_floor) for b in self.bounds]
            parts = [by_point(b.excesses(measured, positions, each)) for b in self.bounds]
        excess = [part.max(axis=1) for part in parts]
        excesses = np.hstack(parts) if parts else np.empty((size, 0))
        largest = {name: worst(measured[name], name == "stable") for name in ("stable", *more)}
        return Assessment(worst(value), reached, excess, excesses, largest, value.reshape(-1, size))

    @property
    def is_smooth(self) -> bool:
        """Whether the objective surely has no kink among stable loops."""
        is_plain = not (self.scenarios or self.objective.function)
        return is_plain and {*self.metrics} <= SMOOTH and self.evaluator.is_smooth

    def score(self, which: Array, points: Points, inside: Array) -> Array:
        if not inside.all():
            score = np.full(len(which), np.inf)
            if inside.any():
                own = {path: values[inside] for path, values in points.items()}
                score[inside] = self.score(which[inside], own, inside[inside])
            return score
        found = self.assess(which, points)
        value = found.value
        if found.excess:
            worst = np.where(np.isnan(value), np.nan, np.max(found.excess, axis=0))
            value = np.where(worst <= 0, value, OVER_CAP * (1 + worst))
        return np.fmin(value, np.inf)
