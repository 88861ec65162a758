"""The base of the plants: what orders and demand do to stock."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..arithmetic.symbols import Trace, Value, is_zero
from ..parameters.custom_code import trial_copy
from ..parameters.frozen import FrozenMap
from ..recording.equations import Equations
from ..support import checks
from .block import Block, Name
from .methods import (
    State,
    numbered,
    plant_methods,
)
from .on_symbols import record
from .units import linear_binding


class Supply(NamedTuple):
    """What is random about each order, which draws its own lead time and yield.

    Attributes
    ----------
    lead_times : dict
        The probability of each whole lead time.
    yield_std : float
        The standard deviation of the share that arrives.
    """

    lead_times: Mapping[int, Value]
    yield_std: Value = 0


class Plant(Block):
    """Base of the plants. Subclass it as a frozen dataclass with ``states`` and two methods.

    In period t, ``(ns, wip) = output(x, d)``. The policy then orders, and the next state is
    ``update(x, o, d)``. For their units, see ``real_units``.

    Examples
    --------
    A factory that finishes a share of its work in progress each period:

    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Factory(bw.Plant):
    ...     rate: float
    ...     states = ("stock", "wip")
    ...
    ...     def output(self, state, demand):
    ...         return state[0] - demand, state[1]
    ...
    ...     def update(self, state, orders, demand):
    ...         done = self.rate * (state[1] + orders)
    ...         return [state[0] - demand + done, state[1] + orders - done]
    >>> loop = bw.Echelon(bw.Constant(), bw.OrderUpTo(), lead_time=1, plant=Factory(0.5))
    >>> round(bw.variances(loop).nsamp, 4)
    1.3333
    """

    def output(self, state: State, demand: Value) -> tuple[Value, Value]:
        """Return net stock and work in progress, once this period's demand is served.

        Parameters
        ----------
        state : list
            One value for each name in ``states``.
        demand
            This period's demand.
        """
        raise NotImplementedError(f"{type(self).__name__} needs an output(state, demand).")

    def update(self, state: State, orders: Value, demand: Value) -> State:
        """Return the next period's state.

        Parameters
        ----------
        state : list
            As ``output`` saw it.
        orders, demand
            This period's.
        """
        raise NotImplementedError(f"{type(self).__name__} needs an update(state, orders, demand).")

    def random_supply(self) -> Supply | None:
        """Return what is random about an order, or None. ``update`` is then the mean plant.

        A plant with more than one lead time needs `delivery` too.
        """
        return None

    def delivery(self, orders: Value, lead_time: int) -> State:
        """Return what an order adds to the next state, if it draws a given lead time.

        Parameters
        ----------
        orders
            This period's.
        lead_time : int
            One of those in `random_supply`.
        """
        raise NotImplementedError(
            f"{type(self).__name__} has random lead times; give it a delivery(orders, lead_time)."
        )

    def add_stock(self, state: State, amount: Value) -> State:
        """Return a state with more goods in stock, as a gain or a surprise in yield brings them.

        By default they go to the one state that takes in demand, carries over and shows in net
        stock.

        Parameters
        ----------
        state : list
        amount
        """
        place, per_unit = _place_of_stock(self)
        return [*state[:place], state[place] + amount / per_unit, *state[place + 1 :]]

    def shortest_lead_time(self) -> int | None:
        """Return the least whole time that an order takes, or None to go by the echelon's."""
        return None

    def _transport_time(self) -> int:
        """Return the lead time of a link to this plant that has none of its own."""
        return 0

    def _with_transport(self, shares: Mapping[int, Value]) -> Plant:
        """Return the plant behind links, which take ``shares`` of each order by lead time."""
        return AfterTransport(self, FrozenMap(shares))

    def _require_links(self, name: Name, lead_times: Sequence[int], is_default: bool) -> None:
        """Raise unless the links to a node with this plant can have lead times of their own."""
        if self.random_supply():
            raise ValueError(
                f"the links to {name!r} have lead_time={checks.show(lead_times)}, which "
                f"contradicts the random supply of its plant={self}; leave out one or the other."
            )

    def _without_delay(self) -> tuple[Plant, Value] | None:
        """Return the plant as a prompt one and a pure delay before it, if it is just that."""
        return None

    def _equations(self, trace: Trace) -> Equations:
        method = plant_methods(self)[-1]
        return record(method, trace, linear_binding(trace)(method))


@dataclass(frozen=True)
class AfterTransport(Plant):
    """A plant that goods enter once they have travelled, in ``shares`` by lead time."""

    inner: Plant
    shares: Mapping[int, Value]

    ranges = ()

    @property
    def _wrapped(self) -> Plant:
        return self.inner

    @property
    def _longest(self) -> int:
        return max(self.shares)

    @property
    def states(self) -> Sequence[str]:
        return [*numbered("in_transit", self._longest), *self.inner.states]

    def initial(self, level: Value) -> State:
        return [*[0] * self._longest, *self.inner.initial(level)]

    def output(self, state: State, demand: Value) -> tuple[Value, Value]:
        observe = plant_methods(self.inner)[0].function
        net_stock, wip = observe(state[self._longest :], demand)[1]
        return net_stock, sum(state[: self._longest], wip)

    def update(self, state: State, orders: Value, demand: Value) -> State:
        line = joined_pipeline(state[: self._longest], orders, self.shares)
        advance = plant_methods(self.inner)[1].function
        return [*line[:-1], *advance(state[self._longest :], line[-1], demand)[0]]

    def delivery(self, orders: Value, lead_time: int) -> State:
        change: list[Value] = [0] * len(self.states)
        if lead_time:
            change[self._longest - lead_time] = orders
            return change
        empty = [0.0] * len(self.inner.states)
        with_orders, without = (self.inner.update(list(empty), x, 0.0) for x in (orders, 0.0))
        change[self._longest :] = [x - y for x, y in zip(with_orders, without, strict=True)]
        return change

    def add_stock(self, state: State, amount: Value) -> State:
        return [*state[: self._longest], *self.inner.add_stock(state[self._longest :], amount)]


def joined_pipeline(pipeline: State, orders: Value, shares: Mapping[int, Value]) -> list[Value]:
    """Return a pipeline, which ends with the next arrival, with an order's shares by lead time."""
    longest = len(pipeline)
    # The longest lead time takes what the others leave, so that no rounding loses goods.
    sooner = {k: share for k, share in shares.items() if k != longest}
    line = [(1 - sum(sooner.values())) * orders, *pipeline]
    for lead_time, share in sooner.items():
        line[longest - lead_time] += share * orders
    return line


def _place_of_stock(plant: Plant) -> tuple[int, Value]:
    """Find the state that holds the stock, by moving demand and then each state that it moves."""
    step, full, demand = (
        plant_methods(trial_copy(plant))[-1].function,
        [1024.0] * len(plant.states),
        64.0,
    )
    (before, (stock, _)), (after, _) = (step(full, demand, x) for x in (demand, demand + 1))
    found = []
    for i in (i for i in range(len(full)) if not is_zero(after[i] - before[i])):
        moved, (moved_stock, _) = step([*full[:i], full[i] + 1, *full[i + 1 :]], demand, demand)
        if not is_zero(moved[i] - before[i]) and not is_zero(moved_stock - stock):
            found.append((i, moved_stock - stock))
    if len(found) != 1:
        raise ValueError(
            f"the input 'stock' has no place in {type(plant).__name__}, where {len(found)} states "
            "take in demand, carry over and show in net stock; write it with one, or give it an "
            "add_stock(state, amount)."
        )
    return found[0]
