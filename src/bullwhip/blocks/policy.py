"""The base of the ordering policies."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ..parameters.custom_code import Part
from ..recording.equations import Equations
from ..recording.symbols import Trace, Value
from ..support import checks
from .block import Block, has_custom_code
from .methods import (
    NO_LIMITS,
    ORDER_LIMITS,
    OUTLOOK,
    Method,
    State,
    Stepped,
    checked_pair,
    numbered,
    one_value,
)
from .policy_signals import MAX_PREVIEW, named_signals
from .units import linear_binding


class _Zero:
    """An attribute that is 0, but gives no default to a dataclass's field of the same name."""

    def __get__(self, instance: object, owner: type) -> int:
        if instance is None:
            raise AttributeError("only an instance has this attribute")
        return 0


class Policy(Block):
    """Base of the ordering policies. Subclass it as a frozen dataclass with a ``step``.

    Attributes
    ----------
    preview : int
        How many periods past the order's arrival the signal ``forecasts`` reaches; by default 0.
    """

    preview = _Zero()

    def step(
        self,
        state: State,
        arrival_forecast: Value,
        lead_time_forecast: Value,
        net_stock: Value,
        wip: Value,
    ) -> tuple[State, Value]:
        """Decide one period's order. For the signals' units, see ``real_units``.

        After these signals it may name any of the following, and is given just those.

        - ``demand``, ``end_demand``: what the node was asked for, and its pass-through demand.
        - ``forecasts``: a list of those 1 to ``lead_time + 1 + preview`` periods ahead.
        - ``pipeline``: a list of its own last ``lead_time`` orders, the oldest first.
        - ``last_order``: the last order as it was placed, after any limit.
        - ``order_limits``: the least and the most that it may order now, infinite without a limit.
        - ``period``: 0, 1, 2, ...

        Parameters
        ----------
        state : list
            One value for each name in ``states``.
        arrival_forecast
            The forecast for the period in which this order arrives.
        lead_time_forecast
            The forecast total over the periods before that: the pipeline's target.
        net_stock
            Net stock after this period's demand, less the safety stock.
        wip
            Earlier orders that have not arrived.

        Returns
        -------
        state, order
        """
        raise NotImplementedError(f"{type(self).__name__} needs a step method; see bw.Policy.")

    def added_target(self, forecast: Value) -> Value:
        """Return the stock that the policy aims to hold beyond the safety stock; by default none.

        Parameters
        ----------
        forecast
            The steady forecast of one period's demand.
        """
        return 0

    def _equations(self, trace: Trace) -> Equations:
        if vectors := {"forecasts", "pipeline"} & {*named_signals(self)}:
            raise ValueError(
                f"{type(self).__name__} reads {min(vectors)}, whose length depends on a lead time; "
                "use the system of a loop that holds it."
            )
        method = policy_method(self, 0)
        function = linear_binding(trace)(method)
        inputs = *OUTLOOK[1:], "net_stock", *method.inputs[3:]
        return method._replace(inputs=inputs, outputs=["orders"]).record(trace, function)

    def _custom_parts(self) -> Iterator[Part]:
        if has_custom_code(self):
            yield Part(self, policy_method(self, 0).record, self.initial)


def policy_method(policy: Policy, lead_time: int, *, has_limits: bool = False) -> Method:
    """Return a policy's decision. After its four signals come those that its ``step`` names."""
    inputs, step = [*OUTLOOK[1:], "stock_less_target", "wip"], policy.step
    places: dict[str, int | slice] = {}
    for name in named_signals(policy):
        first = len(inputs)
        if name == "forecasts":
            inputs += numbered("forecasts", forecasts_read(policy, lead_time))
        elif name == "pipeline":
            inputs += numbered("own_order", lead_time)
        elif name != "order_limits":
            inputs.append(name)
        elif has_limits:
            inputs += ORDER_LIMITS
        places[name] = slice(first, len(inputs)) if name in _SEVERAL else first

    def decide(state: State, *signals: Value) -> Stepped:
        if places:
            named = {name: _signal(name, signals[place]) for name, place in places.items()}
            returned = step(list(state), *signals[:4], **named)
        else:
            returned = step(list(state), *signals)
        state, order = checked_pair(policy, returned, size)
        return state, [order if type(order) is float else one_value(policy, "order", order)]

    size = len(policy.states)
    return Method(policy, decide, inputs, ("requested",))


_SEVERAL = ("forecasts", "pipeline", "order_limits")


def _signal(name: str, given: Value | tuple[Value, ...]) -> Any:
    if not isinstance(given, tuple):
        return given
    return (given or NO_LIMITS) if name == "order_limits" else list(given)


def forecasts_read(policy: Policy, lead_time: int) -> int:
    """Return how many forecasts a policy reads one by one."""
    if "forecasts" not in named_signals(policy):
        return 0
    return lead_time + 1 + checks.whole("preview", policy.preview, 0, MAX_PREVIEW)
