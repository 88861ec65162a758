"""A loop and its inputs as a family of points: the form that every analysis computes on."""

from __future__ import annotations

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np

from ..arithmetic.symbols import Trace
from ..blocks.block import has_custom_code
from ..blocks.demand import ARIMA, IID
from ..blocks.from_function import require_current
from ..blocks.methods import Method
from ..loops.conditions import Limits, active_kinds
from ..loops.link_checks import completed
from ..loops.loop import Loop, require_loop, with_default_model, with_explicit_plants
from ..loops.markets import (
    Demand,
    Disturbances,
    by_entry,
    checked_demand,
    checked_disturbances,
    levels,
)
from ..loops.optimal_forecasts import optimal_forecasters
from ..loops.setting import Setting
from ..model.evaluation import Traits
from ..model.graph import downstream, supplier_counts
from ..model.links import supplied
from ..model.node import (
    Entry,
    Node,
    Terms,
    Wiring,
    awaits_model,
    dynamics,
    supply,
    wired,
    wiring_of,
)
from ..model.scenario import tells_limits
from ..parameters.custom_code import Part
from ..parameters.family import Assembly, Build, Family, Where, among, joined
from ..parameters.paths import Parameters, replaced, tied
from ..recorded.floats import TriedOnFloats, require_fit_to_run
from ..recorded.nodes import custom_parts
from ..recorded.transfer_functions import entries, markets_of
from ..recording.arguments import Arguments, Array
from ..support import checks
from ..support.caching import cached_property

T = TypeVar("T")
Models = Mapping[str, ARIMA]
Points = Mapping[str, Array]  # each moving parameter's values, by path
Compute = Callable[[T, Arguments, Where], Mapping[str, Array]]


