"""The standard plant: a stock, fed by a pipeline of orders and drained by demand."""

from __future__ import annotations

import dataclasses
import enum
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

from ..arithmetic.symbols import Value, is_zero
from ..parameters.frozen import FrozenMap
from ..parameters.paths import replaced
from ..support import checks
from .block import MAX_DELAY, Name, has_custom_code
from .inheritance import has_own_dynamics, overrides
from .methods import State, numbered
from .plant import Plant, Supply, joined_pipeline

MAX_SPREAD = 40_000  # the lead times that have a probability, times the longest


class LeadTime(enum.Enum):
    """Marks an echelon's default plant, once another of its parameters has been set."""

    OF_THE_ECHELON = "of the echelon"


@dataclass(frozen=True, repr=False)
class Inventory(Plant):
    """The inventory plant, from orders o and demand d to net stock and work in progress.

    ::

        ns[t] = (1 - decay) ns[t-1] + yield_rate o[t - Tt - 1] + returns d[t - return_delay] - d[t]
        wip[t] = o[t-1] + ... + o[t - Tt]

    Parameters
    ----------
    lead_time : int or dict
        The true lead time Tt: an order placed in period t arrives at the start of t + Tt + 1. With
        ``{Tt: probability}`` each order draws its own, so orders can overtake each other.
    decay : float
        The share of net stock, or of backlog, that is lost each period, from 0 to below 1.
    yield_rate : float
        The mean share of an order that arrives, above 0 and up to 1.
    yield_std : float
        The standard deviation of that share, which each order draws anew.
    returns : float
        The share of demand that comes back to stock, from 0 to below 1.
    return_delay : int
        The periods after which it does.

    Examples
    --------
    >>> plant = bw.Inventory({0: 0.5, 4: 0.5})
    >>> loop = bw.Echelon(bw.Constant(), bw.OrderUpTo(), lead_time=2, plant=plant)
    >>> bw.variances(loop, bw.ARIMA(mean=10, sigma=2)).nsamp
    28.0
    """

    lead_time: int | Mapping[int, float]
    decay: float = 0.0
    yield_rate: float = 1.0
    yield_std: float = 0.0
    returns: float = 0.0
    return_delay: int = 0

    ranges = ()
    _delays = ("lead_time",)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "lead_time", _lead_time(self.lead_time))
        checks.whole("return_delay", self.return_delay, 0, MAX_DELAY)
        checks.positive("yield_std", self.yield_std, or_zero=True)
        for name, allowed in (("decay", 0), ("returns", 0), ("yield_rate", 1)):
            if not (0 < (share := getattr(self, name)) < 1 or share == allowed):
                wanted = "above 0 and up to 1" if allowed else "from 0 to below 1"
                raise ValueError(f"{name}={share} is out of range; pass a share {wanted}.")

    def _shown(self) -> dict[str, object]:
        defaults = {field.name: field.default for field in dataclasses.fields(self)}
        return {name: x for name, x in super()._shown().items() if x != defaults[name]}

    def _caption(self) -> str:
        return repr(self)

    @property
    def _odds(self) -> Mapping[int, Value]:
        if isinstance(self.lead_time, FrozenMap):
            return self.lead_time
        return {cast(int, self.lead_time): 1}

    @property
    def _longest(self) -> int:
        return self.lead_time if type(self.lead_time) is int else max(self._odds)

    @property
    def states(self) -> Sequence[str]:
        # Both lines have the last to arrive first.
        returning = numbered("returning", self.return_delay - 1)
        return ["opening_stock", *numbered("on_order", self._longest), *returning]

    def output(self, state: State, demand: Value) -> tuple[Value, Value]:
        """Return net stock and work in progress, once this period's demand is served.

        Parameters
        ----------
        state, demand
            As in `Plant`.
        """
        # A second integrator, in place of this sum, would hide a unit root.
        return self._net_stock(state, demand), sum(state[1 : 1 + self._longest], 0.0)

    def _net_stock(self, state: State, demand: Value) -> Value:
        return state[0] - (demand if self.return_delay else (1 - self.returns) * demand)

    def update(self, state: State, orders: Value, demand: Value) -> State:
        """Return the next period's state, with its arrivals; for random supply, their mean.

        Parameters
        ----------
        state, orders, demand
            As in `Plant`.
        """
        longest = self._longest
        if type(self.lead_time) is int:
            line = [orders, *state[1 : 1 + longest]]  # it ends with the next arrival
        else:
            line = joined_pipeline(state[1 : 1 + longest], orders, self._odds)
        stock = (1 - self.decay) * self._net_stock(state, demand) + self.yield_rate * line.pop()
        if not self.return_delay:
            return [stock, *line]
        *returning, back = self.returns * demand, *state[1 + longest :]
        return [stock + back, *line, *returning]

    def random_supply(self) -> Supply | None:
        """Return the lead times' probabilities and the yield's deviation, if either is random."""
        if not isinstance(self.lead_time, FrozenMap) and is_zero(self.yield_std):
            return None
        if has_own_dynamics(self) and not overrides(self, "delivery", Inventory):
            raise ValueError(
                f"{type(self).__name__} overrides the dynamics of Inventory, so its random supply "
                "has no known effect; give it a delivery of its own, or pass a whole lead_time and "
                "yield_std=0."
            )
        return Supply(self._odds, self.yield_std)

    def delivery(self, orders: Value, lead_time: int) -> State:
        """Return what an order adds to the next state, if it draws a given lead time.

        Parameters
        ----------
        orders, lead_time
            As in `Plant`.
        """
        change: list[Value] = [0] * (1 + self._longest + max(self.return_delay - 1, 0))
        if lead_time:
            change[1 + self._longest - lead_time] = orders
        else:
            change[0] = self.yield_rate * orders
        return change

    def add_stock(self, state: State, amount: Value) -> State:
        """Return a state with more goods in stock.

        Parameters
        ----------
        state, amount
            As in `Plant`.
        """
        if has_own_dynamics(self):
            return super().add_stock(state, amount)
        return [state[0] + amount, *state[1:]]

    def shortest_lead_time(self) -> int:
        """Return the least of its lead times."""
        return (
            min(self._odds) if isinstance(self.lead_time, FrozenMap) else cast(int, self.lead_time)
        )

    def _transport_time(self) -> int:
        """Return its lead time, which is that of any link without its own."""
        return self.shortest_lead_time()

    def _with_transport(self, shares: Mapping[int, Value]) -> Plant:
        """Return it with the links' lead times in place of its own."""
        if len(shares) == 1:
            return replaced(self, {"lead_time": max(shares)}, check=False)
        if has_own_dynamics(self):  # which may not know of a split
            return Plant._with_transport(replaced(self, {"lead_time": 0}, check=False), shares)
        plant = object.__new__(SplitDelivery)  # the shares may be symbols
        own = {field.name: getattr(self, field.name) for field in dataclasses.fields(Inventory)}
        vars(plant).update(own, lead_time=FrozenMap(shares))
        return plant

    def _require_links(self, name: Name, lead_times: Sequence[int], is_default: bool) -> None:
        if not (is_default or {*lead_times} == {self.lead_time}):
            raise ValueError(
                f"the links to {name!r} have lead_time={checks.show(lead_times)}, which "
                f"contradicts its plant={self}; leave out one or the other. To keep the plant's "
                "other parameters, set them on the network, as in "
                f"replace({{'{name}.plant.decay': 0.1}})."
            )
        if self.yield_std and len(lead_times) > 1:
            raise ValueError(
                f"the links to {name!r} have their own lead times, so its yield_std="
                f"{self.yield_std} has no one delivery to act on; set it to 0."
            )

    def _without_delay(self) -> tuple[Plant, Value] | None:
        if has_custom_code(self) or isinstance(self.lead_time, FrozenMap):
            return None
        return replaced(self, {"lead_time": 0}, check=False), cast(Value, self.lead_time)


