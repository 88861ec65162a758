"""Echelons in series."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass
from functools import lru_cache

from ..blocks.block import MAX_DELAY, require
from ..model.graph import Place, checked_sharing, linked, placed, routed
from ..model.node import Node, Route, Terms, shortest_lead_time
from ..support import checks
from ..support.caching import cached_property
from .echelon import Echelon
from .link_checks import require_within
from .loop import Loop

MAX_ECHELONS = 50


@dataclass(frozen=True, repr=False)
class Chain(Loop):
    """A supply chain, in which each echelon's demand is the orders placed below it.

    Results have one entry per echelon on their first axis, and ratios are against end demand.

    Parameters
    ----------
    echelons : sequence of Echelon
        The one that meets end demand first.
    share_demand : bool, list of int or dict
        Whether every forecaster sees end demand, the positions of those that do, or a switch by
        position. Each stock is still drained by the orders from below.
    order_delay : int, list of int or dict
        The part of the customer's lead time that passes before its supplier learns of an order:
        for all links, for each from the lowest, or for some by the customer's position.

    Examples
    --------
    >>> stage = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.OrderUpTo(), lead_time=2)
    >>> bw.variances(bw.Chain([stage] * 3, share_demand=True)).bullwhip
    array([2.6, 5. , 8.2])
    """

    echelons: Sequence[Echelon]
    share_demand: bool | Sequence[int] = False
    order_delay: int | Sequence[int] = 0

    def __post_init__(self) -> None:
        if not isinstance(self.echelons, Iterable):
            raise TypeError(
                f"echelons={checks.show(self.echelons)} is not a list; pass a list of Echelon."
            )
        echelons = checks.ordered("echelons", self.echelons, "Echelon")
        object.__setattr__(self, "echelons", tuple(echelons))
        if not 1 <= len(self.echelons) <= MAX_ECHELONS:
            raise ValueError(
                f"echelons has {len(self.echelons)} entries; pass from 1 to {MAX_ECHELONS}."
            )
        for i, echelon in enumerate(self.echelons):
            if type(echelon) is not Echelon:
                require(f"echelons[{i}]", echelon, Echelon, "bw.Echelon(forecaster, policy, 2)")
        sharing = checked_sharing(self.share_demand, range(len(self.echelons)))
        object.__setattr__(self, "share_demand", sharing)
        if type(self.order_delay) is not int or self.order_delay:
            object.__setattr__(self, "order_delay", self._checked_order_delay())
            for _, i, terms, *_ in self.routes:
                require_within(i, terms.order_delay, shortest_lead_time(self.echelons[i].graph[0]))

    def _checked_order_delay(self) -> int | tuple[int, ...]:
        given, links = self.order_delay, len(self.echelons) - 1
        if not isinstance(given, Sized) or checks.is_number(given):
            return checks.whole("order_delay", given, 0, MAX_DELAY)
        if isinstance(given, Mapping):
            for key in (key for key in given if key not in range(links)):
                raise ValueError(
                    f"order_delay has the key {key!r}, which is no customer's position; choose "
                    f"from {list(range(links))}."
                )
            given = [given.get(i, 0) for i in range(links)]
        if len(checks.ordered("order_delay", given, "delays")) != links:
            raise ValueError(
                f"order_delay={checks.show(given)} does not fit {links} links; pass one number, "
                "or one for each."
            )
        return tuple(checks.whole("order_delay", x, 0, MAX_DELAY) for x in given)

    @cached_property
    def routes(self) -> Sequence[Route]:
        delays, links = self.order_delay, range(len(self.echelons) - 1)
        if isinstance(delays, Sequence):
            each = [(delays[i], f"order_delay.{i}") for i in links]
        else:
            each = [(delays, "order_delay") for _ in links]
        return [Route(i + 1, i, Terms(order_delay=x), "", path) for i, (x, path) in enumerate(each)]

    def _shown(self) -> dict[str, object]:
        shown = super()._shown()
        if self.order_delay == 0:
            del shown["order_delay"]
        return shown

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.echelons),)

    @cached_property
    def graph(self) -> Sequence[Node]:
        places = _places(len(self.echelons), self.share_demand)
        nodes = linked([echelon.graph[0] for echelon in self.echelons], places)
        return routed(nodes, self.routes) if self.order_delay else nodes

    def _state_prefix(self, node: Node) -> str:
        return f"echelon{node.position}_"

    def _caption(self) -> str:
        sharing = ", shared demand" if self.share_demand else ""
        return f"Chain of {len(self.echelons)}{sharing}"


@lru_cache(64)
def _places(count: int, share_demand: bool | Sequence[int]) -> list[Place]:
    return placed("echelons", range(count), [(i, i - 1, 1) for i in range(1, count)], share_demand)
