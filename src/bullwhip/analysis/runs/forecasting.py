"""Forecast errors, their tracking signal, and forecasters compared on given demand."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...blocks.block import drive
from ...blocks.forecaster import Forecaster
from ...blocks.policies import OrderUpTo
from ...blocks.policy import Policy
from ...blocks.tracking import Tracker
from ...loops.echelon import Echelon
from ...loops.setting import Setting
from ...recording.arguments import Array
from ...support import checks
from ...support.drawing import Panels, draw
from ...support.results import Result, warn
from ...support.series import Series, Signal, as_series
from ..labels import labelled
from ..model import Model
from ..schedules import EndDemand, warmup_for
from .batch import Batch

if TYPE_CHECKING:
    import pandas as pd

LEADING = 12  # periods


def forecast_errors(
    forecaster: Forecaster, demand: ArrayLike, start: ArrayLike | None = None
) -> Signal:
    """Return each period's demand less the forecast made the period before.

    Parameters
    ----------
    forecaster : Forecaster
    demand : array or pandas object
        One series or a batch. The result has the same form.
    start : float or array, optional
        The steady demand before period 0. By default it is estimated from the first 12 periods, or
        the first quarter of a shorter series. Their errors are then NaN, since the forecasts have
        seen them.

    Examples
    --------
    >>> bw.forecast_errors(bw.Naive(), [5, 7, 6])
    array([nan,  2., -1.])
    """
    series = as_series("demand", demand, shortest=2 if start is None else 1)
    unscored = leading_periods(series.periods) if start is None else 0
    errors, _ = _errors(Echelon(forecaster, OrderUpTo(), 0), series, start, unscored)
    errors[:, :unscored] = np.nan
    return series.like(errors, "error")


def leading_periods(periods: int) -> int:
    """Return how many periods give a forecaster its start, and so cannot score it."""
    return max(1, min(LEADING, periods // 4))


def _errors(
    loop: Echelon, series: Series, start: ArrayLike | None, warmup: int
) -> tuple[Array, dict[str, Array]]:
    """Return the errors, and the metrics after a warm-up from which any default start comes."""
    model, demand = (
        Model.on_series(loop, [0], None, Setting((0.0,))),
        EndDemand(series, series.rows[None]),
    )
    batch = Batch(model, demand, demand.starts(loop, start, series.periods - warmup), warmup)
    signals, metrics = batch.run(["forecast_error"], "errors")
    return signals["forecast_error"][0], metrics


@dataclass(frozen=True, eq=False, repr=False)
class Tracking(Result):
    """The result of `tracking_signal`.

    Attributes
    ----------
    signal
        The smoothed error over the smoothed absolute error, from -1 to 1, shaped as the errors.
    alarm
        True in each period in which the alarm is on.
    threshold : float
    """

    signal: Signal
    alarm: Signal
    threshold: float

    def _summary(self) -> dict[str, object]:
        return {
            "largest size": np.nanmax(np.abs(np.asarray(self.signal))),
            "share of periods in alarm": np.asarray(self.alarm).mean(),
        }

    def plot(self, ax: Panels | None = None, *, label: str | None = None, **style: Any) -> Any:
        """Draw one series' signal with its threshold and alarms, and return the axes.

        Parameters
        ----------
        ax : matplotlib axes, optional
        label : str, optional
            A name for the legend. With one, alarms are dots on the signal.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        return draw(self, ax, label, style=style)


def tracking_signal(
    errors: ArrayLike, smoothing: float = 0.1, threshold: float = 0.5, patience: int = 3
) -> Tracking:
    """Watch any forecaster's errors for bias, with the signal that `TriggLeach` uses.

    Parameters
    ----------
    errors : array or pandas object
        One series or a batch, such as `forecast_errors` gives. Watching begins after any leading
        NaN, where the signal is NaN too.
    smoothing : float
        The newest error's share in the smoothed error and smoothed absolute error.
    threshold : float
    patience : int
        The alarm is on once the signal's size has been past ``threshold`` for ``patience``
        periods running.

    Returns
    -------
    Tracking

    Examples
    --------
    >>> bw.tracking_signal([1, -1, 1, 3, 3, 3]).alarm
    array([False, False, False, False, False,  True])
    """
    series = as_series("errors", errors, gaps=True)
    tracker = Tracker(smoothing, threshold, patience)
    signal, alarm = _drive_from_first_number(tracker, series).swapaxes(0, 1)
    return Tracking(
        series.like(signal, "signal"), series.like(alarm > 0, "alarm"), tracker.threshold
    )


