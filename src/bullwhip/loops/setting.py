"""The circumstances of a run: its targets, limits and costs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import SupportsFloat

from ..arithmetic.symbols import Value
from ..model.limits import Limit, Scheduled
from ..model.metrics import NodeCosts
from ..model.node import Node, is_separable, require_blocks
from ..model.scenario import NodeSetting, Scenario, refuse_inputs_by_period, reviewed
from ..parameters.paths import replaced
from ..support import checks
from .by_node import for_node, require_nodes_of, varies_by_node
from .conditions import (
    Costs,
    Limits,
    Schedule,
    active_kinds,
    costs_at,
    kinds_of_limit,
    limits_at,
    require_premium,
    require_room,
)
from .loop import Loop, reported_signals
from .markets import Demand, Disturbances, Process, by_entry, sources

NO_LIMITS = Limits()


@dataclass(frozen=True)
class Setting:
    """``safety_stock`` is each node's first target, and ``initial_stock`` its first stock."""

    safety_stock: Sequence[float]
    limits: Limits = field(default_factory=Limits)
    costs: Costs = field(default_factory=Costs)
    moving_target: bool = False
    planned: bool = False
    initial_stock: Sequence[float | None] = ()

    @classmethod
    def of(
        cls,
        loop: Loop,
        safety_stock: Sequence[SupportsFloat],
        limits: Limits | None,
        costs: Costs | None,
        *,
        moving_target: bool = False,
        planned: bool = False,
        initial_stock: Sequence[float | None] = (),
        has_series: bool = False,
    ) -> Setting:
        """Check a caller's ``limits`` and ``costs``."""
        limits = NO_LIMITS if limits is None else checks.or_default("limits", limits, Limits)
        costs = checks.or_default("costs", costs, Costs)
        if not is_separable(loop.graph):
            _require_no_blocks_needed(loop, limits, costs, moving_target, planned, initial_stock)
        for name, schedules in limit_schedules(loop, limits).items():
            limits = _with_scheduled(loop, limits, name, schedules, has_series=has_series)
        for conditions in limits, costs:
            require_nodes_of(conditions, loop)
        is_each = varies_by_node(limits) or varies_by_node(costs)
        for node in loop.graph if is_each else loop.graph[:1]:
            require_room(limits_at(limits, node))
            _require_priced(costs_at(costs, node))
        for kind in active_kinds(limits).values():
            kind.require_loop(loop.graph)
        return cls(
            tuple(map(float, safety_stock)),
            limits,
            costs,
            moving_target,
            planned,
            tuple(initial_stock),
        )

    def limits_at(self, node: Node) -> list[Limit]:
        return limits_at(self.limits, node)

    def reviewed(self, nodes: Sequence[Node]) -> Sequence[Node]:
        """Return some nodes, each with the cycle that its limits give it."""
        if not any(kind.spaces_orders for kind in active_kinds(self.limits).values()):
            return nodes
        return reviewed(nodes, [NodeSetting(limits=self.limits_at(node)) for node in nodes])

    def costs_at(self, node: Node) -> NodeCosts:
        return costs_at(self.costs, node)


def node_settings(
    nodes: Sequence[Node], safety_stocks: Sequence[Value], disturbances: Disturbances
) -> list[NodeSetting]:
    """Return each node's target and the means of its disturbances, which fix its equilibrium."""
    means: list[dict[str, Value]] = [{} for _ in nodes]
    for (i, name), model in by_entry(nodes, disturbances).items():
        means[i][name] = model.mean if model else 0
    return [NodeSetting(*pair) for pair in zip(safety_stocks, means, strict=True)]


def scenario_of(
    nodes: Sequence[Node],
    setting: Setting,
    disturbances: Disturbances,
    markets: Sequence[int],
    demand: Demand | None = None,
) -> Scenario:
    """Return what drives a run. The markets are given series, unless ``demand`` has their model."""
    names = {i: f"demand/{i}" if len(markets) > 1 else "demand" for i in markets}
    drawn: list[tuple[Process, list[str]]] = []
    if demand is not None:
        refuse_inputs_by_period(nodes, "a demand model")
        drawn = [(process, [names[i] for i in at]) for process, at in sources(nodes, demand)]
    drawn += [(x, [f"{name}/{i}"]) for (i, name), x in by_entry(nodes, disturbances).items() if x]
    settings = [
        own._replace(
            limits=setting.limits_at(node),
            costs=setting.costs_at(node),
            initial_stock=setting.initial_stock[node.position] if setting.initial_stock else None,
            moving_target=setting.moving_target,
            planned=setting.planned,
        )
        for node, own in zip(
            nodes, node_settings(nodes, setting.safety_stock, disturbances), strict=True
        )
    ]
    return Scenario(settings, names, drawn)


def _require_no_blocks_needed(
    loop: Loop,
    limits: Limits,
    costs: Costs,
    moving_target: bool,
    planned: bool,
    initial_stock: Sequence[float | None],
) -> None:
    """Refuse the options that act on a node's blocks, in a loop that is one step."""
    options = (
        (active_kinds(limits), f"limits={limits}", "write the limit into the step"),
        (moving_target, "a safety_stock that varies", "pass one number for each node"),
        (planned, "plan", "let the plan enter the step as a market"),
        (initial_stock, "initial_stock", "set the first state in its initial(level)"),
    )
    for is_given, what, remedy in options:
        if is_given:
            require_blocks(loop.graph, what, remedy)
    if any(costs_at(costs, x).pipeline for x in loop.graph) and "wip" not in reported_signals(loop):
        raise ValueError(f"costs={costs} prices the pipeline; return 'wip' from the loop's step.")


def _require_priced(costs: NodeCosts) -> None:
    require_premium(costs)
    if costs.overtime and costs.regular_capacity is None:
        raise ValueError(
            f"overtime={costs.overtime} needs a capacity to exceed; pass regular_capacity too."
        )


def limit_schedules(loop: Loop, limits: Limits | None) -> dict[str, dict[int, Schedule]]:
    """Return the limits that vary by period, by their names and their nodes' positions."""
    found = {}
    for name, kind in kinds_of_limit(type(limits)).items() if limits else ():
        given = getattr(limits, name)
        if not (kind.may_vary_by_period and isinstance(given, tuple | Mapping)):
            continue
        is_flat = type(given) is tuple and all(isinstance(x, float) for x in given)
        if is_flat and len(given) != len(loop.graph):
            found[name] = dict.fromkeys(range(len(loop.graph)), Schedule(given))
            continue
        each = (getattr(for_node(limits, node.position, node.name), name) for node in loop.graph)
        if own := {i: x for i, x in enumerate(each) if isinstance(x, Schedule)}:
            found[name] = own
    return found


def _with_scheduled(
    loop: Loop, limits: Limits, name: str, schedules: Mapping[int, Schedule], *, has_series: bool
) -> Limits:
    if not has_series:
        raise ValueError(
            f"{name}={checks.show(getattr(limits, name))} does not fit a loop of "
            f"{len(loop.graph)}; pass one number, or one for each {loop.axis}. It can vary by "
            "period only on a demand series."
        )
    if len(schedules) < len(loop.graph):
        require_nodes_of(limits, loop)
    each = [
        Scheduled.BY_PERIOD
        if node.position in schedules
        else getattr(for_node(limits, node.position, node.name), name)
        for node in loop.graph
    ]
    return replaced(limits, {name: tuple(each)}, check=False)
