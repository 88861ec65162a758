"""The whole-sample measures of bullwhip, with their intervals."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..kernels.local_level import ROUNDING
from ..support.checks import flag, probability, whole
from ..support.drawing import OnePanel
from ..support.results import Result, numbered, warn
from ..support.series import Array, Mask, SeriesLike
from .baseline import Baseline, find_baseline
from .bootstrap import Sampling, ratio_limits
from .observations import SHORTEST, as_aligned, is_paper
from .selection import residual

if TYPE_CHECKING:
    import pandas as pd

MEASURES = ("cv_ratio", "std_ratio", "variance_ratio")
FEWEST_CYCLES = 3  # the trend costs one, and a pattern fitted to the one left would be the data


@dataclass(frozen=True, eq=False, repr=False)
class BullwhipRatios(Result, OnePanel):
    """Three measures of orders against demand over a whole sample.

    ``plot()`` draws the three measures with their intervals.

    Attributes
    ----------
    cv_ratio : float
        The ratio of coefficients of variation, which is free of both series' units.
        NaN unless both means are positive.
    std_ratio, variance_ratio : float
        The ratios of standard deviations and of variances, for series in the same units.
    intervals : dict
        ``(lower, upper)`` for each of those three names.
    confidence : float
        The intervals' nominal coverage.
    periods, block_length : int
        How many periods were used, and how many the bootstrap kept together.
    notes : tuple of str
        What could not be measured, with the remedy.
    removed : tuple of str
        What was found in the data and taken out of both series, such as ``"a trend"``.
    """

    cv_ratio: float
    std_ratio: float
    variance_ratio: float
    intervals: dict[str, tuple[float, float]]
    confidence: float
    periods: int
    block_length: int
    notes: tuple[str, ...]
    removed: tuple[str, ...] = ()

    def _summary(self) -> Mapping[str, object]:
        rows = {
            name: f"{getattr(self, name):.4g} ({100 * self.confidence:g}%: {low:.4g} to {high:.4g})"
            for name, (low, high) in self.intervals.items()
        }
        if self.removed:
            rows["removed"] = ", ".join(self.removed)
        return {**rows, "periods": self.periods, **numbered(self.notes)}

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each measure: its ``estimate``, ``lower`` and ``upper``."""
        import pandas as pd

        rows = [(getattr(self, name), *self.intervals[name]) for name in MEASURES]
        return pd.DataFrame(rows, list(MEASURES), ["estimate", "lower", "upper"])


class Sample(NamedTuple):
    """What is measured of a pair, the levels it came from, and what was taken out."""

    values: Array
    levels: Array
    baseline: Baseline


def bullwhip_ratios(
    demand: SeriesLike,
    orders: SeriesLike,
    *,
    difference: bool = False,
    period: int | None = None,
    confidence: float = 0.95,
    resamples: int = 1999,
    seed: int = 0,
    method: str = "common",
) -> BullwhipRatios:
    """Compare the variability of orders with that of demand, over the whole sample.

    A trend, shifts of level and seasons are taken out of both series where the data show them,
    and stationary series are measured as they are. The intervals come from a parametric bootstrap
    of a vector autoregression, so they allow for slower swings of demand than a short record shows,
    and need not be symmetric. Where demand is not random, as in a step test, they are Student's t
    intervals from blocks of periods.

    Parameters
    ----------
    demand, orders : array_like or pandas.Series
        Sales, and orders or shipments, over the same 8 to 100,000 periods. A period in which
        either is NaN is left out of both.
    difference : bool, default False
        Measure the changes from period to period. The coefficients of variation still
        divide by the means of the series themselves.
    period : int, optional
        First remove an additive seasonal pattern of this length, however weak it is. It takes
        three full cycles.
    confidence : float, default 0.95
        The intervals' coverage.
    resamples : int, default 1999
        The number of bootstrap draws, from 99 to 100,000.
    seed : int, default 0
        Seeds the draws.
    method : {"common", "paper"}
        With "paper" no trend or season is looked for, as in Trapero and Pedregal's constant ratio.

    Returns
    -------
    BullwhipRatios
        ``cv_ratio``, ``std_ratio``, ``variance_ratio`` and their ``intervals``.

    Examples
    --------
    >>> import numpy as np, bullwhip as bw
    >>> demand = np.random.default_rng(0).normal(100, 10, 104)
    >>> ratios = bw.bullwhip_ratios(demand, demand.mean() + 2 * (demand - demand.mean()))
    >>> round(ratios.cv_ratio, 6), round(ratios.variance_ratio, 6)
    (2.0, 4.0)
    """
    period = check_adjustments(difference, period)
    confidence = probability("confidence", confidence)
    resamples = whole("resamples", resamples, 99, 100_000)
    if resamples * (1 - confidence) < 0.99:
        raise ValueError(
            f"resamples={resamples} is too few for confidence={confidence}; pass at least "
            f"{math.ceil(1 / (1 - confidence))}, or a lower confidence."
        )
    seed = whole("seed", seed, 0)
    pair = {
        name: data.with_gaps() for name, data in as_aligned(demand=demand, orders=orders).items()
    }
    sampling = Sampling(confidence, resamples, seed)
    ratios = constant_ratios(pair, difference, period, is_paper(method), sampling)
    warn(ratios.notes)
    return ratios


