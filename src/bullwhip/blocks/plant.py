"""The base of the plants: what orders and demand do to stock."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from ..algebra.equations import Equations
from ..algebra.symbols import Trace, Value, ancestry
from .base import Block, State
from .calling import Method, about_zero, call, next_state, single


class Supply(NamedTuple):
    """What is random about an order: its lead time's probabilities, and its yield's deviation."""

    lead_times: Mapping[int, Value]
    yield_std: Value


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

    def _supply(self) -> Supply | None:
        """Return what is random. ``update`` is then the mean plant."""
        return None

    def _surprise(self, departures: Mapping[int, Value], orders: Value) -> State:
        """Return what moving shares of an order from the longest lead time adds to the state."""
        raise NotImplementedError

    def _output(self) -> Method:
        def observe(state: State, demand: Value) -> tuple[State, list[Value]]:
            pair = call(self, "output", list(state), demand)
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise ValueError(
                    f"{type(self).__name__}.output did not return a pair; return (net_stock, wip)."
                )
            return [], [single(self, "net stock", pair[0]), single(self, "wip", pair[1])]

        return Method(self, observe, ("demand",), ("net_stock", "pipeline"), self._method())

    def _update(self) -> Method:
        def advance(state: State, *signals: Value) -> tuple[State, list[Value]]:
            return next_state(self, "update", call(self, "update", list(state), *signals)), []

        return Method(self, advance, ("orders", "demand"), (), self._method())

    def _method(self) -> Method:
        def step(state: State, orders: Value, demand: Value) -> tuple[State, State]:
            outputs = self._output().function(state, demand)[1]
            return self._update().function(state, orders, demand)[0], outputs

        return Method(self, step, ("orders", "demand"), ("net_stock", "wip"))

    def _equations(self, trace: Trace) -> Equations:
        return self._method().record(trace, about_zero)

    def _with_gain(self, trace: Trace, state: State, amount: Value) -> State:
        """Add goods to the stock: the state that takes in demand, carries over and shows in ns."""
        recorded, zeros = self._method().record(trace), [0] * len(state)
        shown = set(ancestry([recorded.outputs["net_stock"]]))
        found = [
            i
            for i, (own, update) in enumerate(zip(recorded.states, recorded.updates, strict=True))
            if own in shown and {own, recorded.inputs["demand"]} <= set(ancestry([update]))
        ]
        if len(found) != 1:
            raise ValueError(
                f"the input 'stock' has no place in {type(self).__name__}, where {len(found)} "
                "states take in demand, carry over and show in net stock; write it with one."
            )
        unit = [i == found[0] for i in range(len(state))]
        stocks = [self._output()(trace, list(map(int, x)), [0])[1][0] for x in (zeros, unit)]
        return [
            x + amount / (stocks[1] - stocks[0]) if u else x
            for x, u in zip(state, unit, strict=True)
        ]
