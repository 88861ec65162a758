"""The dates in a pandas index, and the calendar that tells which periods are absent."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

Ints = NDArray[np.integer[Any]]
Points = NDArray[Any]  # times to the second, or whole numbers

IRREGULAR = "irregular"
SECOND, DAY, MONTH = np.timedelta64(1, "s"), np.timedelta64(1, "D"), np.timedelta64(1, "M")
_NAMES = {
    (1, "months"): "monthly",
    (3, "months"): "quarterly",
    (12, "months"): "annual",
    (1, "days"): "daily",
    (1, "working days"): "working days",
    (7, "days"): "weekly",
    (3600, "seconds"): "hourly",
    (1, "periods"): "numbered",
}
_MOST_ABSENT = 1000  # periods for each one present; past that the spacing is no real one
_ISO = re.compile(r"\d{4}-\d\d(-\d\d([ T]\d\d:\d\d.*)?)?")
_QUARTER = re.compile(r"\d{4}-?Q[1-4]")
_WEEK = re.compile(r"\d{4}-W\d\d")


@dataclass(frozen=True, eq=False)
class Calendar:
    """Every period, ``step`` ``unit``s apart, and the ``places`` of some points among them."""

    every: Points
    places: Ints
    step: int
    unit: str

    @property
    def name(self) -> str:
        usual = f"every {self.step} {self.unit}" if self.step else self.unit
        return _NAMES.get((self.step, self.unit), usual)


def calendar_of(points: Points, ahead: int = 0) -> Calendar:
    """Infer the calendar of sorted, distinct points, and run it on for ``ahead`` periods.

    Points that have none get a ``step`` of 0, and do not run on.
    """
    found = None
    if len(points) > 1 and points.dtype.kind == "M":
        days = points.astype("M8[D]")
        if (np.diff(days) >= DAY).all():
            found = _months(days, ahead) or _weeks(days, ahead) or _working_days(days, ahead)
            found = found or _even(days, ahead, "days")
        else:
            found = _even(points, ahead, "seconds")
    elif len(points) > 1:
        found = _even(points, ahead, "periods")
    if found is None:
        name = IRREGULAR if len(points) > 1 else "single"
        return Calendar(points, np.arange(len(points)), 0, name)
    every = found.every.astype(points.dtype)
    every[found.places] = points
    return replace(found, every=every)


def coverage(points: Points) -> float:
    """Return the share of their own calendar that some dates fill, or 0 if they have none."""
    found = calendar_of(np.unique(points))
    return 0.0 if found.name == IRREGULAR else len(found.places) / len(found.every)


def _even(points: Points, ahead: int, unit: str) -> Calendar | None:
    most_absent = 2 if unit == "seconds" else _MOST_ABSENT
    offsets = (points - points[0]).astype(np.int64)
    step = int(np.diff(offsets).min())
    if (offsets % step).any() or offsets[-1] // step >= most_absent * len(points):
        return None
    one = {"seconds": SECOND, "days": DAY, "periods": 1}[unit]
    every = points[0] + one * np.arange(0, offsets[-1] + step * ahead + 1, step)
    return Calendar(every, offsets // step, step, unit)


def _months(days: Points, ahead: int) -> Calendar | None:
    """Months, marked by their first day, their last, or one that wanders as a weekday does."""
    months = days.astype("M8[M]")
    into = (days - months).astype(int)
    left = ((months + MONTH).astype("M8[D]") - days).astype(int)
    steady = min(np.ptp(into), np.ptp(left))
    gaps = np.diff(days).astype(int)
    if steady > 6 or gaps.min() < 21 or (steady and (gaps == gaps[0]).all()):
        return None
    counts = (months - months[0]).astype(int)
    step = int(np.gcd.reduce(counts))
    if step not in (3, 6, 12) and np.diff(counts).min() != step:
        step = 1
    every = months[0] + MONTH * np.arange(0, counts[-1] + step * ahead + 1, step)
    if np.ptp(left) < np.ptp(into):
        marks = (every + MONTH).astype("M8[D]") - DAY * left.min()
    else:
        marks = every.astype("M8[D]") + DAY * min(into.min(), 27)
    return Calendar(marks, counts // step, step, "months")


def _weeks(days: Points, ahead: int) -> Calendar | None:
    """Weeks, of which holidays may have moved a few."""
    offsets = (days - days[0]).astype(int)
    usual = np.bincount(offsets % 7).argmax()
    places = (offsets - usual + 3) // 7
    if np.diff(places).min() != 1 or (offsets % 7 == usual).mean() < 0.8:
        return None
    every = days[0] + DAY * (usual + 7 * np.arange(places[0], places[-1] + ahead + 1))
    return Calendar(every, places - places[0], 7, "days")


def _working_days(days: Points, ahead: int) -> Calendar | None:
    """Days of a business that is closed at weekends, or on the same one or two days."""
    weekdays = (days.astype(int) + 3) % 7
    open_on = np.bincount(weekdays, minlength=7) > 0
    span = np.ptp(days).astype(int) + 1
    weekend = open_on.tolist() == [True] * 5 + [False] * 2
    if open_on.sum() not in (5, 6) or span < (8 if weekend else 21):
        return None
    every = days[0] + DAY * np.arange(span + 7 * ahead)
    every = every[open_on[(every.astype(int) + 3) % 7]]
    places = np.searchsorted(every, days)
    if len(days) < (places[-1] + 1) / 2:
        return None
    return Calendar(every[: places[-1] + 1 + ahead], places, 1, "working days")


def dates_of(index: pd.Index | None) -> pd.DatetimeIndex | pd.PeriodIndex | None:
    """Return the date of each row, NaT where it has none; or None if the labels are not dates."""
    if index is None or index.dtype.kind in "iufbm":
        return None
    import pandas as pd

    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if isinstance(index, pd.MultiIndex):
        levels = (dates_of(index.get_level_values(i)) for i in range(index.nlevels))
        return max((x for x in levels if x is not None), key=lambda x: x.nunique(), default=None)
    if isinstance(index, pd.IntervalIndex):
        return dates_of(index.left)
    if index.dtype.kind == "M":  # Arrow
        return pd.DatetimeIndex(index)
    sample = index.dropna()[:: 1 + len(index) // 100]
    if 2 * sum(map(_looks_dated, sample)) <= len(sample):
        return None
    labels = [label if _looks_dated(label) else None for label in index.to_numpy(object)]
    try:
        dates = _parse(labels, next(filter(_looks_dated, sample)))
    except (TypeError, ValueError):  # financial years, say, of which 2012-13 is no month
        return None
    return dates.rename(index.name)


def calendar_points(dates: pd.DatetimeIndex | pd.PeriodIndex) -> Points:
    """Return dates as `calendar_of` takes them. Days go by the local clock, and hours by UTC."""
    if dates.dtype.kind != "M":
        return dates.asi8
    local = dates.tz_localize(None)
    daily = local.normalize().is_unique or not dates.tz
    return (local if daily else dates.tz_convert(None)).to_numpy().astype("M8[s]")


def _looks_dated(label: object) -> bool:
    if isinstance(label, str):
        return any(pattern.fullmatch(label) for pattern in (_ISO, _QUARTER, _WEEK))
    return isinstance(label, datetime.date | np.datetime64) or hasattr(label, "to_timestamp")


def _parse(labels: list[object], first: object) -> pd.DatetimeIndex | pd.PeriodIndex:
    import pandas as pd

    if isinstance(first, pd.Period):
        return pd.PeriodIndex(labels)
    if isinstance(first, str) and _QUARTER.fullmatch(first):
        return pd.PeriodIndex(labels, freq="Q")
    if isinstance(first, str) and _WEEK.fullmatch(first):
        return pd.to_datetime([label and f"{label}-1" for label in labels], format="%G-W%V-%u")
    instants = pd.to_datetime(labels, format="ISO8601", utc=True)
    if (zone := pd.Timestamp(first).tz) is None:
        return instants.tz_localize(None)
    # Offsets change with the season, and must not move a midnight into the day before.
    local = pd.DatetimeIndex([pd.Timestamp(label).tz_localize(None) for label in labels])
    return local if local.is_normalized else instants.tz_convert(zone)
