"""Safety stock for demand whose mean and deviation change, and the service that it gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..blocks.block import MAX_DELAY
from ..support import checks
from ..support.drawing import Panels, draw
from ..support.results import Result
from ..support.series import Array, SeriesLike
from .plans import PerPeriod, Plan, frame

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

RULES = ("exact", "forward", "backward")
USUAL_SERVICE = 0.95
REACH = 9  # deviations; a normal tail beyond that is below rounding
NODES, WEIGHTS = np.polynomial.legendre.leggauss(64)
CHUNK = 2000  # periods integrated at once


@dataclass(frozen=True, eq=False, repr=False)
class SafetyStock(Result):
    """The result of `safety_stock`, and of a plan's. Each quantity has a value for every period.

    Attributes
    ----------
    mean, std
        The plan. From a `seasonal_plan`, ``std`` is scaled for the lead time and service level.
    target
        The safety stock: the net stock expected at the end of the period.
    base_stock
        The level to which the period's order raises net stock plus everything on order. It
        carries the target of ``lead_time + 1`` periods later.
    service_level
        The chance that the period ends without a backlog.
    fill_rate
        The demand that the period is expected to meet from stock, over its expected demand. NaN if
        it has no demand.
    rule : str
    cover : float or None
        None under the exact rule.
    """

    mean: PerPeriod
    std: PerPeriod
    target: PerPeriod
    base_stock: PerPeriod
    service_level: PerPeriod
    fill_rate: PerPeriod
    rule: str
    cover: float | None

    def _summary(self) -> dict[str, object]:
        return {
            "rule": self.rule if self.cover is None else f"{self.rule}, cover {self.cover:.6g}",
            "target": self.target,
            "service_level": self.service_level,
            "lowest service_level": np.min(self.service_level),
        }

    def to_frame(self) -> pd.DataFrame:
        """Return the plan, the stocks and the service, with a row for each period."""
        names = "mean", "std", "target", "base_stock", "service_level", "fill_rate"
        return frame({name: getattr(self, name) for name in names})

    def plot(
        self, ax: Panels | None = None, *, label: str | None = None, **style: Any
    ) -> list[Axes]:
        """Draw demand, the target and the service level, and return the axes.

        Parameters
        ----------
        ax : sequence of three matplotlib axes, optional
        label : str, optional
            A name for the legend. With one, the result takes one colour, to share the axes.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        return draw(self, ax, label, style=style)


def safety_stock(
    mean: SeriesLike,
    std: SeriesLike,
    lead_time: int,
    service_level: SeriesLike = USUAL_SERVICE,
    rule: str = "exact",
    cover: float | None = None,
    *,
    cyclic: bool = False,
) -> SafetyStock:
    """Set each period's safety stock, and predict the service that it gives.

    Demand is normal and independent between periods, unmet demand waits, and orders follow the
    order-up-to policy. For a history, use the ``safety_stock`` of its `seasonal_plan`.

    Parameters
    ----------
    mean, std : float or series
        The mean and standard deviation of each period's demand, for up to 100,000 periods.
    lead_time : int
        Tp, from 0 to 5,000. The risk period is L = Tp + 1.
    service_level : float or series
        The wanted chance of ending a period without a backlog. Only the exact rule takes it.
    rule : {"exact", "forward", "backward"}
        The target is z deviations of demand over the last L periods; or the mean demand of the
        next ``cover`` periods; or ``cover`` times the average mean demand of the last L periods.
    cover : float, optional
        Periods of demand, whole or not, from 0 to 5,000. The forward and backward rules need it,
        and the exact rule refuses it.
    cyclic : bool
        Whether the plan repeats, as a year does. If not, its first values hold before it starts,
        and its last values after it ends.

    Returns
    -------
    SafetyStock

    References
    ----------
    Harshvardhan. Landslide effect: how looking into the future messes up inventory in practice.
    University of Tennessee. A review of Neale and Willems (2014), doi:10.1111/poms.12262.

    Examples
    --------
    >>> mean = np.array([100, 100, 100, 40, 40])
    >>> bw.safety_stock(mean, 0.3 * mean, lead_time=1).target.round(1)
    array([69.8, 69.8, 69.8, 53.1, 27.9])
    >>> forward = bw.safety_stock(mean, 0.3 * mean, lead_time=1, rule="forward", cover=0.7)
    >>> forward.target, forward.service_level.round(2)
    (array([70., 70., 28., 28., 28.]), array([0.95, 0.95, 0.75, 0.81, 0.95]))
    """
    plan, risk = Plan.of(mean, std, service_level, cyclic), risk_period(lead_time)
    checks.choice("rule", rule, RULES)
    if cover is None and rule != "exact":
        raise ValueError(
            f"rule={rule!r} needs a cover, and cover=None; pass the periods of demand to hold, "
            "such as cover=2."
        )
    periods = 0.0 if cover is None else checked_cover(cover)
    if rule == "exact" and cover is not None:
        raise ValueError(
            f"cover={periods:g} has no effect under rule='exact'; pass rule='forward' or "
            "rule='backward' to hold it, or leave it out."
        )
    if rule != "exact" and (plan.service_level != USUAL_SERVICE).any():
        raise ValueError(
            f"service_level={checks.show(service_level)} has no effect under rule={rule!r}, whose "
            "service follows from its cover; leave it out, or pass rule='exact' and no cover."
        )
    return apply_rule(plan, risk, rule, periods)


