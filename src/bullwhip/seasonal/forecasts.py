"""Plans that follow a trend, as they would have been made at each point of a history.

A bank of multiplicative Holt-Winters smoothers with damped trends runs through the history once.
Their forecasts are averaged by how well each has done so far. A plan's deviations come from the
errors of the plans before it, so nothing here ever sees a later period.
"""

from __future__ import annotations

import itertools
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from ..support.calendars import Ints
from ..support.series import Array

ALPHAS = (0.0, 0.03, 0.08, 0.15, 0.25, 0.4, 0.6, 0.8, 1.0)
TRENDS = ((0.0, 0.0), (0.03, 0.98), (0.1, 0.98), (0.1, 0.9), (0.3, 0.85))  # beta and phi
GAMMAS = (np.nan, 0.0, 0.2, 0.4)  # NaN has no season, and 0 takes the average of every cycle
MEMORY = 100  # periods, or five cycles if that is more, over which an error loses its weight
EVIDENCE = 30  # the most independent errors that a smoother's record counts for
LONGEST, MOST_PLANS = 2000, 400  # the latest periods read, or ten cycles; the plans among them
USUAL_CORRELATION, CORRELATION_PRIOR = 0.5, 3  # and the periods of evidence that it counts for


@dataclass(frozen=True, eq=False)
class Plans:
    """Plans made at many points of a history. The last is made at its end."""

    demand: Array
    seasons: Ints
    period: int
    made: Ints  # how many periods each plan had seen
    mean: Array  # [plan, horizon]
    lines: Array  # each plan's relative variance, as an intercept and a slope over the horizon
    correlations: Array  # of errors in successive periods, as known to each plan

    @property
    def std(self) -> Array:
        return _deviations(self.mean, self.lines, self.period) * self.widening[:, None]

    @property
    def widening(self) -> Array:
        """Each plan's allowance for errors that persist, which a few cycles show too little of."""
        cycles = np.maximum(self.made / self.period - 1, 1)
        return np.sqrt(1 + 2 * self.correlations / cycles)

    def further(self, horizon: int) -> Plans:
        """Return the same plans, carried on to ``horizon`` periods."""
        mean = _means(self.demand, self.seasons, self.period, self.made, horizon)
        return replace(self, mean=mean)

    def errors(self) -> Array:
        """Return later demand less each plan, with NaN past the history's end."""
        return _errors(self.demand, self.made, self.mean)

    def next_cycle(self, before: int, after: int) -> tuple[Array, Array]:
        """Return the means and deviations of the next cycle, with periods on either side of it.

        Those before it are as they were planned ``before`` periods ago.
        """
        made = np.unique([len(self.demand) - before, len(self.demand)])
        length = self.period + after
        mean = _means(self.demand, self.seasons, self.period, made, max(before, length))
        std = _deviations(mean, self.lines[-1:], self.period) * self.widening[-1]
        return (
            np.append(mean[0, :before], mean[-1, :length]),
            np.append(std[0, :before], std[-1, :length]),
        )


