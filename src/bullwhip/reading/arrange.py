"""From records to a table by period: financial years in order, repeats merged, gaps filled."""

from __future__ import annotations

import calendar
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..support.calendars import IRREGULAR, MONTH
from ..support.series import Array, Mask
from .description import LISTED, Facts, Remarks
from .limits import check_cells
from .names import some
from .options import Options
from .periods import IN_ORDER, Periods, on_calendar
from .records import Records

_WRAPS = {"monthly": 11, "quarterly": 9}  # months from a year's first period to its last


def in_calendar_years(records: Records, named_for: str | None) -> Records:
    """Move a financial year's months into their calendar years, or sorting would scramble them."""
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
    if named_for is None:
        month, year = calendar.month_name[start + 1], years[0].astype(int) + 1970
        raise ValueError(
            f"its years start in {month}, as financial years do; pass financial_year='start' if "
            f"{year} starts in {month} {year}, or financial_year='end' if in {month} {year - 1}."
        )
    return replace(records, periods=_moved(periods, start, named_for))


def _weeks_wrap(steps: np.ndarray) -> bool:
    """Tell whether weeks run on one by one, but for a fall of a whole year."""
    falls = np.isin(steps, (-51, -52))
    return bool(falls.any() and (steps == 1).sum() > 0.9 * (~falls).sum())


def _is_sorted(months: np.ndarray, same_year: np.ndarray) -> bool:
    steps = np.diff(months)[same_year]
    return bool((steps >= 0).all() or (steps <= 0).all())


def _month(points: np.ndarray) -> np.ndarray:
    return points.astype("M8[M]").astype(int) % 12


def _moved(periods: Periods, start: int, named_for: str) -> Periods:
    points = periods.every[periods.places]
    months = points.astype("M8[M]")
    years = np.where(_month(points) < start, 1, 0) - (1 if named_for == "end" else 0)
    moved = (months + 12 * MONTH * years).astype(points.dtype) + (points - months)
    return Periods(*on_calendar(moved), {})


def spread(
    records: Records, options: Options, lacking: Mask | None
) -> tuple[dict[str, Array], int]:
    """Return each column shaped (periods, SKUs), and how many records were merged away.

    ``lacking`` marks the sums of which some rows are missing.
    """
    _refuse_uneven(records.periods)
    shape = len(records.periods.every), len(records.skus.labels)
    columns = records.values | records.flags
    check_cells(shape[0], shape[1] * len(columns))
    _refuse_restart(records)
    slots = records.periods.places.astype(np.int32) * np.int32(shape[1])
    slots += records.skus.codes
    merged = records.skus.repeats(records.periods.places)
    is_tally = bool(options.every) or options.counts  # where no row means no demand
    repeats = "sum" if is_tally else options.repeats
    if merged and repeats is None:
        raise _repeated(records, pd.Series(slots))
    tables = {}
    for name, values in columns.items():
        is_flag = name in records.flags
        table = np.full(shape[0] * shape[1], 0.0 if is_flag or is_tally else np.nan)
        if merged:
            how = "max" if is_flag else str(repeats)
            one_each = _merge(pd.Series(values), slots, how, options.fill)
            table[one_each.index] = one_each
        else:
            table[slots] = values
        tables[name] = table.reshape(shape)
        if lacking is not None and not is_flag and options.fill != "zero":
            tables[name][lacking] = np.nan
    return tables, merged


def _merge(values: pd.Series, slots: np.ndarray, how: str, fill: str | None) -> pd.Series:
    merged = values.groupby(slots).agg(how)
    if how == "sum":  # a sum with a part missing is not known, unless that part is to be 0
        merged[values.isna().groupby(slots).agg("all" if fill == "zero" else "any")] = np.nan
    if how == "max":  # a flag is set if any of its parts is, and else may be if one is not known
        merged[(merged == 0) & values.isna().groupby(slots).any()] = np.nan
    return merged


def _refuse_uneven(periods: Periods) -> None:
    if periods.frequency != IRREGULAR:
        return
    labels = some([periods.label(place) for place in range(len(periods.every))[:5]], 4)
    lines = "if the rows are sales on those days, pass every='day' or a longer period; else "
    raise ValueError(
        f"its periods ({labels}) are unevenly spaced; "
        f"{lines if periods.every.dtype.kind == 'M' else ''}{IN_ORDER}."
    )


