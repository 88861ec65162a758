"""A table of forecasts by origin and horizon, and how its rows are matched to a demand series."""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..parameters.frozen import Data
from ..parameters.paths import LARGEST_ARRAY
from ..support import checks
from ..support.caching import cached_property
from ..support.calendars import IRREGULAR, Ints, calendar_of, calendar_points, dates_of
from ..support.series import Array, Series

if TYPE_CHECKING:
    import pandas as pd


class ForecastTable(Data):
    """``values[origin, horizon - 1]``, with NaN where there is no forecast, and any ``origins``."""

    def __init__(self, values: Array, origins: pd.Index | None) -> None:
        self.values, self.origins = values, origins
        values.flags.writeable = False

    @classmethod
    def of(cls, given: Any) -> ForecastTable:
        """Check and copy an array, a pandas object or a dict, with a row for each origin."""
        if isinstance(given, ForecastTable):
            return given
        if not (isinstance(given, Mapping) or hasattr(given, "iloc")):
            return cls(_rows(given), None)
        import pandas as pd

        if isinstance(given, Mapping):
            values, origins = _rows(list(given.values())), _labels(pd.Index(list(given)))
        else:
            _require_horizons(getattr(given, "columns", pd.RangeIndex(1)))
            values, origins = _rows(given.astype(object).where(given.notna())), _labels(given.index)
        if origins.hasnans or not origins.is_unique:
            odd = origins[origins.isna() | origins.duplicated()][0]
            raise ValueError(
                f"table has a repeated or missing origin, {_shown(odd)}; pass one row for each "
                "period in which forecasts were made."
            )
        order = origins.argsort() if _has_order(origins) else slice(None)
        return cls(values[order], origins[order])

    @classmethod
    def from_long_form(cls, frame: pd.DataFrame, column: str) -> ForecastTable:
        """Return one column of a frame that has a row for each ``cutoff`` and ``ds``."""
        import pandas as pd

        cutoffs, dates = _cutoffs_and_dates(frame, column)
        periods = cutoffs.append(dates).unique().sort_values()
        is_dated = dates_of(periods) is not None
        calendar = calendar_of(calendar_points(periods) if is_dated else periods.to_numpy())
        if calendar.name == IRREGULAR:
            raise ValueError(
                f"frame has cutoffs and dates from {_span(periods)} that are not evenly spaced, so "
                "their horizons are unknown; put every cutoff on a date of the series."
            )
        rows = periods.get_indexer(cutoffs)
        horizons = calendar.places[periods.get_indexer(dates)] - calendar.places[rows]
        values = np.full((rows.max() + 1, horizons.max()), np.nan)
        values[rows, horizons - 1] = cls.of(pd.Series(np.asarray(frame[column]))).values[:, 0]
        return cls(values, periods[: len(values)])

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype, copy=copy)

    def to_frame(self) -> pd.DataFrame:
        """Return the forecasts, with a row for each origin and a column for each horizon."""
        import pandas as pd

        horizons = pd.RangeIndex(1, 1 + self.values.shape[1], name="horizon")
        return pd.DataFrame(self.values, self.origins, horizons, copy=True)

    def read(self, count: int, demand: Series) -> Array:
        """Return the forecasts 1 to ``count`` periods ahead, as ``[horizon - 1, period]``."""
        rows = self._rows_for(demand)
        found = self.values[rows, :count]
        labels = range(demand.periods) if demand.index is None else demand.index
        if found.shape[1] < count:
            raise ValueError(
                f"GivenForecasts has a horizon of {found.shape[1]} in period {_shown(labels[0])}, "
                f"but the loop looks {count} periods ahead: its lead_time, then a review cycle or "
                "one period, then any preview. Forecast that far, or shorten those."
            )
        for period, ahead in np.argwhere(~np.isfinite(found))[:1]:
            raise ValueError(
                f"GivenForecasts has {found[period, ahead]} at horizon {ahead + 1} in period "
                f"{_shown(labels[period])}, and the loop looks {count} periods ahead; fill that "
                "in, or pass a stretch of demand without it."
            )
        return np.ascontiguousarray(found.T)

    def _rows_for(self, demand: Series) -> Ints:
        """Return the row of the forecasts that were made in each period."""
        if self.origins is None:
            # Labelled demand may be a slice of a longer series, which no plain row can tell.
            if len(self) < demand.periods or (
                demand.index is not None and len(self) > demand.periods
            ):
                raise ValueError(
                    f"GivenForecasts has {len(self):,} rows without dates, but demand has "
                    f"{demand.periods:,} periods; pass a row for each, or a DataFrame by date."
                )
            return np.arange(demand.periods)
        import pandas as pd

        periods = pd.RangeIndex(demand.periods) if demand.index is None else _labels(demand.index)
        if (dates_of(self.origins) is None) != (dates_of(periods) is None):
            raise ValueError(
                f"GivenForecasts has origins from {_span(self.origins)}, but the demand's periods "
                f"run from {_span(periods)}, and only dates match dates; give both their dates, or "
                "pass the table's plain values with .to_numpy()."
            )
        rows = _places(self.origins, periods)
        for period in periods[(rows < 0) | np.isnan(self.values[rows]).all(axis=1)][:1]:
            raise ValueError(
                f"GivenForecasts has no forecasts made in period {_shown(period)}; its origins run "
                f"from {_span(self.origins)}. Forecast from every period, as step_size=1 does, and "
                "pass the stretch of demand that has them."
            )
        for period in periods[:-1][np.diff(rows) != 1][:1]:
            raise ValueError(
                f"GivenForecasts has other periods than the demand after {_shown(period)}, so its "
                "horizons count those; forecast at the demand's own frequency."
            )
        return rows

    @cached_property
    def _digest(self) -> str:
        labels = None if self.origins is None else [*map(_literal, self.origins)]
        numbers = np.where(np.isnan(self.values), np.nan, self.values + 0.0)  # one NaN, and no -0
        return hashlib.sha256(
            repr((numbers.shape, labels)).encode() + numbers.tobytes()
        ).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ForecastTable) and other._digest == self._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        if self.values.size > LARGEST_ARRAY:
            span = "" if self.origins is None else f" from {_span(self.origins)}"
            return (
                f"<{len(self):,} origins{span}, {self.values.shape[1]} horizons, "
                f"SHA-256 {self._digest[:16]}>"
            )
        rows = np.where(np.isnan(self.values), np.array(None), self.values).tolist()
        if self.origins is None:
            return repr(rows)
        return repr(dict(zip(map(_literal, self.origins), rows, strict=True)))


