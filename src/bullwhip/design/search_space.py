"""The parameters that a search may move, as a map from the unit cube."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from ..analysis.model import Model
from ..blocks.block import Block, Interval
from ..loops.loop import Loop, tunable_blocks
from ..parameters.family import EXACT
from ..parameters.paths import Parameters, replaced
from ..recording.arguments import Array
from ..support import checks
from ..support.caching import cached_property
from .constructors import require_unchanged
from .evaluators import Evaluator
from .grid import axes_of, name_of, require_only_keys
from .lot_sizes import lot_ranges, with_room_for_lots
from .setting_keys import STOCK, each_nodes_own, paths_of, stock_keys
from .setting_ranges import setting_ranges

WIDE = 1000.0  # the "stable" region reaches this far each way
OPEN = 1e-6  # the share of an interval left out at each end
HAIR = 1e-9  # from a face to a point that is not on it
FEW = 6  # dimensions
ANYWHERE = Interval(-np.inf, np.inf)

Bounds = dict[str, tuple[list[str], Interval]]  # each key's paths and ends


class Optimum(NamedTuple):
    """One search's outcome. ``score`` is infinite, or at least ``OVER_CAP``, if nothing fitted."""

    score: float
    values: dict[str, float]  # by path
    edges: list[str]

    def loop(self, template: Loop) -> Loop:
        own = Parameters({"": template})
        values = {p: type(own.value(p))(v) for p, v in self.values.items() if p in own.places}
        return replaced(template, values)


@dataclass(frozen=True)
class Dimension:
    """One coordinate. It sets several paths if its key had a ``*``."""

    key: str
    paths: Sequence[str]
    bounds: Interval
    integer: bool
    stress_edges: bool = True  # the best points often lie within a hair of an edge

    def value(self, unit: Array, inner: Interval, closed: bool) -> Array:
        low, high = self.bounds[:2]
        if inner is not ANYWHERE:
            low, high = np.maximum(low, inner.low), np.minimum(high, inner.high)
        if self.integer:
            return np.round(low + unit * (high - low))
        return _spread(unit, Interval(low, high, inner.is_open), self.stress_edges, closed)

    def unit(self, value: Array) -> Array:
        """Invert `value` for a dimension with no region and no stress on its edges."""
        scale: Any = np.asarray if self.integer else np.arcsinh
        low, high = scale(self.bounds[:2])
        return ((scale(value) - low) / ((high - low) or 1)).clip(0, 1)


def _spread(unit: Array, ends: Interval, stress_edges: bool, closed: bool) -> Array:
    low, high, is_open = ends
    swing = 1 - 2 * unit
    if stress_edges:  # near cos(pi unit), and as flat at both ends, but quicker
        square = swing * swing
        swing *= 1.5708 - square * (0.6416 - 0.0708 * square)
    if is_open:
        return low + (0.5 - (0.5 - OPEN) * swing) * (high - low)
    # Even in the logarithm where values are large.
    start, end = np.arcsinh(low), np.arcsinh(high)
    value = np.sinh((start + end) / 2 - (0.5 - OPEN) * (end - start) * swing)
    value = np.minimum(np.maximum(value, low), high)
    return np.where(unit == 0, low, np.where(unit == 1, high, value)) if closed else value