def rolling_plans(demand: Array, seasons: Ints, period: int) -> Plans:
    """Plan a cycle ahead at many points. Season 0 is the one that follows the history."""
    first = max(len(demand) - max(LONGEST, 10 * period), 0)
    first += int(np.argmax(demand[first:] > 0))  # there is no level before the first sale
    demand, seasons = demand[first:], seasons[first:]
    stride = -(-len(demand) // MOST_PLANS)
    made = np.arange(len(demand), min(period, len(demand) - 1), -stride)[::-1]
    mean = _means(demand, seasons, period, made, period)
    errors = _errors(demand, made, mean) / np.where(mean > 0, _units(mean, period), np.nan)
    lines, correlations = _variance_lines(errors, made), _correlations(errors, made)
    return Plans(demand, seasons, period, made, mean, lines, correlations)


def _memory(period: int) -> int:
    return max(MEMORY, 5 * period)


def _means(demand: Array, seasons: Ints, period: int, made: Ints, horizon: int) -> Array:
    seasons = np.append(seasons, np.arange(horizon) % period)
    bank = [(a, *trend, g) for a, trend, g in itertools.product(ALPHAS, TRENDS, GAMMAS)]
    alpha, beta, phi, gamma = np.array(bank).T
    seasonal, gamma = ~np.isnan(gamma), np.nan_to_num(gamma)
    damping = np.cumsum(phi ** np.arange(1, horizon + 1)[:, None], axis=0)
    scale = np.nanmean(demand[:period])
    level, slope = np.full(len(bank), scale), np.zeros(len(bank))
    factors, visits, sold = np.ones((period, len(bank))), np.zeros(period), np.zeros(period)
    loss, count, keep = np.full(len(bank), 1e-30), 0.0, 1 - 1 / _memory(period)
    plans, wanted = [], set(made.tolist())
    # A plan lasts a cycle, so a smoother is also judged by its forecasts half a cycle ahead.
    earlier = deque([level], maxlen=max(period // 2, 1))
    for t, (y, j) in enumerate(zip(demand, seasons, strict=False)):
        slope *= phi
        level = np.maximum(level + slope, 0.01 * scale)
        if not np.isnan(y):
            error = y - level * factors[j]
            visits[j], sold[j] = visits[j] + 1, sold[j] + y
            share = np.zeros(len(bank))  # the first cycle only sets the factors
            if t >= period:
                squares = error**2 + (y - earlier[0] * factors[j]) ** 2
                loss, count = keep * loss + squares / scale**2, keep * count + 1
                share = np.maximum(alpha, 1 / (t + 1))
                scale += (y - scale) / max(period, 20)
            # A quiet season says little about the level.
            change = share * error / np.maximum(factors[j], 0.5)
            level, slope = np.maximum(level + change, 0.01 * scale), slope + beta * change
            gain = np.maximum(gamma, 1 / visits[j]) * seasonal
            factors[j] += gain * (y / level - factors[j])
        earlier.append(level + damping[max(period // 2, 1) - 1] * slope)
        if t + 1 in wanted:
            weights = (loss / loss.min()) ** (-min(count, EVIDENCE) / 2)
            ahead = seasons[t + 1 : t + 1 + horizon]
            forecasts = np.maximum(level + damping * slope, 0) * factors[ahead]
            is_open = (sold[ahead] > 0) | (visits[ahead] < 2)
            plans.append(is_open * (forecasts @ weights) / weights.sum())
    return np.array(plans)


def _errors(demand: Array, made: Ints, mean: Array) -> Array:
    horizon = mean.shape[1]
    return np.append(demand, [np.nan] * horizon)[made[:, None] + np.arange(horizon)] - mean


def _units(mean: Array, period: int) -> Array:
    """Return the size of each error. It goes with the mean, but a low forecast is no sure one."""
    return np.where(mean > 0, mean + mean[:, :period].mean(axis=1, keepdims=True) / 4, 0)


def _deviations(mean: Array, lines: Array, period: int) -> Array:
    variances = lines[:, :1] + lines[:, 1:] * np.arange(1, mean.shape[1] + 1)
    return _units(mean, period) * np.sqrt(variances)


def _correlations(errors: Array, made: Ints) -> Array:
    """Return the correlation of errors in successive periods, as known at each plan's time."""
    period = errors.shape[1]
    known = ~np.isnan(errors[:, :-1] + errors[:, 1:])
    first, second = errors[:, :-1][known], errors[:, 1:][known]
    seen_at = (made[:, None] + np.arange(2, period + 1))[known]

    def so_far(values: Array) -> Array:
        return np.bincount(seen_at, values, made[-1] + 1).cumsum()[made]

    size = np.sqrt(so_far(first**2) * so_far(second**2))
    found = np.divide(so_far(first * second), size, out=np.zeros(len(made)), where=size > 0)
    count = np.maximum(made - period, 0)
    total = count * found + CORRELATION_PRIOR * USUAL_CORRELATION
    return np.maximum(total / (count + CORRELATION_PRIOR), 0)


def _variance_lines(errors: Array, made: Ints) -> Array:
    """Fit the relative errors known at each plan's time with a variance that grows by horizon."""
    period = errors.shape[1]
    horizon = np.arange(1, period + 1)
    known, squares = ~np.isnan(errors), np.nan_to_num(errors) ** 2
    lines, seen_at = np.full((len(made), 2), np.nan), made[:, None] + horizon
    for i, now in enumerate(made):
        age = now - seen_at[:i]
        weights = known[:i] * (age >= 0) * np.exp(-age.clip(0) / (_memory(period) / 2))
        if (total := weights.sum(axis=0)).any():
            lines[i] = _rising_line(horizon, (weights * squares[:i]).sum(axis=0), total)
    return lines


def _rising_line(x: Ints, sums: Array, weights: Array) -> tuple[float, float]:
    """Return the weighted least-squares line through means, held level if it would fall."""
    centre, level = x @ weights / weights.sum(), sums.sum() / weights.sum()
    spread = (x - centre) ** 2 @ weights
    slope = (x - centre) @ sums / spread if spread > 1e-12 * weights.sum() else 0.0
    slope = np.clip(slope, 0, level / centre)
    return level - slope * centre, slope
