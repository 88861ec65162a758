"""The search for a problem's least score: global, or by descent, and then on the faces."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..recording.arguments import Array
from .descent import Descent
from .evaluators import OF_THE_LOOP
from .minimise import minimise
from .objectives import OVER_CAP
from .problem import Problem
from .search_space import FEW, Optimum, Space

FEW_SMOOTH, MANY = 4, 12  # dimensions
COSTLY = 3e5  # nanoseconds a point
PROBES = 8  # points of a face that are compared with their neighbours
JUMP = 1e-4  # the relative difference between those that counts as one


def best_in(problem: Problem, spaces: Sequence[Space]) -> list[Optimum]:
    """Search each space in turn, the last one from the best found so far, and keep the best."""
    best = [Optimum(np.inf, {}, [])] * problem.count
    for space in spaces:
        guesses = None
        if len(spaces) > 1 and space is spaces[-1]:
            guesses = np.transpose(
                [
                    d.unit(np.array([b.values.get(d.paths[0], 0) for b in best]))
                    for d in space.dimensions
                ]
            )
        found = _search_with_faces(problem, space, guesses, set())
        for i, optimum in enumerate(found):
            # Only the last space's edges are the region's, so it wins a tie within rounding.
            if optimum.score <= best[i].score + 1e-9 * abs(best[i].score):
                best[i] = optimum if space is spaces[-1] else optimum._replace(edges=[])
    return best


def _search_with_faces(
    problem: Problem,
    space: Space,
    guesses: Array | None,
    searched: set[frozenset[tuple[str, float]]],
) -> list[Optimum]:
    """Search a space, and then each of its faces on which the objective jumps down.

    At a gain of exactly 0 a pole leaves the loop, so points nearby say nothing of the face.
    """
    best = _search(problem, space, guesses)
    may_jump = np.array([x.score >= OVER_CAP for x in best]) | _can_jump(problem)
    for face, jumps in _jumps(problem, space) if may_jump.any() else ():
        if (name := frozenset(face.held.items())) in searched:
            continue
        searched.add(name)
        found = _search_with_faces(problem, face, None, searched)
        for i in (jumps & may_jump).nonzero()[0]:
            best[i] = min(best[i], found[i], key=lambda optimum: optimum.score)
    return best


def _can_jump(problem: Problem) -> bool:
    """Tell whether a metric is of the long run. Those of a series follow a gain smoothly."""
    is_finite_run = problem.evaluator.name == "series" and not problem.objective.function
    return not is_finite_run or not {*problem.metrics}.isdisjoint(OF_THE_LOOP)


def _jumps(problem: Problem, space: Space) -> list[tuple[Space, Array]]:
    """Return the faces that score better than points a hair away, each with the searches."""
    found: list[tuple[Space, Array]] = []
    for face, nearby in space.faces():
        unit = np.random.default_rng(0).random((PROBES, len(face.dimensions)))
        which = np.arange(problem.count).repeat(PROBES)
        points, inside = face.points(np.tile(unit, (problem.count, 1)))
        on = problem.score(which, points, inside)
        off = problem.score(
            which, points | {p: np.full(len(which), x) for p, x in nearby.items()}, inside
        )
        with np.errstate(invalid="ignore"):
            is_lower = off - on > JUMP * abs(on)
        jumps = np.any(is_lower.reshape(problem.count, PROBES), 1)
        if jumps.any():
            found.append((face, np.array(jumps)))
    return found


def _search(problem: Problem, space: Space, guesses: Array | None) -> list[Optimum]:
    everyone = np.arange(problem.count)
    if space.dimensions and _is_for_descent(problem, space):
        found = Descent(problem, space).least()
        if found.score < OVER_CAP or len(space.dimensions) > FEW:
            return [found]
    if space.dimensions:
        unit, scores = minimise(
            lambda which, unit: problem.score(which, *space.points(unit)),
            problem.count,
            len(space.dimensions),
            problem.evaluator.tolerance,
            guesses,
        )
    else:
        unit = np.empty((problem.count, 0))
        scores = problem.score(everyone, *space.points(unit))
    points = space.points(unit)[0]
    edges, ends = space.edges(unit, points), unit.round()
    if (is_near := abs(unit - ends) < 1e-3).any():
        outer, inside = space.points(np.where(is_near, ends, unit), closed=True)
        at_ends = problem.score(everyone, outer, inside)
        points = {p: np.where(at_ends <= scores, outer[p], x) for p, x in points.items()}
        scores = np.minimum(scores, at_ends)
    return [
        Optimum(score, {path: column[i] for path, column in points.items()}, edges[i])
        for i, score in enumerate(scores.tolist())
    ]


def _is_for_descent(problem: Problem, space: Space) -> bool:
    """Tell whether a global search of a space would take too long."""
    if problem.count > 1 or not space.is_box:
        return False
    size = len(space.dimensions)
    cases = len(next(iter(problem.scenarios.values()))) if problem.scenarios else 1
    cost = cases * problem.evaluator.cost(problem.evaluator.loop, problem.metrics)
    rebuilt = problem.evaluator.model.parameters.rebuilt
    if any(path.startswith(rebuilt) for d in space.dimensions for path in d.paths):
        return True
    return size > MANY or (problem.is_smooth and (size > FEW_SMOOTH or cost > COSTLY))
