"""Stock-outs and a one-off promotion: runs of sales that say nothing about the demand to come.

Sales are seasonally adjusted, and taken as a ratio to their moving median.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..support.calendars import Ints
from ..support.series import Array, Mask

WINDOW = 61  # periods of the moving median, or two cycles if that is more
LOW, HIGH = 0.5, 1.5  # the ratios beyond which a period joins a run
NEIGHBOURS = 3  # periods on either side, which show whether a run is abrupt
NEAR_ZERO = 0.1  # of the median sale
FENCE = 3  # interquartile ranges: Tukey's "far out"
FEWEST_PERIODS = 24  # in fewer, a promotion may be alone only because the history is short
LONGEST_PROMOTION = 0.2  # of the history
CHANCE = 0.01  # a run is too long for chance if fewer like it are expected in the history


def unusual_sales(sales: Array, seasons: Ints, period: int) -> tuple[Mask, Mask]:
    """Return the periods of stock-outs, and those of a one-off promotion.

    A run must begin and end abruptly, since otherwise it may be a change in demand. The exception
    is no sales at all up to the end, which is taken for a stock-out that goes on.
    """
    factors = _seasonal_factors(sales, seasons, period)
    periods = np.flatnonzero(~np.isnan(sales) & (factors > 0))
    adjusted = sales[periods] / factors[periods]  # a run goes on through gaps and closed seasons
    stock_outs, promotion = np.zeros((2, len(sales)), bool)
    if adjusted.any():
        ratios = adjusted / _usual_level(adjusted, period)
        stock_outs[periods] = _stock_outs(adjusted, ratios)
        promotion[periods] = _promotion(adjusted, ratios)
    return stock_outs, promotion


def _stock_outs(sales: Array, ratios: Array) -> Mask:
    lower, upper = np.quantile(ratios, [0.25, 0.75])
    low, found = ratios < LOW, np.zeros(len(sales), bool)
    runs = _runs(low)
    for start, stop in runs[_stand_out(runs, low, ratios < lower - FENCE * (upper - lower))]:
        inside, before, after = _with_neighbours(sales, low, start, stop)
        if stop == len(sales) and not sales[start:].any():
            after = before
        # In a fall to a new level, the two sides differ more than the run does from the lower.
        less, more = np.minimum(before, after), np.maximum(before, after)
        found[start:stop] = inside < less * min(LOW, less / more)
    return found


def _promotion(sales: Array, ratios: Array) -> Mask:
    lower, upper = np.quantile(ratios, [0.25, 0.75])
    high, found = ratios > HIGH, np.zeros(len(sales), bool)
    high[1:-1] |= high[:-2] & high[2:]  # one slow period does not end a promotion
    runs, reach = _runs(high), FENCE * (upper - lower)
    # Promotions that recur need stock, so one must have four times any other's excess over noise.
    excess = _totals(np.maximum(ratios - max(HIGH, upper + reach / 2), 0), runs)
    large = 4 * excess > excess.max(initial=0)
    if len(sales) < FEWEST_PERIODS or large.sum() > 1:
        return found
    for start, stop in runs[large & _stand_out(runs, high, ratios > upper + reach)]:
        inside, before, after = _with_neighbours(sales, high, start, stop)
        abrupt = (start == 0 or inside > HIGH * before) and inside > HIGH * after
        found[start:stop] = abrupt and stop - start <= LONGEST_PROMOTION * len(sales)
    return found


def _seasonal_factors(sales: Array, seasons: Ints, period: int) -> Array:
    """Return the median, over each period's season, of sales as a share of the cycle around."""
    cycles = pd.Series(sales).rolling(period, min_periods=period - period // 4, center=True)
    level = cycles.mean().where(cycles.max() > 0)
    return (sales / level).groupby(seasons).transform("median").to_numpy()


def _usual_level(sales: Array, period: int) -> Array:
    # Sales near zero are kept out, so that a long stock-out does not become the usual.
    selling = pd.Series(sales).where(sales > NEAR_ZERO * np.median(sales[sales > 0]))
    level = selling.rolling(max(WINDOW, 2 * period + 1), min_periods=1, center=True).median()
    return level.ffill().bfill().to_numpy()


def _runs(beyond: Mask) -> Ints:
    """Return the start and stop of each run, as rows."""
    return np.flatnonzero(np.diff(beyond, prepend=False, append=False)).reshape(-1, 2)


def _totals(values: Array | Mask, runs: Ints) -> Array:
    return np.diff(np.append(0.0, values).cumsum()[runs]).ravel()


def _stand_out(runs: Ints, beyond: Mask, far_out: Mask) -> Mask:
    """Tell for each run whether it reaches far out, or is too long for chance."""
    lengths, count = np.diff(runs).ravel(), len(beyond)
    share_elsewhere = (beyond.sum() - lengths + 1) / (count - lengths + 2)  # Laplace's rule
    return (_totals(far_out, runs) > 0) | (count * share_elsewhere**lengths < CHANCE)


def _with_neighbours(values: Array, beyond: Mask, start: int, stop: int) -> list[float]:
    """Return the median of a run, and of the ordinary periods before and after it, or NaN."""
    before, after = slice(max(start - NEIGHBOURS, 0), start), slice(stop, stop + NEIGHBOURS)
    parts = values[start:stop], values[before][~beyond[before]], values[after][~beyond[after]]
    return [float(np.median(part)) if len(part) else np.nan for part in parts]
