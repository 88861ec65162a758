"""Global minimisation on the unit cube, of many problems in step.

Differential evolution races a population from each eighth of the cube, and drops the laggards.
SciPy's version solves one problem at a time, so its overhead would dwarf evaluations that take
under a microsecond. Every problem sees the same random numbers and stops on its own, so its
answer does not depend on its company.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..algebra.arguments import Array

Score = Callable[[Array, Array], Array]  # (problem[point], unit[point, dimension]) -> value[point]

ISLANDS = 8
SURVIVORS = {1: 4, 3: 2, 8: 1}  # islands kept after this many generations per dimension


def minimise(
    score: Score, problems: int, dimensions: int, tolerance: float, guesses: Array | None = None
) -> tuple[Array, Array]:
    """Return each problem's best point and value. ``guesses[problem]`` join the first sample.

    A population stops when its better half agrees to the relative ``tolerance``.
    """
    size, random = 8 + 4 * dimensions, np.random.default_rng(0)
    unit = np.tile(_first_sample(dimensions), (problems, 1, 1))
    if guesses is not None:
        unit[::ISLANDS, 0] = guesses

    def evaluate(islands: Array, points: Array) -> Array:
        owners = np.repeat(islands // ISLANDS, points.shape[1])
        return score(owners, points.reshape(-1, dimensions)).reshape(points.shape[:2])

    active = np.arange(problems * ISLANDS)
    unit, values = _fittest(unit, evaluate(active, unit), size)
    for generation in range(100 + 60 * dimensions):
        best, middle = values[active, 0], values[active, size // 2]
        with np.errstate(invalid="ignore"):
            active = active[np.isfinite(best) & ~(middle - best <= tolerance * abs(best))]
        if kept := SURVIVORS.get(generation / dimensions):  # type: ignore[call-overload]
            active = _leaders(active, values[active, 0], kept)
        if not len(active):
            break
        trials = _trials(unit[active], random)
        scores = evaluate(active, trials)
        better = scores <= values[active]
        scores = np.where(better, scores, values[active])
        order = np.arange(len(active))[:, None], scores.argsort(axis=1, kind="stable")
        unit[active] = np.where(better[..., None], trials, unit[active])[order]
        values[active] = scores[order]
    winners = _leaders(np.arange(len(values)), values[:, 0], 1)
    return unit[winners, 0], values[winners, 0]


def _leaders(islands: Array, values: Array, count: int) -> Array:
    """Return the best few of each problem's islands."""
    islands = islands[np.lexsort((values, islands // ISLANDS))]
    owners = islands // ISLANDS
    return islands[np.arange(len(islands)) - np.searchsorted(owners, owners) < count]


def _first_sample(dimensions: int) -> Array:
    """Return ``[island, point, dimension]``: an even sample, with many points on the faces."""
    root = 2.0
    for _ in range(50):  # the generalised golden ratio, whose multiples spread best
        root = (1 + root) ** (1 / (dimensions + 1))
    count = min(20 * 2**dimensions, 640)
    steps = np.arange(ISLANDS * count)[:, None] / root ** np.arange(1, dimensions + 1)
    unit = ((0.5 + steps) % 1).reshape(ISLANDS, count, dimensions)
    for bit in range(3):
        half = (np.arange(ISLANDS)[:, None] >> bit) & 1
        unit[..., bit % dimensions] = (unit[..., bit % dimensions] + half) / 2
    return (unit * 1.24 - 0.12).clip(0, 1)


def _fittest(unit: Array, values: Array, size: int) -> tuple[Array, Array]:
    """Keep the best of each population, sorted. A plateau of near-equal values counts once."""
    rows = np.arange(len(unit))[:, None]
    order = values.argsort(axis=1, kind="stable")
    ranked = values[rows, order]
    repeated = np.pad(np.isclose(ranked[:, 1:], ranked[:, :-1], 1e-4, 0), [(0, 0), (1, 0)])
    kept = np.sort(repeated.argsort(axis=1, kind="stable")[:, :size], axis=1)
    return unit[rows, order[rows, kept]], ranked[rows, kept]


def _trials(unit: Array, random: np.random.Generator) -> Array:
    """Move each member towards one of the best, and along the gap between two others."""
    _, size, dimensions = unit.shape
    leader, first, apart = random.integers(
        [[0], [0], [1]], [[size // 5], [size], [size]], (3, size)
    )
    step = random.uniform(0.4, 1.0, (size, 1)) * (random.random((size, dimensions)) < 0.9)
    move = unit[:, leader] - unit + unit[:, first] - unit[:, (first + apart) % size]
    return (unit + step * move).clip(0, 1)
