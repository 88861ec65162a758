"""The spacing of some periods, which tells which of them are absent."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.integer[Any]]
Points = NDArray[Any]  # times to the second, or whole numbers

IRREGULAR = "irregular"
_NAMES = {
    (1, "months"): "monthly",
    (3, "months"): "quarterly",
    (12, "months"): "annual",
    (1, "days"): "daily",
    (7, "days"): "weekly",
    (3600, "seconds"): "hourly",
    (1, "periods"): "numbered",
}
_MOST_ABSENT = 1000  # periods for each one present; past that the spacing is no real one


def complete(points: Points) -> tuple[Points, Ints, str]:
    """Return every period from first to last, the places of ``points`` among them, and a name.

    ``points`` are sorted and distinct.
    """
    found = None
    if len(points) > 1 and points.dtype.kind == "M":
        days = points.astype("M8[D]")
        if (np.diff(days) > np.timedelta64(0)).all():
            found = _months(days) or _weeks(days) or _working_days(days) or _even(days, "days")
        else:
            found = _even(points, "seconds", most_absent=2)
    elif len(points) > 1:
        found = _even(points, "periods")
    if found is None:
        return points, np.arange(len(points)), IRREGULAR if len(points) > 1 else "single"
    every, places, name = found
    every = every.astype(points.dtype)
    every[places] = points
    return every, places, name


def coverage(points: Points) -> float:
    """Return the share of their own calendar that some dates fill, or 0 if they have none."""
    every, places, name = complete(np.unique(points))
    return 0.0 if name == IRREGULAR else len(places) / len(every)


Found = tuple[Points, Ints, str] | None


def _even(points: Points, unit: str, most_absent: int = _MOST_ABSENT) -> Found:
    offsets = (points - points[0]).astype(np.int64)
    step = int(np.diff(offsets).min())
    if (offsets % step).any() or offsets[-1] // step >= most_absent * len(points):
        return None
    every = points[0] + np.arange(0, offsets[-1] + 1, step)
    return every, offsets // step, _NAMES.get((step, unit), f"every {step} {unit}")


def _months(days: Points) -> Found:
    """Months, marked by their first day, their last, or one that wanders as a weekday does."""
    months = days.astype("M8[M]")
    into = (days - months).astype(int)
    left = ((months + 1).astype("M8[D]") - days).astype(int)
    steady = min(np.ptp(into), np.ptp(left))
    gaps = np.diff(days).astype(int)
    if steady > 6 or gaps.min() < 21 or (steady and (gaps == gaps[0]).all()):
        return None
    counts = (months - months[0]).astype(int)
    step = int(np.gcd.reduce(counts))
    if step not in (3, 6, 12) and np.diff(counts).min() != step:
        step = 1
    every = months[0] + np.arange(0, counts[-1] + 1, step)
    if np.ptp(left) < np.ptp(into):
        marks = (every + 1).astype("M8[D]") - left.min()
    else:
        marks = every.astype("M8[D]") + min(into.min(), 27)
    return marks, counts // step, _NAMES.get((step, "months"), f"every {step} months")


def _weeks(days: Points) -> Found:
    """Weeks, of which holidays may have moved a few."""
    offsets = (days - days[0]).astype(int)
    usual = np.bincount(offsets % 7).argmax()
    places = (offsets - usual + 3) // 7
    if np.diff(places).min() != 1 or (offsets % 7 == usual).mean() < 0.8:
        return None
    return days[0] + usual + 7 * np.arange(places[0], places[-1] + 1), places - places[0], "weekly"


def _working_days(days: Points) -> Found:
    """Days of a business that is closed at weekends, or on the same one or two days."""
    weekdays = (days.astype(int) + 3) % 7
    open_on = np.bincount(weekdays, minlength=7) > 0
    every = np.arange(days[0], days[-1] + 1)
    weekend = open_on.tolist() == [True] * 5 + [False] * 2
    if open_on.sum() not in (5, 6) or len(every) < (8 if weekend else 21):
        return None
    every = every[open_on[(every.astype(int) + 3) % 7]]
    if len(days) < len(every) / 2:
        return None
    return every, np.searchsorted(every, days), "working days"
