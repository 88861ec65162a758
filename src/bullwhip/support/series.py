"""Series in and out. Arrays carry time on the last axis, pandas objects down the rows."""

from __future__ import annotations

import sys
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import spacing
from .checks import show

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Series:
    """One series or a batch as floats with time last, and the labels it came with."""

    values: Array
    index: Any = None
    columns: Any = None

    @property
    def periods(self) -> int:
        return self.values.shape[-1]

    @property
    def rows(self) -> Array:
        """The values as (series, periods), even for one series."""
        return self.values.reshape(-1, self.periods)

    @cached_property
    def places(self) -> NDArray[Any]:
        """Each period's position on its calendar, which skips any date that the index lacks."""
        index = self.index
        if _is_dated(index) and len(index) > 2 and (index.dtype.kind != "M" or not index.freq):
            points = index.asi8
            if index.dtype.kind == "M":
                local = index.tz_localize(None)  # days go by the local clock, and hours by UTC
                points = local if local.is_normalized or not index.tz else index.tz_convert(None)
                points = points.to_numpy().astype("M8[s]")
            if (points[1:] > points[:-1]).all():
                return spacing.complete(points)[1]
        return np.arange(self.periods)

    def with_gaps(self) -> Array:
        """Return the values with NaN for each date that the index lacks."""
        values = np.full((*self.values.shape[:-1], self.places[-1] + 1), np.nan)
        values[..., self.places] = self.values
        return values

    def skipped(self, name: str) -> list[str]:
        """Return a caution if the index lacks dates, for work that goes row by row."""
        if not _is_dated(self.index) or not (absent := self.places[-1] + 1 - self.periods):
            return []
        after = self.index[int((np.diff(self.places) > 1).argmax())]
        return [
            f"{name} skips {absent:,} of its dates, first after {after}, and its rows were taken "
            "as consecutive; put the dates in with pandas' asfreq(), or pass .to_numpy()."
        ]

    def like(self, values: NDArray[Any], name: str | None = None) -> Any:
        """Dress per-period results as the input was dressed."""
        values = values.reshape(self.values.shape)
        if self.index is None:
            return values
        import pandas as pd

        if self.columns is None:
            return pd.Series(values, self.index, name=name)
        return pd.DataFrame(values.T, self.index, self.columns)

    def each(self, values: NDArray[Any], name: str | None = None) -> Any:
        """Dress one figure per series: a number, an array or a pandas Series."""
        values = values.reshape(self.values.shape[:-1])
        if self.columns is None:
            return values if values.ndim else values.item()
        import pandas as pd

        return pd.Series(values, self.columns, name=name)


def as_series(
    name: str,
    data: Any,
    *,
    batch: bool = True,
    gaps: bool = False,
    skips: bool = False,
    shortest: int = 1,
) -> Series:
    """Check a series, or a batch of them.

    NaN passes only where ``gaps`` is true. Absent dates draw a warning, unless the caller sees to
    such ``skips`` itself.
    """
    pd = sys.modules.get("pandas")  # a caller who has not imported pandas holds none of its objects
    index: Any = None
    columns = None
    try:
        if pd is not None and isinstance(data, pd.Series | pd.DataFrame):
            index, columns = data.index, getattr(data, "columns", None)
            kinds = {dtype.kind for dtype in np.atleast_1d(data.dtypes)}
            values = data.to_numpy(float, na_value=np.nan).T if not kinds & set("cmM") else None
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
    if _is_dated(index) and not (index.is_monotonic_increasing and index.is_unique):
        raise ValueError(
            f"{name} has dates that repeat or are out of order, from {index[0]} to {index[-1]}; "
            "sort it, oldest first, with one row for each period, as groupby(level=0).sum() does."
        )
    series = Series(np.ascontiguousarray(values), index, columns)
    _refuse_holes(name, series, gaps)
    for caution in () if skips else series.skipped(name):
        warnings.warn(caution, stacklevel=3)
    return series


def _is_dated(index: Any) -> bool:
    return index is not None and (index.dtype.kind == "M" or hasattr(index, "to_timestamp"))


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
