"""Availability, fill rate and cost under normal demand, and the safety stock that meets a target.

In a linear loop, net stock and the demand that it serves are jointly normal.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...loops.conditions import Costs, Limits, is_charged
from ...loops.custom import as_loop
from ...loops.loop import Loop
from ...loops.markets import Demand
from ...loops.setting import Setting
from ...recording.arguments import Array
from ...support import checks
from ...support.results import Result
from ..labels import Metric, at_one_point, by_node, node_frame
from ..linear.h2_norms import STOCK_AND_ORDERS, exact_variances
from ..linear.periodic import Phases, has_exact_cycle, phases
from ..linear.stability import unstable
from ..linear.steady_signals import steady_signals
from ..model import Model, Models, require_mean_demand
from ..runs.sample_metrics import SERVICE
from ..schedules import ByNode, safety_stocks
from .drift import mean_signals
from .normal_service import fill_rate_of, normal_service
from .reviewed import SERVED, cycle_service, only_reviews, reviewed_metrics
from .sampled_service import is_affected, sampled_metrics, sampled_service, sampled_targets

if TYPE_CHECKING:
    import pandas as pd

# The demand that a node faces, and its stock before that is served.
SIGNALS = (*STOCK_AND_ORDERS, "forecast_error", "faced", "opening_stock")
FIELDS = (*SERVICE, "on_hand", "backlog")


@dataclass(frozen=True, eq=False, repr=False)
class Service(Result):
    """The result of `service`. For a chain, each metric is an array by echelon.

    Attributes
    ----------
    availability : float
        The share of periods that end with no backlog: P(ns >= 0).
    fill_rate : float
        The share of demand met from stock: E[max(0, min(d, d + ns))] / E[max(0, d)]. It is NaN
        with ``d=1``, where demand has no steady distribution.
    cost : float
        The expected cost per period.
    order_frequency : float
        The share of periods in which an order or a return is placed.
    on_hand, backlog : float
        The expected stock on hand and backlog at the end of a period.
    loop
        The loop analysed.
    """

    availability: Metric
    fill_rate: Metric
    cost: Metric
    order_frequency: Metric
    on_hand: Metric
    backlog: Metric
    loop: Loop
    _model: Model

    def _summary(self) -> dict[str, object]:
        rows = {name: getattr(self, name) for name in FIELDS}
        endless = np.isnan(self.fill_rate).any()
        return rows | ({"note": "NaN marks a signal with no finite variance"} if endless else {})

    def to_frame(self) -> pd.DataFrame:
        """Return the metrics, with a row for each echelon."""
        return node_frame(self, FIELDS)

    def safety_stock(
        self, availability: float | None = None, *, fill_rate: float | None = None
    ) -> Metric:
        """Return the target net stock that gives some service, as `Variances.safety_stock` does.

        Parameters
        ----------
        availability : float, optional
            The share of periods that end with no backlog; by default 0.95.
        fill_rate : float, optional
            In place of that, the share of demand to meet from stock.
        """
        return stock_for_service(self._model, availability, fill_rate)


def service(
    loop: Loop,
    demand: Demand,
    safety_stock: ByNode = 0,
    costs: Costs | None = None,
    disturbances: Models | None = None,
    limits: Limits | None = None,
) -> Service:
    """Compute the exact availability, fill rate and cost under normal demand.

    Mean net stock is that of the `equilibrium`, which need not be the target. The fill rate holds
    for any autocorrelation, and where demand can be negative. With random lead times or yield,
    or a ``noise``, stock is not normal, and the figures come from a million simulated periods.

    Parameters
    ----------
    loop : Echelon or Chain
    demand : ARIMA
        With its real ``mean`` and ``sigma``.
    safety_stock : float
        The target net stock. For a chain, a number or one for each echelon.
    costs : Costs, optional
        The default is 1 for holding and 9 for backlog.
    disturbances : dict, optional
        As in `variances`.
    limits : Limits, optional
        A review period, as in `variances`. The figures are then means over a cycle.

    Returns
    -------
    Service

    Examples
    --------
    >>> loop = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.OrderUpTo(), lead_time=2)
    >>> found = bw.service(loop, bw.ARIMA(mean=100, sigma=25), safety_stock=40)
    >>> round(found.fill_rate, 4), round(found.safety_stock(fill_rate=0.99), 1)
    (0.9296, 90.6)
    """
    loop = as_loop(loop)
    has_reviews = only_reviews(limits, "service")
    setting = Setting.of(loop, safety_stocks(loop, safety_stock), limits, costs)
    model = Model(loop, demand, disturbances, setting if has_reviews else None)
    require_mean_demand(loop, demand)
    if model.limits and not has_exact_cycle(model):
        found = reviewed_metrics(model, (*SERVICE, "backlog", "on_hand"))
        return Service(**at_one_point(loop, FIELDS, found), _model=model)
    found = reviewed_metrics(model, SERVICE) if model.limits else exact_service(model, setting)
    if not found["stable"][0]:
        raise unstable(model, "steady service")
    if is_affected(model).any():
        sampled = sampled_service(model, setting)
        mean_stock = found["on_hand"] - found["backlog"]
        sampled["on_hand"] = mean_stock + sampled["backlog"]
        for name in FIELDS:  # a signal with no finite variance stays marked
            is_sampled = is_affected(model) & np.isfinite(found[name])
            found[name] = np.where(is_sampled, sampled[name], found[name])
    return Service(**at_one_point(loop, FIELDS, found), _model=model)


def exact_service(model: Model, setting: Setting) -> dict[str, Array]:
    """Return the variances and the service as ``[point, node]``. A setting may vary by point."""
    nodes, found = model.loop.graph, exact_variances(model, SIGNALS, setting.safety_stock)
    mean = mean_signals(model, setting.safety_stock)
    mean["faced"] = mean["demand"]
    if is_charged(setting.costs, "pipeline"):
        mean |= steady_signals(model, setting.safety_stock, ("pipeline",))
    with np.errstate(all="ignore"):
        spread = np.sqrt(found["net_stock"])
        targets = np.stack(np.broadcast_arrays(*setting.safety_stock), axis=-1)
        found |= normal_service(nodes, setting, mean, found)
        return found | {
            "stock_rms": np.hypot(spread, mean["net_stock"] - targets - mean["added_target"]),
            "bias": mean["seen_demand"] - mean["forecast"] + 0 * np.minimum(spread, 1),
        }


def stock_for_service(
    model: Model, availability: float | None, fill_rate: float | None, spectral: Array | None = None
) -> Metric:
    """Return the targets for an availability, or else for a fill rate."""
    if fill_rate is None:
        goal = 0.95 if availability is None else availability
        if model.limits:
            return _stock_under_reviews(model, "availability", goal)
        return _stock_for_availability(model, goal, spectral)
    if availability is not None or spectral is not None:
        raise ValueError(
            f"fill_rate={fill_rate} goes with a demand model and no availability; pass it "
            "alone, to the result of bw.variances or bw.service."
        )
    if model.limits:
        return _stock_under_reviews(model, "fill_rate", fill_rate)
    return _stock_for_fill_rate(model, fill_rate)


def _stock_for_availability(model: Model, availability: float, spectral: Array | None) -> Metric:
    """Return the targets that leave no backlog in a share of periods."""
    from statistics import NormalDist

    if spectral is not None:
        model.require_fixed_supply("a safety stock from a periodogram")
    z = NormalDist().inv_cdf(checks.probability("availability", availability))

    def wanted(stocks: Array) -> tuple[Array, Array]:
        found = exact_variances(model, safety_stock=stocks, from_demand=spectral)
        return z * (spread := np.sqrt(found["net_stock"][0])), spread

    return _targets(model, wanted, "availability", availability)


def _stock_for_fill_rate(model: Model, fill_rate: float) -> Metric:
    """Return the targets that give a fill rate."""
    checks.probability("fill_rate", fill_rate)

    def wanted(stocks: Array) -> tuple[Array, Array]:
        found, demand = exact_variances(model, SIGNALS, stocks), steady_signals(model, stocks)
        _require_finite(spread := np.sqrt(found["net_stock"] + found["faced"]), fill_rate)
        stock = _least_stock(
            lambda x: fill_rate_of(demand["demand"], x, found) < fill_rate,
            -abs(demand["demand"]) - 40 * spread,
            40 * spread,
        )
        return stock[0], spread[0]

    return _targets(model, wanted, "fill_rate", fill_rate)


def _stock_under_reviews(model: Model, metric: str, goal: float) -> Metric:
    """Return the targets that give some service on average over a cycle."""
    checks.probability(metric, goal)
    nodes = model.loop.graph
    if not has_exact_cycle(model):
        spread = np.sqrt(sampled_metrics(model, ())["net_stock"][0])
        stocks = sampled_targets(model, metric, goal, np.zeros(len(nodes)), spread)
        return by_node(model.loop, np.where(np.isfinite(spread), stocks, np.inf))

    def phases_at(stocks: Array) -> Phases:
        points = {f"setting.safety_stock.{i}": stocks[[i]] for i in range(len(nodes))}
        return phases(model.at(points, 1), SERVED)

    def wanted(stocks: Array) -> tuple[Array, Array]:
        _, means, variances = phases_at(stocks)
        saw_tooth = means["net_stock"] - means["net_stock"].mean(axis=0)
        scale = np.sqrt(variances["net_stock"].max(axis=0)) + saw_tooth.max(axis=0)
        if metric == "fill_rate":
            scale += (np.sqrt(variances["faced"]) + abs(means["faced"])).max(axis=0)
            _require_finite(scale, goal)

        def is_short(stock: Array) -> Array:
            moved = means | {"net_stock": stock + saw_tooth}
            return cycle_service(model, Setting(()), moved, variances)[metric] < goal

        stock = _least_stock(is_short, -40 * scale, 40 * scale)
        return np.where(np.isfinite(scale), stock, np.inf)[0], scale[0]

    return _targets(
        model, wanted, metric, goal, lambda x: phases_at(x).means["net_stock"].mean(axis=0)[0]
    )


def _require_finite(spread: Array, fill_rate: float) -> None:
    if not np.isfinite(spread).all():
        raise ValueError(
            f"fill_rate={fill_rate} has no meaning where demand or stock has no finite "
            "variance; pass inputs with d=0."
        )


def _least_stock(is_short: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Return the least mean stocks that are not short of a goal, by bisection."""
    with np.errstate(all="ignore"):
        for _ in range(64):
            short = is_short(middle := (low + high) / 2)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high


