"""What a loop orders after the last period of a series: its safety stock, rule and quantity."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

import bullwhip as bw

from .goal import Goal
from .recipes import limits_for, order_rule, safety_stock_for

FAR = 1e4  # multiples of the usual demand: at such a backlog every policy orders
ROUNDING = 1e-7  # as a share of the usual demand

Rule = Callable[[float, float], float]  # from the stock on hand and on order, to an order


class Position(NamedTuple):
    """The stock after the last period's demand, less any backlog, and the orders yet to arrive."""

    on_hand: float
    on_order: float


Positions = Mapping[Hashable, Position]  # by series


class Formula(NamedTuple):
    """A linear rule, with the numbers of one period.

    order = forecast + stock_gain (stock_target - on_hand)
            + pipeline_gain (pipeline_target - on_order) + adjustment
    """

    forecast: float
    stock_gain: float
    stock_target: float
    pipeline_gain: float
    pipeline_target: float
    adjustment: float

    def order(self, on_hand: float, on_order: float) -> float:
        """Return the order before any limit."""
        for_stock = self.stock_gain * (self.stock_target - on_hand)
        for_pipeline = self.pipeline_gain * (self.pipeline_target - on_order)
        return self.forecast + for_stock + for_pipeline + self.adjustment


class ReorderLevel(NamedTuple):
    """The most stock at which a rule orders when nothing is on order, and what it then orders."""

    on_hand: float
    order: float


@dataclass(frozen=True)
class Today:
    """A loop's decision. A ``rule`` that no formula fits is described by where it stops ordering.

    ``order`` is NaN without a ``position``.
    """

    safety_stock: float
    rule: Formula | ReorderLevel
    no_returns: bool
    position: Position | None
    order: float


def decide(loop: bw.Echelon, demand: pd.Series, goal: Goal, position: Position | None) -> Today:
    """Run a loop through a series, whose last period must be a review, and read off its rule."""
    limits = limits_for(demand, goal.review_period)
    no_returns = bool(limits.no_returns)
    if position and position.on_order < 0 and no_returns:
        raise ValueError(
            f"on_order={position.on_order:g} is negative; give 0 or more, and count a backlog as "
            "negative stock on hand."
        )
    safety_stock = safety_stock_for(loop, demand, goal.service_level, goal.review_period)
    target = 0.0 if np.isnan(safety_stock) else safety_stock
    rule = order_rule(loop, demand, target, goal.review_period)
    usual = float(demand.abs().mean()) * (loop.lead_time + goal.review_period)
    try:
        rule(0, usual)
    except ValueError:  # the loop has no pipeline
        on_order = 0.0
    else:
        on_order = usual
    formula = _formula(rule, _targets(loop, demand, target, goal), usual, on_order)
    fits = _fits(formula, rule, no_returns, usual, on_order)
    described = formula if fits else _reorder_level(rule, usual)
    order = rule(*position) if position else np.nan
    return Today(safety_stock, described, no_returns, position, order)


def _targets(loop: bw.Echelon, demand: pd.Series, safety_stock: float, goal: Goal) -> Formula:
    """Return the formula of order-up-to, whose forecasts and targets every policy is given."""

    def total_forecast(periods: int) -> float:
        if not periods:
            return 0.0
        # Order-up-to raises the inventory position to just this total.
        plain = bw.Echelon(loop.forecaster, bw.OrderUpTo(), periods - 1)
        run = bw.simulate(plain, demand.to_numpy())
        return float(run.net_stock[-1] + run.wip[-1] + run.orders[-1])

    lead_time, cycle = loop.lead_time, goal.review_period
    until_arrival, over_lead_time = total_forecast(lead_time % cycle), total_forecast(lead_time)
    forecast = total_forecast(lead_time + cycle) - over_lead_time
    return Formula(forecast, 1, safety_stock + until_arrival, 1, over_lead_time - until_arrival, 0)


def _formula(rule: Rule, targets: Formula, usual: float, on_order: float) -> Formula:
    """Measure a rule's gains at a stock where it orders so much that no limit binds."""
    order, stock = max((rule(x, 0), x) for x in (-FAR * usual, FAR * usual))
    stock_gain = round((order - rule(2 * stock, 0)) / stock, 13)  # so that 1 is just 1
    pipeline_gain = round((order - rule(stock, on_order)) / usual, 9)
    formula = targets._replace(stock_gain=stock_gain, pipeline_gain=pipeline_gain)
    adjustment = order - formula.order(stock, 0)
    return formula._replace(adjustment=adjustment if abs(adjustment) > ROUNDING * usual else 0.0)


def _fits(formula: Formula, rule: Rule, no_returns: bool, usual: float, on_order: float) -> bool:
    """Try a formula on either side of the stock at which it orders nothing, near and far."""
    if not formula.stock_gain:  # it ordered alike at opposite extremes of stock
        return True
    for wanted in np.array([1, 1e-5, -1]) * usual:
        on_hand = (formula.order(0, on_order) - wanted) / formula.stock_gain
        placed = max(wanted, 0) if no_returns else wanted
        if abs(rule(on_hand, on_order) - placed) > ROUNDING * usual:
            return False
    return True


def _reorder_level(rule: Rule, usual: float) -> ReorderLevel:
    """Find by bisection where a rule stops ordering, when nothing is on order."""
    low, high = -FAR * usual, FAR * usual
    while high - low > ROUNDING * usual:
        middle = (low + high) / 2
        low, high = (middle, high) if rule(middle, 0) > 0 else (low, middle)
    return ReorderLevel(low, rule(low, 0))
