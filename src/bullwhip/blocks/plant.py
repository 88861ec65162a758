"""The base of the plants: what orders and demand do to stock."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from ..recording.equations import Equations
from ..recording.symbols import Trace, Value, is_zero
from .block import Block
from .methods import SEQUENCES, Method, State, Stepped, checked_state, one_value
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

    def _equations(self, trace: Trace) -> Equations:
        method = plant_methods(self)[-1]
        return method.record(trace, linear_binding(trace)(method))


def _place_of_stock(plant: Plant) -> tuple[int, Value]:
    """Find the state that holds the stock, by moving demand and then each state that it moves."""
    step, full, demand = plant_methods(plant)[-1].function, [1024.0] * len(plant.states), 64.0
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


def departure_from_mean(plant: Plant, orders: Value, shares: Mapping[int, Value]) -> State:
    """Return the change of state if shares of an order arrive before the longest lead time."""
    random = plant.random_supply()
    assert random is not None
    longest = max(random.lead_times)
    change: list[Value] = [0] * len(plant.states)
    for lead_time, share in shares.items():
        if lead_time != longest and not is_zero(share):
            sooner, later = (plant.delivery(share * orders, k) for k in (lead_time, longest))
            for i, (gained, lost) in enumerate(zip(sooner, later, strict=True)):
                if not (is_zero(gained) and is_zero(lost)):
                    change[i] = change[i] + (gained - lost)
    return change


def plant_methods(plant: Plant) -> tuple[Method, Method, Method]:
    """Return a plant's output, its update, and the two as one."""

    def observe(state: State, demand: Value) -> Stepped:
        pair = plant.output(list(state), demand)
        if not isinstance(pair, SEQUENCES) or len(pair) != 2:
            raise ValueError(
                f"{type(plant).__name__}.output did not return a pair; return (net_stock, wip)."
            )
        net_stock, wip = pair
        if type(net_stock) is float and type(wip) is float:
            return (), pair
        return (), (one_value(plant, "net stock", net_stock), one_value(plant, "wip", wip))

    def advance(state: State, orders: Value, demand: Value) -> Stepped:
        return checked_state(
            plant, "update", plant.update(list(state), orders, demand), len(state)
        ), ()

    def step(state: State, orders: Value, demand: Value) -> Stepped:
        outputs = observe(state, demand)[1]
        return advance(state, orders, demand)[0], outputs

    whole = Method(plant, step, ("orders", "demand"), ("net_stock", "wip"))
    output = Method(plant, observe, ("demand",), ("net_stock", "pipeline"), whole)
    return output, Method(plant, advance, ("orders", "demand"), (), whole), whole
