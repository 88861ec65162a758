"""A loop and its demand as a family of points: the form that every analysis computes on."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..algebra.family import Family
from ..blocks.demand import demand_model
from ..loops.base import Loop, require_loop

if TYPE_CHECKING:
    from ..loops.operation import Setting


class Model(Family):
    """Builds receive ``(trace, loop, demand, *options)``, with any setting after the demand."""

    def __init__(self, loop: Loop, demand: Any = None, setting: Setting | None = None) -> None:
        require_loop(loop)
        self.loop, self.demand = loop, demand_model(demand)
        super().__init__(
            {"": loop, "demand": self.demand} | ({"setting": setting} if setting else {})
        )
