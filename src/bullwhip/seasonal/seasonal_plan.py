"""The next cycle's demand and safety stock, from a history."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..support import checks
from ..support.calendars import Ints
from ..support.drawing import OnePanel
from ..support.results import Result, numbered
from ..support.series import Array, Mask, Series, SeriesLike, Signal
from .backtest import Backtest, run_backtest
from .flat_plan import flat_plan
from .forecasts import first_period_used, rolling_plans
from .landslide import Landslide, compare_rules, cover_to_compare
from .plan_errors import ErrorModel, PlanErrors
from .plans import Plan, frame, one_series, refuse
from .safety_stock import USUAL_SERVICE, SafetyStock, apply_rule, risk_period
from .targets import Calibration, Targets
from .timeline import WEEKS, timeline_of
from .unusual_sales import unusual_sales

FEWEST_CYCLES = 3  # the seasonal factors cost one, and a deviation needs two
MAX_PERIOD = 1000
MOST_ZEROS = 0.5


@dataclass(frozen=True, eq=False)
class EarlierPlans:
    """What a plan keeps to set and test its targets."""

    errors: PlanErrors
    model: ErrorModel  # of the last plan
    sales: Array  # without stock-outs, whose demand is unknown


@dataclass(frozen=True, eq=False, repr=False)
class SeasonalPlan(Result, OnePanel):
    """The result of `seasonal_plan`.

    ``plot()`` draws the history's last five cycles and then the plan.

    Attributes
    ----------
    mean, std
        For each period of the cycle that follows the history. A pandas history's index runs on.
    period : int
        The length of the cycle.
    growth : float
        The history's latest cycle over the one before, less 1.
    history
        The demand given.
    notes : tuple of str
        What the plan left out of the history.
    """

    mean: Signal
    std: Signal
    period: int
    growth: float
    history: Signal
    notes: tuple[str, ...]
    _earlier: EarlierPlans | None = None

    def _summary(self) -> dict[str, object]:
        names = "period", "mean", "std", "growth"
        return {name: getattr(self, name) for name in names} | numbered(self.notes)

    def to_frame(self) -> pd.DataFrame:
        """Return the mean and deviation, with a row for each period."""
        return frame({"mean": self.mean, "std": self.std})

    def safety_stock(self, lead_time: int, service_level: float = USUAL_SERVICE) -> SafetyStock:
        """Set each period's safety stock, from the errors that earlier plans made.

        Those errors persist over a lead time and are seldom normal, so the plan's deviations are
        scaled to give the service level. The first targets look back into the history, and the
        last base stocks ahead into the cycle after this one. No target is larger than the most
        that was sold over a risk period.

        A short history cannot vouch for a high service level. The result's ``service_level`` is
        then lower than the one asked for.

        Parameters
        ----------
        lead_time : int
            Tp. The risk period, Tp + 1, must fit in the history after its first cycle.
        service_level : float
            The wanted chance of ending a period without a backlog.

        Returns
        -------
        SafetyStock
        """
        targets, found = self._calibrate(lead_time, service_level)
        plan = self._scaled(targets, found, after=targets.risk)
        return apply_rule(plan, targets.risk, "exact", 0.0)

    def landslide(
        self, lead_time: int, service_level: float = USUAL_SERVICE, cover: float | None = None
    ) -> Landslide:
        """Compare forward and backward cover with the plan's ``safety_stock``.

        Parameters
        ----------
        lead_time : int
        service_level : float
        cover : float, optional
            As in `landslide`.

        Returns
        -------
        Landslide
        """
        targets, found = self._calibrate(lead_time, service_level)
        cover = cover_to_compare(self._scaled(targets, found, after=0), targets.risk, cover)
        plan = self._scaled(targets, found, after=targets.risk + math.ceil(cover))
        return compare_rules(plan, targets.risk, cover)

    def backtest(self, lead_time: int, service_level: float = USUAL_SERVICE) -> Backtest:
        """Find the service and stock that earlier plans' targets would have had on the history.

        Parameters
        ----------
        lead_time : int
        service_level : float
            As in ``safety_stock``.

        Returns
        -------
        Backtest
        """
        targets, found = self._calibrate(lead_time, service_level)
        return run_backtest(targets, self._earlier_plans().sales, service_level, found.scale)

    def _earlier_plans(self) -> EarlierPlans:
        if self._earlier is None:
            raise ValueError(
                "trend=False keeps no earlier plans, whose errors set and test the targets; pass "
                "trend=True, the default."
            )
        return self._earlier

    def _calibrate(self, lead_time: int, service_level: float) -> tuple[Targets, Calibration]:
        level, earlier = checks.probability("service_level", service_level), self._earlier_plans()
        risk, periods = risk_period(lead_time), len(earlier.sales)
        if risk > (longest := periods - self.period):
            raise ValueError(
                f"lead_time={risk - 1} is too long for the {periods:,} periods of history that the "
                f"plan rests on, which show no error that far ahead; pass at most {longest - 1:,}, "
                "or a longer history."
            )
        targets = Targets(earlier.errors, risk)
        return targets, targets.calibrate(targets.plans.last, earlier.model, level)

    def _scaled(self, targets: Targets, found: Calibration, after: int) -> Plan:
        mean, std = targets.around(targets.plans.last, found.model, after)
        layout = Series(np.asarray(self.mean), getattr(self.mean, "index", None))
        levels, margins = np.full(len(mean), found.service_level), (targets.risk - 1, after)
        return Plan(mean, found.scale * std, levels, False, layout, margins)


def seasonal_plan(
    history: SeriesLike, period: int | None = None, trend: bool = True
) -> SeasonalPlan:
    """Estimate the next cycle's means and deviations. The result's ``safety_stock`` sets targets.

    The means are averaged Holt-Winters forecasts, with multiplicative seasons and damped trends.
    The deviations are those of the errors that earlier plans made at each horizon. Zeros before a
    product's launch, stock-outs and a one-off promotion are left out, as the result's ``notes``
    say. Demand that is mostly zero is refused.

    Parameters
    ----------
    history : series
        Demand of zero or more, over at least three cycles and at most 100,000 periods. NaN, or an
        absent date, is a gap.
    period : int, optional
        The periods in a cycle, from 2 to 1,000. With a date index the default is a year, or for
        daily data a week.
    trend : bool
        False supposes that the latest cycle's level will hold. The plan is then the classical
        seasonal factors at that level, and its deviations allow for no change in it. It keeps
        stock-outs and promotions in.

    Returns
    -------
    SeasonalPlan

    Examples
    --------
    >>> history = [82, 118, 161, 39, 77, 125, 152, 42, 80, 116, 166, 38]
    >>> plan = bw.seasonal_plan(history, period=4)
    >>> plan.mean.round()
    array([ 80., 119., 159.,  39.])
    >>> plan.safety_stock(lead_time=1).target.round()
    array([12., 17., 23., 19.])
    """
    series = one_series("history", history, gaps=True)
    refuse("history", series.values, series.values < 0, series, "demand of zero or more, or NaN")
    checks.flag("trend", trend)
    if period is not None:
        period = checks.whole("period", period, 2, MAX_PERIOD)
    _require_cycles(series.periods, period or 2)
    timeline = timeline_of(series, ahead=period or WEEKS)
    period = period or timeline.period
    if period is None:
        raise ValueError(
            "period=None, and history has no dates that imply a cycle; pass the periods in one, "
            "such as period=12 for months."
        )
    seasons = timeline.seasons(period)
    _require_cycles(len(seasons), period)
    demand = np.full(len(seasons), np.nan)
    demand[timeline.places] = series.values

    launch = _launch(demand, seasons)
    demand, seasons = demand[launch:], seasons[launch:]
    _require_cycles(len(demand), period, " from its first sale" if launch else "")
    _require_demand(demand, seasons, period)
    before, level = _last_two_levels(demand, seasons, period)
    growth, earlier = level / before - 1 if before else np.inf, None
    notes = [f"The {launch:,} periods before the first sale are left out."] if launch else []
    if trend:
        stock_outs, promotion = unusual_sales(demand, seasons, period)
        places = timeline.places - launch
        notes += _left_out(series, places, stock_outs, "a stock-out, with sales far below usual")
        notes += _left_out(series, places, promotion, "a one-off, with sales far above usual")
        earlier = _earlier_plans(np.where(stock_outs, np.nan, demand), promotion, seasons, period)
        mean, std = earlier.errors.next_cycle(earlier.model)
    else:
        mean, std = flat_plan(demand, seasons, period, level)
    if series.index is not None:
        index = timeline.following[:period]
        mean, std = pd.Series(mean, index, name="mean"), pd.Series(std, index, name="std")
    name = getattr(history, "name", None)
    given = series.like(series.values.copy(), name)
    return SeasonalPlan(mean, std, period, growth, given, tuple(notes), earlier)


def _earlier_plans(sales: Array, promotion: Mask, seasons: Ints, period: int) -> EarlierPlans:
    demand = np.where(promotion, np.nan, sales)
    used = slice(first_period_used(demand, period), None)
    errors = PlanErrors(rolling_plans(demand[used], seasons[used], period))
    if (model := errors.model(errors.plans.last)) is None:
        raise ValueError(
            "history has too little recent demand to show an earlier plan's errors; pass a "
            "longer history, or fill its gaps."
        )
    return EarlierPlans(errors, model, sales[used])


def _left_out(history: Series, places: Ints, periods: Mask, cause: str) -> list[str]:
    """Return a note on some periods, if there are any. ``places`` has the period of each row."""
    rows = np.flatnonzero(np.isin(places, np.flatnonzero(periods)))
    if not len(rows):
        return []
    first = rows[0] if history.index is None else history.index[rows[:1]].astype(str)[0]
    which = f"period {first}" if len(rows) == 1 else f"{len(rows):,} periods, the first at {first}"
    return [f"Left out as {cause}: {which}."]


def _launch(demand: Array, seasons: Ints) -> int:
    """Return the period of the first sale, or 0 if only closed seasons and gaps come before it."""
    first = int(np.argmax(demand > 0))
    is_open = np.isin(seasons[:first], seasons[demand > 0])
    return first if (demand[:first][is_open] == 0).any() else 0


def _require_cycles(periods: int, period: int, counted: str = "") -> None:
    if periods < FEWEST_CYCLES * period:
        raise ValueError(
            f"history has {periods} periods{counted}, fewer than {FEWEST_CYCLES} cycles of "
            f"{period}; pass a longer one, or give safety_stock a mean and std of your own."
        )


def _require_demand(demand: Array, seasons: Ints, period: int) -> None:
    """Refuse too many gaps, or zeros in the seasons that have demand. A season may be closed."""
    seen = ~np.isnan(demand)
    counts = np.bincount(seasons[seen], minlength=period)
    if counts.min() < 2:
        raise ValueError(
            f"history has too many gaps: season {counts.argmin() + 1} of the plan's {period} has "
            f"{counts.min()} of the 2 values that it needs; pass a longer history, or fill its "
            "gaps."
        )
    in_season = demand[seen & np.isin(seasons, seasons[demand > 0])]
    if (share := (in_season == 0).sum() / max(len(in_season), 1)) > MOST_ZEROS:
        raise ValueError(
            f"history is intermittent: {share:.0%} of it is zero even in the seasons that have "
            "demand; sum it into longer periods."
        )


def _last_two_levels(demand: Array, seasons: Ints, period: int) -> tuple[float, float]:
    """Return the average of every season's last value but one, and of its last."""
    seen = ~np.isnan(demand)
    before, level = np.mean([demand[seen & (seasons == j)][-2:] for j in range(period)], axis=0)
    if level == 0:
        raise ValueError(
            f"history's last cycle of {period} periods has no demand, which leaves nothing to "
            "plan; cut it off, or mark it as NaN if it is only unrecorded."
        )
    return float(before), float(level)
