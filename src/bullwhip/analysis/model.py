"""A loop and its demand as a family of points: the form that every analysis computes on."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..algebra.family import Family
from ..algebra.program import Array
from ..blocks.demand import demand_model
from ..loops.base import Loop, require_loop

if TYPE_CHECKING:
    from ..loops.operation import Setting


class Model(Family):
    """Builds receive ``(trace, loop, demand, *options)``, with any setting after the demand."""

    def __init__(
        self,
        loop: Loop,
        demand: Any = None,
        points: Mapping[str, Array] | None = None,
        size: int = 1,
        setting: Setting | None = None,
    ) -> None:
        require_loop(loop)
        self.loop, self.demand = loop, demand_model(demand)
        roots = {"": loop, "demand": self.demand, **({"setting": setting} if setting else {})}
        super().__init__(roots, points, size)
