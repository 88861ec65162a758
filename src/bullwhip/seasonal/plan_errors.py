"""The errors of a history's earlier plans, and the standard deviations that they give a later one.

A plan uses only the errors that were known when it was made.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..support.calendars import Ints
from ..support.series import Array
from .forecasts import Plans, memory

OUTLIER = 3  # errors are winsorised at this multiple of their 90th percentile
USUAL_CORRELATION, CORRELATION_PRIOR = 0.5, 3  # and the periods of evidence that it counts for


@dataclass(frozen=True)
class ErrorModel:
    """A variance that is a line over the horizon, in error units, and the errors' persistence."""

    intercept: float
    slope: float
    correlation: float  # of errors in successive periods
    widening: float  # allows for errors that persist, which a few cycles show too little of

    def std(self, units: Array, horizons: Ints) -> Array:
        return units * self.widening * np.sqrt(self.intercept + self.slope * horizons)


class PlanErrors:
    """Each plan's errors over the cycle that followed it, in error units."""

    def __init__(self, plans: Plans) -> None:
        self.plans, self.horizons = plans, np.arange(1, plans.period + 1)
        self.means, self.units = plans.means(self.horizons), plans.error_units(self.horizons)
        errors = plans.outcomes(self.horizons) - self.means
        self.errors = errors / np.where(self.units > 0, self.units, np.nan)

    def next_cycle(self, model: ErrorModel) -> tuple[Array, Array]:
        """Return the means and standard deviations of the cycle that follows the history."""
        return self.means[-1].copy(), model.std(self.units[-1], self.horizons)

    def model(self, plan: int) -> ErrorModel | None:
        """Fit the errors known to a plan, if there are any."""
        period, made, now = self.plans.period, self.plans.made[:plan, None], self.plans.made[plan]
        age = now - (made + self.horizons)
        known = (age >= 0) & ~np.isnan(self.errors[:plan])
        if not known.any():
            return None
        limit = OUTLIER * np.quantile(abs(self.errors[:plan][known]), 0.9)
        errors = np.where(known, self.errors[:plan], 0).clip(-limit, limit)
        # Recent errors count for more, and so do those of plans that had more history.
        weights = known * made * np.exp(-age.clip(0) / (memory(period) / 2))

        squares = (weights * errors**2).sum(axis=0)
        intercept, slope = _rising_line(self.horizons, squares, weights.sum(axis=0))

        found = _correlation(errors[:, :-1], errors[:, 1:], weights[:, 1:] * known[:, :-1])
        count = now - period
        total = count * found + CORRELATION_PRIOR * USUAL_CORRELATION
        correlation = max(total / (count + CORRELATION_PRIOR), 0)
        widening = np.sqrt(1 + 2 * correlation / max(count / period, 1))
        return ErrorModel(intercept, slope, correlation, widening)


def _correlation(first: Array, second: Array, weights: Array) -> float:
    """Return a weighted correlation about zero, so that a bias counts as persistence."""
    size = np.sqrt((weights * first**2).sum() * (weights * second**2).sum())
    return (weights * first * second).sum() / size if size else 0.0


def _rising_line(x: Ints, sums: Array, weights: Array) -> tuple[float, float]:
    """Return the weighted least-squares line through means, held level if it would fall."""
    centre, level = x @ weights / weights.sum(), sums.sum() / weights.sum()
    spread = (x - centre) ** 2 @ weights
    slope = (x - centre) @ sums / spread if spread > 1e-12 * weights.sum() else 0.0
    slope = np.clip(slope, 0, level / centre)
    return level - slope * centre, slope
