"""The axes of a sweep, and the boxes into which their product is cut."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..parameters.paths import Parameters, tied
from ..recording.arguments import Array, Mesh
from ..support import checks
from ..support.memory_limit import require_memory
from .constructors import require_unchanged
from .evaluators import Evaluator
from .setting_keys import is_switch, paths_of

Box = tuple[slice, ...]
Key = str | tuple[str, ...]  # a parameter, or several that are tied


MANY_AXES = 20
LONG = 256  # periods: a program for such delays takes long to assemble, so it serves many


class Axis(NamedTuple):
    """The values that one key gives to one parameter, or with ``*`` or a tie to several."""

    key: str
    paths: list[str]
    values: Array

    @property
    def is_table(self) -> bool:
        """Whether its values are records, with a field for each path."""
        return self.values.dtype.names is not None

    @property
    def is_integer(self) -> bool:
        return self.values.dtype.kind == "i"

    @property
    def labels(self) -> Array:
        """Its values as a result shows them: those of a switch are True and False."""
        return self.values.astype(bool) if all(map(is_switch, self.paths)) else self.values


def keys_of(*arguments: object) -> list[object]:
    """Return the keys in some unchecked arguments, each a dict, a list or one key."""
    listed = (
        x if isinstance(x, Mapping | list | tuple) else [x] for x in arguments if x is not None
    )
    return [key for keys in listed for key in keys]


def metric_names(given: Sequence[str]) -> list[str]:
    """Return a ``metrics`` argument, which may be one name, as a list without repeats."""
    checks.not_a_dict("metrics", given, "names")
    return [given] if isinstance(given, str) else list(dict.fromkeys(given))


def name_of(key: object) -> str:
    """Return the name of a key's dimension: "ti+tw" for a tie."""
    return key if isinstance(key, str) else "+".join(map(str, tied(key)))


def axes_of(evaluator: Evaluator, grid: object, argument: str = "grid") -> list[Axis]:
    """Check a grid against an evaluator's parameters."""
    if not isinstance(grid, Mapping) or not grid:
        raise (TypeError if grid != {} else ValueError)(
            f"{argument}={checks.show(grid)} names no parameter; pass a dict such as "
            "{'alpha': np.linspace(0, 1, 101)}."
        )
    parameters, axes = Parameters(evaluator.roots), []
    taken: dict[str, str] = {}
    for key, given in grid.items():
        paths = paths_of(key, parameters, argument)
        key = name_of(key)
        integer = any(type(parameters.value(path)) is int for path in paths)
        values = _values(f"{argument}[{key!r}]", given, integer)
        for path in paths:
            if taken.setdefault(path, key) != key:
                raise ValueError(
                    f"{argument} keys {taken[path]!r} and {key!r} both set {path}; drop one."
                )
        axes.append(Axis(key, paths, values))
    _require_taken(evaluator, axes)
    if parameters.custom:
        _require_finite(axes, parameters, argument)
        moves = [(axis.paths, axis.values) for axis in axes]
        require_unchanged(evaluator.roots, moves, are_ranges=argument not in ("grid", "worst_over"))
    return axes


def _require_taken(evaluator: Evaluator, axes: Sequence[Axis]) -> None:
    """Raise if a block refuses an end of an axis. A trial builds the loop, so many go at once."""
    if len(axes) > MANY_AXES:
        with contextlib.suppress(ValueError):
            for end in np.min, np.max:
                evaluator.build({p: end(axis.values).item() for axis in axes for p in axis.paths})
            return
    for _, paths, values in axes:
        evaluator.check(paths, dict.fromkeys([values.min().item(), values.max().item()]))


def _require_finite(axes: Sequence[Axis], parameters: Parameters, argument: str) -> None:
    """Refuse infinity for a user's block, whose constructor may not."""
    users = tuple(prefix and f"{prefix}." for prefix in parameters.custom)
    for axis in axes:
        if np.isinf(axis.values).any() and any(path.startswith(users) for path in axis.paths):
            raise ValueError(
                f"{argument}[{axis.key!r}] holds inf, which is not finite; pass finite numbers."
            )


def table_of(columns: Sequence[Axis]) -> Axis:
    """Return one axis along the rows of some columns."""
    by_path = {path: column.values for column in columns for path in column.paths}
    rows = np.empty(len(columns[0].values), [(path, x.dtype) for path, x in by_path.items()])
    for path, values in by_path.items():
        rows[path] = values
    return Axis("point", list(by_path), rows)


def _values(name: str, given: Any, integer: bool) -> Array:
    if isinstance(given, range):
        require_memory(40 * len(given), name, "pass fewer values")
    try:
        values = np.array(given, ndmin=1).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise TypeError(
            f"{name}={checks.show(given)} is not a list of numbers; pass one."
        ) from None
    if values.ndim != 1 or not len(values):
        raise ValueError(f"{name} has shape {values.shape}; pass a flat list with a value or more.")
    for odd in values[~np.isfinite(values) & (integer | (values != np.inf))][:1]:
        raise ValueError(f"{name} holds {odd}, which is not finite; pass finite numbers.")
    if not integer:
        return values
    for odd in values[values != values.round()][:1]:
        raise ValueError(f"{name} holds {odd}, which is not a whole number; pass whole numbers.")
    return values.clip(-1e18, 1e18).astype(np.int64)


def box_sides(axes: Sequence[Axis], points: int) -> list[int]:
    """Return the sides of boxes of up to ``points``. A large box has one value of each integer."""
    sides, apart = [], math.prod(len(x.values) for x in axes if not x.is_integer) > 4096
    for axis in reversed(axes):
        most = 1 if axis.is_integer and apart else max(1, min(len(axis.values), points))
        if axis.is_integer and not apart and axis.values.max() > LONG:
            most = max(most, len(axis.values) // 4)
        sides.append(math.ceil(len(axis.values) / math.ceil(len(axis.values) / most)))  # even cuts
        points = max(points // most, 1)
    return sides[::-1]


def boxes(axes: Sequence[Axis], sides: Sequence[int]) -> list[Box]:
    cuts = (
        [slice(i, i + side) for i in range(0, len(axis.values), side)]
        for axis, side in zip(axes, sides, strict=True)
    )
    return list(itertools.product(*cuts))


def within(axes: Sequence[Axis], box: Box) -> list[Axis]:
    return [axis._replace(values=axis.values[cut]) for axis, cut in zip(axes, box, strict=True)]


def evaluate(
    evaluator: Evaluator, metrics: Sequence[str], axes: Sequence[Axis]
) -> dict[str, Array]:
    """Return each metric over the product of some axes, with any axes of its own last."""
    shape = tuple(len(axis.values) for axis in axes)
    points: Mapping[str, Array] = Mesh([(axis.paths, axis.values) for axis in axes])
    if axes[0].is_table:
        points = {path: np.array(axes[0].values[path], float) for path in axes[0].paths}
    found = evaluator(points, math.prod(shape), metrics)
    return {name: found[name].reshape(shape + own_shape(evaluator, name)) for name in metrics}


def own_shape(evaluator: Evaluator, metric: str) -> tuple[int, ...]:
    """Return a metric's shape at one point as the caller sees it: a lone echelon has no axis."""
    return evaluator.shape(metric)[not evaluator.loop.shape :]


def require_only_keys(parameters: object) -> None:
    """Refuse a dict, whose values would go unread."""
    if isinstance(parameters, Mapping):
        raise TypeError(
            f"parameters={checks.show(parameters)} is a dict, whose values would have no effect; "
            "pass a list of keys. Set values on the loop, and ranges in bounds."
        )
