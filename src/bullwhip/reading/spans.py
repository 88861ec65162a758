"""Summing dated rows into whole days, weeks, months or quarters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..support.calendars import DAY, MONTH, Ints, Points, calendar_of
from ..support.series import Mask
from .description import Remarks
from .limits import check_cells
from .options import SPANS
from .periods import Periods
from .records import Records

# What a calendar can be summed into, if its periods are longer than a day.
_FITS = {"weekly": ["week"], "monthly": ["month", "quarter"], "quarterly": ["quarter"]}
_MOST = 0.8  # the share of periods from which a pattern is the file's rule


def summed(
    records: Records, file: Records, every: str, counts: bool, remarks: Remarks
) -> tuple[Records, Mask]:
    """Put each record in its span. Also return the sums that lack a part, by span and series.

    ``file`` holds every series, since one alone may not show when the file starts and ends.
    Rows that are counted are order lines, however regular their number is.
    """
    grid = _grid(file.periods, every)
    starts, span_of = np.unique(_start(grid, every), return_inverse=True)
    check_cells(len(starts), len(file.skus.labels))
    own_places = np.searchsorted(grid, file.periods.every.astype("M8[D]"), "right") - 1
    places = own_places[file.periods.places]
    slots, rows = _slots(file, places, len(grid))
    if usual := 0 if counts else _rows_a_period(slots, rows, len(grid)):
        covered = np.zeros(len(grid), bool)
        covered[slots[rows >= usual] % len(grid)] = True
    else:
        covered = _covered_by_lines(np.unique(places), len(grid))

    first, last = np.flatnonzero(covered)[[0, -1]]
    whole = np.ones(len(starts), bool)
    whole[span_of[:first]] = whole[span_of[last + 1 :]] = False
    places = own_places[records.periods.places]
    keep = whole[span_of[places]]
    if not keep.any():
        raise ValueError(
            f"its rows, from {records.periods.label(records.periods.places.min())} to "
            f"{records.periods.label(records.periods.places.max())}, fill no whole {every}; "
            f"pass a shorter period than every={every!r}."
        )
    spans = Periods(starts.astype("M8[s]"), span_of[places], SPANS[every], {})
    for place in np.flatnonzero(~whole)[[0, -1][: (~whole).sum()]]:
        remarks.notes.append(f"Left out {every} {spans.label(place)}, which is only partly there.")

    known = np.zeros((len(starts), len(records.skus.labels)), np.int32)
    if usual:
        slots, rows = _slots(records, places, len(grid))
        series, periods = np.divmod(slots[rows >= usual], len(grid))
        np.add.at(known, (span_of[periods], series), 1)
    else:
        known[:] = np.bincount(span_of[covered], minlength=len(starts))[:, None]
    lacking = (known < np.bincount(span_of)[:, None])[whole]
    if lacking.any():
        remarks.notes.append(
            f"Sums with rows missing: {lacking.sum():,}. With fill='zero', those rows count as 0."
        )
    kept = replace(records, periods=spans).take(keep)
    places = kept.periods.places - whole.argmax()
    return replace(kept, periods=replace(spans, every=spans.every[whole], places=places)), lacking


def _start(days: Points, span: str) -> Points:
    """Return the first day of the span that each day is in."""
    if span == "day":
        return days
    if span == "week":
        return days - DAY * _weekday(days)
    months = days.astype("M8[M]")
    if span == "quarter":
        months = months - MONTH * (months.astype(int) % 3)
    return months.astype("M8[D]")


def _weekday(days: Points) -> Ints:
    return (days.astype(int) + 3) % 7


def _grid(periods: Periods, every: str) -> Points:
    """Return the first day of each of the file's own periods, over whole spans."""
    if periods.every.dtype.kind != "M":
        raise ValueError(f"every={every!r} cannot sum {periods.frequency} periods; leave it out.")
    dates = np.unique(periods.every[np.unique(periods.places)].astype("M8[D]"))
    calendar = calendar_of(dates)
    days = np.arange(dates[0] - 92 * DAY, dates[-1] + 92 * DAY, DAY)
    first, last = _start(dates[[0, -1]], every)
    days = days[(_start(days, every) >= first) & (_start(days, every) <= last)]
    if calendar.unit == "working days":
        return days[np.isin(_weekday(days), _weekday(dates))]
    # A few order lines may fall a week or a month apart by chance.
    is_real = len(dates) > 5 or len(calendar.every) == len(dates) > 2
    if not is_real or not calendar.step or calendar.name == "daily":
        return days
    fits = _FITS.get(calendar.name, [])
    if every not in fits:
        other = f", or pass every={fits[0]!r}" if fits else ""
        raise ValueError(
            f"every={every!r} cannot sum periods that are {calendar.name}, as they do not fit "
            f"into {every}s; leave it out{other}."
        )
    return np.unique(_start(days, fits[0]))


def _slots(records: Records, places: Ints, length: int) -> tuple[Ints, Ints]:
    """Return each ``series * length + place`` that has rows, and how many it has."""
    return np.unique(records.skus.codes.astype(np.int64) * length + places, return_counts=True)


def _rows_a_period(slots: Ints, rows: Ints, length: int) -> int:
    """Return how many rows a series has each period in a full calendar; 0 for order lines."""
    series = slots // length
    runs_on = np.bincount(
        series[1:], (np.diff(slots) == 1) & (np.diff(series) == 0), series[-1] + 1
    )
    steps = np.bincount(series) - 1
    is_full = (steps > 1) & (runs_on >= _MOST * steps)
    usual = int(np.bincount(rows).argmax())
    return usual if is_full.mean() >= 0.5 and (rows == usual).mean() >= _MOST else 0


def _covered_by_lines(listed: Ints, length: int) -> Mask:
    """Return the periods in which no order line means no order, as a gap that long is usual."""
    gaps = np.diff(listed)
    usual = int(np.quantile(gaps, 0.9, method="higher")) if len(gaps) else 1
    covered = np.ones(length, bool)
    if listed[0] >= usual:
        covered[: listed[0]] = False
    if length - 1 - listed[-1] >= usual:
        covered[listed[-1] + 1 :] = False
    for i in np.flatnonzero(gaps > 5 * usual):
        covered[listed[i] + 1 : listed[i + 1]] = False
    return covered
