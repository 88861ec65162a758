"""The base of the ordering policies."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import ClassVar

from ..arithmetic.symbols import Trace, Value
from ..parameters.custom_code import Part
from ..recording.equations import Equations
from .block import Block, has_custom_code
from .methods import (
    OUTLOOK,
    State,
    policy_method,
)
from .on_symbols import record
from .policy_signals import named_signals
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
    _lot_sizes: ClassVar[tuple[str, ...]] = ()  # the fields whose ranges follow an order's cost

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

        Under a review period it is called only at reviews, and each signal counts whole cycles.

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
        return record(method._replace(inputs=inputs, outputs=["orders"]), trace, function)

    def _custom_parts(self) -> Iterator[Part]:
        if has_custom_code(self):
            yield Part(self, partial(record, policy_method(self, 0)), self.initial)
