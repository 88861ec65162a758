"""Descent along gradients by SciPy's methods, where a global search would take too long.

It starts from the best of a sample, and from the loop as it was given. Its coordinates are near
the parameters' logarithms, scaled so that a small node converges as fast as a large one.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable

import numpy as np

from ..parameters.paths import Parameters
from ..recording.arguments import Array
from ..support.parallel import track
from .gradients import Gradients, Tangent
from .objectives import OVER_CAP
from .problem import Problem
from .search_space import FEW, Optimum, Space

SAMPLE_TIME = 2e8  # nanoseconds
INSIDE = 1e-7  # the share of a range left out at each end, where a gain of 0 or 1 may lie
SLACK = 1e-7  # a bound is aimed at from this far within it
NEAR = 0.1  # a bound that is this near may soon bind
MOST_DENSE = 100  # dimensions for SLSQP, whose steps take their cube
ROUNDS, STEPS = 40, 30  # the coordinates are scaled anew in each round


class Descent:
    """One search of a space that is a box."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self._problem, self._space = problem, space
        self._ends = np.array([d.bounds[:2] for d in space.dimensions], float).T
        widths = self._ends[1] - self._ends[0]
        margin = INSIDE * np.minimum(widths, np.maximum(abs(self._ends), 1))
        self._low, self._high = self._ends[0] + margin[0], self._ends[1] - margin[1]
        self._unit = 0.01 * np.where(widths > 0, np.minimum(widths, 1), 1)  # linear below this
        self._gradients = Gradients(problem, space, self._low, self._high)
        self._tolerance = problem.evaluator.tolerance ** (1 if len(widths) <= MOST_DENSE else 0.7)
        self._best: tuple[float, Array] = np.inf, self._low
        self._progress = track(itertools.count(), 0, "Descending")

    def least(self) -> Optimum:
        with contextlib.closing(self._progress):
            for start in self._starts():
                if self._problem.bounds and len(start) <= MOST_DENSE:
                    self._by_slsqp(start)
                else:
                    self._by_rounds(start)
        score, values = self._best
        gaps = abs(self._coordinates(values) - self._coordinates(self._ends))
        at_end = gaps.min(axis=0) < 1e-3
        snapped = np.where(at_end, np.where(gaps[0] < gaps[1], *self._ends), values)
        if at_end.any() and (at_ends := self._scores(snapped[None])[0]) <= score:
            score, values = at_ends, snapped
        edges = [d.key for d, value in self._space.pinned if value in d.bounds[:2]]
        edges += [d.key for d, is_at in zip(self._space.dimensions, at_end, strict=True) if is_at]
        points = self._gradients.points(values[None])
        return Optimum(float(score), {path: x[0] for path, x in points.items()}, edges)

    def _coordinates(self, values: Array) -> Array:
        return np.arcsinh(values / self._unit)

    def _values(self, coordinates: Array) -> Array:
        return (self._unit * np.sinh(coordinates)).clip(self._low, self._high)

    def _scores(self, values: Array) -> Array:
        searches = np.zeros(len(values), int)
        return self._problem.score(searches, self._gradients.points(values), searches == 0)

    def _starts(self) -> Array:
        """Return the best few of a sample. Of many dimensions, those of one name move together."""
        from scipy.stats import qmc

        dimensions, evaluator = self._space.dimensions, self._problem.evaluator
        names = [
            d.key if len(dimensions) <= FEW else d.paths[0].rpartition(".")[2] for d in dimensions
        ]
        distinct, columns = np.unique(names, return_inverse=True)
        cost = evaluator.cost(evaluator.loop, self._problem.metrics)
        count = int(np.clip(SAMPLE_TIME / cost, 12, 256))
        unit = qmc.Halton(len(distinct), scramble=False).random(count + 1)[1:, columns]
        low, high = self._coordinates(self._low), self._coordinates(self._high)
        own = Parameters(evaluator.roots)
        given = np.clip([own.value(d.paths[0]) for d in dimensions], self._low, self._high)
        sample = np.vstack([given, self._values(low + unit * (high - low))])
        scores = self._scores(sample)
        ranked = scores.argsort(kind="stable")[: 1 if len(dimensions) > 2 * FEW else 3]
        self._best = scores[ranked[0]], sample[ranked[0]]
        return sample[ranked[np.isfinite(scores[ranked])]]

    def _tangent(self, coordinates: Array) -> Tangent:
        """Return the derivatives in the coordinates, and keep the best point so far."""
        next(self._progress)
        found = self._gradients(values := self._values(coordinates))
        worst = found.excesses.max(initial=0)
        if (score := found.value if worst <= 0 else OVER_CAP * (1 + worst)) < self._best[0]:
            self._best = (score, values) if np.isfinite(found.value) else self._best
        stretch = self._unit * np.cosh(coordinates)
        return found._replace(
            gradient=found.gradient * stretch,
            sizes=found.sizes * stretch,
            jacobian=found.jacobian * stretch,
        )

    def _by_slsqp(self, start: Array) -> None:
        from scipy.optimize import minimize

        first = self._tangent(coordinates := self._coordinates(start))
        scale, latest = abs(first.value) or 1, {coordinates.tobytes(): first}
        # An unstable point reads as far worse than the start, so that the step is cut back.
        lost = first._replace(value=first.value + 10 * scale, excesses=first.excesses.clip(0) + 10)

        def at(x: Array) -> Tangent:
            if x.tobytes() not in latest:
                latest.clear()
                latest[x.tobytes()] = (
                    found if np.isfinite((found := self._tangent(x)).value) else lost
                )
            return latest[x.tobytes()]

        minimize(
            lambda x: at(x).value / scale,
            coordinates,
            jac=lambda x: at(x).gradient / scale,
            method="SLSQP",
            bounds=np.transpose([self._coordinates(self._low), self._coordinates(self._high)]),
            constraints={
                "type": "ineq",
                "fun": lambda x: -(at(x).excesses + SLACK).clip(-100, 100),
                "jac": lambda x: -at(x).jacobian.toarray(),
            },
            options={"ftol": max(self._tolerance, 1e-9), "maxiter": 60 + 5 * len(start)},
        )

    def _by_rounds(self, start: Array) -> None:
        """Run L-BFGS-B in rounds. Any bounds join the objective as an augmented Lagrangian."""
        here = self._tangent(coordinates := self._coordinates(start))
        scale = abs(here.value) or 1
        prices = np.zeros(len(here.excesses))
        penalty = 100 * scale / max(len(prices), 1)

        def merit(found: Tangent) -> tuple[float, Array]:
            forces = np.maximum(prices + penalty * (found.excesses + 100 * SLACK), 0)
            value = found.value + (forces @ forces - prices @ prices) / (2 * penalty)
            return value / scale, (found.gradient + forces @ found.jacobian) / scale

        for _ in range(ROUNDS):
            before, worst = merit(here)[0], here.excesses.max(initial=0)
            is_active = prices + penalty * (here.excesses + NEAR) > 0
            sizes = here.sizes if here.sizes.any() else scale
            curvature = (sizes + penalty * is_active @ here.jacobian.power(2)) / scale
            coordinates = self._round(merit, coordinates, curvature, before)
            here = self._tangent(coordinates)
            has_settled = before - merit(here)[0] <= self._tolerance
            if has_settled and here.excesses.max(initial=0) <= 0:
                return
            prices = np.maximum(prices + penalty * (here.excesses + 100 * SLACK), 0)
            if here.excesses.max(initial=0) > 0.5 * worst > 0:
                penalty *= 3

    def _round(
        self,
        merit: Callable[[Tangent], tuple[float, Array]],
        start: Array,
        curvature: Array,
        at_start: float,
    ) -> Array:
        from scipy.optimize import minimize

        stretch = np.sqrt(np.maximum(curvature, 1e-6 * curvature.max() or 1))

        def scaled(x: Array) -> tuple[float, Array]:
            value, gradient = merit(self._tangent(x / stretch))
            return (value, gradient / stretch) if np.isfinite(value) else (at_start + 1, 0 * x)

        ends = stretch * [self._coordinates(self._low), self._coordinates(self._high)]
        options = {"maxiter": STEPS, "ftol": self._tolerance / 10, "gtol": 0, "maxcor": STEPS}
        found = minimize(
            scaled, start * stretch, jac=True, method="L-BFGS-B", bounds=ends.T, options=options
        )
        return np.asarray(found.x / stretch)
