"""The best weights for a moving average, and the trade-off between error and bullwhip.

Under order-up-to with risk period L, the forecast error and the order variance are quadratics in
the weights. Weights that sum to 1 cancel any constant added to every autocovariance, so the
negated variogram stands in for them. That keeps the digits which a root near 1 would take, and
admits integrated demand.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.steady_state.variance import Variances, variances
from ..blocks.block import MAX_DELAY, numbers
from ..blocks.demand import ARIMA, demand_model, multiplied_out, require_at_most_random_walk
from ..blocks.forecaster import Forecaster
from ..blocks.forecasters import WeightedMovingAverage
from ..blocks.policies import OrderUpTo
from ..kernels.simplex_qp import ROUNDING, minimise
from ..kernels.variogram import variogram
from ..loops.echelon import Echelon
from ..support import checks
from ..support.drawing import OnePanel
from ..support.results import Result
from ..support.series import Array

if TYPE_CHECKING:
    import pandas as pd

TOLERANCE = 1e-6  # the largest share of the error that rounding may hide from the solver
MAX_BLENDS = 1000
BLENDS = np.linspace(0, 1, 21)
MAX_WINDOW = 500  # each step of the solver is a dense system of this size


@dataclass(frozen=True, eq=False, repr=False)
class OptimalWeights(Result, OnePanel):
    """The result of `optimal_weights`. ``plot()`` draws the weights against the simple average's.

    Attributes
    ----------
    weights : ndarray
        The newest demand's first. They sum to 1, and none is negative.
    mse : float
        The mean squared error of the forecast of demand over the risk period.
    iterations : int
        The Newton steps, and the active-set steps that finished from there.
    kkt_residual : float
        The largest violation of the optimality conditions, with the problem scaled to 1.
    loop : Echelon
        The order-up-to loop that forecasts with these weights.
    """

    weights: Array
    mse: float
    iterations: int
    kkt_residual: float
    loop: Echelon

    @property
    def forecaster(self) -> Forecaster:
        """The `WeightedMovingAverage` with these weights."""
        return self.loop.forecaster

    def _summary(self) -> dict[str, object]:
        names = ("weights", "mse", "iterations", "kkt_residual")
        return {name: getattr(self, name) for name in names}

    def to_frame(self) -> pd.DataFrame:
        """Return the weights by the age of their demand, from 0."""
        import pandas as pd

        return pd.DataFrame({"weight": self.weights}).rename_axis("age")


def optimal_weights(
    demand: ARIMA | None, window: int, lead_time: int, *, blend: float = 0.0
) -> OptimalWeights:
    """Find the moving-average weights of least forecast error, least bullwhip, or a blend.

    The weights are nonnegative and sum to 1. The method is that of Tliche et al., a semismooth
    Newton iteration on the KKT conditions, with a line search and an active-set finish that make
    it converge on every problem.

    Parameters
    ----------
    demand : ARIMA or None
        Any model, invertible or not, with ``d`` 0 or 1. None is i.i.d.
    window : int
        The number of weights, at most 500.
    lead_time : int
        Tp. The forecast covers Tp + 1 periods.
    blend : float
        From 0 to 1. The weights minimise (1 - blend) NSAmp + blend Bullwhip under order-up-to,
        where the net stock's variance is the mean squared error.

    Returns
    -------
    OptimalWeights

    Raises
    ------
    ValueError
        If demand is so nearly deterministic that rounding could hide a millionth of the error.

    References
    ----------
    Tliche, Y., Taghipour, A. and Canel-Depitre, B. (2020). An improved forecasting approach to
    reduce inventory levels in decentralized supply chains. European Journal of Operational
    Research. doi:10.1016/j.ejor.2020.04.044

    Examples
    --------
    >>> best = bw.optimal_weights(bw.ARIMA(ar=[0.5]), window=4, lead_time=1)
    >>> best.weights.round(4)
    array([0.5833, 0.1042, 0.1042, 0.2083])
    """
    window = checks.whole("window", window, 1, MAX_WINDOW)
    blend = _checked_blend("blend", blend)
    return solve(Quadratics(demand, window, lead_time), window, blend)


def _checked_blend(name: str, value: object) -> float:
    if not 0 <= (blend := checks.real(name, value)) <= 1:
        raise ValueError(
            f"{name}={blend} is out of range; pass from 0, for least error, to 1, for least "
            "bullwhip."
        )
    return blend


def solve(quadratics: Quadratics, window: int, blend: float = 0.0) -> OptimalWeights:
    pairs = zip(quadratics.error(window), quadratics.orders(window), strict=True)
    found = minimise(*((1 - blend) * error + blend * orders for error, orders in pairs))
    mse = quadratics.mse(found.x)
    if max(found.residual, ROUNDING) * quadratics.magnitude(window) > TOLERANCE * mse:
        raise ValueError(
            f"demand has ar={checks.show(quadratics.demand.ar)}, so nearly deterministic that "
            "rounding hides the best weights; move its roots further inside the unit circle."
        )
    return OptimalWeights(found.x, mse, found.iterations, found.residual, quadratics.loop(found.x))


@dataclass(frozen=True, eq=False, repr=False)
class WeightTradeoff(Result, OnePanel):
    """The result of `weight_tradeoff`. Arrays have an entry for each blend.

    ``plot()`` draws bullwhip against the error, with the simple average.

    Attributes
    ----------
    blends : ndarray
    weights : ndarray
        Shaped (blends, window).
    mse : ndarray
        The mean squared error over the risk period, which is the net stock's variance.
    bullwhip, excess : ndarray
        As in `variances`. With ``d=1`` only the excess is defined.
    simple : Variances
        Of the simple moving average with the same window.
    """

    blends: Array
    weights: Array
    mse: Array
    bullwhip: Array
    excess: Array
    simple: Variances

    def _summary(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in ("blends", "mse", "bullwhip", "excess")}

    def to_frame(self) -> pd.DataFrame:
        """Return the metrics, with a row for each blend."""
        import pandas as pd

        return pd.DataFrame(self._summary()).set_index("blends").rename_axis("blend")


def weight_tradeoff(
    demand: ARIMA | None, window: int, lead_time: int, *, blends: Sequence[float] | None = None
) -> WeightTradeoff:
    """Trace the least bullwhip that moving-average weights can give for each forecast error.

    Parameters
    ----------
    demand : ARIMA or None
    window, lead_time : int
        As for `optimal_weights`.
    blends : sequence of float, optional
        Up to 1,000 values of its ``blend``. The default is 21, from 0 to 1.

    Returns
    -------
    WeightTradeoff

    Examples
    --------
    >>> curve = bw.weight_tradeoff(bw.ARIMA(ar=[0.6]), window=12, lead_time=5, blends=[0, 1])
    >>> curve.mse.round(2), curve.bullwhip.round(2)
    (array([31.83, 43.69]), array([6.89, 1.99]))
    """
    window = checks.whole("window", window, 1, MAX_WINDOW)
    given = numbers("blends", BLENDS if blends is None else blends, MAX_BLENDS)
    if not given:
        raise ValueError("blends is empty; pass at least one value from 0 to 1.")
    shares = [_checked_blend(f"blends[{i}]", blend) for i, blend in enumerate(given)]
    quadratics = Quadratics(demand, window, lead_time)
    optima = [solve(quadratics, window, blend) for blend in shares]
    metrics = [variances(optimum.loop, demand) for optimum in optima]
    return WeightTradeoff(
        blends=np.array(shares),
        weights=np.array([optimum.weights for optimum in optima]),
        mse=np.array([optimum.mse for optimum in optima]),
        bullwhip=np.array([found.bullwhip for found in metrics]),
        excess=np.array([found.excess for found in metrics]),
        simple=variances(quadratics.loop([1 / window] * window), demand),
    )


class Quadratics:
    """The two quadratics for one demand model and lead time, and any window up to ``longest``."""

    def __init__(self, demand: ARIMA | None, longest: int, lead_time: int) -> None:
        self.demand = model = demand_model(demand)
        require_at_most_random_walk(model, "a moving average's errors grow without end")
        self.lead_time = checks.whole("lead_time", lead_time, 0, MAX_DELAY)
        self.risk_period = self.lead_time + 1
        lags = longest + self.risk_period
        self._gamma = -(model.sigma**2) * variogram(*multiplied_out(model), bool(model.d), lags)

    def loop(self, weights: Iterable[float]) -> Echelon:
        return Echelon(WeightedMovingAverage(tuple(weights)), OrderUpTo(), self.lead_time)

    def error(self, window: int) -> tuple[Array, Array]:
        """Return the Hessian, and the gradient at 0, of Var(next L demands - L * forecast)."""
        gamma, risk = self._gamma, self.risk_period
        with_future = np.convolve(gamma[1 : window + risk], np.ones(risk), "valid")
        return 2 * risk**2 * _toeplitz(gamma[:window]), -2 * risk * with_future

    def orders(self, window: int) -> tuple[Array, Array]:
        """Return the same of Var(demand + L * the change in the forecast)."""
        gamma, risk = self._gamma[: window + 1], self.risk_period
        of_changes = -np.diff(gamma, 2, prepend=gamma[1])
        return 2 * risk**2 * _toeplitz(of_changes), -2 * risk * np.diff(gamma)

    def magnitude(self, window: int) -> float:
        """Return the size of the terms in either quadratic, against which rounding is judged."""
        return self.risk_period**2 * float(abs(self._gamma[: window + self.risk_period]).max())

    def mse(self, weights: Array) -> float:
        """Return the mean squared error of the forecast of demand over the risk period."""
        risk = self.risk_period
        hessian, gradient = self.error(len(weights))
        constant = 2 * (risk - np.arange(risk)) @ self._gamma[:risk]
        value = float(weights @ (hessian @ weights / 2 + gradient) + constant)
        if value < 1e-5 * self.magnitude(len(weights)):  # the terms have cancelled
            return float(variances(self.loop(weights), self.demand).net_stock)
        return value


def _toeplitz(by_lag: Array) -> Array:
    places = np.arange(len(by_lag))
    return by_lag[abs(places[:, None] - places)]
