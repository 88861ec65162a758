"""What a series shows of trend, season and intermittence, and the loops that those call for."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd

import bullwhip as bw

from ..reading.names import period_unit
from ..reading.options import SPANS
from .baselines import (
    CROSTON,
    HOLT,
    LONG_SEASON,
    NO_TREND,
    SEASONAL,
    SEASONAL_POUT,
    SLOW,
    beside_plain,
    plant_specs,
)
from .evidence import CONFIDENCE
from .page import Source
from .text import number

# A year of days is 52 whole weeks, so that it keeps the days of the week.
SEASONS = {
    "quarterly": (4,),
    "monthly": (12,),
    "weekly": (52,),
    "daily": (7, 364),
    "working days": (5, 260),
    "hourly": (24, 168),
}
TRENDING = 0.3  # the share of variance on a straight line
INTERMITTENT = 0.25  # the share of zeros


def has_trend(demand: pd.Series) -> bool:
    y, t = demand.to_numpy(), np.arange(len(demand))
    return len(y) >= 8 and bool(np.polyfit(t, y, 1)[0] ** 2 * t.var() > TRENDING * y.var())


def has_season(demand: pd.Series, season: int) -> bool:
    """Test the autocorrelation of changes in demand at the season's lag, by Bartlett's formula."""
    changes = np.diff(demand.to_numpy())
    changes = changes - changes.mean()
    if len(changes) <= season or not changes.any():
        return False
    products = np.array([changes[lag:] @ changes[:-lag] for lag in range(1, season + 1)])
    correlations = products / (changes @ changes)
    variance = (1 + 2 * np.sum(correlations[:-1] ** 2)) / len(changes)
    return bool(correlations[-1] > NormalDist().inv_cdf(CONFIDENCE) * np.sqrt(variance))


def seasons_of(source: Source, periods: int) -> tuple[int, ...]:
    """Return the calendar's seasons that a series goes through at least one and a half times."""
    facts = source.facts
    frequency = facts["frequency"]
    if frequency == "numbered" and facts["period_columns"]:  # as in a column "week" of 1, 2, ...
        frequency = SPANS.get(period_unit(facts["period_columns"][-1]) or "")
    seasons = (facts["period"],) if facts.get("period") else SEASONS.get(frequency, ())
    return tuple(season for season in seasons if periods >= 1.5 * season)


def can_test(season: int, periods: int) -> bool:
    """Tell whether some periods hold one season to learn from, and another to judge on."""
    return periods >= 2 * season


def season_by_name(seasons: Sequence[int], seen: int) -> dict[str, int]:
    """Return the seasonal loops to try, each with its season, given the periods not held out.

    A season that must be judged on the held-out periods gets one loop, and not the best of three.
    """
    named = dict(zip((NO_TREND, LONG_SEASON), seasons, strict=False))
    if seasons and can_test(seasons[0], seen):
        return {SEASONAL: seasons[0], SEASONAL_POUT: seasons[0]} | named
    return named


def rivals_for(loop: bw.Echelon, seen: pd.Series, seasons: Sequence[int]) -> dict[str, bw.Echelon]:
    """Return the untuned loops to compare, given the demand before the held-out periods."""
    seasonal = tuple(season_by_name(seasons, len(seen)).items())
    return dict(_rivals(loop, seasonal, is_intermittent(seen)))


@functools.lru_cache(maxsize=16)  # a table asks for the same ones for each series
def _rivals(
    loop: bw.Echelon, seasonal: tuple[tuple[str, int], ...], has_zeros: bool
) -> dict[str, bw.Echelon]:
    out, pout = bw.OrderUpTo(), bw.ProportionalOrderUpTo(2)
    blocks: dict[str, tuple[bw.Forecaster, bw.Policy]] = {
        SLOW: (bw.ExponentialSmoothing(0.1), pout),
        HOLT: (bw.Holt(0.3, 0.1), out),
    }
    for name, season in seasonal:
        if name in (SEASONAL, SEASONAL_POUT):
            blocks[name] = bw.HoltWinters(0.2, 0.05, 0.3, season), out if name == SEASONAL else pout
        else:  # in a long season a peak lasts many periods, and a quick level would absorb it
            blocks[name] = bw.HoltWinters(0.2 if season <= 12 else 0.1, 0.0, 0.5, season), out
    if has_zeros:
        blocks[CROSTON] = bw.Croston(0.1), out
    more = {name: loop.replace(forecaster=x, policy=y) for name, (x, y) in blocks.items()}
    return beside_plain(loop) | {name: x for name, x in more.items() if x != loop}


def is_intermittent(demand: pd.Series) -> bool:
    y = demand.to_numpy()
    return bool(y.min() >= 0 and (y == 0).mean() >= INTERMITTENT)


def intermittence(demand: pd.Series) -> list[str]:
    text = (
        f"Demand is zero in {(demand == 0).mean():.0%} of periods. Croston's forecaster is made "
        "for that (--forecaster croston), or --every sums it into longer periods."
    )
    return [text] if is_intermittent(demand) else []


def cause_of_offset(loop: bw.Echelon, demand: pd.Series, holdout: int) -> str:
    """Name the largest part of a loop's held-out offset, found by running it on each part."""
    y, t = demand.to_numpy(), np.arange(len(demand))
    course = np.polynomial.Polynomial.fit(t, y, 3 if has_trend(demand) else 0)(t)
    level, slope = course[0], np.diff(course)[-holdout:].mean()

    def offset(values: np.ndarray, start: float) -> float:
        target = getattr(loop.policy, "cover", 0) * start
        return float(bw.simulate(loop, values, start).net_stock[-holdout:].mean() - target)

    steady = offset(level + 0 * t, level)
    parts = {
        "plant": steady * bool(plant_specs(loop)),
        "trend": offset(course, level) - steady,
    }
    if slope * parts["trend"] > 0:  # a slow loop still lags a trend that has since turned
        slope = np.diff(course).mean()
    parts["shift"] = (
        total := offset(y, np.asarray(bw.simulate(loop, y[:-holdout]).start).item())
    ) - sum(parts.values())
    return {
        "plant": "The cause is the plant; bw.equilibrium gives the offset that it leaves.",
        "trend": f"The cause is a trend of {number(slope)} a period, which the forecast lags.",
        "shift": "The cause is that the level of demand moved, and the forecast did not keep up.",
    }[max(parts, key=lambda name: parts[name] * total)]