@dataclass(frozen=True)
class Space:
    """Dimensions of a loop, within the region of this name wherever a block has one.

    A face of a space has some of its dimensions ``pinned`` at one value each.
    """

    loop: Loop
    dimensions: Sequence[Dimension]
    region: str | None = None
    positions: Sequence[int] | None = None
    pinned: Sequence[tuple[Dimension, float]] = ()

    @property
    def held(self) -> dict[str, float]:
        """The pinned values, by path."""
        return {path: value for dimension, value in self.pinned for path in dimension.paths}

    def faces(self) -> Iterator[tuple[Space, dict[str, float]]]:
        """Yield each face on which a gain is exactly 0 or 1, with values by path a hair inside.

        A few dimensions have a face each. Of more, those of one name are pinned together.
        """
        ruled = _ruled(self.loop, self.region)
        groups: dict[tuple[str, float], list[Dimension]] = defaultdict(list)
        for d, value in itertools.product(self.dimensions, EXACT):
            is_free = not d.integer and ruled.isdisjoint(d.paths) and d.bounds.low < d.bounds.high
            if is_free and d.bounds.low <= value <= d.bounds.high:
                is_few = len(self.dimensions) + len(self.pinned) <= FEW
                groups[d.key if is_few else d.paths[0].rpartition(".")[2], value].append(d)
        for (_, value), group in groups.items():
            keys = {d.key for d in group}
            others = [d for d in self.dimensions if d.key not in keys]
            face = replace(
                self, dimensions=others, pinned=[*self.pinned, *((d, value) for d in group)]
            )
            yield (
                face,
                {
                    path: value + (HAIR if value < d.bounds.high else -HAIR)
                    for d in group
                    for path in d.paths
                },
            )

    def points(self, unit: Array, closed: bool = False) -> tuple[dict[str, Array], Array]:
        """Map ``unit[point, dimension]`` to values by path, and tell which lie in the region.

        Only with ``closed`` are the ends of an interval reached. A value of exactly 0 or 1 needs
        a program of its own, which would splinter a search's batches.
        """
        values, inside = self._moving(unit, closed)
        return values | {path: np.full(len(unit), x) for path, x in self.held.items()}, inside

    def _moving(self, unit: Array, closed: bool) -> tuple[dict[str, Array], Array]:
        if self.dimensions and (box := self._box):  # the usual case takes all dimensions at once
            rows = _spread(np.ascontiguousarray(unit.T), box, True, closed)
            pairs = zip(self.dimensions, rows, strict=True)
            return {path: row for d, row in pairs for path in d.paths}, np.full(len(unit), True)
        columns = {
            path: (d, u) for d, u in zip(self.dimensions, unit.T, strict=True) for path in d.paths
        }
        values: dict[str, Array] = {}

        def settle(path: str, interval: Interval = ANYWHERE) -> Any:
            if path in columns and path not in values:
                dimension, column = columns[path]
                values.update(
                    dict.fromkeys(dimension.paths, dimension.value(column, interval, closed))
                )
            return values.get(path)

        inside = np.full(len(unit), True)
        if self.region:
            inside &= in_region(self.loop, self.region, settle, self.positions)
        for path, (dimension, _) in columns.items():
            low, high = dimension.bounds[:2]
            inside &= (low <= settle(path)) & (values[path] <= high)
        return values, inside

    @cached_property
    def _box(self) -> Interval | None:
        """The dimensions' ends as columns, if those alone make the space."""
        ends = np.array([d.bounds[:2] for d in self.dimensions], float).T[..., None]
        is_stressed = all(d.stress_edges for d in self.dimensions)
        return Interval(*ends) if not self.region and self.is_box and is_stressed else None

    def edges(self, unit: Array, values: Mapping[str, Array]) -> list[list[str]]:
        """Return, for each point and its values, the keys that lie at an end of their intervals."""
        at_end, gaps = {}, np.minimum(unit, 1 - unit)
        for d, gap in zip(self.dimensions, gaps.T, strict=True):
            near = gap < (1e-2 if d.stress_edges else 1e-4)
            at_end[d.key] = np.isin(values[d.paths[0]], d.bounds[:2]) if d.integer else near
        pinned = [d.key for d, value in self.pinned if value in d.bounds[:2]]
        return [pinned + [key for key, ends in at_end.items() if ends[i]] for i in range(len(unit))]

    @cached_property
    def is_box(self) -> bool:
        """Whether each dimension is real, and has finite ends that no other dimension moves."""
        if self.region and _ruled(self.loop, self.region):
            return False
        ends = np.array([d.bounds[:2] for d in self.dimensions], float).reshape(-1, 2).T
        is_real = not any(d.integer for d in self.dimensions)
        return bool(is_real and np.isfinite(ends).all() and (ends[0] <= ends[1]).all())


