"""The seasons of a history's rows, and the labels of the periods that follow it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..support.calendars import Calendar, Ints, calendar_of
from ..support.series import Series
from .plans import MAX_PERIODS, require_short

MONTHS, WEEKS = 12, 52  # in a year
WEEKS_IN_A_YEAR = 365.2425 / 7
TIMES = ("period", "date", "datetime")  # as pandas infers the type of an index


@dataclass(frozen=True, eq=False)
class Timeline:
    """The ``places`` of a history's rows, the labels ``following`` it, and its usual cycle."""

    places: Ints
    following: pd.Index
    period: int | None = None
    weekly: bool = False

    def seasons(self, period: int) -> Ints:
        """Return the season of each period so far, such that the next one is season 0."""
        ago = np.arange(-1 - self.places[-1], 0)
        if self.weekly and period == self.period:  # 52 weeks slip against the year
            ago = np.rint(ago * WEEKS / WEEKS_IN_A_YEAR).astype(int)
        return ago % period


def timeline_of(history: Series, ahead: int) -> Timeline:
    """Return a history's timeline, with at least ``ahead`` labels to follow it."""
    index, rows = history.index, np.arange(history.periods)
    if history.dates is not None and (dated := _dated(history.dates, ahead)):
        return dated
    if history.dates is not None and not history.dates.is_unique:
        raise ValueError(
            "history has several rows for a date; unstack() it and pass one series or, if the "
            "rows are consecutive periods, pass history.to_numpy() and a period."
        )
    if index is None or not (index.dtype.kind in "iuM" or index.inferred_type in TIMES):
        end = history.places[-1] + 1  # names are counted, and times in text keep their gaps
        require_short("history, with its gaps,", end)
        return Timeline(history.places, pd.RangeIndex(end, end + ahead, name="period"))
    if not (index.is_monotonic_increasing and index.is_unique):
        raise ValueError(
            f"history's index, from {index[0]} to {index[-1]}, does not rise with every row; sort "
            "it and add up repeats, as groupby(level=0).sum() does."
        )
    # Uneven numbers have a gap, or are a code such as 202012, 202101: no telling which.
    if history.dates is not None or np.ptp(np.diff(index)):
        raise ValueError(
            f"history's index, from {index[0]} to {index[-1]}, does not step evenly through at "
            f"most {MAX_PERIODS:,} days, weeks, months or numbers; pass history.to_numpy() and a "
            "period, with NaN for any gap."
        )
    last, step = int(index[-1]), int(index[1] - index[0])
    return Timeline(rows, pd.RangeIndex(last, last + step * (ahead + 1), step, name=index.name)[1:])


def _dated(dates: pd.DatetimeIndex | pd.PeriodIndex, ahead: int) -> Timeline | None:
    local = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates.tz_localize(None)
    days = local.normalize()
    if (found := _calendar(days, 7 * ahead)) is None:
        return None
    every, places, step = pd.DatetimeIndex(found.every), found.places, found.step
    require_short("history, with its gaps,", places[-1] + 1)
    if found.unit == "months":
        cycle = MONTHS
        if (days.day != days.days_in_month).any():
            every += pd.to_timedelta(days.day.min() - every.day, "D")
    elif step % 7 == 0:
        cycle, step = WEEKS, step // 7
    elif step == 1:  # a weekday that never appears is closed, not missing
        every = every[every.day_of_week.isin(days.day_of_week)]
        cycle, places = days.day_of_week.nunique(), every.get_indexer(days)
    else:
        cycle = 0
    labels = (every[places[-1] + 1 :][:ahead] + (local - days).median()).as_unit(local.unit)
    if isinstance(dates, pd.PeriodIndex):
        labels = labels.to_period(dates.freq)
    elif dates.tz is not None:
        labels = labels.tz_localize(dates.tz, np.ones(len(labels), bool), "shift_forward")
    period = cycle // step if cycle % step == 0 and cycle > step else None
    return Timeline(places, labels.rename(dates.name), period, cycle == WEEKS)


def _calendar(days: pd.DatetimeIndex, ahead: int) -> Calendar | None:
    """Return the calendar of some days or, if they have none, of their months or weeks."""
    off_weekday = days.day_of_week - np.bincount(days.day_of_week).argmax()
    weekly = (off_weekday == 0).mean() >= 0.8  # holidays move only a few
    for shift in [0, days.day - 1, *([off_weekday] if weekly else [])]:
        moved = days - pd.to_timedelta(shift, "D")
        if moved.is_unique and (found := calendar_of(moved.to_numpy(), ahead)).step:
            return found
    return None
