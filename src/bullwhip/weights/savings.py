"""What weights are worth to a supplier that forecasts from inferred demand (Tliche et al.)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from ..blocks.block import drive, numbers
from ..blocks.demand import ARIMA
from ..blocks.forecasters import WeightedMovingAverage
from ..loops.by_node import varies_by_node
from ..loops.conditions import Costs
from ..model.metrics import NodeCosts
from ..support import checks
from ..support.drawing import OnePanel
from ..support.results import Result, warn
from ..support.series import Array
from .optimal_weights import MAX_WINDOW, Quadratics, solve

if TYPE_CHECKING:
    import pandas as pd

V = TypeVar("V", float, Array)
MEASURES = ("mse", "inventory", "paper_inventory")


@dataclass(frozen=True, eq=False, repr=False)
class _Measures(Result, Generic[V]):
    """Three measures of some weights, and their savings over the simple moving average."""

    mse: V
    inventory: V
    paper_inventory: V
    simple: dict[str, V]

    @property
    def saving(self) -> dict[str, V]:
        """Each measure's fall from ``simple``, as a share of it; NaN unless that is positive."""
        return {
            name: 1 - getattr(self, name) / np.where(simple > 0, simple, np.nan)
            for name, simple in self.simple.items()
        }


@dataclass(frozen=True, eq=False, repr=False)
class WeightEvaluation(_Measures[float]):
    """The result of `evaluate_weights`.

    Attributes
    ----------
    mse : float
        The mean squared error of the forecast of demand over the risk period.
    inventory : float
        The average inventory in the textbook form, mean / 2 + K sqrt(mse).
    paper_inventory : float
        That of the paper's tables, mean / 2 + K S sqrt(mse), where S is the sum of the demand's
        first Tp + 1 impulse-response weights.
    simple, saving : dict
        By those three names: the simple moving average's value, and the share of it saved.
    """

    def _summary(self) -> dict[str, object]:
        return {
            name: f"{getattr(self, name):.6g}, saving {saving:.2%}"
            for name, saving in self.saving.items()
        }

    def to_frame(self) -> pd.DataFrame:
        """Return each measure beside the simple average's, with the saving."""
        import pandas as pd

        weighted = {name: getattr(self, name) for name in MEASURES}
        return pd.DataFrame({"weighted": weighted, "simple": self.simple, "saving": self.saving})


@dataclass(frozen=True, eq=False, repr=False)
class WindowSavings(_Measures[Array], OnePanel):
    """The result of `window_savings`. Arrays have an entry for each window.

    ``plot()`` draws each saving against the window, and marks the best.

    Attributes
    ----------
    windows : ndarray
    mse, inventory, paper_inventory : ndarray
        Of each window's optimal weights, as in `evaluate_weights`.
    simple, saving : dict
        By those three names: the simple moving average's values, and the shares of them saved.
    """

    windows: Array

    @property
    def best_window(self) -> dict[str, int | None]:
        """For each measure, the window with the largest saving; None if it has no saving."""
        return {
            # Rounded, so that the first window wins a tie such as i.i.d. demand gives.
            name: None if np.isnan(s).all() else int(self.windows[np.nanargmax(s.round(12))])
            for name, s in self.saving.items()
        }

    def _summary(self) -> dict[str, object]:
        return {
            name: f"best saving {np.fmax.reduce(self.saving[name]):.2%}, at window {window}"
            for name, window in self.best_window.items()
        }

    def to_frame(self) -> pd.DataFrame:
        """Return the measures and their savings, with a row for each window."""
        import pandas as pd

        columns = {name: getattr(self, name) for name in MEASURES}
        columns |= {f"{name}_saving": saving for name, saving in self.saving.items()}
        return pd.DataFrame(columns, pd.Index(self.windows, name="window"))