def in_region(
    loop: Loop,
    region: str,
    value_at: Callable[[str, Interval], Array | None],
    positions: Sequence[int] | None = None,
) -> Any:
    """Tell where parameters meet their blocks' region.

    ``value_at(path, interval)`` gives a parameter's values, or None for the loop's own.
    """
    inside: Any = True
    own = Parameters({"": loop})
    for position, prefix, block in blocks(loop, positions):
        if not (found := block.named_regions().get(region)):
            continue
        known: dict[str, Any] = {}
        for name in ("lead_time", *found.order):
            path = prefix + name if known else loop.graph[position].path + name
            with np.errstate(all="ignore"):
                interval = found.interval(name, known) if known else ANYWHERE
                value = value_at(path, interval)
            known[name] = np.float64(own.value(path)) if value is None else value
            inside = inside & (interval.low <= known[name]) & (known[name] <= interval.high)
    return inside


def blocks(loop: Loop, positions: Sequence[int] | None = None) -> Iterator[tuple[int, str, Block]]:
    """Yield each forecaster and policy with its echelon's position and its path's prefix."""
    for node in loop.graph:
        if positions is None or node.position in positions:
            yield from ((node.position, *pair) for pair in tunable_blocks(loop, node).items())


def _ruled(loop: Loop, region: str | None) -> set[str]:
    """Return the paths whose intervals a region of this name sets."""
    return {
        prefix + name
        for _, prefix, block in blocks(loop)
        for key, found in block.named_regions().items()
        if key == region
        for name in found.order
    }


def usual_ranges(loop: Loop) -> dict[str, Interval]:
    """Return the blocks' own ranges, by path."""
    return {
        prefix + name: Interval(low, high)
        for _, prefix, block in blocks(loop)
        for name, low, high in block.ranges
    }


def region_names(loop: Loop) -> list[str]:
    """Return the regions that a loop's blocks name."""
    return list(dict.fromkeys(name for *_, block in blocks(loop) for name in block.named_regions()))


def spaces(
    loop: Loop,
    region: str | None,
    parameters: Sequence[str] | None,
    bounds: Mapping[str, tuple[float, float]] | None,
    positions: Sequence[int] | None = None,
    run: Evaluator | None = None,
    *,
    moves_stocks: bool = False,
) -> list[Space]:
    """Return the spaces that make up a region, from the arguments of `tune`.

    The safety stocks and limits of a ``run`` may move too. With ``moves_stocks`` every safety
    stock does, whatever the keys.
    """
    require_only_keys(parameters)
    if isinstance(region, Mapping) and bounds is None:
        region, bounds = None, region
    named = region_names(loop)
    if region == "bullwhip_avoidance" and region not in named:
        raise ValueError(
            f"region={region!r} belongs to the damped trend; use bw.DampedTrend, or "
            "region='stable'."
        )
    if region is not None:
        checks.choice("region", region, ["conventional", "stable", *named])
    evaluator = Evaluator(Model(loop))
    if run:
        evaluator = replace(evaluator, setting=run.setting, moving_limits=run.moving_limits)
    own = Parameters({name: x for name, x in evaluator.roots.items() if name in ("", "setting")})
    usual = usual_ranges(loop)
    given = bounds_by_key(evaluator, each_nodes_own(bounds, own))
    named_keys = each_nodes_own(parameters, own)
    moving = _moving(own, named_keys, given, usual if region or not given else {}, moves_stocks)
    moving = moving if positions is None else _at_nodes(loop, moving, positions)
    usual |= {f"{route.path}.share": Interval(0, 1) for route in loop.routes}
    limited = {path: ends for paths, ends in given.values() for path in paths}
    if run:
        unbounded = [path for paths in moving.values() for path in paths if path not in limited]
        lots = lot_ranges(run, unbounded)
        known = limited | lots
        usual |= lots | with_room_for_lots(run, setting_ranges(run, unbounded, known), known)

    def space(name: str | None) -> Space:
        ruled = _ruled(loop, name)
        dimensions = []
        for key, paths in moving.items():
            path, integer = paths[0], type(own.value(paths[0])) is int
            asked = limited.get(path)
            if path not in usual and path not in ruled and not asked:
                raise ValueError(
                    f"parameters has {key!r}, which has no usual range; pass "
                    f"bounds={{{key!r}: (low, high)}}."
                )
            ends = usual.get(path, ANYWHERE)
            if path in ruled or (asked and name != "conventional"):
                ends = ANYWHERE
            elif name == "stable" and not integer and not path.startswith(("setting.", "links.")):
                # A block may refuse unusual values.
                is_free = evaluator.takes(path, -WIDE) and evaluator.takes(path, WIDE)
                ends = Interval(-WIDE, WIDE) if is_free else ends
            if asked:
                ends = Interval(max(ends.low, asked.low), min(ends.high, asked.high))
            dimensions.append(Dimension(key, paths, ends, integer, name != "stable"))
        ranges = [
            (d.paths, np.array(d.bounds[:2], int if d.integer else float))
            for d in dimensions
            if np.isfinite(d.bounds[:2]).all()
        ]
        require_unchanged({"": loop}, ranges, are_ranges=True)
        return Space(loop, dimensions, name if name in named else None, positions)

    # The stable region is wide and thin. Its known parts are searched first, and seed the whole.
    return [
        space(name)
        for name in (["conventional", *named, region] if region == "stable" else [region])
    ]


