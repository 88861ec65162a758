"""Series in and out. Arrays carry time on the last axis, pandas objects down the rows."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .caching import cached_property
from .calendars import Ints, calendar_of, calendar_points, dates_of
from .checks import show

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
SeriesLike: TypeAlias = "ArrayLike | pd.Series | pd.DataFrame"  # as a caller passes it
Signal: TypeAlias = "Array | pd.Series | pd.DataFrame"  # by period, labelled as the input was
PerSeries: TypeAlias = "float | Array | pd.Series"  # one value for each series of a batch


@dataclass(frozen=True, eq=False)
class Series:
    """One series or a batch as floats with time last, and the labels it came with."""

    values: Array
    index: pd.Index = None  # or None, for an array
    columns: pd.Index = None

    @property
    def periods(self) -> int:
        return self.values.shape[-1]

    @property
    def rows(self) -> Array:
        """The values as (series, periods), even for one series."""
        return self.values.reshape(-1, self.periods)

    @cached_property
    def dates(self) -> pd.DatetimeIndex | pd.PeriodIndex | None:
        return dates_of(self.index)

    @cached_property
    def places(self) -> Ints:
        """Each period's position on its calendar, which skips any date that the index lacks."""
        dates = self.dates
        if dates is not None and len(dates) > 2 and (dates.dtype.kind != "M" or not dates.freq):
            points = calendar_points(dates)
            if (points[1:] > points[:-1]).all():
                return calendar_of(points).places
        return np.arange(self.periods)

    def with_gaps(self) -> Array:
        """Return the values with NaN for each date that the index lacks."""
        values = np.full((*self.values.shape[:-1], self.places[-1] + 1), np.nan)
        values[..., self.places] = self.values
        return values

    def like(self, values: NDArray[np.generic], name: str | None = None) -> Any:
        """Give a signal the input's shape and pandas labels."""
        values = values.reshape(self.values.shape)
        if self.index is None:
            return values
        import pandas as pd

        if self.columns is None:
            return pd.Series(values, self.index, name=name)
        return pd.DataFrame(values.T, self.index, self.columns)

    def each(self, values: NDArray[np.generic], name: str | None = None) -> Any:
        """Return a value for each series, as a number, an array or a pandas Series."""
        values = values.reshape(self.values.shape[:-1])
        if self.columns is None:
            return values if values.ndim else values.item()
        import pandas as pd

        return pd.Series(values, self.columns, name=name)


def as_series(
    name: str,
    data: SeriesLike,
    *,
    batch: bool = True,
    gaps: bool = False,
    skips: bool = False,
    shortest: int = 1,
) -> Series:
    """Check a series, or a batch of them.

    NaN passes only where ``gaps`` is true. Absent dates are refused, unless the caller sees to
    such ``skips`` itself.
    """
    pd = sys.modules.get("pandas")  # a caller who has not imported pandas holds none of its objects
    index = columns = None
    try:
        if pd is not None and isinstance(data, pd.Series | pd.DataFrame):
            index, columns = data.index, getattr(data, "columns", None)
            values = _floats(data)
        elif np.asarray(data).dtype.kind in "cmMUS":
            values = None
        else:
            values = np.ma.filled(np.asanyarray(data, dtype=float), np.nan)
    except (TypeError, ValueError):
        values = None
    if values is None or values.ndim == 0:
        raise TypeError(
            f"{name}={show(data)} is not a series of numbers; pass a list, an array or a pandas "
            "object that holds only numbers, in series of equal length."
        )
    if values.ndim > 1 + batch:
        wanted = "one series, or a batch shaped (series, periods)" if batch else "one series"
        raise ValueError(f"{name} has shape {values.shape}; pass {wanted}.")
    if index is None and values.ndim == 2 and values.shape[0] > values.shape[1] == 1:
        raise ValueError(
            f"{name} has shape {values.shape}, which is many series of one period; flatten it, "
            "since time goes on an array's last axis."
        )
    if values.shape[-1] < shortest or values.size == 0:
        raise ValueError(
            f"{name} has {values.shape[-1]} periods (shape {values.shape}), which is too short; "
            f"pass at least {shortest}, with time on an array's last axis."
        )
    series = Series(np.ascontiguousarray(values), index, columns)
    _refuse_disorder(name, series)
    _refuse_holes(name, series, gaps)
    if not skips:
        _refuse_skips(name, series)
    return series


def _floats(data: pd.Series | pd.DataFrame) -> Array | None:
    """Return the values with time last and NaN for any missing, or None for dates and the like."""
    dtypes = set(data.dtypes) if data.ndim == 2 else {data.dtype}
    kinds = {getattr(dtype, "categories", np.empty(0)).dtype.kind for dtype in dtypes}
    if (kinds := kinds | {dtype.kind for dtype in dtypes}) & set("cmM"):
        return None
    if "O" in kinds:  # pandas would convert before it replaces NA
        return np.where(data.isna(), np.nan, data.to_numpy(object)).astype(float).T
    return data.to_numpy(float, na_value=np.nan).T


def _refuse_disorder(name: str, series: Series) -> None:
    if (dates := series.dates) is None:
        return
    if dates.hasnans:
        row = int(dates.isna().argmax())
        raise ValueError(
            f"{name} has no date in row {row}, labelled {show(series.index[row])}; give the row "
            "its date, or drop it."
        )
    if series.index.nlevels > 1 and series.index.is_unique and not dates.is_unique:
        raise ValueError(
            f"{name} has several rows for a date. If they are different series, unstack() them "
            "into columns; if they follow one another, as a day's shifts do, pass .to_numpy()."
        )
    if not (dates.is_monotonic_increasing and dates.is_unique):
        raise ValueError(
            f"{name} has dates that repeat or are out of order, from {dates[0]} to {dates[-1]}; "
            "sort it, oldest first, with one row for each period, as groupby(level=0).sum() does."
        )


def _refuse_skips(name: str, series: Series) -> None:
    if series.dates is not None and (absent := series.places[-1] + 1 - series.periods):
        after = series.dates[int((np.diff(series.places) > 1).argmax())]
        raise ValueError(
            f"{name} skips {absent:,} of its dates, first after {after}. Put them in with pandas' "
            "asfreq(), and fill the gaps; if they are no periods, as holidays may not be, pass "
            ".to_numpy()."
        )


def _refuse_holes(name: str, series: Series, gaps: bool) -> None:
    usable = ~np.isinf(series.rows) if gaps else np.isfinite(series.rows)
    if usable.all():
        return
    row, period = np.argwhere(~usable)[0]
    where = f"period {period if series.index is None else series.index[period]}"
    if series.values.ndim == 2:
        where += f" of series {row if series.columns is None else series.columns[row]}"
    value = series.rows[row, period]
    if np.isinf(value):
        raise ValueError(f"{name} is {value} at {where}; replace it with a finite number.")
    raise ValueError(
        f"{name} has a gap (NaN) at {where}, and {(~usable).sum()} in all; fill the gaps, for "
        "example with pandas' interpolate(), or pass a stretch without any."
    )
