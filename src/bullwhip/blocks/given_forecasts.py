"""Forecasts that another system has made."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from .forecast_table import ForecastTable
from .forecaster import Forecaster
from .methods import Forecasts, InputsByPeriod, State

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class GivenForecasts(Forecaster):
    """Read the forecasts from a table: f(k) in period t is ``table[t, k - 1]``.

    They are of the demand that its node faces, in one series. So the loop runs on that series, and
    has no transfer function. Before period 0 it has forecast the run's ``start``, and has no state.

    Parameters
    ----------
    table : array, DataFrame or dict
        Row t has the forecasts made in period t, once its demand was known, of periods t + 1,
        t + 2, and so on. A loop needs ``lead_time + 1`` of them, and more with a review period or
        a policy's preview. Labelled rows are matched to the demand's index, and plain ones count
        from period 0. ``table.to_frame()`` gives it back.

    Examples
    --------
    >>> foresight = bw.GivenForecasts([[10, 14], [14, 10], [10, 10], [10, 10]])
    >>> bw.simulate(bw.Echelon(foresight, bw.OrderUpTo(), 1), [10, 10, 14, 10], start=10).orders
    array([14., 10., 10., 10.])
    """

    table: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "table", ForecastTable.of(self.table))

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, column: str) -> Self:
        """Return the forecasts in the long form that statsforecast and Prophet write.

        Parameters
        ----------
        frame : DataFrame
            One series' cross-validation, with a row for each ``cutoff``, the last period that a
            forecast has seen, and each ``ds``, the period that it is for. Every period of the
            demand must be a cutoff, as it is with ``step_size=1``.
        column : str
            The one that holds the forecasts, such as "AutoETS" or "yhat".
        """
        return cls(ForecastTable.from_long_form(frame, column))

    def _inputs_by_period(self) -> InputsByPeriod:
        return self.table

    def step(self, state: State, demand: Any, horizon: int) -> tuple[State, Forecasts]:
        _, *forecasts = demand  # its inputs by period follow the demand
        return state, forecasts
