"""The service and the stock of a history's own earlier targets, beside a plain baseline's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..support.results import Result
from ..support.series import Array
from .targets import Targets

FEWEST_ERRORS = 6  # periods, or a cycle; a plan that has seen fewer says little about later ones
MOST_TESTED = 50  # plans, evenly spaced
BASELINE_PERIODS = 26  # or two cycles if that is more


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """The result of a seasonal plan's ``backtest``.

    Each earlier plan's base stocks are compared with the sales of the risk periods that they were
    to cover. The baseline is the textbook's ``L * mean + z * std * sqrt(L)``, from the 26 periods
    before the plan, or from two cycles if that is more.

    Attributes
    ----------
    normal_service : float
        The share of periods without a backlog, had errors been taken as normal and independent.
    scale : float
        The factor that the plan's ``safety_stock`` puts on its ``std``.
    service : float
        The share without a backlog under each earlier plan's own ``safety_stock``.
    periods : int
        How many of the history's periods were tested. With none, all but ``scale`` are NaN.
    stated_service : float
        The service level that those plans stated, on average.
    stock : float
        The average stock on hand at the end of a period.
    loss : float
        The quantile loss, which weighs stock against shortage: the average backlog times the
        wanted service level, plus the average stock times the rest. Lower is better.
    baseline_service, baseline_stock, baseline_loss : float
        The same for the baseline.
    """

    normal_service: float
    scale: float
    service: float
    periods: int
    stated_service: float = np.nan
    stock: float = np.nan
    loss: float = np.nan
    baseline_service: float = np.nan
    baseline_stock: float = np.nan
    baseline_loss: float = np.nan

    def _summary(self) -> dict[str, object]:
        return dict(vars(self))


def run_backtest(targets: Targets, sales: Array, service_level: float, scale: float) -> Backtest:
    """Test earlier plans on ``sales``, which keep any promotion that the plans left out."""
    plans, risk, z = targets.plans, targets.risk, ndtri(service_level)
    sold = targets.totals(plans.later(sales, targets.horizons))
    tested = ~np.isnan(sold) & (plans.made >= _first_tested(plans.period, risk))[:, None]
    candidates = np.flatnonzero(tested.any(axis=1))[::-1]
    rows = []
    for plan in candidates[:: len(candidates) // MOST_TESTED + 1]:
        if (model := targets.errors.model(plan)) is None:
            continue
        found = targets.calibrate(plan, model, service_level)
        forecast, spread = targets.forecasts[plan], model.widening * targets.spreads(model)[plan]
        columns = np.broadcast_arrays(
            forecast + ndtri(found.service_level) * found.scale * spread - sold[plan],
            forecast + z * spread - sold[plan],
            _baseline(sales[: plans.made[plan]], plans.period, risk, z) - sold[plan],
            found.service_level,
            targets.ends[plan],
        )
        rows.append(np.array(columns)[:, tested[plan]])
    if not rows:
        return Backtest(np.nan, scale, np.nan, 0)
    own, normal, baseline, stated, ends = np.hstack(rows)
    rounding = 1e-12 * np.nanmax(sold)
    service, stock, loss = _scores(own, service_level, rounding)
    return Backtest(
        _scores(normal, service_level, rounding)[0],
        scale,
        service,
        len(np.unique(ends)),
        float(stated.mean()),
        stock,
        loss,
        *_scores(baseline, service_level, rounding),
    )


def _first_tested(period: int, risk: int) -> int:
    return period + max(FEWEST_ERRORS, period, risk)


def _baseline(history: Array, period: int, risk: int, z: float) -> float:
    recent = history[~np.isnan(history)][-max(BASELINE_PERIODS, 2 * period) :]
    return risk * recent.mean() + z * recent.std(ddof=1) * np.sqrt(risk)


def _scores(net_stock: Array, service_level: float, rounding: float) -> tuple[float, float, float]:
    """Return the service, the average stock on hand and the quantile loss."""
    stock, backlog = np.maximum(net_stock, 0).mean(), np.maximum(-net_stock, 0).mean()
    loss = service_level * backlog + (1 - service_level) * stock
    return float(np.mean(net_stock >= -rounding)), float(stock), float(loss)
