"""Checks that observed series line up, vary, and are long enough to measure."""

from __future__ import annotations

import numpy as np

from ..kernels.local_level import ROUNDING
from ..support.checks import choice, show
from ..support.series import Array, Mask, Series, SeriesLike, as_series

SHORTEST = 8
LONGEST = 100_000
METHODS = ("common", "paper")


def as_aligned(**named: SeriesLike) -> dict[str, Series]:
    """Check single series that cover the same periods, and give them all the same index."""
    found = {
        name: as_series(name, data, batch=False, gaps=True, skips=True, shortest=SHORTEST)
        for name, data in named.items()
    }
    lead = next((name for name in found if found[name].index is not None), next(iter(found)))
    if found[lead].periods > LONGEST:
        raise ValueError(
            f"{lead} has {found[lead].periods:,} periods, past the limit; pass at most "
            f"{LONGEST:,}, for example by summing into longer periods."
        )
    for name, series in found.items():
        require_same_periods(name, series, lead, found[lead])
    together = np.isfinite([series.values for series in found.values()]).all(axis=0).sum()
    if together < SHORTEST:
        raise ValueError(
            f"{' and '.join(found)} are observed together in {together} periods, which is too "
            f"few; pass at least {SHORTEST}."
        )
    for name, series in found.items():
        require_variation(name, series)
    return {name: Series(series.values, found[lead].index) for name, series in found.items()}


def is_paper(method: object) -> bool:
    return choice("method", method, METHODS) == "paper"


def as_flags(promotions: SeriesLike, name: str, series: Series) -> Array:
    """Check promotion flags against ``series``: one row for all, or a row for each."""
    flags = as_series("promotions", promotions, gaps=True, skips=True)
    require_same_periods("promotions", flags, name, series)
    if flags.values.ndim == 2 and flags.values.shape != series.values.shape:
        raise ValueError(
            f"promotions has shape {flags.values.shape} and {name} has {series.values.shape}; "
            "pass one series of flags, or one for each series."
        )
    ours, theirs = flags.columns, series.columns
    if ours is not None and theirs is not None and not ours.equals(theirs):
        raise ValueError(
            f"promotions has columns {show(list(ours))} and {name} has "
            f"{show(list(theirs))}; pass the same columns in the same order."
        )
    if (strange := flags.values[(flags.values != 0) & (flags.values != 1)]).size:
        raise ValueError(
            f"promotions holds {strange[0]}; pass 1 or True in each promoted period, and 0 or "
            "False in every other, for example with promotions > 0."
        )
    if (stuck := ~flag_changes(flags.values, series.rows)).any():
        raise ValueError(
            f"promotions never changes while {describe(name, series, stuck)} is observed, so a "
            "jump cannot be told from the level; pass promotions=None, or data that hold both "
            "promoted and ordinary periods."
        )
    return flags.values


def regressor(flags: Array | None, promotion_input: object) -> Array | None:
    """Return what the promotions have added to the level so far, per unit of their effect."""
    if choice("promotion_input", promotion_input, ("change", "flag")) == "change":
        return flags
    if flags is None:
        raise ValueError("promotion_input='flag' has no effect without promotions; pass them.")
    return np.cumsum(flags, axis=-1) - flags


def flag_changes(flags: Array, values: Array, least: int = 1) -> Mask:
    """Say whether ``least`` promoted periods are observed, and as many ordinary ones."""
    seen = ~np.isnan(values)
    promoted = (seen & (flags > 0)).sum(axis=-1)
    return np.minimum(promoted, seen.sum(axis=-1) - promoted) >= least


def require_same_periods(name: str, series: Series, other_name: str, other: Series) -> None:
    if series.periods != other.periods:
        raise ValueError(
            f"{name} has {series.periods} periods and {other_name} has {other.periods}; pass "
            "series of the same length and dates, with NaN where a value is missing."
        )
    if (
        series.index is not None
        and other.index is not None
        and not series.index.equals(other.index)
    ):
        pairs = zip(series.index, other.index, strict=True)
        ours, theirs = next(((a, b) for a, b in pairs if a != b), (series.index, other.index))
        raise ValueError(
            f"{name} and {other_name} have different dates (index {show(ours)} against "
            f"{show(theirs)}); put them on one index, for example with pandas' align()."
        )


def require_variation(name: str, series: Series) -> None:
    high, low = np.nanmax(series.rows, axis=1), np.nanmin(series.rows, axis=1)
    if (flat := high - low <= 2 * ROUNDING * np.maximum(high, -low)).any():
        raise ValueError(
            f"{describe(name, series, flat)} is constant at {high[flat][0]:g}, so it has no "
            "variation to measure; pass a series that varies."
        )


def describe(name: str, series: Series, chosen: Mask) -> str:
    """Name a series, or the first chosen one of a batch."""
    if series.values.ndim == 1:
        return name
    first, *rest = np.flatnonzero(chosen)
    label = first if series.columns is None else series.columns[first]
    return f"series {label} of {name}" + (f" (with {len(rest)} more)" if rest else "")
