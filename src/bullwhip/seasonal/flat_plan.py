"""A plan that stays at one level, from a history split into level, season and noise."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..support.calendars import Ints
from ..support.series import Array

PRIOR = 4  # the weight of a common coefficient of variation in each season, in degrees of freedom
MOST_ROUNDS = 300


def flat_plan(demand: Array, seasons: Ints, period: int, level: float) -> tuple[Array, Array]:
    """Return a cycle's means and deviations at ``level``."""
    parts = Decomposition(demand, seasons, period)
    factors = parts.factors()
    return level * factors, level * parts.plan_deviations(factors)


class Decomposition:
    """A history's ratios to its level, which is a centred moving average over one cycle.

    Without gaps this is the classical multiplicative method. With them, the level is the demand
    seen over the factors seen, wherever half the cycle is there.
    """

    def __init__(self, demand: Array, seasons: Ints, period: int) -> None:
        self.seasons, self.seen, self.period = seasons, ~np.isnan(demand), period
        self.window = np.convolve(np.ones(period), [1.0] if period % 2 else [0.5, 0.5]) / period
        middle = slice(period // 2, -(period // 2))
        sold = self._average(demand)
        self.usable = self.seen[middle] & (self._average(1.0) > 0.499) & (sold > 0)
        self.season = seasons[middle][self.usable]
        self.shares = demand[middle][self.usable] / sold[self.usable]
        self.counts = self._by_season(np.ones(len(self.season)))
        if self.counts.min() < 2 or not self.shares.any():
            raise ValueError(
                f"history has too many gaps or zeros: season {self.counts.argmin() + 1} of the "
                f"plan's {period} has {self.counts.min():.0f} of the 2 values that it needs, each "
                "with half a cycle of demand on either side; pass a longer history, or fill its "
                "gaps."
            )

    def factors(self) -> Array:
        """Return each season's mean demand, as a multiple of the level."""

        def refine(factors: Array) -> Array:
            means = self._by_season(self.shares * self._around(factors)) / self.counts
            return means / means.mean()

        return _settle(refine, np.ones(self.period))

    def deviations(self, factors: Array) -> Array:
        """Return each season's standard deviation, as a multiple of the level.

        These make the expected squared residuals match those found. A season has only a value a
        cycle, so it also counts `PRIOR` values at the variation that all seasons share.
        """
        ratios = self.shares * self._around(factors)
        residuals = ratios - (self._by_season(ratios) / self.counts)[self.season]
        squares = self._by_season(residuals**2)
        evidence = self._expected_squares(factors, factors**2).sum()
        if evidence < 1e-9:
            raise ValueError(
                "history has all its demand in one season, where noise cannot be told from a "
                "change of level; give safety_stock a mean and std of your own."
            )
        shared = squares.sum() / evidence * factors**2

        def refine(variances: Array) -> Array:
            expected = self._expected_squares(factors, variances) + PRIOR * variances
            return variances * _over(squares + PRIOR * shared, expected)

        return np.sqrt(_settle(refine, shared))

    def plan_deviations(self, factors: Array) -> Array:
        """Return the deviations about a plan, whose factors and level are noisy estimates too."""
        variances = self.deviations(factors) ** 2
        own = variances / self.counts
        share = factors / self.period
        of_factors = own * (1 - 2 * share) + share**2 * own.sum()  # they are scaled to average 1
        return np.sqrt(variances + of_factors + share**2 * variances.sum())

    def _expected_squares(self, factors: Array, variances: Array) -> Array:
        """A level absorbs some of its own period's noise, and passes on some of its neighbours'."""
        gain = _over(factors[self.season], self._around(factors))
        own = variances[self.season] * (1 - 2 * gain / self.period)
        passed_on = gain**2 * self._around(variances, power=2)
        return self._by_season(own + passed_on) * (1 - 1 / self.counts)

    def _average(self, values: Array | float, power: int = 1) -> Array:
        return np.convolve(np.where(self.seen, values, 0), self.window**power, "valid")

    def _around(self, by_season: Array, power: int = 1) -> Array:
        return self._average(by_season[self.seasons], power)[self.usable]

    def _by_season(self, values: Array) -> Array:
        return np.bincount(self.season, values, self.period).astype(float, copy=False)


def _settle(refine: Callable[[Array], Array], values: Array) -> Array:
    for _ in range(MOST_ROUNDS):
        previous, values = values, refine(values)
        if (abs(values - previous) <= 1e-12 * values).all():
            break
    return values


def _over(top: Array, bottom: Array) -> Array:
    """Divide, with zero for a season that has no demand."""
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)
