"""One stock point: a forecaster, a policy and a plant in a loop."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..blocks.block import MAX_DELAY, caption, require
from ..blocks.forecaster import Forecaster
from ..blocks.inventory import Inventory, LeadTime
from ..blocks.plant import Plant
from ..blocks.policy import Policy
from ..blocks.policy_signals import named_signals
from ..model.node import Node
from ..parameters.paths import replaced
from ..support import checks
from ..support.caching import cached_property
from .loop import Loop

_default_plant = functools.cache(Inventory)


@dataclass(frozen=True, init=False, repr=False)
class Echelon(Loop):
    """A stock point that forecasts its demand and orders from a supplier.

    In period t an earlier order arrives, demand is served or backlogged, the forecast is updated,
    and an order is placed.

    Parameters
    ----------
    forecaster : Forecaster
    policy : Policy
    lead_time : int
        The lead time Tp that the policy is designed for, from 0. The risk period is Tp + 1.
    plant : Plant, optional
        What orders and demand really do to stock. Left out, it is ``Inventory(lead_time)``, and
        follows ``lead_time`` when that changes.
    wip : {"measured", "own_orders"}
        The work in progress that the policy reads: the plant's, or its own last Tp orders.

    Examples
    --------
    >>> loop = bw.Echelon(bw.ExponentialSmoothing(alpha=0.3), bw.OrderUpTo(), lead_time=2)
    >>> loop.system.output_labels
    ['orders', 'net_stock', 'wip', 'forecast']
    >>> bw.equilibrium(loop.replace(plant=bw.Inventory(3)), 100).offset
    -100.0
    """

    forecaster: Forecaster
    policy: Policy
    lead_time: int
    # The plant as it was given, so that a copy with another lead time can tell a default.
    _plant: Plant | None = field(
        default=None, kw_only=True, repr=False, metadata={"path_name": "plant"}
    )
    wip: str = field(default="measured", kw_only=True, repr=False)

    def __init__(
        self,
        forecaster: Forecaster,
        policy: Policy,
        lead_time: int,
        plant: Plant | None = None,
        wip: str = "measured",
        *,
        _plant: Plant | None = None,  # for dataclasses.replace, which must tell a default plant
    ) -> None:
        vars(self).update(forecaster=forecaster, policy=policy, lead_time=lead_time, wip=wip)
        vars(self).update(_plant=_plant if plant is None else plant)
        self.__post_init__()

    def __post_init__(self) -> None:
        super().__post_init__()
        require("forecaster", self.forecaster, Forecaster, "bw.ExponentialSmoothing(0.2)")
        require("policy", self.policy, Policy, "bw.OrderUpTo()")
        named_signals(self.policy)  # which checks them
        checks.whole("lead_time", self.lead_time, 0, MAX_DELAY)
        checks.choice("wip", self.wip, ("measured", "own_orders"))
        if self._plant is not None:
            require("plant", self._plant, Plant, "bw.Inventory(3)")

    @property
    def plant(self) -> Plant:
        """The stock and its pipeline."""
        if self._plant is None and type(self.lead_time) is not int:  # a symbol
            return replaced(_default_plant(0), {"lead_time": self.lead_time}, check=False)
        if self._plant is None:
            return _default_plant(self.lead_time)
        if self._plant_follows:
            return replaced(self._plant, {"lead_time": self.lead_time}, check=False)
        return self._plant

    @property
    def _plant_follows(self) -> bool:
        return getattr(self._plant, "lead_time", None) is LeadTime.OF_THE_ECHELON

    @property
    def plant_follows_lead_time(self) -> bool:
        """Whether the plant has no lead time of its own."""
        return self._plant is None or self._plant_follows

    @property
    def shape(self) -> tuple[int, ...]:
        return ()

    @cached_property
    def graph(self) -> Sequence[Node]:
        return (Node(self.forecaster, self.policy, self.plant, self.lead_time, self.wip),)

    def _shown(self) -> dict[str, object]:
        shown = {name: getattr(self, name) for name in ("forecaster", "policy", "lead_time")}
        if self._plant is not None:
            shown["plant"] = self.plant
        return shown if self.wip == "measured" else shown | {"wip": self.wip}

    def __repr__(self) -> str:
        if not self._plant_follows:
            return super().__repr__()
        changes = {f"plant.{k}": x for k, x in self.plant._shown().items() if k != "lead_time"}
        return f"{replaced(self, {'plant': None})!r}.replace({changes or {'plant.decay': 0.0}})"

    def _caption(self) -> str:
        words = [caption(self.forecaster), caption(self.policy), f"Tp={self.lead_time}"]
        if self._plant is not None:
            words.append(caption(self.plant))
        if self.wip != "measured":
            words.append("own orders")
        return ", ".join(words)


def echelon_at(node: Node) -> Echelon:
    """Return a node as a loop of its own."""
    plant = None if node.plant == _default_plant(node.lead_time) else node.plant
    return Echelon(node.forecaster, node.policy, node.lead_time, plant, node.wip)