def _lead_time(given: object) -> int | LeadTime | FrozenMap[int, float]:
    """Check a lead time, and drop the values that have no probability."""
    if isinstance(given, LeadTime):
        return given
    if type(given) is int or not isinstance(given, Mapping):
        if not checks.is_number(given):
            raise TypeError(
                f"lead_time={checks.show(given)} is not usable; pass a whole number, or a dict of "
                "probabilities such as {1: 0.3, 2: 0.7}."
            )
        return checks.whole("lead_time", given, 0, MAX_DELAY)
    odds = {
        checks.whole("lead_time", k, 0, MAX_DELAY): checks.positive(
            f"lead_time[{k}]", probability, or_zero=True
        )
        for k, probability in given.items()
    }
    if abs((total := math.fsum(odds.values())) - 1) > 1e-9:
        raise ValueError(
            f"lead_time={checks.show(dict(given))} has probabilities that sum to {total:.12g}, "
            "not 1; divide them by their sum."
        )
    odds = {k: odds[k] for k in sorted(odds) if odds[k]}
    if len(odds) * max(odds) > MAX_SPREAD:
        raise ValueError(
            f"lead_time has {len(odds):,} values up to {max(odds):,}, and their product is past "
            f"the limit of {MAX_SPREAD:,}; pass fewer values, or count in longer periods."
        )
    return FrozenMap(odds) if len(odds) > 1 else next(iter(odds))


@dataclass(frozen=True, repr=False)
class SplitDelivery(Inventory):
    """An `Inventory` whose ``lead_time`` has the share of each order that takes each time."""

    def random_supply(self) -> None:
        """Return None: the split is certain."""
