"""Global minimisation on the unit cube, of many problems in step.

Differential evolution, from the best points of an even sample. SciPy's version solves one problem
at a time, so its overhead would dwarf evaluations that take under a microsecond. Every problem
sees the same random numbers and stops on its own, so its answer does not depend on its company.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..algebra.program import Array

Score = Callable[[Array, Array], Array]  # (problem[point], unit[point, dimension]) -> value[point]

ISLANDS = 2  # separate populations, so that one basin cannot claim them all


def minimise(
    score: Score,
    problems: int,
    dimensions: int,
    tolerance: float,
    seed: int,
    guesses: Array | None = None,
) -> tuple[Array, Array]:
    """Return each problem's best point and value. ``guesses[problem]`` join the first sample.

    A population stops when its better half agrees to the relative ``tolerance``.
    """
    size, random = 8 + 6 * dimensions, np.random.default_rng(seed)
    sample = _even_sample(ISLANDS * min(32 * 2**dimensions, 2048), dimensions, random)
    unit = np.tile(sample.reshape(ISLANDS, -1, dimensions), (problems, 1, 1))
    if guesses is not None:
        unit[::ISLANDS, 0] = guesses
    owners = np.repeat(np.arange(problems), ISLANDS)

    def evaluate(islands: Array, points: Array) -> Array:
        values = score(np.repeat(owners[islands], points.shape[1]), points.reshape(-1, dimensions))
        return values.reshape(points.shape[:2])

    active = np.arange(len(owners))
    unit, values = _fittest(unit, evaluate(active, unit), size)
    for _ in range(100 + 60 * dimensions):
        best, middle = values[active, 0], values[active, size // 2]
        with np.errstate(invalid="ignore"):
            active = active[np.isfinite(best) & ~(middle - best <= tolerance * abs(best))]
        if not len(active):
            break
        trials = _trials(unit[active], random)
        scores = evaluate(active, trials)
        better = scores <= values[active]
        scores = np.where(better, scores, values[active])
        order = scores.argsort(axis=1, kind="stable")
        pick = np.arange(len(active))[:, None], order
        unit[active] = np.where(better[..., None], trials, unit[active])[pick]
        values[active] = scores[pick]
    winners = values[:, 0].reshape(problems, ISLANDS).argmin(axis=1) + ISLANDS * np.arange(problems)
    return unit[winners, 0], values[winners, 0]


def _even_sample(count: int, dimensions: int, random: np.random.Generator) -> Array:
    """Return an additive-recurrence sequence, stretched so that some points lie on the faces."""
    root = 2.0
    for _ in range(50):
        root = (1 + root) ** (1 / (dimensions + 1))
    steps = np.arange(count)[:, None] / root ** np.arange(1, dimensions + 1)
    return ((random.random(dimensions) + steps) % 1 * 1.1 - 0.05).clip(0, 1)


def _fittest(unit: Array, values: Array, size: int) -> tuple[Array, Array]:
    """Keep the best of each population, sorted. Equal values count once, as they mark a plateau."""
    rows = np.arange(len(unit))[:, None]
    order = values.argsort(axis=1, kind="stable")
    ranked = values[rows, order]
    repeated = np.pad(ranked[:, 1:] == ranked[:, :-1], [(0, 0), (1, 0)])
    kept = np.sort(repeated.argsort(axis=1, kind="stable")[:, :size], axis=1)
    return unit[rows, order[rows, kept]], ranked[rows, kept]


def _trials(unit: Array, random: np.random.Generator) -> Array:
    """Move each member towards one of the best, and along the gap between two others."""
    _, size, dimensions = unit.shape
    leader = random.integers(max(size // 5, 2), size=size)
    first = random.integers(size, size=size)
    second = (first + random.integers(1, size, size=size)) % size
    step = random.uniform(0.4, 1.0, (size, 1))
    crossed = random.random((size, dimensions)) < 0.9
    move = unit[:, leader] - unit + unit[:, first] - unit[:, second]
    return (unit + step * crossed * move).clip(0, 1)
