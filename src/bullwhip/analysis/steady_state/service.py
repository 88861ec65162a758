"""Availability, fill rate and cost under normal demand, and the safety stock that meets a target.

In a linear loop, net stock and the demand that it serves are jointly normal.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...loops.conditions import Costs
from ...loops.loop import Loop, require_loop
from ...loops.markets import Demand
from ...loops.setting import Setting
from ...recording.arguments import Array
from ...support import checks
from ...support.results import Result
from ..labels import Metric, at_one_point, by_node, node_frame
from ..linear.h2_norms import STOCK_AND_ORDERS, exact_variances
from ..linear.stability import unstable
from ..linear.steady_signals import steady_signals
from ..model import Model, Models, require_mean_demand
from ..runs.sample_metrics import SERVICE
from ..schedules import ByNode, safety_stocks
from .drift import mean_signals
from .sampled_service import is_affected, sampled_service, sampled_targets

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
    require_loop(loop)
    setting = Setting.of(loop, safety_stocks(loop, safety_stock), None, costs)
    model = Model(loop, demand, disturbances)
    require_mean_demand(loop, demand)
    found = exact_service(model, setting)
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
    found = exact_variances(model, SIGNALS, setting.safety_stock)
    mean = mean_signals(model, setting.safety_stock)
    costs = [setting.costs_at(node) for node in model.loop.graph]

    def by_point(name: str) -> Array:
        each = (getattr(own, name) for own in costs)
        return np.stack(np.broadcast_arrays(*(np.nan if x is None else x for x in each)), axis=-1)

    def priced(name: str, amount: Array) -> Array:
        rate = by_point(name)
        return np.where(rate > 0, rate * amount, 0)  # an endless amount may be free

    with np.errstate(all="ignore"):
        stock, spread = mean["net_stock"], np.sqrt(found["net_stock"])
        targets = np.broadcast_arrays(*setting.safety_stock)
        on_hand, backlog = (_positive_part(sign * stock, spread) for sign in (1, -1))
        cost = priced("holding", on_hand) + priced("backlog", backlog)
        orders_placed = np.sign(found["orders"] + abs(mean["orders"]))  # a normal one is never 0
        cost = cost + priced("order", orders_placed)
        if by_point("pipeline").any():
            in_transit = steady_signals(model, setting.safety_stock, ("pipeline",))["pipeline"]
            cost = cost + priced("pipeline", in_transit)
        if not np.isnan(capacity := by_point("regular_capacity")).all():
            extra = _positive_part(mean["orders"] - capacity, np.sqrt(found["orders"]))
            cost = cost + priced("regular", np.nan_to_num(capacity)) + priced("overtime", extra)
        return found | {
            "availability": np.where(
                np.isinf(spread), np.nan, _cdf((stock + 1e-290) / (spread + 1e-300))
            ),
            "fill_rate": _fill_rate(mean["demand"], stock, found),
            "cost": cost + 0 * np.minimum(spread, 1),
            "order_frequency": orders_placed,
            "stock_rms": np.hypot(
                spread, stock - np.stack(targets, axis=-1) - mean["added_target"]
            ),
            "on_hand": on_hand,
            "backlog": backlog,
            "bias": mean["seen_demand"] - mean["forecast"] + 0 * np.minimum(spread, 1),
        }


def _cdf(x: Array) -> Array:
    from scipy.special import ndtr

    return ndtr(x)


def _density(x: Array) -> Array:
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


def _positive_part(mean: Array, spread: Array) -> Array:
    """Return E[max(x, 0)] for a normal x."""
    z = mean / (spread + 1e-300)
    return mean * _cdf(z) + spread * _density(z)


def _fill_rate(demand: Array, stock: Array, variances: dict[str, Array]) -> Array:
    """Demand is met in full where ns > 0, and otherwise by the opening stock d + ns, if any."""
    faced, net, opening = (variances[name] for name in ("faced", "net_stock", "opening_stock"))
    floor = 1e-20 * (faced + net)  # the opening stock can be certain
    full = _mean_where_both_positive(demand, faced + floor, stock, net + floor, opening)
    part = _mean_where_both_positive(demand + stock, opening + floor, -stock, net + floor, faced)
    return ((full + part) / _positive_part(demand, np.sqrt(faced))).clip(0, 1)


def _mean_where_both_positive(x: Array, x_var: Array, y: Array, y_var: Array, both: Array) -> Array:
    """Return E[X; X > 0, Y > 0] for normal X and Y, where ``both`` is the variance of X + Y."""
    from scipy.special import owens_t

    rho = ((both - x_var - y_var) / (2 * np.sqrt(x_var * y_var))).clip(-1 + 1e-16, 1 - 1e-16)
    a, b = (np.where(m == 0, 1e-100, m / np.sqrt(v)) for m, v in ((x, x_var), (y, y_var)))
    p, q = ((v - rho * u) / np.sqrt(1 - rho**2) for u, v in ((a, b), (b, a)))
    chance = (_cdf(a) + _cdf(b) - (a * b < 0)) / 2 - owens_t(a, p / a) - owens_t(b, q / b)
    return x * chance + np.sqrt(x_var) * (_density(a) * _cdf(p) + rho * _density(b) * _cdf(q))


def stock_for_service(
    model: Model, availability: float | None, fill_rate: float | None, spectral: Array | None = None
) -> Metric:
    """Return the targets for an availability, or else for a fill rate."""
    if fill_rate is None:
        goal = 0.95 if availability is None else availability
        return _stock_for_availability(model, goal, spectral)
    if availability is not None or spectral is not None:
        raise ValueError(
            f"fill_rate={fill_rate} goes with a demand model and no availability; pass it "
            "alone, to the result of bw.variances or bw.service."
        )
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
        if not np.isfinite(spread := np.sqrt(found["net_stock"] + found["faced"])).all():
            raise ValueError(
                f"fill_rate={fill_rate} has no meaning where demand or stock has no finite "
                "variance; pass inputs with d=0."
            )
        low, high = -abs(demand["demand"]) - 40 * spread, 40 * spread
        for _ in range(64):
            middle = (low + high) / 2
            with np.errstate(all="ignore"):
                short = _fill_rate(demand["demand"], middle, found) < fill_rate
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high[0], spread[0]

    return _targets(model, wanted, "fill_rate", fill_rate)


def _targets(
    model: Model, wanted: Callable[[Array], Sequence[Array]], metric: str, goal: float
) -> Metric:
    """Solve for the targets whose equilibrium has the ``wanted`` mean stocks, given their scale.

    A stock that decays raises the mean order, which can move what is wanted in turn. Random
    supply makes stock other than normal, so there these targets are only the start of a search.
    """
    tiers = np.array([node.tier for node in model.loop.graph])
    stocks = np.zeros(len(tiers))
    for _ in range(200):
        (goals, scale), mean = wanted(stocks), mean_signals(model, stocks)["net_stock"][0]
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
        moved = [
            mean_signals(model, stocks + probe * (tiers == x))["net_stock"][0]
            for x in range(tiers.max() + 1)
        ]
        if not (slopes := (np.array(moved)[tiers, np.arange(len(tiers))] - mean) / probe).all():
            break
        stocks = stocks + gap / slopes
    raise ValueError(
        f"{metric}={goal} is out of reach, as no target lifts this loop's stock that far; pass "
        "a lower one, or raise the policy's gain on the stock."
    )
