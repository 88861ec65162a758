"""The base of the forecasters."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, ClassVar

from ..arithmetic.symbols import Trace, Value
from ..parameters.custom_code import Part
from ..recording.equations import Equations
from ..support import checks
from .block import MAX_DELAY, Block, Name
from .methods import (
    Forecasts,
    InputsByPeriod,
    State,
    forecaster_method,
    stepped,
)
from .on_symbols import record
from .units import linear_binding

if TYPE_CHECKING:
    import control

Outlook = tuple[State, Forecasts, Value, Value]


class Forecaster(Block):
    """Base of the forecasters. Subclass it as a frozen dataclass with ``states`` and ``step``.

    Attributes
    ----------
    iterated_forecasts : bool
        Set it beside a ``step`` whose forecast k periods ahead is ``c A^k x`` for one linear map
        A, as a trend's is. `symbolic` can then take the lead time as a symbol.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Smoother(bw.Forecaster):
    ...     alpha: float
    ...     states = ("level",)
    ...
    ...     def step(self, state, demand, horizon):
    ...         level = state[0] + self.alpha * (demand - state[0])
    ...         return [level], level
    >>> round(bw.variances(bw.Echelon(Smoother(0.3), bw.OrderUpTo(), 2)).bullwhip, 4)
    3.7529
    """

    iterated_forecasts: ClassVar[bool] = False

    def step(self, state: State, demand: Value, horizon: int) -> tuple[State, Forecasts]:
        """Take in one period's demand. For the signals' units, see ``real_units``.

        Parameters
        ----------
        state : list
            One value for each name in ``states``.
        demand
            This period's demand.
        horizon : int
            How many periods ahead the loop looks.

        Returns
        -------
        state, forecasts
            The next state, and a list of the forecasts 1 to ``horizon`` periods ahead, or one
            value for a flat forecast.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a step(state, demand, horizon).")

    def outlook(self, state: State, demand: Value, lead_time: int, preview: int) -> Outlook:
        """Step, and work out the two forecasts that a policy reads. Few blocks need their own.

        Parameters
        ----------
        state, demand
            As in `step`.
        lead_time, preview : int
            The loop looks ``lead_time + 1 + preview`` periods ahead.

        Returns
        -------
        state, forecasts, arrival_forecast, lead_time_forecast
        """
        state, forecasts = stepped(self, state, demand, lead_time + 1 + preview)
        if isinstance(forecasts, list):
            return state, forecasts, forecasts[lead_time], sum(forecasts[:lead_time])
        return state, forecasts, forecasts, lead_time * forecasts

    def reverts_to(self, level: Value) -> Value:
        """Return the demand that forecasts revert to.

        Parameters
        ----------
        level
            The steady demand at which the loop starts, which is the default.
        """
        return level

    def markets_read(self) -> Sequence[Name]:
        """Return the nodes whose end demand ``step`` reads, in a list after the demand it faces."""
        return ()

    def _inputs_by_period(self) -> InputsByPeriod | None:
        """Return any values for each period that ``step`` reads, after the demand and markets."""
        return None

    def time_invariant_form(self) -> Forecaster:
        """Return the forecaster that exact analysis sees, such as a settled Kalman filter."""
        return self

    def linear_form(self) -> Forecaster:
        """Return the linear forecaster whose parameters `varying_gains` sets in each period."""
        return self

    def varying_gains(self, state: State) -> dict[str, Value]:
        """Return the parameters that vary in time, by name.

        Parameters
        ----------
        state : list
            The state that the step which used them left.
        """
        return {}

    def derived_form(self) -> Forecaster | None:
        """Return the forecaster of this kind that derives its model from the demand, if one does.

        A forecaster that returns itself is replaced, in each analysis, by the optimal forecast.
        """
        return None

    def _equations(self, trace: Trace) -> Equations:
        equations = _Horizon(self, 0)._equations(trace)
        return dataclasses.replace(equations, outputs={"forecast": equations.outputs["forecast"]})

    def system_for(self, lead_time: int) -> control.StateSpace:
        """Return ``system`` with the two further outputs that a policy reads.

        Parameters
        ----------
        lead_time : int
            The lead time Tp. ``arrival_forecast`` looks Tp + 1 periods ahead, and
            ``lead_time_forecast`` is the sum of the forecasts before it.
        """
        return _Horizon(self, checks.whole("lead_time", lead_time, 0, MAX_DELAY)).system


@dataclasses.dataclass(frozen=True)
class _Horizon(Block):
    """A forecaster with the outputs that a policy reads at some lead time."""

    forecaster: Forecaster
    lead_time: int

    @property
    def states(self) -> Sequence[str]:
        return self.forecaster.time_invariant_form().states

    def _equations(self, trace: Trace) -> Equations:
        method = forecaster_method(self.forecaster.time_invariant_form(), self.lead_time)
        method = method._replace(inputs=("demand", *method.inputs[1:]))
        return record(method, trace, linear_binding(trace)(method))

    def _custom_parts(self) -> Iterator[Part]:
        return (part._replace(block=self.forecaster) for part in super()._custom_parts())
