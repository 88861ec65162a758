"""Plans that follow a trend, as they would have been made at each point of a history.

A bank of robust multiplicative Holt-Winters smoothers with damped trends runs through the history
once. Their forecasts are averaged by how well each has done so far.
"""

from __future__ import annotations

import itertools
from collections import deque
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..support.calendars import Ints
from ..support.series import Array, Mask

ALPHAS = (0.0, 0.03, 0.08, 0.15, 0.25, 0.4, 0.6, 0.8, 1.0)
TRENDS = ((0.0, 0.0), (0.02, 0.999), (0.1, 0.98), (0.1, 0.9), (0.3, 0.85))  # beta and phi
GAMMAS = (np.nan, 0.0, 0.2, 0.4)  # NaN has no season, and 0 takes the average of every cycle
MEMORY = 100  # periods, or five cycles if that is more, over which an error loses its weight
EVIDENCE = 60  # the most independent errors that a smoother's record counts for
HUBER, FEWEST_TO_CLIP = 4, 4  # errors are clipped at 4 standard deviations, once 4 are known
CLOSED = 0.001  # a season without sales is closed if chance would explain that less often
RECENT, DECLINE = 13, 1.5  # errors scale with at most this multiple of so many periods' mean
LONGEST, MOST_PLANS = 2000, 400  # the latest periods read, or ten cycles; the plans among them


@dataclass(frozen=True, eq=False)
class Plans:
    """Plans made at many points of a history. The last is made at its end.

    Methods take horizons, where 1 is the first period after the plan was made, and return an array
    of [plan, horizon]. A horizon of 0 or less is a period before it.
    """

    demand: Array
    seasons: Ints
    period: int
    made: Ints  # how many periods each plan had seen
    terms: Array  # [plan, season, term]: the level, then a slope for each of the TRENDS
    is_open: Mask  # [plan, season]
    average_sales: Array  # as each plan knew it

    @property
    def last(self) -> int:
        return len(self.made) - 1

    def means(self, horizons: Ints, rows: slice = slice(None)) -> Array:
        """Return the forecasts."""
        at = self._seasons_at(horizons, rows)
        phi = np.array(TRENDS)[:, 1]
        slopes = _damped_steps(phi, np.maximum(horizons, 0)[:, None])
        terms = self.terms[at]
        forecasts = terms[..., 0] + np.einsum("phs,hs->ph", terms[..., 1:], slopes)
        return np.maximum(forecasts, 0) * self.is_open[at]

    def error_units(self, horizons: Ints, rows: slice = slice(None)) -> Array:
        """Return the size that errors are measured against. It is zero only in a closed season.

        It has the plan's seasonal shape at the level of average sales, since a forecast can fall
        to nothing. A quiet season is not a certain one, so a quarter is added throughout.
        """
        at, levels = self._seasons_at(horizons, rows), self.terms[..., 0]
        shape = levels[at] / levels[rows].mean(axis=1, keepdims=True)
        return (shape + 0.25) * self.average_sales[rows, None] * self.is_open[at]

    def outcomes(self, horizons: Ints) -> Array:
        """Return later demand. A season's first value is left out, since no plan could know it."""
        demand, seen = self.demand.copy(), np.flatnonzero(~np.isnan(self.demand))
        demand[seen[np.unique(self.seasons[seen], return_index=True)[1]]] = np.nan
        return self.later(demand, horizons)

    def later(self, values: Array, horizons: Ints) -> Array:
        """Return a series of the history at each plan's horizons, with NaN past its end."""
        return np.append(values, np.nan).take(self.made[:, None] + horizons - 1, mode="clip")

    def _seasons_at(self, horizons: Ints, rows: slice) -> tuple[Ints, Ints]:
        seasons = np.append(self.seasons, np.arange(horizons.max()) % self.period)
        plans = np.arange(len(self.made))[rows, None]
        return plans, seasons[self.made[plans] + horizons - 1]


def memory(period: int) -> int:
    return max(MEMORY, 5 * period)


def first_period_used(demand: Array, period: int) -> int:
    """Return where the plans start to read. There is no level before the first sale."""
    first = max(len(demand) - max(LONGEST, 10 * period), 0)
    return first + int(np.argmax(demand[first:] > 0))


