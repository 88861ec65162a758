"""Financial years, in which January follows December under the same year's name."""

from __future__ import annotations

import calendar
from dataclasses import replace

import numpy as np

from .dates import IN_ORDER
from .periods import Periods, on_calendar
from .records import Records
from .remarks import Remarks

_WRAPS = {"monthly": 11, "quarterly": 9}  # months from a year's first period to its last


def in_calendar_years(records: Records, remarks: Remarks) -> Records:
    """Move each financial year's last months into the next year, or sorting would scramble them."""
    periods, skus = records.periods, records.skus.codes
    if periods.frequency not in (*_WRAPS, "weekly"):
        return records
    (own,) = (skus == np.bincount(skus).argmax()).nonzero()  # the longest series shows it best
    own = own[records.rows[own].argsort(kind="stable")]
    if periods.frequency == "weekly":
        steps, once = np.diff(periods.places[own]), np.bincount(periods.places[own]).max() == 1
        if once and (_weeks_wrap(steps) or _weeks_wrap(-steps)):
            raise ValueError(
                "the weeks start again within a year, as in a financial year; give each row its "
                f"calendar year, or {IN_ORDER}."
            )
        return records
    points = periods.every[periods.places[own]]
    years = points.astype("M8[Y]")
    order = years.argsort(kind="stable")
    months, same_year = _month(points)[order], np.diff(years[order]).astype(int) == 0
    if len(own) < 4 or not (abs(np.diff(months)[same_year]) == _WRAPS[periods.frequency]).any():
        return records
    start = next((m for m in np.unique(months) if _is_sorted((months - m) % 12, same_year)), None)
    if start is None or start == months.min():
        return records
    remarks.warn(
        f"The years start in {calendar.month_name[start + 1]}, as financial years do. Each was "
        "taken to start in the year that it names; if it ends there, the dates are a year late."
    )
    return replace(records, periods=_moved(periods, start))


def _weeks_wrap(steps: np.ndarray) -> bool:
    """Tell whether weeks run on one by one, but for a fall of a whole year."""
    falls = np.isin(steps, (-51, -52))
    return bool(falls.any() and (steps == 1).sum() > 0.9 * (~falls).sum())


def _is_sorted(months: np.ndarray, same_year: np.ndarray) -> bool:
    steps = np.diff(months)[same_year]
    return bool((steps >= 0).all() or (steps <= 0).all())


def _month(points: np.ndarray) -> np.ndarray:
    return points.astype("M8[M]").astype(int) % 12


def _moved(periods: Periods, start: int) -> Periods:
    points = periods.every[periods.places]
    months = points.astype("M8[M]")
    moved = (months + 12 * (_month(points) < start)).astype(points.dtype) + (points - months)
    return Periods(*on_calendar(moved), {})
