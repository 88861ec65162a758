"""Forecasters with a trend: Holt, damped trend and Holt-Winters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arithmetic.symbols import Value
from ..support import checks
from .block import MAX_DELAY, Ends, Interval, Region, require
from .demand import ARIMA
from .forecaster import Forecaster
from .inheritance import overrides, require_step_of
from .methods import Forecasts, State, numbered

MAX_PERIOD = 1000
PHI_MARGIN = 1e-3  # searches stop this far from 0 and 1; alpha and beta grow as 1 / phi


def _follow_trend(
    state: State, demand: Value, horizon: int, alpha: Value, beta: Value, phi: Value
) -> tuple[State, list[Value], Value]:
    """Return the next level and trend, the forecasts, and the error."""
    level, trend = state
    expected = level + phi * trend
    error = demand - expected
    level, trend = expected + alpha * error, phi * trend + alpha * beta * error
    forecasts = []
    reach: Value = 0
    for _ in range(horizon):
        reach = phi * (1 + reach)  # phi + ... + phi^k
        forecasts.append(level + reach * trend)
    return [level, trend], forecasts, error


@dataclass(frozen=True)
class Holt(Forecaster):
    """A level and a linear trend.

    Parameters
    ----------
    alpha : float
        The level's share of each error.
    beta : float
        The trend takes ``alpha * beta`` of each error.
    """

    alpha: float
    beta: float

    states = ("level", "trend")
    ranges = (("alpha", 0, 1), ("beta", 0, 1))
    iterated_forecasts = True

    def step(self, state: State, demand: Value, horizon: int) -> tuple[State, Forecasts]:
        return _follow_trend(state, demand, horizon, self.alpha, self.beta, 1)[:2]


@dataclass(frozen=True)
class DampedTrend(Forecaster):
    """A level and a trend that fades. Negative parameters are legitimate, and can avoid bullwhip.

    Parameters
    ----------
    alpha : float
        The level's share of each error.
    beta : float
        The trend takes ``alpha * beta`` of each error.
    phi : float
        The share of the trend that lasts from one period to the next.

    References
    ----------
    Li, Q. and Disney, S. M. (2018). Inventory performance of the damped trend forecasting method.
    Pre-prints of the 20th International Working Seminar of Production Economics, 1, 249-260.
    """

    alpha: float
    beta: float
    phi: float

    states = ("level", "trend")
    ranges = (("alpha", 0, 1), ("beta", 0, 1), ("phi", 0, 1))
    iterated_forecasts = True

    def step(self, state: State, demand: Value, horizon: int) -> tuple[State, Forecasts]:
        return _follow_trend(state, demand, horizon, self.alpha, self.beta, self.phi)[:2]

    def _textbook(self) -> tuple[float, float, float]:
        """Return the parameters, for a closed form that holds only for the textbook recursion."""
        require_step_of(DampedTrend, self, "the damped trend's closed forms")
        return self.alpha, self.beta, self.phi

    @property
    def stability_conditions(self) -> tuple[float, float, float]:
        """Three margins, all positive exactly where the recursion is stable.

        They judge both states, so they fail at ``alpha=0``, where `stability` sees none.
        """
        alpha, beta, phi = self._textbook()
        return (
            alpha * (1 - phi + beta * phi),
            2 + 2 * phi - alpha - alpha * phi - alpha * beta * phi,
            1 - abs(phi * (1 - alpha)),
        )

    @property
    def is_invertible(self) -> bool:
        """Whether the equivalent ARIMA model is invertible, which is the same as stability."""
        return min(self.stability_conditions) > 0

    def to_arima(self, sigma: float = 1.0) -> ARIMA:
        """Return the ARIMA(1,1,2) demand for which this forecast is optimal. Needs ``|phi| < 1``.

        Parameters
        ----------
        sigma : float
            The standard deviation of the model's innovation.
        """
        alpha, beta, phi = self._textbook()
        if abs(phi) >= 1:
            raise ValueError(f"phi={phi} has no stationary ARIMA(1,1,2); pass -1 < phi < 1.")
        return ARIMA([phi], [alpha + alpha * beta * phi - 1 - phi, phi * (1 - alpha)], 1, sigma)

    @classmethod
    def from_arima(cls, demand: ARIMA) -> DampedTrend:
        """Return the damped trend that forecasts an ARIMA(1,1,2) optimally, if it is invertible.

        Parameters
        ----------
        demand : ARIMA
            With ``d=1``, one AR term and up to two MA terms.
        """
        require("demand", demand, ARIMA, "bw.ARIMA(ar=[0.8], d=1, ma=[-1.1, 0.5])")
        require_step_of(ARIMA, demand, "its coefficients")
        phi, (first, second) = (*demand.ar, 0.0)[0], (*demand.ma, 0.0, 0.0)[:2]
        fits = (
            demand.d == 1
            and not (demand.period or demand.drift)
            and len(demand.ar) <= 1
            and len(demand.ma) <= 2
        )
        if fits and phi == second == 0:
            return cls(1 + first, 0, 0)
        if not fits or phi in (0, second):
            raise ValueError(
                f"demand={demand} is no damped trend's model; pass d=1, ar=[phi] and up to two "
                "MA terms, with phi neither 0 nor the second of them, or use bw.MMSE(demand)."
            )
        alpha = 1 - second / phi
        return cls(alpha, (1 + phi + first - alpha) / (alpha * phi), phi)

    @staticmethod
    def avoidance_bounds(phi: float, lead_time: int) -> dict[str, tuple[float, float]]:
        """Return the limits on ``alpha`` and ``beta`` of the bullwhip-avoidance region under OUT.

        Only the lower limit of ``beta`` belongs to the region. Inside it a bullwhip below 1 is
        possible, not certain.

        Parameters
        ----------
        phi : float
            Strictly between 0 and 1.
        lead_time : int
        """
        phi = checks.probability("phi", phi)
        least = _least_beta(phi, checks.whole("lead_time", lead_time, 0, MAX_DELAY))
        return {"alpha": ((phi - 1) / phi, 0.0), "beta": (float(least), (phi - 1) / phi)}

    def in_avoidance_region(self, lead_time: int) -> bool:
        """Tell whether the parameters lie within `avoidance_bounds`.

        Parameters
        ----------
        lead_time : int
        """
        if not 0 < self._textbook()[2] < 1:
            return False
        alpha, beta = self.avoidance_bounds(self.phi, lead_time).values()
        return alpha[0] < self.alpha < alpha[1] and beta[0] <= self.beta < beta[1]

    def named_regions(self) -> dict[str, Region]:
        """Return the bullwhip-avoidance region."""
        if overrides(self, "step", DampedTrend):
            return {}

        def intervals(name: str, known: Mapping[str, Ends]) -> Interval:
            if name == "phi":
                return Interval(PHI_MARGIN, 1 - PHI_MARGIN)
            edge = (known["phi"] - 1) / known["phi"]
            if name == "alpha":
                return Interval(edge, 0.0, is_open=True)
            return Interval(_least_beta(known["phi"], known["lead_time"]), edge, is_open=True)

        return {"bullwhip_avoidance": Region(("phi", "alpha", "beta"), intervals)}


def _least_beta(phi: Ends, lead_time: Ends) -> Ends:
    """Return the beta at which the orders' amplitude ratio at pi is 1. Takes arrays too."""
    reach = eta = 0 * phi
    for k in range(int(np.max(lead_time)) + 1):
        reach = phi * (1 + reach)
        eta = eta + reach * (k <= lead_time)
    risk = lead_time + 1
    return -risk * (1 + phi) / (2 * eta - risk * phi)


@dataclass(frozen=True)
class HoltWinters(Forecaster):
    """Holt's method with additive seasons.

    Parameters
    ----------
    alpha, beta : float
        As in `Holt`.
    gamma : float
        The season's share of each error.
    period : int
        The number of periods in a cycle.
    """

    alpha: float
    beta: float
    gamma: float
    period: int

    ranges = (("alpha", 0, 1), ("beta", 0, 1), ("gamma", 0, 1))
    iterated_forecasts = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("period", self.period, 2, MAX_PERIOD)

    @property
    def states(self) -> Sequence[str]:
        return ["level", "trend", *numbered("season", self.period)]  # the coming season first

    def step(self, state: State, demand: Value, horizon: int) -> tuple[State, Forecasts]:
        level, trend, season, *later = state
        holt, line, error = _follow_trend(
            [level, trend], demand - season, horizon, self.alpha, self.beta, 1
        )
        seasons = [*later, season + self.gamma * error]
        return [*holt, *seasons], [f + seasons[k % self.period] for k, f in enumerate(line)]