def _drive_from_first_number(tracker: Tracker, errors: Series) -> Array:
    """Return ``[series, (signal, alarm), period]``, with NaN until each series' errors begin."""
    if not (is_missing := np.isnan(errors.rows)).any():
        return drive(tracker, errors.rows)
    firsts = is_missing.argmin(axis=1)
    if is_missing.sum() > firsts.sum():  # refuse a later gap, as in any series
        is_leading = np.arange(errors.periods) < firsts[:, None]
        as_series("errors", errors.like(np.where(is_leading, 0, errors.rows)))
    found = np.full((len(firsts), 2, errors.periods), np.nan)
    for first in np.unique(firsts):
        rows = firsts == first
        found[rows, :, first:] = drive(tracker, errors.rows[rows, first:])
    return found


def compare_forecasters(
    forecasters: Sequence[Forecaster] | Mapping[str, Forecaster],
    demand: ArrayLike,
    *,
    policy: Policy | None = None,
    lead_time: int = 1,
    start: ArrayLike | None = None,
    warmup: int = 0,
    shifts: Sequence[int] = (),
    window: int = 50,
    **alarm: Any,
) -> pd.DataFrame:
    """Compare forecasters by their errors, their alarms and the bullwhip that they cause.

    Parameters
    ----------
    forecasters : list or dict
        The forecasters, by name if a dict.
    demand : array or pandas object
        One series or a batch.
    policy : Policy, optional
    lead_time : int
        The loop in which bullwhip and NSAmp are measured. The default policy is order-up-to.
    start : float or array, optional
        The steady demand before period 0. By default it is estimated from the warm-up alone.
    warmup : int
        The first periods, which are not scored. If there are none and there is no ``start``, they
        are those that `forecast_errors` leaves out.
    shifts : sequence of int
        The positions at which the mean is known to jump.
    window : int
        An alarm that starts within this many periods of a shift detects it. Any other is false.
    **alarm
        ``smoothing``, ``threshold`` and ``patience``, as in `tracking_signal`.

    Returns
    -------
    pandas.DataFrame
        A row for each forecaster, or for a batch each forecaster and series. The columns are
        ``bias`` (demand less forecast), ``error_variance``, ``false_alarms`` (per 1,000 periods
        outside the windows), ``detected`` (the share of shifts), ``delay`` (the mean over those
        detected), ``bullwhip`` and ``nsamp``.

    Examples
    --------
    >>> demand = bw.scenario(1, seed=0).demand
    >>> table = bw.compare_forecasters([bw.ExponentialSmoothing(0.1), bw.TriggLeach()], demand)
    >>> table.bullwhip.round(1).tolist()
    [1.4, 2.2]
    """
    import pandas as pd

    series = as_series("demand", demand, shortest=2 if start is None else 1)
    warmup, window = warmup_for(series, warmup), checks.whole("window", window, 1)
    if start is None and not warmup:
        warmup = leading_periods(series.periods)
    checks.not_a_dict("shifts", shifts, "positions")
    shifts = sorted({checks.whole("shifts", shift, 0, series.periods - 1) for shift in shifts})
    if window != 50 and not shifts:
        warn([f"window={window} has no effect without shifts; pass their positions."])
    index = pd.Index(range(len(series.rows)) if series.columns is None else series.columns)
    tables = {}
    for name, forecaster in labelled("forecasters", forecasters).items():
        loop = Echelon(forecaster, policy or OrderUpTo(), lead_time)
        errors, metrics = _errors(loop, series, start, warmup)
        columns = {
            "bias": metrics["bias"][:, 0],
            "error_variance": metrics["forecast_error"][:, 0],
            **_alarms(tracking_signal(errors, **alarm).alarm, shifts, window, warmup),
            **{ratio: metrics[ratio][:, 0] for ratio in ("bullwhip", "nsamp")},
        }
        tables[name] = pd.DataFrame(columns, index)
    table = pd.concat(tables, names=["forecaster", "series"])
    return table if series.values.ndim == 2 else table.droplevel("series")


def _alarms(alarm: Array, shifts: Sequence[int], window: int, warmup: int) -> dict[str, Array]:
    onset = np.diff(alarm.astype(np.int8), prepend=0) > 0
    quiet = np.arange(alarm.shape[1]) >= warmup
    counted = [shift for shift in shifts if shift >= warmup]
    found, waited = np.zeros((2, len(alarm)))
    for shift, following in zip(shifts, [*shifts[1:], alarm.shape[1]], strict=False):
        watched = slice(shift, min(shift + window, following))
        quiet[watched] = False
        if shift >= warmup:
            found += onset[:, watched].any(axis=1)
            waited += onset[:, watched].argmax(axis=1)
    with np.errstate(invalid="ignore"):
        return {
            "false_alarms": 1000 * onset[:, quiet].sum(axis=1) / quiet.sum(),
            "detected": found / len(counted),
            "delay": waited / found,
        }