class Model(Family):
    """Builds receive ``(trace, loop, demand, disturbances, [setting,] *options)``.

    Their loop is ``derived``: the caller's, with each ``MMSE()`` worked out for these inputs.
    """

    def __init__(
        self,
        loop: Loop,
        demand: Demand | None = None,
        disturbances: Disturbances | None = None,
        setting: Setting | None = None,
    ) -> None:
        require_loop(loop)
        self.loop, self.demand, self.setting = loop, checked_demand(loop, demand), setting
        self.disturbances = checked_disturbances(loop, disturbances)
        self.given: dict[str, object] = {
            "": loop,
            "demand": self.demand,
            "disturbances": self.disturbances,
        }
        self.given |= {"setting": setting} if setting else {}
        self.limits = active_kinds(setting.limits) if setting else {}
        self.is_reviewed = any(kind.spaces_orders for kind in self.limits.values())
        nodes = setting.reviewed(loop.graph) if setting and self.is_reviewed else loop.graph
        forecasters = optimal_forecasters(nodes, self.demand, self.disturbances)
        self.derived: Loop = replaced(loop, forecasters, check=False) if forecasters else loop
        self.points: Points = {}
        self._is_current: set[str] = set()  # the blocks whose function is known not to have changed
        super().__init__(self.given | {"": self.derived} if forecasters else self.given)

    @classmethod
    def without_demand(cls, loop: Loop) -> Self:
        """Return a loop for an analysis that takes no demand model."""
        require_loop(loop)
        return cls(with_default_model(loop))

    @classmethod
    def excited_by(cls, loop: Loop, name: str) -> Self:
        """Return such a loop, whose modes are those that demand or the named input excites."""
        require_loop(loop)
        entries(loop.graph, name)
        return cls(with_default_model(loop), None, excitation(loop, name))

    @classmethod
    def on_series(
        cls,
        loop: Loop,
        markets: Iterable[int],
        disturbances: Disturbances | None = None,
        setting: Setting | None = None,
    ) -> Self:
        """Return a loop that given series will drain at some positions."""
        for node in (node for node in loop.graph if awaits_model(node)):
            raise ValueError(
                f"{node.path}forecaster=MMSE() needs a demand model, and a series is none; pass "
                "the loop as loop.for_demand(model)."
            )
        demand = {loop.graph[i].name: IID for i in markets} if loop.axis == "node" else None
        model = cls(loop, demand, disturbances, setting)
        return model.require_fit_to_run() if setting else model

    def at(self, points: Points, size: int) -> Self:
        if routes := self.loop.routes:
            points = completed(self.loop.graph, routes, points)
        model = super().at(points, size)
        model.points = points
        return model

    def take(self, where: Where) -> Self:
        """Return the model at some of its points."""
        if isinstance(where, slice):
            return self
        return self.at({path: x[where] for path, x in self.points.items()}, len(where))

    @cached_property
    def behind_forecasts(self) -> tuple[str, ...]:
        """What the paths start with on which a derived forecaster depends."""
        nodes = self.loop.graph
        waiting = [node for node in nodes if awaits_model(node)]
        below = downstream(nodes, (i for node in waiting for i, _ in node.customers))
        paths = [*(nodes[i].path for i in below), *(node.path + "lead_time" for node in waiting)]
        return "demand.", "disturbances.", "links.", "order_delay", *paths

    @property
    def numeric_paths(self) -> tuple[str, ...]:
        """What the paths start with whose every value needs the model to be built again."""
        if self.derived is self.loop:
            return self.parameters.rebuilt
        return *self.behind_forecasts, *self.parameters.rebuilt

    def piecewise(
        self, work: Callable[[Model, Where], Mapping[str, Array]], fixed: tuple[str, ...] = ()
    ) -> dict[str, Array]:
        """Join ``work(model, where)`` over the sets of points that share their `numeric_paths`.

        Paths that start with one of ``fixed`` keep one value in each set as well.
        """
        fixed += self.numeric_paths
        if not fixed or not (paths := [x for x in self.points if x.startswith(fixed)]):
            return dict(work(self, slice(None)))
        given = Parameters(self.given)
        if not (kinds := {path: type(given.value(path)) for path in paths if path in given.places}):
            return dict(work(self, slice(None)))

        moved = (x for x in given.rebuilt if any(path.startswith(x) for path in kinds))
        owners = {
            x: given.subtrees[x][0] for x in (prefix[:-1].rpartition(".")[0] for prefix in moved)
        }
        for owner in owners.keys() - self._is_current:
            require_current(owners[owner])
            self._is_current.add(owner)

        def part(where: Array, row: Array) -> Mapping[str, Array]:
            values: dict[str, Any] = {
                path: kind(x) for (path, kind), x in zip(kinds.items(), row, strict=True)
            }
            for owner, block in owners.items():  # such a block is built first, as a whole
                values[owner] = replaced(block, values, owner)._with_symbols()
            roots: list[Any] = [replaced(root, values, name) for name, root in self.given.items()]
            rest = {path: x[where] for path, x in self.points.items() if path not in kinds}
            return work(Model(*roots).at(rest, len(where)), where)

        table = np.transpose([self.points[path] for path in kinds])
        rows, sets, counts = np.unique(table, axis=0, return_inverse=True, return_counts=True)
        groups = np.split(np.argsort(sets.ravel(), kind="stable"), np.cumsum(counts)[:-1])
        return joined(self.size, part, zip(groups, rows, strict=True))

    def gather(self, compute: Compute[T], build: Build[T], *options: Hashable) -> dict[str, Array]:
        if not self.numeric_paths:
            return super().gather(compute, build, *options)

        def work(model: Model, where: Where) -> dict[str, Array]:
            def placed(compiled: T, at: Arguments, own: Where) -> Mapping[str, Array]:
                return compute(compiled, at, among(where, own))

            return Family.gather(model, placed, build, *options)

        return self.piecewise(work)

    def gather_nodes(
        self, compute: Compute[T], build: Build[T], *options: Hashable
    ) -> dict[str, Array]:
        """Return ``[point, node, ...]`` from ``build(trace, node, its disturbances, *options)``."""
        if not self.loop.shape:  # the usual case needs no sorting
            parts = self.gather(compute, _of_a_node(_the_one, build), *options)
            return {name: part[:, None] for name, part in parts.items()}

        def work(model: Model, _: Where) -> dict[str, Array]:
            found: dict[str, Array] = {}
            for kind, nodes in model.kinds_of_node().items():
                parts = model.gather_some(
                    [*map(model.parts_of, nodes)], compute, build, kind, *options
                )
                if len(nodes) == len(self.loop.graph):
                    return parts
                for name, part in parts.items():
                    shape = model.size, len(self.loop.graph), *part.shape[2:]
                    whole = found.setdefault(name, np.empty(shape, part.dtype))
                    whole[:, [node.position for node in nodes]] = part
            return found

        return self.piecewise(work)

    def kinds_of_node(self) -> dict[tuple[Wiring, tuple[str, ...]], list[Node]]:
        """Group the nodes by their wiring and their disturbances."""
        own: dict[int, tuple[str, ...]] = defaultdict(tuple)
        for position, name in by_entry(self.loop.graph, self.disturbances):
            own[position] += (name,)
        kinds = defaultdict(list)
        for node in self.derived.graph:
            kinds[wiring_of(node), own[node.position]].append(node)
        return kinds

    def gather_some(
        self,
        parts: Sequence[str | Assembly],
        compute: Compute[T],
        build: Build[T],
        *options: Hashable,
    ) -> dict[str, Array]:
        """`gather_nodes` over the parts of nodes of one kind, which is the first option."""
        return self.gather_each(parts, compute, _of_a_node(_alone, build), *options)

    def parts_of(self, node: Node) -> str | Assembly:
        """Return the paths of all that a node's own dynamics depend on."""
        if all(route.terms.lead_time is None for route in node.routes):
            return node.path[:-1]
        paths = node.path[:-1], *(route.path for route in node.routes)
        has_others = len(node.routes) < self._supplier_counts[node.position]
        return Assembly(paths, _with_other_links if has_others else _with_links)

    @cached_property
    def _supplier_counts(self) -> Mapping[int, int]:
        return supplier_counts(self.loop.graph)

    @property
    def run_metrics(self) -> tuple[str, ...]:
        """The metrics that its limits add to a run: their hits, and any ratio per review."""
        return (*self.limits, "cycle_bullwhip") if self.is_reviewed else (*self.limits,)

    def without_limits(self) -> Model:
        setting = self.setting and dataclasses.replace(self.setting, limits=Limits())
        return Model(self.loop, self.demand, self.disturbances, setting)

    @property
    def has_random_supply(self) -> bool:
        return any(map(supply, self.loop.graph))

    def require_fixed_supply(self, function: str) -> None:
        for node in filter(supply, self.loop.graph):
            raise ValueError(
                f"plant={node.plant} has a random lead time or yield, which {function} cannot "
                "represent; pass a fixed lead_time and yield_std=0, or use bw.variances, "
                "bw.simulate or bw.monte_carlo."
            )

    @cached_property
    def floats(self) -> TriedOnFloats:
        """What calls its blocks in a run on floats."""
        return TriedOnFloats(self.trial_roots[""].graph)

    @cached_property
    def _traits(self) -> dict[Entry, tuple[Method, Traits]]:
        """Each block that may not be recordable, by position and role, with what trying shows."""
        found = {}
        nodes = self.floats.copies if self.parameters.custom or self.limits else ()
        for node in nodes[:1] if nodes and nodes[0].whole else nodes:  # those share one step
            is_limited = self.setting is not None and tells_limits(
                node, self.setting.limits_at(node)
            )
            if is_limited or self.parameters.custom:
                for method in dynamics(node, has_limits=True):
                    if has_custom_code(method.block) or (is_limited and method.role == "policy"):
                        found[node.position, method.role] = method, self.floats.traits(node, method)
        return found

    @cached_property
    def obstacles(self) -> dict[Entry, str]:
        """Why each block that cannot be recorded cannot, by position and role."""
        return {entry: x.obstacle for entry, (_, x) in self._traits.items() if x.obstacle}

    def require_fit_to_run(self) -> Self:
        """Refuse a user's block that would start from the wrong state, or that hides one."""
        for (position, _), (method, traits) in self._traits.items():
            require_fit_to_run(self.derived.graph[position], method, traits)
        return self

    def __getstate__(self) -> dict[str, object]:
        return {name: x for name, x in vars(self).items() if name not in ("_traits", "floats")}


