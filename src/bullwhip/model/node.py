"""One node of a loop's graph: its blocks, its links, and the names of its signals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ..arithmetic.symbols import Value
from ..blocks.methods import (
    Method,
    forecaster_method,
    forecasts_read,
    numbered,
    plant_methods,
    policy_method,
)
from ..blocks.policy_signals import named_signals
from .whole import whole_method

if TYPE_CHECKING:
    from ..blocks.block import Name
    from ..blocks.forecaster import Forecaster
    from ..blocks.plant import Plant, Supply
    from ..blocks.policy import Policy
    from .whole import Whole

SIGNALS = ("orders", "net_stock", "wip", "forecast")
DISTURBANCES = ("stock", "record", "order", "target")
ROUGHLY_ONE = 0.015  # plain quantities whose sum is this near 1 are shares, as three of 0.33 are

Markets = Mapping[int, Value]  # end demand, by the position of the node that it drains
Entry = tuple[int, str]  # where an input enters: a node's position, and its own name for it


class Wiring(NamedTuple):
    """Which inputs reach a node besides the demand that it faces, as `Node` describes them."""

    shares_demand: bool
    reads_end_demand: bool
    markets_read: int


@dataclass(frozen=True)
class Terms:
    """A link's parameters. Without its ends, links of one kind can share a recording."""

    quantity: float = 1.0
    share: float | None = None
    lead_time: int | None = None
    order_delay: int = 0

    @property
    def weight(self) -> float:
        """The units asked of the supplier for each unit that the customer orders."""
        return self.quantity if self.share is None else self.quantity * self.share


class Route(NamedTuple):
    """A link that has parameters, by the positions of its ends, and those parameters' paths."""

    supplier: int
    customer: int
    terms: Terms
    path: str  # of its terms, if they stand in the loop's tree
    delay_path: str


class Node(NamedTuple):
    """A stock point in a loop's graph: its blocks, and its links.

    Attributes
    ----------
    forecaster, policy, plant, lead_time, wip
        As in `Echelon`.
    position : int
        Its place in ``loop.graph``, and on the first axis of a result.
    name : str or int
        Its label in results: in a chain, its position.
    path : str
        What its parameters' keys start with, as in ``"echelons.1."``.
    customers : tuple of (int, float)
        The positions of the nodes that order from it, each with the units asked per unit ordered.
    tier : int
        The most links between it and a node without customers.
    has_market : bool
        Whether end demand drains its stock, where a demand argument does not name the markets.
    shares_demand : bool
        Whether its forecaster reads its pass-through demand, in place of its customers' orders.
    reads : tuple of int
        The positions of the markets whose demand its forecaster reads as well.
    reads_end_demand : bool
        Whether it has customers, and its forecaster or its policy reads its pass-through demand.
    order_delays : tuple of int
        The periods after which each customer's orders reach it, or empty if none is delayed.
    routes : tuple of Route
        The links to it that have a share, a lead time or an order delay.
    own_lead_time, own_transport_time : int
        Where it has routes, the lead time of a link that has none of its own, and the part of that
        which passes before goods enter the plant.
    cycle : int
        The periods from one review to the next. Only a run's limits raise it above 1.
    whole : CustomLoop or None
        The loop whose one step moves it with all the others. Its blocks are then empty.
    """

    forecaster: Forecaster
    policy: Policy
    plant: Plant
    lead_time: int
    wip: str
    position: int = 0
    name: Name = 0
    path: str = ""
    customers: tuple[tuple[int, float], ...] = ()
    tier: int = 0
    has_market: bool = True
    shares_demand: bool = False
    reads: tuple[int, ...] = ()
    reads_end_demand: bool = False
    order_delays: tuple[int, ...] = ()
    routes: tuple[Route, ...] = ()
    own_lead_time: int = 0
    own_transport_time: int = 0
    cycle: int = 1
    whole: Whole | None = None

    @property
    def suffix(self) -> str:
        """What its inputs' and outputs' names end with, as in ``"[1]"``."""
        return self.path and f"[{self.name}]"

    @property
    def sees_end_demand(self) -> bool:
        """Whether its forecaster reads demand that no other node has distorted."""
        return self.shares_demand or not self.customers

    @property
    def states(self) -> list[str]:
        """The names of its states, or of those that it shares with the whole loop."""
        if self.whole:
            return list(self.whole.states)
        parts = {
            "forecaster": self.forecaster.states,
            "policy": self.policy.states,
            "wip": numbered("own_order", orders_remembered(self)),
            "plant": self.plant.states,
        }
        return [f"{part}_{name}" for part, names in parts.items() for name in names]


