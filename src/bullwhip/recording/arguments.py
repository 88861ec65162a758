"""The values of a program's arguments at many points."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Axes = Sequence[tuple[Sequence[str], Array]]  # the paths that each axis sets, and its values

LINE, LINES = 256, 16  # the fewest points in a line of a mesh, and the fewest lines


class Mesh(Mapping[str, Array]):
    """Every combination of some values, by path.

    A kernel takes a large one line by line, so that it need never be laid out whole.
    """

    def __init__(self, axes: Axes) -> None:
        self._given, paths = axes, (path for paths, _ in axes for path in paths)
        self._places = {path: i for i, path in enumerate(paths)}
        self.values_by_row = [values for paths, values in axes for _ in paths]
        self._axes = [axis for axis, (paths, _) in enumerate(axes) for _ in paths]
        self._sides = [len(values) for _, values in axes]
        self.shape = len(self._places), math.prod(self._sides)
        self._table: Array | None = None

    def lines(self) -> tuple[Array, Array] | None:
        """Return the first rows as ``[path, line]`` and the others as ``[path, point in it]``."""
        for cut in range(len(self._sides) - 1, 0, -1):
            if (size := math.prod(self._sides[cut:])) >= LINE and self.shape[1] >= LINES * size:
                return _laid_out(self._given[:cut]), _laid_out(self._given[cut:])
        return None

    def take(self, where: slice | Array) -> Array:
        """Return ``[path, point]`` at some points."""
        if self._table is not None or isinstance(where, slice):
            return self.table[:, where]
        places = np.unravel_index(where, self._sides)
        return np.array(
            [x[places[i]] for i, x in zip(self._axes, self.values_by_row, strict=True)], float
        )

    def marked(self, flags: Mapping[int, Array]) -> Array:
        """Tell for each point whether it has a flagged value, given flags on some rows' values."""
        found = np.zeros(self._sides, bool)
        for row, own in flags.items():
            found.swapaxes(0, self._axes[row])[own] = True
        return found.ravel()

    @property
    def table(self) -> Array:
        if self._table is None:
            self._table = _laid_out(self._given)
        return self._table

    def __getitem__(self, path: str) -> Array:
        row = self._places[path]
        return self.table[row]

    def __contains__(self, path: object) -> bool:
        return path in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


def _laid_out(axes: Axes) -> Array:
    shape = [len(values) for _, values in axes]
    table = np.empty((sum(len(paths) for paths, _ in axes), *shape))
    rows = iter(table)
    for axis, (paths, values) in enumerate(axes):
        for _, row in zip(paths, rows, strict=False):
            row[:] = values.reshape(-1, *[1] * (len(shape) - axis - 1))
    return table.reshape(len(table), math.prod(shape))


class Arguments(NamedTuple):
    """A program's arguments at many points: ``fixed``, but for ``rows``, which are `varying`."""

    fixed: Array
    rows: Array
    source: Array | Mesh  # (len(rows), points)

    @property
    def points(self) -> int:
        return self.source.shape[1]

    @property
    def varying(self) -> Array:
        return self.source if isinstance(self.source, np.ndarray) else self.source.table

    def in_lines(self) -> tuple[Array, Array, Array]:
        """Return a kernel's ``fixed[line]``, and the ``rows`` and values that vary along each."""
        fixed, rows, source = self
        if isinstance(source, np.ndarray) or not (lines := source.lines()):
            return fixed[None], rows, np.ascontiguousarray(self.varying)
        table = fixed[None].repeat(lines[0].shape[1], axis=0)
        table[:, rows[: len(lines[0])]] = lines[0].T
        return table, rows[len(lines[0]) :], lines[1]

    def values(self, place: int) -> Array:
        """Return the values that a varying row takes, perhaps each more than once."""
        source = self.source
        return source[place] if isinstance(source, np.ndarray) else source.values_by_row[place]

    def ever(self, test: Callable[[Array], Array]) -> list[bool]:
        """Tell for each varying row whether any of its values passes a test."""
        if isinstance(source := self.source, np.ndarray):
            if not np.count_nonzero(passes := test(source)):  # the usual case, and far quicker
                return [False] * len(source)
            return list(np.logical_or.reduce(passes, axis=1).tolist())
        return [bool(test(values).any()) for values in source.values_by_row]

    def marked(self, flags: Mapping[int, Array]) -> Array:
        """Return the points that have a flagged value, given flags on some rows' `values`."""
        source = self.source
        marks = (
            np.any([*flags.values()], axis=0)
            if isinstance(source, np.ndarray)
            else source.marked(flags)
        )
        return marks.nonzero()[0]

    def take(self, where: slice | Array) -> Arguments:
        source = self.source
        taken = source[:, where] if isinstance(source, np.ndarray) else source.take(where)
        return Arguments(self.fixed, self.rows, np.ascontiguousarray(taken))

    def extended(self, *values: float | Array) -> Arguments:
        """Append arguments, each a number or one value per point."""
        varies = [i for i, value in enumerate(values) if getattr(value, "ndim", 0)]
        own = [0.0 if i in varies else value for i, value in enumerate(values)]
        fixed = np.array([*self.fixed.tolist(), *own], float)
        if not varies:
            return Arguments(fixed, self.rows, self.source)
        return Arguments(
            fixed,
            np.array([*self.rows.tolist(), *(len(self.fixed) + i for i in varies)], np.int64),
            np.concatenate([self.varying, *(np.asarray(values[i])[None] for i in varies)]),
        )