@dataclasses.dataclass(frozen=True)
class _Supplied:
    """An echelon with the links that set its lead times, as a model of its own."""

    echelon: Loop
    links: Sequence[Terms]
    has_other_links: bool

    @property
    def graph(self) -> Sequence[Node]:
        links = [*self.links, Terms()] if self.has_other_links else self.links
        return [supplied(self.echelon.graph[0], links)]

    def _custom_parts(self) -> Iterator[Part]:
        return custom_parts(self.graph[0])


def _with_links(echelon: Loop, *links: Terms) -> _Supplied:
    return _Supplied(echelon, links, False)


def _with_other_links(echelon: Loop, *links: Terms) -> _Supplied:
    return _Supplied(echelon, links, True)


@functools.cache
def _of_a_node(wrapper: Build[T], build: Build[T]) -> Build[T]:
    """Return a build of a loop, given that of its node."""
    whole = functools.partial(wrapper, build)
    vars(whole).update(free_integers=getattr(build, "free_integers", None))
    return whole


def _alone(
    build: Build[T],
    trace: Trace,
    echelon: Loop,
    kind: tuple[Wiring, Sequence[str]],
    *options: Hashable,
) -> T:
    wiring, disturbances = kind
    return build(trace, wired(echelon.graph[0], wiring), disturbances, *options)


