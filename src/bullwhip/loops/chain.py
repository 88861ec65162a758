"""Echelons in series."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from ..blocks.block import require
from ..support import checks
from ..support.caching import cached_property
from .echelon import Echelon
from .graph import Place, checked_sharing, linked, placed
from .loop import Loop
from .node import Node

MAX_ECHELONS = 50


@dataclass(frozen=True)
class Chain(Loop):
    """A supply chain, in which each echelon's demand is the order placed below it that period.

    Results have one entry per echelon on their first axis, and ratios are against end demand.

    Parameters
    ----------
    echelons : sequence of Echelon
        The one that meets end demand first.
    share_demand : bool or list of int
        Whether every forecaster sees end demand, or the positions of those that do. Each stock is
        still drained by the orders from below.

    Examples
    --------
    >>> stage = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.OrderUpTo(), lead_time=2)
    >>> bw.variances(bw.Chain([stage] * 3, share_demand=True)).bullwhip
    array([2.6, 5. , 8.2])
    """

    echelons: Sequence[Echelon]
    share_demand: bool | Sequence[int] = False

    def __post_init__(self) -> None:
        if not isinstance(self.echelons, Iterable):
            raise TypeError(
                f"echelons={checks.show(self.echelons)} is not a list; pass a list of Echelon."
            )
        object.__setattr__(self, "echelons", tuple(self.echelons))
        if not 1 <= len(self.echelons) <= MAX_ECHELONS:
            raise ValueError(
                f"echelons has {len(self.echelons)} entries; pass from 1 to {MAX_ECHELONS}."
            )
        for i, echelon in enumerate(self.echelons):
            if type(echelon) is not Echelon:
                require(f"echelons[{i}]", echelon, Echelon, "bw.Echelon(forecaster, policy, 2)")
        sharing = checked_sharing(self.share_demand, range(len(self.echelons)))
        object.__setattr__(self, "share_demand", sharing)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.echelons),)

    @cached_property
    def graph(self) -> Sequence[Node]:
        places = _places(len(self.echelons), self.share_demand)
        return linked([echelon.graph[0] for echelon in self.echelons], places)

    def _state_prefix(self, node: Node) -> str:
        return f"echelon{node.position}_"

    def _caption(self) -> str:
        sharing = ", shared demand" if self.share_demand else ""
        return f"Chain of {len(self.echelons)}{sharing}"


@lru_cache(64)
def _places(count: int, share_demand: bool | Sequence[int]) -> list[Place]:
    return placed("echelons", range(count), [(i, i - 1, 1) for i in range(1, count)], share_demand)
