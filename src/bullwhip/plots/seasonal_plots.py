"""Plots of seasonal plans, their safety stocks and the landslide."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from ..seasonal.landslide import Landslide
from ..seasonal.safety_stock import SafetyStock
from ..seasonal.seasonal_plan import SeasonalPlan
from ..support.drawing import Panels
from .canvas import (
    BAND_KEY,
    SHADE,
    Style,
    Time,
    enter,
    key,
    label_periods,
    legend,
    panel,
    panels,
    plain,
    series,
    time_axis,
)
from .styling import draws

STYLES: dict[str, Style] = {
    "exact": {"color": "0.15"},
    "forward": {"color": "C3"},
    "backward": {"color": "C0", "linestyle": "--"},
}
RULE_DASHES = {"exact": "-", "forward": "--", "backward": ":"}  # in overlays
MOST_MARKERS = 60
CYCLES_SHOWN = 5


@draws(SafetyStock)
def plot_rule(result: SafetyStock, ax: Panels | None, label: str | None) -> list[Axes]:
    return _plot_rules([result], ax, label)


def _plot_rules(results: Sequence[SafetyStock], ax: Panels | None, label: str | None) -> list[Axes]:
    demand, target, service = axes = panels(ax, 3)
    tables = [result.to_frame() for result in results]
    x = time_axis(tables[0])
    own = {} if label is None else enter(demand, label)
    _draw_demand(demand, x, tables[0], "Mean", own)
    marker = "." if len(x) <= MOST_MARKERS and not own else None
    for result, table in zip(results, tables, strict=True):
        name, dashes = result.rule.capitalize(), RULE_DASHES[result.rule]
        if result.cover is not None and not own:
            name += f", cover {result.cover:.3g}"
        style: Style = STYLES[result.rule] | {"marker": marker}
        series(target, x, table["target"], name, own, dashes, **style)
        style |= own | {"linestyle": dashes} if own else {}
        service.plot(x, table["service_level"], **style)
    target.set_ylabel("Safety stock")
    service.set_ylabel("Service level")
    service.autoscale(axis="y")  # an earlier result fixed the limits
    low, high = service.get_ylim()  # a steady level must not be magnified into its rounding
    service.set_ylim(min(low, high - 0.02), min(high, 1.005))
    service.yaxis.set_major_formatter(PercentFormatter(1))
    _label_plan(service, tables[0])
    legend(demand, 4)
    legend(target, 3)
    return axes


@draws(Landslide)
def plot_landslide(slide: Landslide, ax: Panels | None, label: str | None) -> list[Axes]:
    axes = _plot_rules([slide.exact, slide.forward, slide.backward], ax, label)
    if label is not None:
        return axes
    table = slide.to_frame()
    x, service = time_axis(table), axes[-1]
    given, wanted = table[["forward_service_level", "exact_service_level"]].to_numpy().T
    lost = service.fill_between(x, given, wanted, where=given < wanted, interpolate=True, **SHADE)
    lost.set_label("Lost to forward cover")
    worst = given.round(12).argmin()
    lowest = f"Lowest, {slide.worst_service_level:.1%}"
    service.plot(x[worst], given[worst], "o", ms=9, mfc="none", c="C3", label=lowest)
    legend(service, 2)
    return axes


@draws(SeasonalPlan)
def plot_plan(plan: SeasonalPlan, ax: Panels | None, label: str | None) -> Axes:
    ax, table = panel(ax), plan.to_frame()
    index, count = getattr(plan.history, "index", None), len(plan.history)
    past, future = time_axis(plan.history), time_axis(table)
    if future.dtype.kind != "M" and (index is None or index.dtype.kind not in "iu"):
        past, future = np.arange(count), count + np.arange(plan.period)
    recent = slice(-CYCLES_SHOWN * plan.period, None)
    own = {} if label is None else enter(ax, label)
    history = np.asarray(plan.history)[recent]
    series(ax, past[recent], history, "History", own, ":", color="0.5", linewidth=1)
    _draw_demand(ax, future, table, "Plan", own)
    _label_plan(ax, table)
    legend(ax, 3)
    return ax


def _draw_demand(ax: Axes, x: Time, table: pd.DataFrame, name: str, own: Style) -> None:
    mean, std, band = table["mean"], table["std"], "± standard deviation"
    marker = "." if len(x) <= MOST_MARKERS else None
    colour = series(ax, x, mean, name, own, "-", color="C2", marker=marker)
    shade: Style = {"alpha": 0.2, "linewidth": 0, "label": None if own else band}
    ax.fill_between(x, mean - std, mean + std, **shade | colour)
    if own:
        key(ax, band, **BAND_KEY)
    ax.set_ylabel("Demand")


def _label_plan(ax: Axes, table: pd.DataFrame) -> None:
    if label_periods(ax, table, 13).dtype.kind == "M":
        return
    if table.index.name not in (None, "period"):
        ax.set_xlabel(plain(table.index.name))
    ax.xaxis.set_major_locator(MaxNLocator(12, steps=[1, 2, 5, 10], integer=True))
    if table.index.dtype.kind not in "iuf":  # names, drawn at 0, 1, 2, ...
        names = dict(enumerate(map(plain, table.index)))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: names.get(x, "")))
