"""The errors of a history's own earlier plans over a risk period, and the stock that they need."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri, stdtrit

from ..support.calendars import Ints
from ..support.results import Result
from ..support.series import Array
from .forecasts import Plans

PRIOR = 10  # risk periods of evidence that the modelled scale counts for
SCALES = 0.5, 4.0  # the limits of the observed scale, beyond what correlation explains
FEWEST_ERRORS = 6  # periods; a deviation from fewer says little about the later plans
LEAST_Z = 0.5  # nearer the median, a quantile over z is mostly noise


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """The result of a seasonal plan's ``backtest``.

    Attributes
    ----------
    normal_service : float
        The share of periods without a backlog, had errors been taken as normal and independent.
    scale : float
        The factor that the plan's ``safety_stock`` puts on its ``std``.
    service : float
        The share without a backlog under each earlier plan's own ``safety_stock``.
    periods : int
        How many of the history's periods were tested. With none, the shares are NaN.
    """

    normal_service: float
    scale: float
    service: float
    periods: int

    def _summary(self) -> dict[str, object]:
        return dict(vars(self))


class RiskErrors:
    """Each earlier plan's errors over ``risk`` periods, in deviations of independent errors."""

    def __init__(self, plans: Plans, risk: int) -> None:
        self.plans, self.risk = plans, risk
        longer = plans.further(plans.period + risk - 1)
        errors, spread = self._totals(longer.errors()), np.sqrt(self._totals(longer.std**2))
        settled = plans.made >= plans.period + FEWEST_ERRORS
        tested = ~np.isnan(errors) & (spread > 0) & settled[:, None]
        self.scores = errors[tested] / spread[tested]
        self.rows: Ints = tested.nonzero()[0]
        self.ends = (plans.made[:, None] + risk + np.arange(plans.period))[tested]

    def scale(self, service_level: float, plan: int = -1) -> float:
        """Return the factor on a plan's deviations that gives a service level.

        It is that of a model at first, and moves to the observed quantile as the errors add up.
        """
        z, period = ndtri(service_level), self.plans.period
        now, correlation = self.plans.made[plan], self.plans.correlations[plan]
        persistence = np.sqrt(1 + correlation * (self.risk - 1))
        # Past the first cycle, an error in the trend outgrows the variance's straight line.
        drift = ((period + self.risk) / (period + 1)) ** (correlation**2 / 3)
        # A deviation from few independent errors needs Student's prediction interval.
        independent = max(now - period, 1) / (1 + correlation**2 * (period + self.risk - 1))
        student = stdtrit(2 + independent, service_level) / z if z else 1.0
        modelled = persistence * drift * student * np.sqrt(1 + 1 / independent)
        known = self.ends <= now
        if abs(z) < LEAST_Z or not known.any():
            return float(modelled)
        widening = self.plans.widening  # an early plan's must not hide its errors from a later one
        scores = self.scores[known] * widening[self.rows[known]] / widening[plan]
        found = np.quantile(scores, service_level) / z
        observed = persistence * np.clip(found / persistence, *SCALES)
        count = (np.ptp(self.ends[known]) + 1) / self.risk
        return float((count * observed + PRIOR * modelled) / (count + PRIOR))

    def backtest(self, service_level: float) -> Backtest:
        """Compare the errors with each earlier plan's own targets."""
        z = ndtri(service_level)
        scales = np.array([self.scale(service_level, i) for i in range(len(self.plans.made))])
        if not len(self.scores):
            return Backtest(np.nan, float(scales[-1]), np.nan, 0)
        return Backtest(
            normal_service=float(np.mean(self.scores <= z)),
            scale=float(scales[-1]),
            service=float(np.mean(self.scores <= z * scales[self.rows])),
            periods=len(np.unique(self.ends)),
        )

    def _totals(self, values: Array) -> Array:
        return sliding_window_view(values, self.risk, axis=1).sum(axis=-1)
