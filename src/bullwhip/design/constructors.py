"""A check that a user's constructor leaves alone the values that a sweep or a search will set.

Those values go straight into compiled code, which would miss a change in ``__post_init__``.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..parameters.paths import Parameters, is_built_in, replaced
from ..recording.arguments import Array
from ..support.errors import UnstableError

Moves = Sequence[tuple[Sequence[str], Array]]  # the paths that each key sets, and its values

MOST_BUILT = 10_000  # combinations of one block's values; past that, a sample is built
INSIDE = 100  # values tried in a range


def require_unchanged(roots: Mapping[str, object], moves: Moves, *, are_ranges: bool) -> None:
    """Build each user's block that has a ``__post_init__`` at its values, and raise on a change."""
    for place, block in Parameters(roots).custom.items():
        if is_built_in(getattr(type(block), "__post_init__", is_built_in)):
            continue
        given, prefix = Parameters({"": block}), place and f"{place}."
        own_paths = {prefix + path: path for path in given.paths}
        own = [
            (inside, values)
            for paths, values in moves
            if (inside := [own_paths[path] for path in paths if path in own_paths])
        ]
        if are_ranges:
            own = [(paths, _spread(values)) for paths, values in own]
        for changes in _combinations(own) if own else ():
            try:
                built = replaced(block, changes)
            except ValueError as error:  # a range may pass through values that a block refuses
                if are_ranges or isinstance(error, UnstableError):
                    continue
                raise
            _require_kept(given, Parameters({"": built}), changes, prefix)


def _spread(ends: Array) -> Array:
    shares = np.arange(INSIDE) * math.sqrt(2) % 1  # no rounding leaves these as they are
    return np.append(ends, (ends[0] + shares * (ends[-1] - ends[0])).astype(ends.dtype))


def _combinations(moves: Moves) -> Iterator[dict[str, float]]:
    sides = [len(values) for _, values in moves]
    if math.prod(sides) <= MOST_BUILT:
        places = np.indices(sides).reshape(len(sides), -1)
    else:  # every value of each key, up to that many, with random values of the others
        random, count = np.random.default_rng(0), min(4 * max(sides), MOST_BUILT)
        places = np.array([np.resize(random.permutation(side), count) for side in sides])
    for point in places.T:
        pairs = zip(moves, point, strict=True)
        yield {path: values[i].item() for (paths, values), i in pairs for path in paths}


def _require_kept(
    given: Parameters, built: Parameters, changes: Mapping[str, float], prefix: str
) -> None:
    for path, old in zip(given.paths, given.values, strict=True):
        if built.value(path) != (value := changes.get(path, old)):
            raise ValueError(
                f"{prefix}{path}={value} is changed by its block's __post_init__, which a sweep "
                "skips; derive the new value in step instead."
            )
