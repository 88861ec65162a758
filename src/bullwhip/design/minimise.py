"""Global minimisation on the unit cube, of many problems in step.

Each eighth of the cube is sampled. Differential evolution then races a population from each, and
drops the laggards. SciPy's methods solve one problem at a time, so their overhead would dwarf
evaluations that take under a microsecond. Every problem sees the same random numbers and stops on
its own, so its answer is the same in any batch.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from ..recording.arguments import Array
from ..support.parallel import track

Score = Callable[[Array, Array], Array]  # (problem[point], unit[point, dimension]) -> value[point]
Evaluate = Callable[[Array, Array], Array]  # (problem[row], unit[row, point, axis]) -> [row, point]

ISLANDS = 8
PLATEAU = 1e-4  # the relative difference within which values count as one
SURVIVORS = {1: 4, 3: 2, 8: 1}  # islands kept after this many generations per dimension


def minimise(
    score: Score,
    problems: int,
    dimensions: int,
    tolerance: float,
    guesses: Array | None = None,
) -> tuple[Array, Array]:
    """Return each problem's best point and value. ``guesses[problem]`` join the first sample.

    A search stops when it expects to gain less than the relative ``tolerance``.
    """
    unit = np.concatenate([_first_sample(dimensions)] * problems)
    if guesses is not None:
        unit[::ISLANDS, 0] = guesses

    def evaluate(owners: Array, points: Array) -> Array:
        found = score(owners.repeat(points.shape[1]), points.reshape(-1, dimensions))
        return found.reshape(points.shape[:2])

    active = np.arange(problems * ISLANDS)
    values = evaluate(active // ISLANDS, unit)
    unit, values = _fittest(unit, values, 8 + 4 * dimensions)
    _evolve(evaluate, unit, values, active, tolerance)
    unit, values = unit.reshape(problems, -1, dimensions), values.reshape(problems, -1)
    winners = np.arange(problems), values.argmin(axis=1)
    return unit[winners], values[winners]


def _evolve(
    evaluate: Evaluate, unit: Array, values: Array, active: Array, tolerance: float
) -> None:
    """Improve some sorted populations in place, each until its better half agrees."""
    _, size, dimensions = unit.shape
    most = 100 + 60 * dimensions
    for generation in track(range(most), most, "Searching"):
        best, middle = values[active, 0], values[active, size // 2]
        with np.errstate(invalid="ignore"):
            active = active[np.isfinite(best) & ~(middle - best <= tolerance * abs(best))]
        if kept := SURVIVORS.get(generation / dimensions):
            active = _leaders(active, values[active, 0], kept)
        if not len(active):
            break
        trials = _trials(unit[active], generation)
        scores = evaluate(active // ISLANDS, trials)
        better = scores <= values[active]
        unit[active], values[active] = _sorted(
            np.where(better[..., None], trials, unit[active]),
            np.where(better, scores, values[active]),
        )


def _sorted(unit: Array, values: Array) -> tuple[Array, Array]:
    order = np.arange(len(values))[:, None], values.argsort(axis=1, kind="stable")
    return unit[order], values[order]


def _leaders(islands: Array, values: Array, count: int) -> Array:
    """Return the best few of each problem's islands."""
    islands = islands[np.lexsort((values, islands // ISLANDS))]
    owners = islands // ISLANDS
    return islands[np.arange(len(islands)) - np.searchsorted(owners, owners) < count]


@functools.lru_cache(8)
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
    rows, (unit, ranked) = np.arange(len(unit))[:, None], _sorted(unit, values)
    repeated = np.zeros(values.shape, bool)
    repeated[:, 1:] = ranked[:, 1:] <= ranked[:, :-1] + PLATEAU * abs(ranked[:, :-1])
    kept = np.sort(repeated.argsort(axis=1, kind="stable")[:, :size], axis=1)
    return unit[rows, kept], ranked[rows, kept]


def _trials(unit: Array, generation: int) -> Array:
    """Move each member towards one of the best, and along the gap between two others."""
    _, size, dimensions = unit.shape
    leader, first, second, step = _draws(size, dimensions, generation)
    move = unit[:, leader] - unit + unit[:, first] - unit[:, second]
    return (unit + step * move).clip(0, 1)


@functools.lru_cache(512)
def _draws(size: int, dimensions: int, generation: int) -> tuple[Array, Array, Array, Array]:
    """Return each member's leader, two other members, and its step along each dimension."""
    random = np.random.default_rng(generation)
    ends = [[0], [0], [1]], [[size // 5], [size], [size]]
    leader, first, apart = random.integers(*ends, (3, size))
    step = random.uniform(0.4, 1.0, (size, 1)) * (random.random((size, dimensions)) < 0.9)
    return leader, first, (first + apart) % size, step