def _targets(
    model: Model,
    wanted: Callable[[Array], Sequence[Array]],
    metric: str,
    goal: float,
    mean_stock: Callable[[Array], Array] | None = None,
) -> Metric:
    """Solve for the targets whose equilibrium has the ``wanted`` mean stocks, given their scale.

    A stock that decays raises the mean order, which can move what is wanted in turn. Random
    supply makes stock other than normal, so there these targets are only the start of a search.
    """
    tiers = np.array([node.tier for node in model.loop.graph])
    stocks = np.zeros(len(tiers))
    mean_stock = mean_stock or (lambda x: mean_signals(model, x)["net_stock"][0])
    for _ in range(200):
        (goals, scale), mean = wanted(stocks), mean_stock(stocks)
        finite = np.isfinite(scale)
        gap, scale = np.where(finite, goals - mean, 0), np.where(finite, scale, 1)
        if (abs(gap) <= 1e-11 * (abs(stocks) + abs(mean) + scale)).all():
            stocks = np.where(finite, stocks, 0)
            if is_affected(model).any():
                stocks = sampled_targets(
                    model, metric, goal, stocks, np.where(finite, scale, np.inf)
                )
            return by_node(model.loop, np.where(finite, stocks, goals))
        probe = 2.0 ** np.frexp(abs(mean) + scale)[1]
        # A target moves only its own stock and its suppliers', so a tier can be probed at once.
        moved = [mean_stock(stocks + probe * (tiers == x)) for x in range(tiers.max() + 1)]
        if not (slopes := (np.array(moved)[tiers, np.arange(len(tiers))] - mean) / probe).all():
            break
        stocks = stocks + gap / slopes
    raise ValueError(
        f"{metric}={goal} is out of reach, as no target lifts this loop's stock that far; pass "
        "a lower one, or raise the policy's gain on the stock."
    )
