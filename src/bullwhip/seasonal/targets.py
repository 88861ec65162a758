"""A plan's safety stock, from the errors that earlier plans made over a risk period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr, ndtri, stdtrit

from ..support.series import Array
from .plan_errors import ErrorModel, PlanErrors

PRIOR = 10  # risk periods of evidence that the model of normal errors counts for
HEAVIEST_TAIL = 4  # the most that an observed quantile counts for, as a multiple of the normal one
FEWEST_RISK_PERIODS = 3  # what the shortest history counts for, given the model
FAR_Z = 1.645  # that of 95%
LEAST_Z = 0.5  # nearer the median, a quantile over z is mostly noise


@dataclass(frozen=True)
class Calibration:
    """A plan's targets are the exact rule's at ``service_level``, on ``scale`` times its std."""

    model: ErrorModel
    scale: float
    service_level: float


class Targets:
    """Sets the targets of any of a history's plans, for one risk period.

    Its arrays are [plan, order]. A plan has a cycle of orders, and each covers the risk period that
    follows its own period.
    """

    def __init__(self, errors: PlanErrors, risk: int) -> None:
        self.errors, self.plans, self.risk = errors, errors.plans, risk
        plans, self.horizons = self.plans, np.arange(2, self.plans.period + risk + 1)
        self.ends = plans.made[:, None] + risk + np.arange(1, plans.period + 1)
        self.forecasts = self.totals(plans.means(self.horizons))
        self.misses = self.totals(plans.outcomes(self.horizons)) - self.forecasts
        squares = (plans.error_units(self.horizons) / plans.average_sales[-1]) ** 2
        self._per_intercept = self.totals(squares)
        self._per_slope = self.totals(squares * self.horizons)

    def totals(self, values: Array) -> Array:
        """Sum each run of a risk period, along the last axis."""
        return sliding_window_view(values, self.risk, axis=-1).sum(axis=-1)

    def spreads(self, model: ErrorModel) -> Array:
        """Return the standard deviation of each miss, were its errors independent."""
        variances = model.intercept * self._per_intercept + model.slope * self._per_slope
        return self.plans.average_sales[-1] * np.sqrt(variances)

    def around(self, plan: int, model: ErrorModel, after: int) -> tuple[Array, Array]:
        """Return the means and deviations of a plan's cycle, with periods on either side of it.

        The first targets look back a lead time, to orders that were placed before the plan.
        """
        ahead, row = np.arange(1, self.plans.period + after + 1), slice(plan, plan + 1)
        horizons = np.append(np.arange(2 - self.risk, 1), ahead)
        since_planned = np.append(np.arange(1, self.risk), ahead)
        units = self.plans.error_units(horizons, row)[0]
        return self.plans.means(horizons, row)[0], model.std(units, since_planned)

    def calibrate(self, plan: int, model: ErrorModel, service_level: float) -> Calibration:
        """Find the scale that gives a service level, and how much of it the history supports."""
        z, scale = ndtri(service_level), self._scale(plan, model, service_level)
        if z <= 0:
            return Calibration(model, scale, service_level)
        history = self.plans.demand[: self.plans.made[plan]]
        # No safety stock is larger than the most that was ever sold over a risk period.
        most_sold = np.fmax.reduce(self.totals(history))  # NaN if every risk period has a gap
        std = self.around(plan, model, self.risk)[1]
        if std.any():
            widest = std.max() * np.sqrt(self.totals((std / std.max()) ** 2).max())
            scale = np.fmin(scale, most_sold / (z * widest))
        # The next error exceeds all of n earlier ones once in n + 1 times, and nothing is known of
        # how far. The stock stays as it is, but no more service than that is claimed for it.
        seen = int(np.isfinite(history[self.plans.period :]).sum())
        n = max(seen - self.risk + 1, FEWEST_RISK_PERIODS)
        stated = min(service_level, n / (n + 1))
        return Calibration(model, float(scale * z / ndtri(stated)), stated)

    def _scale(self, plan: int, model: ErrorModel, service_level: float) -> float:
        """Allow for errors that persist, for having seen few, and for a heavy tail."""
        z, period, now = ndtri(service_level), self.plans.period, self.plans.made[plan]
        persistence = np.sqrt(1 + model.correlation * (self.risk - 1))
        # A deviation from few independent errors needs Student's prediction interval.
        independent = (now - period) / (1 + model.correlation**2 * (period + self.risk - 1))
        student = stdtrit(2 + independent, service_level) / z if z else 1.0
        scale = persistence * student * np.sqrt(1 + 1 / independent)

        spreads = persistence * self.spreads(model)
        known = (self.ends <= now) & ~np.isnan(self.misses) & (spreads > 0)
        if not known.any():
            return float(scale)
        scores, weights = self.misses[known] / spreads[known], self.plans.made[known.nonzero()[0]]
        z = np.copysign(max(abs(z), LEAST_Z), z)
        quantile = np.quantile(scores, ndtr(z), weights=weights, method="inverted_cdf")
        # A light tail mostly means that plans ran high, which does not last. So it lowers the
        # stock only for modest service levels, whose quantile rests on many errors.
        tail = np.clip(quantile / z, min(abs(z) / FAR_Z, 1), HEAVIEST_TAIL)
        count = (np.ptp(self.ends[known]) + 1) / self.risk
        return float(scale * (count * tail + PRIOR) / (count + PRIOR))