def check_adjustments(difference: object, period: object) -> int | None:
    """Check both options, and return the period."""
    flag("difference", difference)
    return None if period is None else whole("period", period, 2)


def constant_ratios(
    pair: Mapping[str, Array],
    difference: bool,
    period: int | None,
    paper: bool,
    sampling: Sampling,
) -> BullwhipRatios:
    """Measure a checked pair, demand first."""
    levels = np.array([_deseasonalise(n, v, period) if period else v for n, v in pair.items()])
    values = np.diff(levels, prepend=np.nan) if difference else levels
    sample = _checked_sample(list(pair), values, levels, difference, period, paper)
    std, means = sample.values.std(axis=1), sample.levels.mean(axis=1)
    usable = _has_positive_mean(sample.levels)
    offsets, length = ratio_limits(
        values, sample.baseline, sampling, levels if usable.all() else None, (period or 1) - 1
    )

    std_ratio, cv = float(std[1] / std[0]), cv_ratio(sample.values, sample.levels)
    with np.errstate(over="ignore"):
        bounds = np.exp([offsets[1], offsets[0], 2 * offsets[0]])
        bounds *= np.array([[cv], [std_ratio], [std_ratio**2]])
    notes = [
        f"The mean of {name} is {mean:.4g}, which is not positive, so there is no cv_ratio; use "
        "std_ratio, or pass quantities rather than their changes or deviations."
        for name, mean, positive in zip(pair, means, usable, strict=True)
        if not positive
    ]
    if np.isinf(offsets).any():
        notes.append(
            "Too few periods carry the variation for the bootstrap to bound every ratio; pass "
            "more data, or sum sparse data into longer periods."
        )
    intervals = dict(zip(MEASURES, map(tuple, bounds.tolist()), strict=True))
    return BullwhipRatios(
        cv,
        std_ratio,
        std_ratio**2,
        intervals,
        sampling.confidence,
        sample.values.shape[1],
        length,
        tuple(notes),
        sample.baseline.removed,
    )


def sample_of(values: Array, levels: Array, paper: bool) -> Sample:
    """Keep the periods that both rows have, less their baseline unless ``paper`` is true."""
    seen = ~np.isnan(values[0] + values[1])
    baseline = Baseline(np.ones((len(seen), 1)), 1, seen, ()) if paper else find_baseline(values)
    used = baseline.used
    left = values[:, used]
    if baseline.removed:
        left = residual(left.T, baseline.columns[used]).T
    return Sample(left, levels[:, used], baseline)


def cv_ratio(adjusted: Array, levels: Array) -> float:
    """Return the second row's coefficient of variation over the first's, or NaN if it has none."""
    std = adjusted.std(axis=1)
    if not _has_positive_mean(levels).all() or std[0] <= ROUNDING * np.abs(levels[0]).max():
        return math.nan
    demand, orders = std / levels.mean(axis=1)
    return float(orders / demand)


def _has_positive_mean(levels: Array) -> Mask:
    return levels.mean(axis=1) > ROUNDING * np.abs(levels).max(axis=1)


def _checked_sample(
    names: list[str],
    values: Array,
    levels: Array,
    difference: bool,
    period: int | None,
    paper: bool,
) -> Sample:
    """Return the sample of an adjusted pair, if enough of it is left and both series vary."""
    both = ~np.isnan(values).any(axis=0)
    if both.sum() < max(SHORTEST, (period or 0) + 1):
        raise ValueError(
            f"difference={difference} and period={period} leave {both.sum()} usable periods, "
            "which is too few; pass more data, fill its gaps, or do without the adjustment."
        )
    sample = sample_of(values, levels, paper)
    for name, row, level in zip(names, sample.values, sample.levels, strict=True):
        if row.std() > ROUNDING * np.abs(level).max():
            continue
        if removed := sample.baseline.removed:
            raise ValueError(
                f"{name} is constant apart from {' and '.join(removed)}; pass a series "
                "that varies about that, or method='paper' to compare the series as they are."
            )
        raise ValueError(
            f"{name} is constant over the periods used, with difference={difference} and "
            f"period={period}; pass a series that varies, or do without the adjustment."
        )
    return sample


def _deseasonalise(name: str, values: Array, period: int) -> Array:
    """Subtract each season's average distance from a centred moving average."""
    if len(values) < FEWEST_CYCLES * period:
        raise ValueError(
            f"period={period} needs {FEWEST_CYCLES * period} periods and {name} has "
            f"{len(values)}; pass at least {FEWEST_CYCLES} full cycles, or period=None."
        )
    window = np.convolve(np.ones(period), [1.0] if period % 2 else [0.5, 0.5]) / period
    edge = period // 2
    distance = values[edge:-edge] - np.convolve(values, window, mode="valid")
    season = np.arange(len(values)) % period
    seen = ~np.isnan(distance)
    seasons_seen = season[edge:-edge][seen]
    counts = np.bincount(seasons_seen, minlength=period)
    if counts.min() < FEWEST_CYCLES - 1:
        raise ValueError(
            f"{name} has too many gaps to find a seasonal pattern of period={period}; fill them, "
            "for example with pandas' interpolate(), or pass period=None."
        )
    pattern = np.bincount(seasons_seen, distance[seen]) / counts
    return values - (pattern - pattern.mean())[season]
