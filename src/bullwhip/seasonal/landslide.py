"""The landslide effect: what forward cover does to stock and service when the season turns."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from ..blocks.block import MAX_DELAY
from ..support import checks
from ..support.drawing import Panels, draw
from ..support.memory_limit import require_memory
from ..support.results import Result
from ..support.series import Array, SeriesLike
from .plans import PerPeriod, Plan, frame, is_many, refuse, require_short
from .safety_stock import RULES, SafetyStock, apply_rule, checked_cover, risk_period

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

FLAT = 1e-6  # a smaller relative change in demand opens no window
WINDOW = ("kind", "first", "last", "worst", "ratio", "service_level", "shortfall", "excess")
ABOVE_HALF = "a level above 0.5, since at or below it there is no safety stock to compare with"


@dataclass(frozen=True, eq=False, repr=False)
class Landslide(Result):
    """The result of `landslide`. Periods are named by the plan's index, or counted from 0.

    Attributes
    ----------
    exact, forward, backward : SafetyStock
        The plan under each rule.
    cover : float
        The periods of demand that the forward and backward rules hold.
    ratio, backward_ratio
        The forward and the backward target over the exact one, in each period. Where the exact
        target is zero, the ratio is 1 if the other is zero too, and otherwise infinite.
    windows : pandas.DataFrame
        A row for each transition: a run of periods in which the demand ahead is lower (``kind``
        "landslide") or higher ("reverse") than the demand behind. It has the ``first`` and ``last``
        periods; the ``worst``, where the ratio is lowest or highest, with that ``ratio`` and its
        ``service_level``; and the ``shortfall`` below and ``excess`` above the exact target, summed
        over the window. In a cyclic plan a window may run round the end.
    worst_period, worst_service_level
        Where forward cover first gives its lowest service level, and that level.
    excess_stock : float
        The excess of all the reverse landslides, in units times periods.
    """

    exact: SafetyStock
    forward: SafetyStock
    backward: SafetyStock
    cover: float
    ratio: PerPeriod
    backward_ratio: PerPeriod
    windows: pd.DataFrame
    worst_period: Hashable
    worst_service_level: float
    excess_stock: float

    def _summary(self) -> dict[str, object]:
        names = "cover", "worst_period", "worst_service_level", "excess_stock"
        return {name: getattr(self, name) for name in names} | {"windows": len(self.windows)}

    def to_frame(self) -> pd.DataFrame:
        """Return the plan, the ratios, and each rule's target and service, by period."""
        columns = {"mean": self.exact.mean, "std": self.exact.std}
        columns |= {"ratio": self.ratio, "backward_ratio": self.backward_ratio}
        for name in ("target", "service_level"):
            columns |= {f"{rule}_{name}": getattr(getattr(self, rule), name) for rule in RULES}
        return frame(columns)

    def plot(
        self, ax: Panels | None = None, *, label: str | None = None, **style: Any
    ) -> list[Axes]:
        """Draw demand, the three targets and their service levels, and return the axes.

        Parameters
        ----------
        ax : sequence of three matplotlib axes, optional
        label : str, optional
            A name for the legend. With one, the result takes one colour, to share the axes.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        return draw(self, ax, label, style=style)


def landslide(
    mean: SeriesLike,
    std: SeriesLike,
    lead_time: int,
    service_level: SeriesLike = 0.95,
    cover: float | None = None,
    *,
    cyclic: bool = False,
) -> Landslide:
    """Compare forward and backward cover with the exact safety stock, over a plan.

    For a history, use the ``landslide`` of its `seasonal_plan`.

    Parameters
    ----------
    mean, std : float or series
        The mean and standard deviation of each period's demand.
    lead_time : int
        Tp. The risk period is L = Tp + 1.
    service_level : float or series
        The wanted chance of ending a period without a backlog, above 0.5.
    cover : float, optional
        Periods of demand. The default is ``sqrt(L) * sum(z * std) / sum(mean)``. Where ``std`` is
        in proportion to ``mean``, that is right in every steady season and only its timing errs.
    cyclic : bool
        Whether the plan repeats. If not, its first and last values hold beyond its ends.

    Returns
    -------
    Landslide

    References
    ----------
    Harshvardhan. Landslide effect: how looking into the future messes up inventory in practice.
    University of Tennessee. A review of Neale and Willems (2014), doi:10.1111/poms.12262.

    Examples
    --------
    >>> mean = np.repeat([100, 40], 20)
    >>> slide = bw.landslide(mean, 0.607957 * mean, lead_time=3, cover=2)
    >>> slide.worst_period, round(slide.worst_service_level, 4)
    (19, 0.7447)
    >>> slide.ratio[17:24].round(2)
    array([1.  , 0.7 , 0.4 , 0.45, 0.53, 0.66, 1.  ])
    """
    plan, risk = Plan.of(mean, std, service_level, cyclic), risk_period(lead_time)
    return compare_rules(plan, risk, cover_to_compare(plan, risk, cover))


def cover_to_compare(plan: Plan, risk: int, cover: float | None) -> float:
    """Check that the plan needs safety stock, and return the cover given or the steady one."""
    levels = plan.service_level
    refuse("service_level", levels, levels <= 0.5, None, ABOVE_HALF)
    return _steady_cover(plan, risk) if cover is None else checked_cover(cover, or_zero=False)


def compare_rules(plan: Plan, risk: int, cover: float) -> Landslide:
    exact, forward, backward = (apply_rule(plan, risk, rule, cover) for rule in RULES)

    table = forward.to_frame()
    needed, behind = np.atleast_1d(exact.target, backward.target)
    ahead, service = table["target"].to_numpy(), table["service_level"].to_numpy()
    ratio = _ratio(ahead, needed)
    # The two rules share a cover, so they differ only where demand is changing.
    direction = np.sign(ahead - behind) * ~np.isclose(ahead, behind, rtol=FLAT, atol=0)
    windows = _windows(table.assign(ratio=ratio, gap=ahead - needed), direction, plan.cyclic)
    worst = service.round(12).argmin()  # rounding must not choose among equals
    return Landslide(
        exact=exact,
        forward=forward,
        backward=backward,
        cover=cover,
        ratio=plan.like(ratio, "ratio"),
        backward_ratio=plan.like(_ratio(behind, needed), "backward_ratio"),
        windows=windows,
        worst_period=table.index[[worst]].tolist()[0],
        worst_service_level=float(service[worst]),
        excess_stock=float(windows["excess"][windows["kind"] == "reverse"].sum()),
    )


def _steady_cover(plan: Plan, risk: int) -> float:
    z, std = ndtri(plan.own(plan.service_level)), plan.own(plan.std)
    stock, demand = np.sqrt(risk) * (z @ std), plan.own(plan.mean).sum()
    if not 0 < stock <= MAX_DELAY * demand:
        raise ValueError(
            f"cover=None cannot be worked out from means that sum to {demand:g} and deviations "
            f"that sum to {std.sum():g}; pass the periods of demand to hold, such as cover=2."
        )
    cover = float(stock / demand)
    whole = float(round(cover))  # rounding must not reach into one more period
    return whole if math.isclose(cover, whole, rel_tol=1e-13) else cover


def _ratio(target: Array, exact: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.where(target == exact, 1.0, target / exact)


def _windows(table: pd.DataFrame, direction: Array, cyclic: bool) -> pd.DataFrame:
    labels = table.index.tolist()
    ratio, service, gap = table[["ratio", "service_level", "gap"]].to_numpy().T
    rows = []
    for run in _runs(direction, cyclic):
        sign = direction[run[0]]
        worst = run[(sign * ratio[run]).argmax()]
        periods = labels[run[0]], labels[run[-1]], labels[worst]
        stocks = np.maximum(-gap[run], 0).sum(), np.maximum(gap[run], 0).sum()
        kind = "reverse" if sign > 0 else "landslide"
        rows.append((kind, *periods, ratio[worst], service[worst], *stocks))
    return pd.DataFrame(rows, columns=WINDOW)


def _runs(signs: Array, cyclic: bool) -> list[NDArray[np.intp]]:
    """Return the periods of each run of one sign, other than zero."""
    runs = np.split(np.arange(len(signs)), np.flatnonzero(np.diff(signs)) + 1)
    if cyclic and len(runs) > 1 and signs[0] == signs[-1]:
        runs = [*runs[1:-1], np.concatenate([runs[-1], runs[0]])]
    return [run for run in runs if signs[run[0]]]


def landslide_sweep(
    seasonality: ArrayLike, lead_time: ArrayLike, cv: ArrayLike, service_level: float = 0.95
) -> xr.Dataset:
    """Map the landslide between two steady seasons, from Neale and Willems' closed forms.

    Forward cover is ``z * cv * sqrt(L)`` periods, which is exact within either season. Each of the
    first three arguments that is a list, of up to 100,000 values, becomes a dimension.

    Parameters
    ----------
    seasonality : float or list
        The second season's mean over the first's: below 1 for a landslide, above for its reverse.
    lead_time : int or list
        Tp. The risk period is L = Tp + 1.
    cv : float or list
        The coefficient of variation: a period's deviation over its mean, in both seasons.
    service_level : float
        The wanted chance of ending a period without a backlog, above 0.5.

    Returns
    -------
    xarray.Dataset
        ``ratio`` (forward target over exact) and ``service_level`` along ``period``, which is 0 in
        the first season's last period. Then ``cover``; ``window``, the transition's length;
        ``worst_service_level``; and the ``shortfall`` and ``excess`` summed over the transition, in
        units of the first season's mean demand, times periods.

    Examples
    --------
    >>> grid = bw.landslide_sweep([0.2, 0.4, 0.8], lead_time=range(8), cv=0.5)
    >>> grid.worst_service_level.sel(lead_time=3).values.round(3)
    array([0.629, 0.745, 0.906])
    """
    import xarray as xr

    level = np.array([checks.probability("service_level", service_level)])
    refuse("service_level", level, level <= 0.5, None, ABOVE_HALF)
    axes = {
        "seasonality": _axis("seasonality", seasonality, checks.positive),
        "lead_time": _axis("lead_time", lead_time, lambda _, value: risk_period(value) - 1),
        "cv": _axis("cv", cv, checks.positive),
    }
    r, risk, c, z = axes["seasonality"], axes["lead_time"] + 1, axes["cv"], ndtri(level.item())
    t = axes["period"] = _transition(
        float(z * c.max() * risk.max() ** 0.5), int(risk.max()), r.size * risk.size * c.size
    )

    cover = z * c * risk**0.5
    before, after = np.minimum(np.maximum(-t, 0), cover), np.minimum(np.maximum(t, 0), risk)
    # Each target in units of the first season's: a mean of the two seasons, and a root mean square.
    forward = r * (1 - before / cover) + before / cover
    exact = np.hypot(r * np.sqrt(after / risk), np.sqrt(1 - after / risk))
    ratio, gap = forward / exact, cover * (forward - exact)
    service = ndtr(z * ratio)
    variables = {
        "ratio": ratio,
        "service_level": service,
        "cover": cover,
        "window": (abs(ratio - 1) > FLAT).sum("period"),
        "worst_service_level": service.min("period"),
        "shortfall": np.maximum(-gap, 0).sum("period"),
        "excess": np.maximum(gap, 0).sum("period"),
    }
    grid = xr.Dataset(variables, axes, {"wanted_service_level": level.item()})
    return grid.transpose(*axes, missing_dims="ignore")


def _axis(name: str, given: ArrayLike, check: Callable[[str, object], float]) -> xr.Variable:
    """Return a number, or a list of them along a dimension of its own."""
    import xarray as xr

    if not is_many(given):
        return xr.Variable((), check(name, given))
    if not len(given):
        raise ValueError(f"{name}={checks.show(given)} is empty; pass a value or more.")
    require_short(name, len(given), "values")
    return xr.Variable(name, [check(name, value) for value in given])


def _transition(cover: float, risk: int, points: int) -> xr.Variable:
    """Return the periods of the longest transition, with a steady one at each end."""
    if cover > MAX_DELAY:
        raise ValueError(
            f"cv and lead_time call for a cover of {cover:g} periods, past the limit of "
            f"{MAX_DELAY:,}; pass smaller ones."
        )
    periods = range(-int(np.ceil(cover)), risk + 1)
    what = (
        f"seasonality, lead_time and cv make {points:,} points of {len(periods):,} periods, which"
    )
    require_memory(8 * 8 * points * len(periods), what, "pass fewer values")
    return _axis("period", periods, checks.whole)