def _rows(given: Any) -> Array:
    values: Array | None = None
    with contextlib.suppress(TypeError, ValueError):
        if np.asarray(given).dtype.kind not in "cmMUS":
            values = np.ma.filled(np.array(given, float, subok=True), np.nan)
    if values is None or values.ndim == 0:
        raise TypeError(
            f"table={checks.show(given)} is not a table of numbers; pass rows of equal length, one "
            "for each origin. For a frame with cutoff and ds, use GivenForecasts.from_frame."
        )
    if values.ndim > 2 or not values.size:
        raise ValueError(f"table has shape {values.shape}; pass one of (origins, horizons).")
    return np.asarray(values).reshape(len(values), -1)


def _require_horizons(columns: pd.Index) -> None:
    if {"cutoff", "ds"} & {*columns}:
        raise ValueError(
            f"table has the columns {checks.show(list(columns))}, so it is in long form; use "
            "GivenForecasts.from_frame(table, column)."
        )
    is_numbered = all(str(name).isdigit() for name in columns)
    numbers = [int(name) for name in columns] if is_numbered else []
    if numbers not in ([*range(len(numbers))], [*range(1, 1 + len(numbers))]):
        raise ValueError(
            f"table has the columns {checks.show(list(columns))}; pass every horizon from 1, in "
            "order."
        )


def _cutoffs_and_dates(frame: pd.DataFrame, column: str) -> tuple[pd.Index, pd.Index]:
    import pandas as pd

    columns = list(getattr(frame, "columns", ()))
    if not {"cutoff", "ds"} <= {*columns} or not len(frame):
        raise ValueError(
            f"frame has the columns {checks.show(columns)}; pass a DataFrame with a row for each "
            "cutoff and ds, as cross_validation returns."
        )
    checks.choice("column", column, [x for x in columns if x not in ("unique_id", "cutoff", "ds")])
    if "unique_id" in columns and len(names := [*dict.fromkeys(frame["unique_id"])]) > 1:
        raise ValueError(
            f"frame holds the series {checks.show(names)}; pass the rows of one, as in "
            f"frame[frame.unique_id == {names[0]!r}]."
        )
    cutoffs, dates = (_labels(pd.Index(frame[name])) for name in ("cutoff", "ds"))
    if not (_has_order(cutoffs) and _has_order(dates)) or cutoffs.dtype.kind != dates.dtype.kind:
        raise TypeError(
            f"frame has cutoff={checks.show(cutoffs[0])} with ds={checks.show(dates[0])}; pass "
            "dates in both columns, as pandas.to_datetime gives, or whole numbers in both."
        )
    is_repeated = pd.MultiIndex.from_arrays([cutoffs, dates]).duplicated()
    for row in np.flatnonzero(is_repeated | ~(dates > cutoffs))[:1]:
        raise ValueError(
            f"frame has cutoff={_shown(cutoffs[row])} with ds={_shown(dates[row])}"
            f"{' more than once' * int(is_repeated[row])}; pass one series, with one row for each "
            "cutoff and each date after it."
        )
    return cutoffs, dates


def _labels(index: pd.Index) -> pd.Index:
    """Return an index as dates, if it holds them in any form."""
    return index if (dates := dates_of(index)) is None else dates


def _has_order(labels: pd.Index) -> bool:
    return labels.dtype.kind in "iu" or dates_of(labels) is not None


def _places(origins: pd.Index, periods: pd.Index) -> Ints:
    """Return each period's place among the origins, or -1. A date matches its pandas Period."""
    if hasattr(origins, "to_timestamp") and hasattr(periods, "to_period"):
        periods = periods.tz_localize(None).to_period(origins.freq)
    elif hasattr(periods, "to_timestamp") and hasattr(origins, "to_period"):
        origins = origins.tz_localize(None).to_period(periods.freq)
    (firsts,) = (~origins.duplicated()).nonzero()
    found = origins[firsts].get_indexer(periods)
    return np.where(found < 0, -1, firsts[found])


def _shown(label: object) -> str:
    return str(label).removesuffix(" 00:00:00")


def _span(labels: pd.Index) -> str:
    return f"{_shown(labels[0])} to {_shown(labels[-1])}"


def _literal(label: Any) -> object:
    """Return a label in a form that `ForecastTable.of` reads back."""
    label = getattr(label, "start_time", label)
    return _shown(label) if hasattr(label, "isoformat") else label
