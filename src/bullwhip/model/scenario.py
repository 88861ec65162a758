"""What drives a run, and the names of its inputs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

from ..arithmetic.symbols import Value
from ..blocks.methods import OUTLOOK, InputsByPeriod, Method, numbered
from ..blocks.policy_signals import named_signals
from .limits import Limit, Scheduled, bounds_orders, periods_per_order
from .metrics import NodeCosts
from .node import Node, forecasts_listed, methods, supply
from .shortfalls import Shortfalls


class Process(Protocol):
    """A model of demand or of a disturbance."""

    @property
    def states(self) -> Sequence[str]: ...

    @property
    def _means(self) -> Sequence[Value]: ...

    def _method(self) -> Method: ...

    def _innovations(self, normals: Sequence[Value]) -> Sequence[Value]: ...


class NodeSetting(NamedTuple):
    """One node's circumstances. ``disturbances`` has the mean of each one that enters there."""

    safety_stock: Value = 0
    disturbances: Mapping[str, Value] = {}
    limits: Sequence[Limit] = ()  # those that are on, by rank
    costs: NodeCosts = NodeCosts()
    initial_stock: Value | None = None
    moving_target: bool = False
    planned: bool = False
    is_steady: bool = False  # then random supply and inputs by period stay at their means


class Scenario(NamedTuple):
    """Each node's setting, the markets' input names by position, and the inputs that are drawn.

    A stock with no initial value starts above its equilibrium by a share of a period's demand.
    """

    settings: Sequence[NodeSetting]
    markets: Mapping[int, str]
    drawn: Sequence[tuple[Process, list[str]]] = ()
    surplus_share: float = 0.0

    def inputs(self, nodes: Sequence[Node]) -> list[str]:
        """Return the names of a run's inputs, the markets' first.

        An input is a given series, unless its name starts with "normal:" or "uniform:", which is
        how to draw it. A node's own end in "/<position>".
        """
        drawn = {name for _, names in self.drawn for name in names}
        names = [*self.markets.values()]
        names += [f"{name}/{i}" for i, own in enumerate(self.settings) for name in own.disturbances]
        names = [f"normal:{name}" if name in drawn else name for name in names]
        each = zip(reviewed(nodes, self.settings), self.settings, strict=True)
        return names + [name for node, own in each for name in own_inputs(node, own)]

    def steady(self, *, with_debts: bool) -> Scenario:
        """Return it with nothing random or scheduled. Only reviews, and any debts, limit it."""

        def is_kept(limit: Limit) -> bool:
            return limit.spaces_orders or (with_debts and limit.holds_back_shipments)

        settings = [
            NodeSetting(
                own.safety_stock,
                own.disturbances,
                [*filter(is_kept, own.limits)],
                is_steady=True,
            )
            for own in self.settings
        ]
        return Scenario(settings, self.markets)


def reviewed(nodes: Sequence[Node], settings: Sequence[NodeSetting]) -> list[Node]:
    """Return the nodes, each with the cycle that its limits give it."""
    return [
        node._replace(cycle=periods_per_order(own.limits)) if own.limits else node
        for node, own in zip(nodes, settings, strict=True)
    ]


def own_inputs(node: Node, setting: NodeSetting) -> list[str]:
    """Return the names of the inputs that a node needs, besides demand and disturbances."""
    names = ["uniform:lead_time", "normal:yield"] if supply(node) and not setting.is_steady else []
    names += [limit.name for limit in setting.limits if limit.value is Scheduled.BY_PERIOD]
    if setting.moving_target:
        names.append("safety_stock")
    if setting.planned and node.sees_end_demand:
        names += ["plan", *planned_outlook(node)]
    if not setting.is_steady:
        names += inputs_by_period(node)
    return [f"{name}/{node.position}" for name in names]


def values_by_period(node: Node) -> InputsByPeriod | None:
    """Return any inputs of its own that a node's forecaster has for each period."""
    return node.forecaster._inputs_by_period()


def inputs_by_period(node: Node) -> Sequence[str]:
    """Return the names of those inputs."""
    return () if values_by_period(node) is None else methods(node).forecaster.by_period


def refuse_inputs_by_period(
    nodes: Iterable[Node], use: str, remedy: str = "use simulate, sweep or tune on that series"
) -> None:
    """Raise if a node has inputs by period, which some ``use`` of its loop cannot give it."""
    for node in (node for node in nodes if values_by_period(node) is not None):
        raise ValueError(
            f"{node.path}forecaster is a {type(node.forecaster).__name__}, which holds values for "
            f"the periods of one demand series, and so does not fit {use}; {remedy}."
        )


def planned_outlook(node: Node) -> list[str]:
    """Return the names of the forecasts to which a plan adds."""
    return [*OUTLOOK, *numbered("forecasts", forecasts_listed(node))]


def tells_limits(node: Node, limits: Sequence[Limit]) -> bool:
    """Tell whether a node's orders have limits, and its policy reads them."""
    return "order_limits" in named_signals(node.policy) and bounds_orders(limits)


def shortfalls_of(
    nodes: Sequence[Node], settings: Sequence[NodeSetting], markets: Mapping[int, object]
) -> Shortfalls | None:
    """Return the links' debts, with none owed yet, if any supplier can run short."""
    short = {i for i, own in enumerate(settings) for x in own.limits if x.holds_back_shipments}
    if not short:
        return None
    waiting = {i for i in markets if not any(x.turns_demand_away for x in settings[i].limits)}
    return Shortfalls(nodes, short, waiting)