def bounds_by_key(evaluator: Evaluator, bounds: Mapping[str, tuple[float, float]] | None) -> Bounds:
    if bounds is None:
        return {}
    found = {}
    axes = axes_of(evaluator, bounds, "bounds")
    for (key, paths, ends), given in zip(axes, bounds.values(), strict=True):
        if len(ends) != 2 or ends[0] > ends[1]:
            raise ValueError(
                f"bounds[{key!r}]={checks.show(given)} is an empty region; pass (low, high)."
            )
        if not np.isfinite(ends).all():
            raise ValueError(
                f"bounds[{key!r}]={checks.show(given)} is not finite; pass finite ends."
            )
        if paths[0].startswith("demand."):
            raise ValueError(
                f"bounds key {key!r} belongs to the demand; pass parameters of the loop."
            )
        found[key] = paths, Interval(*ends.tolist())
    return found


def _moving(
    own: Parameters,
    parameters: Sequence[str] | None,
    given: Bounds,
    usual: Mapping[str, Interval],
    moves_stocks: bool,
) -> dict[str, list[str]]:
    """Return the paths that move, by key."""
    loop = cast(Loop, own.roots[""])
    if parameters is None:
        moving = {key: paths for key, (paths, _) in given.items()}
        taken = {path for paths in moving.values() for path in paths}
        moving = {own.name(path): [path] for path in usual if path not in taken} | moving
    else:
        keys = [parameters] if isinstance(parameters, str) else parameters
        moving = {name_of(key): paths_of(key, own, "parameters") for key in keys}
        taken = {path for paths in moving.values() for path in paths}
        for key in (key for key, (paths, _) in given.items() if not taken & {*paths}):
            raise ValueError(
                f"bounds has {key!r}, which parameters={parameters!r} holds fixed; add it there, "
                "or drop its bounds."
            )
    if moves_stocks:
        keys = stock_keys(loop) if loop.shape else ["safety_stock"]
        moving |= {key: [f"{STOCK}{i}"] for i, key in enumerate(keys)}
    if not moving:
        raise ValueError(
            f"loop={loop} has no parameter to move; choose blocks that have some, or pass bounds."
        )
    return moving


def _at_nodes(
    loop: Loop, moving: Mapping[str, list[str]], positions: Sequence[int]
) -> dict[str, list[str]]:
    """Keep the paths that belong to some nodes."""
    parts = "forecaster.", "policy.", "plant.", "lead_time"
    prefixes = tuple(loop.graph[position].path + part for position in positions for part in parts)
    owned = {f"setting.safety_stock.{position}" for position in positions}
    kept = {
        key: [path for path in paths if path.startswith(prefixes) or path in owned]
        for key, paths in moving.items()
    }
    return {key: paths for key, paths in kept.items() if paths}