def rolling_plans(demand: Array, seasons: Ints, period: int) -> Plans:
    """Plan at many points of a history. Season 0 is the one that follows it."""
    stride = -(-len(demand) // MOST_PLANS)
    made = np.arange(len(demand), min(period, len(demand) - 1), -stride)[::-1]
    first_level = float(np.nanmean(demand[:period]))
    smoothers, wanted, states = Smoothers(first_level, period), set(made), []
    for t, (sales, season) in enumerate(zip(demand.tolist(), seasons.tolist(), strict=True)):
        smoothers.step(t, sales, season)
        if t + 1 in wanted:
            states.append((smoothers.terms(), smoothers.is_open(), smoothers.average_sales))
    terms, is_open, average_sales = map(np.array, zip(*states, strict=True))
    # The slow average is not shaken by a slump, but must not keep a dying product's stock high.
    recent = pd.Series(demand).dropna().rolling(max(period, RECENT), min_periods=1).mean()
    recent = recent.reindex(made - 1, method="ffill").to_numpy()
    average_sales = np.clip(DECLINE * recent, 0.01 * average_sales, average_sales)
    return Plans(demand, seasons, period, made, terms, is_open, average_sales)


class Smoothers:
    """Holt-Winters with each mix of gains. A season's first value only sets its factor."""

    def __init__(self, level: float, period: int) -> None:
        bank = itertools.product(ALPHAS, enumerate(TRENDS), GAMMAS)
        columns = np.array([(a, trend, *gains, g) for a, (trend, gains), g in bank]).T
        self.alpha, trend, self.beta, self.phi, gamma = columns.copy()
        self.by_trend = trend == np.arange(len(TRENDS))[:, None]
        self.seasonal, self.gamma = ~np.isnan(gamma), np.nan_to_num(gamma)
        # At first, having no season is as likely as having one, and so is having no trend.
        self.prior = np.where(self.seasonal, 1, len(GAMMAS) - 1)
        self.prior *= np.where(self.beta > 0, 1, len(TRENDS) - 1)
        self.period, self.average_sales, self.seen = period, level, 0

        self.level, self.slope = np.full(len(gamma), level), np.zeros(len(gamma))
        # A factor is smoothed sales over smoothed level, so a level near zero cannot inflate it.
        self.season_sales, self.season_levels = np.ones((2, period, len(gamma)))
        self.visits, self.zeros = np.zeros((2, period))

        self.loss, self.count = np.full(len(gamma), 1e-30), 0.0
        # A plan lasts a cycle, so a smoother is also judged by its forecasts half a cycle ahead.
        self.earlier_levels = deque([self.level], maxlen=period // 2)
        self.half_cycle = _damped_steps(self.phi, period // 2)

    def step(self, t: int, sales: float, season: int) -> None:
        self.slope = self.phi * self.slope
        self._move_level(self.slope)
        if not np.isnan(sales):
            self.seen += 1
            self.visits[season] += 1
            self.zeros[season] += sales == 0
            clipped = self._correct(t, sales, season) if self.visits[season] > 1 else sales
            gain = np.maximum(self.gamma, 1 / self.visits[season]) * self.seasonal
            self.season_sales[season] += gain * (clipped - self.season_sales[season])
            self.season_levels[season] += gain * (self.level - self.season_levels[season])
        self.earlier_levels.append(self.level + self.half_cycle * self.slope)

    def terms(self) -> Array:
        """Return the averaged forecast of each season, as `Plans` stores it."""
        weights = self.prior * (self.loss / self.loss.min()) ** (-min(self.count, EVIDENCE) / 2)
        terms = np.vstack([self.level, self.by_trend * self.slope]) * (weights / weights.sum())
        return (self.season_sales / self.season_levels) @ terms.T

    def is_open(self) -> Mask:
        """Tell which seasons have sales, or lack them only by chance."""
        sold = self.zeros < self.visits
        share_of_zeros = (self.zeros @ sold) / (self.visits @ sold)
        return sold | (self.visits < 2) | (share_of_zeros**self.visits > CLOSED)

    def _correct(self, t: int, sales: float, season: int) -> Array:
        """Score each forecast, correct level and slope, and return sales with outliers clipped."""
        factor, unit = self.season_sales[season] / self.season_levels[season], self.average_sales
        forecast = self.level * factor
        error = sales - forecast
        squares = (error / unit) ** 2 + ((sales - self.earlier_levels[0] * factor) / unit) ** 2
        if self.count >= FEWEST_TO_CLIP:
            limit = HUBER * unit * np.sqrt(self.loss / (2 * self.count)) * np.maximum(factor, 1)
            error = np.minimum(np.maximum(error, -limit), limit)
        keep = 1 - 1 / memory(self.period)
        self.loss, self.count = keep * self.loss + squares, keep * self.count + 1

        # A quiet season says little about the level.
        change = np.maximum(self.alpha, 1 / (t + 1)) * error / np.maximum(factor, 0.5)
        self._move_level(change)
        self.slope = self.slope + self.beta * change
        self.average_sales += (sales - unit) / min(self.seen, max(self.period, MEMORY / 2))
        return forecast + error

    def _move_level(self, change: Array) -> None:
        self.level = np.maximum(self.level + change, 0.01 * self.average_sales)


def _damped_steps(phi: Array, steps: Ints | int) -> Array:
    """Return phi + phi² + ... over so many steps."""
    return phi * (1 - phi**steps) / (1 - phi)