def _repeated(records: Records, slots: pd.Series) -> ValueError:
    second = int(slots.duplicated().argmax())
    first = int((slots == slots[second]).argmax())
    period = records.periods.label(records.periods.places[first])
    sku = records.skus.labels[records.skus.codes[first]]
    rows = records.rows[first], records.rows[second]
    place = "the header" if rows[0] == rows[1] else f"rows {rows[0]} and {rows[1]}"
    years = "if they belong to different years, add the years; else "
    return ValueError(
        f"period {period}{f' of {sku!r}' if sku else ''} is repeated, in {place}; "
        f"{years if _lack_years(records.periods) else ''}merge "
        "repeats with repeats='sum' (or 'mean', 'first', 'last', 'count'), or name what tells "
        "them apart with sku_column=NAME or period_column=NAME."
    )


def _lack_years(periods: Periods) -> bool:
    """Tell whether the periods could be the weeks or months of any year."""
    few = periods.frequency == "numbered" and periods.every[-1] <= 53
    return bool(few) and not re.search(r"\d{4}", periods.label(0))


def _refuse_restart(records: Records) -> None:
    """Refuse weeks or months that start again at 1, as sorting would put the new year first."""
    periods = records.periods
    if not _lack_years(periods):
        return
    counts = periods.every[periods.places[records.skus.codes == records.skus.codes[0]]]
    steps = np.diff(counts)
    if len(steps) < 2 or len(np.unique(counts)) < len(counts):
        return
    jump = int(abs(steps).argmax())
    if (np.delete(steps, jump) * steps[jump] < 0).all():
        raise ValueError(
            f"the periods jump from {counts[jump]} to {counts[jump + 1]}, as at a new year; add "
            f"a column of years, or {IN_ORDER}."
        )


def fill_gaps(table: pd.DataFrame, how: str | None) -> pd.DataFrame:
    """Fill missing values. Only zeros reach past a series' first and last value."""
    if how is None:
        return table
    if how == "zero":
        return table.fillna(0.0)
    if how == "drop":
        return table.dropna()
    if how == "previous":
        filled = table.ffill().where(table.bfill().notna())
    else:
        filled = table.interpolate(limit_area="inside")
    return filled.dropna(how="all")


def doubt_totals(
    raw: pd.DataFrame, table: pd.DataFrame, fill: str | None, remarks: Remarks
) -> None:
    """Warn of a fill that invents much demand, and of a last period that looks unfinished."""
    if fill and (after := table.abs().sum().sum()) > 1.5 * (before := raw.abs().sum().sum()):
        remarks.warn(
            f"fill={fill!r} takes the total from {before:,.0f} to {after:,.0f}. If an absent "
            "period had no demand, pass fill='zero', or a longer period, as in every='month'."
        )
    *earlier, last = raw.iloc[-25:].sum(axis=1)
    if len(earlier) >= 5 and 0 <= last < min(earlier) / 2:
        state = f"is only {last:,.6g}, far below those before" if last else "is empty"
        remarks.warn(f"The last period {state}; if it is only begun, leave it out.")


def count_values(records: Records, tables: list[Array]) -> Facts:
    """Return the counts and the span of the values as the file has them, before any filling."""
    periods = records.periods
    known = np.any([~np.isnan(table).all(axis=1) for table in tables], axis=0)
    if not known.any():
        raise ValueError(
            f"every value of {some(list(records.values))} is missing; choose another with "
            "column=NAME or sku=NAME."
        )
    listed = np.zeros(len(known), bool)
    listed[periods.places] = True
    absent = np.flatnonzero(~listed)
    missing = sum(int(np.isnan(table).sum()) for table in tables)
    return {
        "series": sum(table.shape[1] for table in tables),
        "skus": len(records.skus.labels),
        "count": sum(table.size for table in tables) - missing,
        "first": periods.label(int(known.argmax())),
        "last": periods.label(len(known) - 1 - int(known[::-1].argmax())),
        "frequency": periods.frequency,
        "missing_values": missing,
        "missing_periods": len(absent),
        "first_missing_periods": [periods.label(place) for place in absent[:LISTED]],
        "stray_period": next((periods.label(place) for place in _strays(listed)), None),
    }


def _strays(listed: Array) -> list[int]:
    """Return the first or last period if a long gap parts it from a full calendar: a wrong year."""
    (places,) = listed.nonzero()
    gaps = np.diff(places)
    ends = [end for end in (0, -1) if len(gaps) > 5 and gaps[end] > max(10, 5 * np.median(gaps))]
    return [places[end] for end in ends]