def _the_one(
    build: Build[T],
    trace: Trace,
    echelon: Loop,
    _: object,
    disturbances: Disturbances,
    *rest: Hashable,
) -> T:
    options = [x for x in rest if not isinstance(x, Setting)]
    return build(trace, echelon.graph[0], tuple(disturbances), *options)


def excitation(loop: Loop, name: str) -> Disturbances:
    """Return the disturbances under which an input's modes count: none, for demand."""
    return {} if markets_of(loop.graph, name) else {name: IID}


def mean_demand(model: Model) -> str:
    """Return the markets' mean demand, for a message."""
    found = levels(model.loop.graph, model.demand)
    named = {model.loop.graph[i].name: mean for i, mean in found.items()}
    return checks.show(named) if model.loop.axis == "node" else f"{found[0]:g}"


def lacks_mean_demand(loop: Loop, demand: object, keys: Iterable[object] = ()) -> bool:
    """Tell whether supply is random, or some moving ``keys`` make it so, with no demand given."""
    if demand is not None or "mean" in " ".join(map(str, keys := list(keys))):
        return False
    return any(map(supply, loop.graph)) or make_supply_random(loop, keys)


def make_supply_random(loop: Loop, keys: Iterable[object]) -> bool:
    """Tell whether some keys name a parameter that makes a plant's supply random."""
    if not (keys := [part for key in keys for part in tied(key)]):
        return False
    own = Parameters({"": (loop := with_explicit_plants(loop, keys))})
    paths = {path for key in keys for path in own.matches(key) if "plant." in path}
    return bool(paths) and any(paths & random_when_moved(node) for node in loop.graph)


def random_when_moved(node: Node) -> set[str]:
    """Return the paths of a plant's parameters that leave its supply certain only at zero."""
    if supply(node):
        return set()
    zeros = [name for name, x in vars(node.plant).items() if type(x) is float and x == 0]
    moved = ((name, replaced(node.plant, {name: 0.5}, check=False)) for name in zeros)
    return {f"{node.path}plant.{name}" for name, plant in moved if plant.random_supply()}


def require_mean_demand(loop: Loop, demand: object, keys: Iterable[object] = ()) -> None:
    """Refuse the default demand, whose mean of 0 would leave out most of random supply's effect."""
    if lacks_mean_demand(loop, demand, keys):
        raise ValueError(
            "demand=None has no mean, and the variance that random lead times and yield add grows "
            "with the square of the mean order; pass bw.ARIMA(mean=..., sigma=...)."
        )
