"""Availability, fill rate and cost where net stock, demand and orders are jointly normal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ...loops.conditions import is_charged
from ...loops.setting import Setting
from ...model.node import Node
from ...recording.arguments import Array

Moments = Mapping[str, Array]  # by signal, as [..., point, node]


def normal_service(
    nodes: Sequence[Node], setting: Setting, means: Moments, variances: Moments
) -> dict[str, Array]:
    """Return the service. The mean "pipeline" is read only if it has a cost."""
    costs = [setting.costs_at(node) for node in nodes]

    def by_point(name: str) -> Array:
        each = (getattr(own, name) for own in costs)
        return np.stack(np.broadcast_arrays(*(np.nan if x is None else x for x in each)), axis=-1)

    def priced(name: str, amount: Array) -> Array:
        rate = by_point(name)
        return np.where(rate > 0, rate * amount, 0)  # an endless amount may be free

    stock, spread = means["net_stock"], np.sqrt(variances["net_stock"])
    on_hand, backlog = (positive_part(sign * stock, spread) for sign in (1, -1))
    cost = priced("holding", on_hand) + priced("backlog", backlog)
    orders_placed = np.sign(variances["orders"] + abs(means["orders"]))  # a normal one is never 0
    if is_charged(setting.costs, "order"):
        cost = cost + priced("order", orders_placed)
    if is_charged(setting.costs, "pipeline"):
        cost = cost + priced("pipeline", means["pipeline"])
    if not np.isnan(capacity := by_point("regular_capacity")).all():
        extra = positive_part(means["orders"] - capacity, np.sqrt(variances["orders"]))
        cost = cost + priced("regular", np.nan_to_num(capacity)) + priced("overtime", extra)
    return {
        "availability": np.where(
            np.isinf(spread), np.nan, _cdf((stock + 1e-290) / (spread + 1e-300))
        ),
        "fill_rate": fill_rate_of(means["faced"], stock, variances),
        "cost": cost + 0 * np.minimum(spread, 1),
        "order_frequency": orders_placed,
        "on_hand": on_hand,
        "backlog": backlog,
    }


def _cdf(x: Array) -> Array:
    from scipy.special import ndtr

    return ndtr(x)


def _density(x: Array) -> Array:
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


def positive_part(mean: Array, spread: Array) -> Array:
    """Return E[max(x, 0)] for a normal x."""
    z = mean / (spread + 1e-300)
    return mean * _cdf(z) + spread * _density(z)


def fill_rate_of(demand: Array, stock: Array, variances: Moments) -> Array:
    """Demand is met in full where ns > 0, and otherwise by the opening stock d + ns, if any."""
    faced, net, opening = (variances[name] for name in ("faced", "net_stock", "opening_stock"))
    floor = 1e-20 * (faced + net)  # the opening stock can be certain
    full = _mean_where_both_positive(demand, faced + floor, stock, net + floor, opening)
    part = _mean_where_both_positive(demand + stock, opening + floor, -stock, net + floor, faced)
    return ((full + part) / positive_part(demand, np.sqrt(faced))).clip(0, 1)


def _mean_where_both_positive(x: Array, x_var: Array, y: Array, y_var: Array, both: Array) -> Array:
    """Return E[X; X > 0, Y > 0] for normal X and Y, where ``both`` is the variance of X + Y."""
    from scipy.special import owens_t

    rho = ((both - x_var - y_var) / (2 * np.sqrt(x_var * y_var))).clip(-1 + 1e-16, 1 - 1e-16)
    a, b = (np.where(m == 0, 1e-100, m / np.sqrt(v)) for m, v in ((x, x_var), (y, y_var)))
    p, q = ((v - rho * u) / np.sqrt(1 - rho**2) for u, v in ((a, b), (b, a)))
    chance = (_cdf(a) + _cdf(b) - (a * b < 0)) / 2 - owens_t(a, p / a) - owens_t(b, q / b)
    return x * chance + np.sqrt(x_var) * (_density(a) * _cdf(p) + rho * _density(b) * _cdf(q))
