"""A batch of searches over one loop's parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..analysis.linear.h2_norms import METRICS
from ..analysis.model import Points
from ..recording.arguments import Array
from .descent import Descent
from .evaluators import AMPLITUDES, OF_THE_LOOP, Evaluator, require_offered
from .minimise import minimise
from .objectives import OVER_CAP, Bound, Objective
from .search_space import FEW, Optimum, Space

SMOOTH = {*METRICS, "forecast_error", "stock_rms", *AMPLITUDES}
FEW_SMOOTH, MANY = 4, 12  # dimensions
COSTLY = 3e5  # nanoseconds a point
PROBES = 8  # points of a face that are compared with their neighbours
JUMP = 1e-4  # the relative difference between those that counts as one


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

    def _is_for_descent(self, space: Space) -> bool:
        """Tell whether a global search of a space would take too long."""
        if self.count > 1 or not space.is_box:
            return False
        size = len(space.dimensions)
        cases = len(next(iter(self.scenarios.values()))) if self.scenarios else 1
        cost = cases * self.evaluator.cost(self.evaluator.loop, self.metrics)
        rebuilt = self.evaluator.model.parameters.rebuilt
        if any(path.startswith(rebuilt) for d in space.dimensions for path in d.paths):
            return True
        return size > MANY or (self.is_smooth and (size > FEW_SMOOTH or cost > COSTLY))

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

    def solve(self, spaces: Sequence[Space]) -> list[Optimum]:
        """Search each space in turn, the last one from the best found so far, and keep the best."""
        best = [Optimum(np.inf, {}, [])] * self.count
        for space in spaces:
            guesses = None
            if len(spaces) > 1 and space is spaces[-1]:
                guesses = np.transpose(
                    [
                        d.unit(np.array([b.values.get(d.paths[0], 0) for b in best]))
                        for d in space.dimensions
                    ]
                )
            found = self._search_with_faces(space, guesses, set())
            for i, optimum in enumerate(found):
                # Only the last space's edges are the region's, so it wins a tie within rounding.
                if optimum.score <= best[i].score + 1e-9 * abs(best[i].score):
                    best[i] = optimum if space is spaces[-1] else optimum._replace(edges=[])
        return best

    def _search_with_faces(
        self, space: Space, guesses: Array | None, searched: set[frozenset[tuple[str, float]]]
    ) -> list[Optimum]:
        """Search a space, and then each of its faces on which the objective jumps down.

        At a gain of exactly 0 a pole leaves the loop, so points nearby say nothing of the face.
        """
        best = self._search(space, guesses)
        may_jump = np.array([x.score >= OVER_CAP for x in best]) | self._can_jump
        for face, jumps in self._jumps(space) if may_jump.any() else ():
            if (name := frozenset(face.held.items())) in searched:
                continue
            searched.add(name)
            found = self._search_with_faces(face, None, searched)
            for i in (jumps & may_jump).nonzero()[0]:
                best[i] = min(best[i], found[i], key=lambda optimum: optimum.score)
        return best

    @property
    def _can_jump(self) -> bool:
        """Whether a metric is of the long run. Those of a given series follow a gain smoothly."""
        is_finite_run = self.evaluator.name == "series" and not self.objective.function
        return not is_finite_run or not {*self.metrics}.isdisjoint(OF_THE_LOOP)

    def _jumps(self, space: Space) -> list[tuple[Space, Array]]:
        """Return the faces that score better than points a hair away, each with the searches."""
        found: list[tuple[Space, Array]] = []
        for face, nearby in space.faces():
            unit = np.random.default_rng(0).random((PROBES, len(face.dimensions)))
            which = np.arange(self.count).repeat(PROBES)
            points, inside = face.points(np.tile(unit, (self.count, 1)))
            on = self.score(which, points, inside)
            off = self.score(
                which, points | {p: np.full(len(which), x) for p, x in nearby.items()}, inside
            )
            with np.errstate(invalid="ignore"):
                is_lower = off - on > JUMP * abs(on)
            jumps = np.any(is_lower.reshape(self.count, PROBES), 1)
            if jumps.any():
                found.append((face, np.array(jumps)))
        return found

    def _search(self, space: Space, guesses: Array | None) -> list[Optimum]:
        everyone = np.arange(self.count)
        if space.dimensions and self._is_for_descent(space):
            found = Descent(self, space).least()
            if found.score < OVER_CAP or len(space.dimensions) > FEW:
                return [found]
        if space.dimensions:
            unit, scores = minimise(
                lambda which, unit: self.score(which, *space.points(unit)),
                self.count,
                len(space.dimensions),
                self.evaluator.tolerance,
                guesses,
            )
        else:
            unit = np.empty((self.count, 0))
            scores = self.score(everyone, *space.points(unit))
        points = space.points(unit)[0]
        edges, ends = space.edges(unit, points), unit.round()
        if (is_near := abs(unit - ends) < 1e-3).any():
            outer, inside = space.points(np.where(is_near, ends, unit), closed=True)
            at_ends = self.score(everyone, outer, inside)
            points = {p: np.where(at_ends <= scores, outer[p], x) for p, x in points.items()}
            scores = np.minimum(scores, at_ends)
        return [
            Optimum(score, {path: column[i] for path, column in points.items()}, edges[i])
            for i, score in enumerate(scores.tolist())
        ]