def risk_period(lead_time: object) -> int:
    return checks.whole("lead_time", lead_time, 0, MAX_DELAY) + 1


def checked_cover(cover: object, *, or_zero: bool = True) -> float:
    periods = checks.positive("cover", cover, or_zero=or_zero)
    if periods > MAX_DELAY:
        raise ValueError(f"cover={periods:g} is past the limit; pass at most {MAX_DELAY:,}.")
    return periods


def apply_rule(plan: Plan, risk: int, rule: str, cover: float) -> SafetyStock:
    mean, std = plan.own(plan.mean), plan.own(plan.std)
    count = len(mean)
    targets = _targets(plan, risk, rule, cover, count + risk)  # the last order looks L further
    target = targets[:count]
    # Before its own demand, a period's stock has met only the L - 1 demands since its order.
    opening = target + mean, plan.spread(1 - risk, risk - 1, count)
    columns = {
        "mean": mean,
        "std": std,
        "target": target,
        "base_stock": plan.total(plan.mean, 1, risk, count) + targets[risk:],
        "service_level": _chance_not_negative(target, plan.spread(1 - risk, risk, count)),
        "fill_rate": _fill_rate(*opening, mean, std),
    }
    return SafetyStock(
        **{name: plan.like(values, name) for name, values in columns.items()},
        rule=rule,
        cover=None if rule == "exact" else cover,
    )


def _targets(plan: Plan, risk: int, rule: str, cover: float, count: int) -> Array:
    if rule == "forward":
        return plan.total(plan.mean, 1, cover, count)
    if rule == "backward":
        return cover * plan.total(plan.mean, 1 - risk, risk, count) / risk
    z = ndtri(plan.at(plan.service_level, np.arange(count)))
    return z * plan.spread(1 - risk, risk, count)


def _chance_not_negative(mean: Array, std: Array) -> Array:
    """Return P(X >= 0) for a normal X."""
    with np.errstate(all="ignore"):
        return np.where(std > 0, ndtr(mean / std), mean >= 0)


def _fill_rate(stock: Array, stock_std: Array, demand: Array, demand_std: Array) -> Array:
    """Return E[min(X, d)+] / E[d+] for opening stock X and independent demand d.

    The usual shortcut, 1 - E[backlog] / E[d], counts an old backlog again in every period, and
    can fall below zero. The result is NaN where there is no demand.
    """
    means, stds = np.array([stock, demand]), np.array([stock_std, demand_std])
    met, asked = np.empty((2, len(demand)))
    for first in range(0, len(demand), CHUNK):
        part = slice(first, first + CHUNK)
        met[part] = _expected_least(means[:, part], stds[:, part])
        asked[part] = _expected_least(means[1:, part], stds[1:, part])
    with np.errstate(invalid="ignore"):
        return np.minimum(met / asked, 1)


def _expected_least(means: Array, stds: Array) -> Array:
    """Return E[min(X_i)+] for one or two normals: the integral over y > 0 of P(all X_i >= y).

    Each factor falls from 1 to 0 within its own reach. Cutting the range where each starts to fall
    leaves smooth pieces, however unlike the deviations are.
    """
    end = np.maximum((means + REACH * stds).min(axis=0), 0)
    starts = np.sort(np.clip(means - REACH * stds, 0, end), axis=0)
    total = starts[0].copy()
    for low, high in zip(starts, [*starts[1:], end], strict=True):
        half = (high - low) / 2
        y = low + half * (1 + NODES[:, None, None])  # [node, normal, period]
        total += half * (WEIGHTS @ _chance_not_negative(means - y, stds).prod(axis=1))
    return total