def orders_remembered(node: Node) -> int:
    """Return how many of its own last orders a node needs."""
    named = named_signals(node.policy)
    count = node.lead_time if node.wip == "own_orders" or "pipeline" in named else 0
    return max(count, node.cycle) if "last_order" in named else count


def counted_in_cycles(node: Node) -> Node:
    """Return a node as its policy sees it, with a review cycle for a period."""
    if node.cycle == 1:
        return node
    return node._replace(lead_time=node.lead_time // node.cycle, cycle=1)


def forecasts_listed(node: Node) -> int:
    """Return how many forecasts a node needs one by one."""
    lead_time = counted_in_cycles(node).lead_time
    read = forecasts_read(node.policy, lead_time)
    if node.cycle == 1:
        return read
    return node.lead_time % node.cycle + node.cycle * max(read, lead_time + 1)


class CycleForecasts(NamedTuple):
    """Totals of a node's forecasts at a review. Cycles are counted from the next delivery."""

    until_delivery: Value
    lead_time: Value
    arrival: Value
    by_cycle: Sequence[Value]


def cycle_forecasts(node: Node, outlook: Sequence[Value]) -> CycleForecasts:
    """Add up a forecaster's outputs, which end with the `forecasts_listed`."""
    (_, arrival, total, *ahead), cycle = outlook, node.cycle
    first = node.lead_time % cycle
    until_delivery = sum(ahead[:first])
    return CycleForecasts(
        until_delivery,
        total - until_delivery,
        sum(ahead[node.lead_time + 1 : node.lead_time + cycle], arrival),
        [sum(ahead[k : k + cycle]) for k in range(first, len(ahead), cycle)],
    )


def informed(node: Node, shares_demand: bool, reads: tuple[int, ...]) -> Node:
    """Return a node whose forecaster reads some markets or, if none, may share end demand."""
    shares_demand = shares_demand and not reads
    wants = shares_demand or "end_demand" in named_signals(node.policy)
    return node._replace(
        shares_demand=shares_demand, reads=reads, reads_end_demand=wants and bool(node.customers)
    )


def wiring_of(node: Node) -> Wiring:
    return Wiring(node.shares_demand, node.reads_end_demand, len(node.reads))


def wired(node: Node, wiring: Wiring) -> Node:
    """Return a lone node with the inputs of one that stands in a graph."""
    return node._replace(
        shares_demand=wiring.shares_demand,
        reads_end_demand=wiring.reads_end_demand,
        reads=(0,) * wiring.markets_read,
    )


class Methods(NamedTuple):
    """The dynamics of a node's three blocks."""

    forecaster: Method
    policy: Method
    plant: Method


def is_separable(nodes: Sequence[Node]) -> bool:
    """Tell whether each node has blocks of its own, so that the nodes can be solved in turn."""
    return nodes[0].whole is None


def require_blocks(nodes: Sequence[Node], what: str, remedy: str) -> None:
    """Refuse something that acts on a node's blocks, in a loop that has none."""
    if whole := nodes[0].whole:
        raise ValueError(
            f"{what} needs a separate forecaster, policy or plant to act on, and "
            f"{type(whole).__name__} is a whole loop in one step; {remedy}."
        )


def dynamics(node: Node, *, has_limits: bool = False) -> Sequence[Method]:
    """Return the methods that move a node: its blocks', or the whole loop's."""
    return [whole_method(node.whole)] if node.whole else methods(node, has_limits=has_limits)


def methods(node: Node, *, has_limits: bool = False) -> Methods:
    require_blocks([node], "this analysis", "build the loop from a bw.Echelon for each node")
    return Methods(
        forecaster_method(node.forecaster, node.lead_time, forecasts_listed(node)),
        policy_method(node.policy, counted_in_cycles(node).lead_time, has_limits=has_limits),
        plant_methods(node.plant)[-1],
    )


def awaits_model(node: Node) -> bool:
    """Tell whether the forecaster has yet to be derived from a demand model."""
    return node.forecaster.derived_form() is node.forecaster


def varying_gains(node: Node) -> list[str]:
    """Return the names of the forecaster's parameters that vary in time."""
    return list(node.forecaster.varying_gains([0] * len(node.forecaster.states)))


def lot_sizes(node: Node) -> list[str]:
    """Return the paths of the policy's parameters that set how much is ordered at once."""
    return [f"{node.path}policy.{name}" for name in node.policy._lot_sizes]


def supply(node: Node) -> Supply | None:
    """Return what is random about the node's orders, if anything is."""
    return node.plant.random_supply()


def shortest_lead_time(node: Node) -> int:
    """Return the least time that a node's own plant takes, or that its policy supposes."""
    true = node.plant.shortest_lead_time()
    return node.lead_time if true is None else true