def evaluate_weights(
    demand: ARIMA | None, weights: Sequence[float], lead_time: int, *, costs: Costs | None = None
) -> WeightEvaluation:
    """Compute the forecast error and average inventory of a weighted moving average.

    Parameters
    ----------
    demand : ARIMA or None
        Half its ``mean`` is the cycle stock.
    weights : sequence of float
        Up to 500, the newest demand's first. They sum to 1, and may be negative.
    lead_time : int
        Tp. The forecast covers Tp + 1 periods.
    costs : Costs, optional
        The safety factor K is the normal quantile of backlog / (backlog + holding). The default
        is 1 for holding and 9 for backlog.

    Returns
    -------
    WeightEvaluation

    References
    ----------
    Tliche, Y., Taghipour, A. and Canel-Depitre, B. (2020). An improved forecasting approach to
    reduce inventory levels in decentralized supply chains. European Journal of Operational
    Research. doi:10.1016/j.ejor.2020.04.044

    Examples
    --------
    >>> bw.evaluate_weights(bw.ARIMA(ar=[0.5], mean=20), [0.6, 0.2, 0.2], lead_time=1)
    WeightEvaluation
      mse              4.52, saving 8.24%
      inventory        12.7246, saving 0.93%
      paper_inventory  14.0869, saving 1.26%
    """
    given = np.array(WeightedMovingAverage(numbers("weights", weights, MAX_WINDOW)).weights)
    factor = _safety_factor(costs)
    quadratics = Quadratics(demand, len(given), lead_time)
    simple = _measures(quadratics, factor, _simple_mse(quadratics, len(given)))
    return WeightEvaluation(**_measures(quadratics, factor, quadratics.mse(given)), simple=simple)


def window_savings(
    demand: ARIMA | None, windows: Sequence[int], lead_time: int, *, costs: Costs | None = None
) -> WindowSavings:
    """Compute what optimal weights save over the simple moving average, window by window.

    Parameters
    ----------
    demand : ARIMA or None
    windows : sequence of int
        Each from 1 to 500.
    lead_time : int
    costs : Costs, optional
        As for `evaluate_weights`.

    Returns
    -------
    WindowSavings

    Examples
    --------
    >>> demand = bw.ARIMA(ar=[0.6, 0.4, -0.3], ma=[0.1, 0.08], mean=10 / 0.3)
    >>> bw.window_savings(demand, range(8, 21), lead_time=5, costs=bw.Costs(backlog=2))
    WindowSavings
      mse              best saving 28.27%, at window 11
      inventory        best saving 3.06%, at window 10
      paper_inventory  best saving 7.44%, at window 10
    """
    sizes = _checked_windows(windows)
    factor = _safety_factor(costs)
    quadratics = Quadratics(demand, max(sizes), lead_time)
    optimal = np.array([solve(quadratics, size).mse for size in sizes])
    simple = np.array([_simple_mse(quadratics, size) for size in sizes])
    return WindowSavings(
        **_measures(quadratics, factor, optimal),
        simple=_measures(quadratics, factor, simple),
        windows=np.array(sizes),
    )


def _checked_windows(windows: Sequence[int]) -> list[int]:
    if np.ndim(windows) != 1 or not 1 <= len(windows) <= MAX_WINDOW:
        raise ValueError(
            f"windows={checks.show(windows)} is not a list of 1 to {MAX_WINDOW:,} windows; pass "
            "one such as range(2, 25)."
        )
    return [checks.whole(f"windows[{i}]", size, 1, MAX_WINDOW) for i, size in enumerate(windows)]


def _safety_factor(given: Costs | None) -> float:
    """Return the newsvendor's K."""
    given = checks.or_default("costs", given, Costs)
    if varies_by_node(given):
        raise ValueError(
            f"costs={given} goes by node, and this is one echelon; pass plain numbers."
        )
    costs = NodeCosts(**vars(given))
    ratio = costs.backlog / (costs.backlog + costs.holding) if costs.backlog else 0
    if not 0 < ratio < 1:
        raise ValueError(
            f"costs has holding={costs.holding} and backlog={costs.backlog}, so no finite safety "
            "stock is best; pass both above zero."
        )
    if costs.regular or costs.overtime or costs.regular_capacity is not None:
        unused = (
            f"costs has regular={costs.regular:g}, overtime={costs.overtime:g} and "
            f"regular_capacity={costs.regular_capacity}, which have no effect on inventory; leave "
            "them out, or price a loop's orders with simulate."
        )
        warn([unused], depth=1)
    if costs.order or costs.pipeline:
        unused = (
            f"costs has order={costs.order:g} and pipeline={costs.pipeline:g}, which no window "
            "changes; leave them out, or price a loop's orders with simulate."
        )
        warn([unused], depth=1)
    return NormalDist().inv_cdf(ratio)


def _simple_mse(quadratics: Quadratics, window: int) -> float:
    return quadratics.mse(np.full(window, 1 / window))


def _measures(quadratics: Quadratics, factor: float, mse: V) -> dict[str, V]:
    impulse = np.eye(1, quadratics.risk_period)
    inflation = math.fsum(drive(quadratics.demand, impulse).ravel())  # the paper's S
    cycle, safety = quadratics.demand.mean / 2, factor * mse**0.5
    return dict(zip(MEASURES, (mse, cycle + safety, cycle + inflation * safety), strict=True))
