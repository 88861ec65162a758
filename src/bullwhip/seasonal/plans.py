"""A plan of demand, period by period: its checks, its two ends and its moving sums."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import numpy as np

from ..support import checks
from ..support.calendars import Ints
from ..support.series import Array, Mask, Series, SeriesLike, as_series

if TYPE_CHECKING:
    import pandas as pd

PerPeriod: TypeAlias = "float | Array | pd.Series"  # a number if the whole plan was numbers
MAX_PERIODS = 100_000


@dataclass(frozen=True, eq=False)
class Plan:
    """Means, deviations and wanted service levels, defined for every period t.

    Outside the periods given, a cyclic plan repeats and any other holds its nearest value. The
    arrays may also hold ``margins``: periods before and after the plan's own, which it looks into.
    """

    mean: Array
    std: Array
    service_level: Array
    cyclic: bool
    layout: Series | None  # None if only single numbers were given
    margins: tuple[int, int] = (0, 0)

    @classmethod
    def of(cls, mean: SeriesLike, std: SeriesLike, service_level: SeriesLike, cyclic: bool) -> Plan:
        """Check a caller's arguments. A single number stands for every period."""
        given = {"mean": mean, "std": std, "service_level": service_level}
        series = {name: one_series(name, x) for name, x in given.items() if is_many(x)}
        layout = _shared_layout(series)
        columns = []
        for name, value in given.items():
            if name in series:
                column = series[name].values.copy()
            else:
                column = np.full(layout.periods if layout else 1, checks.real(name, value))
            if name == "service_level":
                wanted = "a fraction strictly between 0 and 1, such as 0.95"
                refuse(name, column, (column <= 0) | (column >= 1), series.get(name), wanted)
            else:
                refuse(name, column, column < 0, series.get(name), "a number of zero or more")
            columns.append(column)
        means, stds, levels = columns
        return cls(means, stds, levels, checks.flag("cyclic", cyclic), layout)

    def own(self, values: Array) -> Array:
        """Return one of the plan's columns without its margins."""
        before, after = self.margins
        return values[before : len(values) - after]

    def at(self, values: Array, periods: Ints) -> Array:
        """Return one of the plan's columns at any periods, inside the plan or not."""
        return values.take(periods + self.margins[0], mode="wrap" if self.cyclic else "clip")

    def total(self, values: Array, first: int, length: float, count: int) -> Array:
        """Sum ``length`` periods from t + ``first`` on, for each t below ``count``.

        A fraction of a period takes that share of the last one.
        """
        weights = np.clip(length - np.arange(max(np.ceil(length), 1)), 0, 1)
        reach = self.at(values, np.arange(first, first + count + len(weights) - 1))
        # Not a difference of running sums, which would lose a small season after a large one.
        return np.correlate(reach, weights)

    def spread(self, first: int, length: int, count: int) -> Array:
        """Return the standard deviation of demand over the same stretches as `total`."""
        unit = self.std.max() or 1.0  # keeps the squares in range
        return unit * np.sqrt(self.total((self.std / unit) ** 2, first, length, count))

    def like(self, values: Array, name: str) -> PerPeriod:
        """Give a value for each period the plan's pandas labels."""
        return self.layout.like(values, name) if self.layout else values.item()


def one_series(name: str, data: SeriesLike, *, gaps: bool = False) -> Series:
    """Check one series of at most `MAX_PERIODS`. With ``gaps``, it may lack values and dates."""
    if is_many(data):
        require_short(name, len(data))
    return as_series(name, data, batch=False, gaps=gaps, skips=gaps)


def require_short(name: str, count: int, things: str = "periods") -> None:
    if count > MAX_PERIODS:
        raise ValueError(
            f"{name} has {count:,} {things}, past the limit of {MAX_PERIODS:,}; pass fewer."
        )


def refuse(name: str, values: Array, bad: Mask, series: Series | None, wanted: str) -> None:
    """Raise for the first value that is ``bad``, and name its period if it is in a series."""
    for t in np.flatnonzero(bad)[:1]:
        where = ""
        if series is not None:
            where = f" at period {t if series.index is None else series.index[t]}"
        raise ValueError(f"{name}={values[t]:.15g}{where} is out of range; pass {wanted}.")


def frame(columns: Mapping[str, PerPeriod]) -> pd.DataFrame:
    """Return per-period values as a table, on their own index if they have one."""
    import pandas as pd

    first = next(iter(columns.values()))
    index = getattr(first, "index", pd.RangeIndex(np.size(first), name="period"))
    return pd.DataFrame({name: np.atleast_1d(x) for name, x in columns.items()}, index)


def is_many(value: SeriesLike) -> TypeGuard[Sequence[float]]:
    return isinstance(value, list | tuple | range) or np.ndim(value) > 0


def _shared_layout(series: dict[str, Series]) -> Series | None:
    """Return a series whose length and labels all share, with an index if any has one."""
    if not series:
        return None
    leader = max(series, key=lambda name: series[name].index is not None)
    layout = series[leader]
    for name, other in series.items():
        if other.periods != layout.periods:
            raise ValueError(
                f"{name} has {other.periods} periods but {leader} has {layout.periods}; pass "
                "series of equal length, or one number for all periods."
            )
        if other.index is not None and not other.index.equals(layout.index):
            raise ValueError(
                f"{name} starts at {other.index[0]} with an index that is not that of {leader}; "
                "align the two, or pass plain values with .to_numpy()."
            )
    return layout
