"""Plots of bullwhip measured from data."""

from __future__ import annotations

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from ..measure.by_sku import BullwhipTable
from ..measure.constant import BullwhipRatios
from ..measure.level import LocalLevel
from ..measure.varying import TimeVaryingBullwhip, spans
from ..support.drawing import Panels
from ..support.series import Signal
from .canvas import (
    BAND_KEY,
    DASHES,
    GUIDE,
    SHADE,
    Style,
    Time,
    enter,
    key,
    label_periods,
    legend,
    once,
    panel,
    panels,
    plain,
    plain_log_ticks,
    series,
    text_box,
)
from .styling import draws

DATA: Style = {"color": "0.4", "linewidth": 0.7}
BAND: Style = {"alpha": 0.22, "linewidth": 0}
NO_BULLWHIP: Style = {"color": "0.2", "linewidth": 0.8, "linestyle": ":"}
CV_RATIO = "Bullwhip ratio, CV(orders) / CV(demand)"
MOST_LABELS = 8


@draws(LocalLevel)
def plot_level(fit: LocalLevel, ax: Panels | None, label: str | None) -> Axes:
    ax = panel(ax)
    x = _label_time(ax, fit.y)
    own = {} if label is None else enter(ax, label)
    if fit.y.ndim == 2:
        columns = getattr(fit.level, "columns", None)
        levels = fit.level if columns is None else np.asarray(fit.level).T
        if len(levels) > (len(DASHES) if own else MOST_LABELS):
            ax.plot(x, levels.T, linewidth=1, **own)
        else:
            for i, name in enumerate(range(len(levels)) if columns is None else columns):
                series(ax, x, levels[i], plain(name), own, DASHES[i % len(DASHES)], linewidth=1)
    else:
        series(ax, x, fit.y, "Observed", own, ":", **DATA)
        reach = 1.96 * fit.level_error
        limits = fit.level - reach, fit.level + reach
        _line_in_band(ax, x, fit.level, limits, f"Level, q = {fit.q:.3g}", "95% band", own)
        _shade(ax, x, fit.promotions, own)
    ax.set_ylabel("Level")
    legend(ax, 4 if fit.y.ndim == 1 else 2)
    return ax


@draws(TimeVaryingBullwhip)
def plot_ratio(result: TimeVaryingBullwhip, ax: Panels | None, label: str | None) -> Axes:
    ax = panel(ax)
    x = _label_time(ax, result.ratio)
    name, known = "Real time" if result.real_time else "Smoothed", np.isfinite(result.ratio).any()
    own = {} if label is None else enter(ax, str(label) if known else f"{label} (withheld)")
    if known:
        _line_in_band(ax, x, result.ratio, (result.lower, result.upper), name, "95% band", own)
    else:
        ax.plot(x, np.ones(len(x)), alpha=0, **own)  # keeps the dates on the axis
        if not own:
            _explain(ax, result.notes[0])
    if result.constant > 0 and own:
        ax.axhline(result.constant, **GUIDE | {"color": own["color"]})
        key(ax, "Constant", **GUIDE)
    elif result.constant > 0 and once(ax, "Constant"):
        ax.axhline(result.constant, label="Constant", **GUIDE)
    ax.axhline(1, **NO_BULLWHIP)
    _shade(ax, x, result.promotions, own)
    ax.set_yscale("log")
    _fit_to_lines(ax)
    _ratio_ticks(ax.yaxis)
    ax.set_ylabel(CV_RATIO)
    legend(ax, 5)
    return ax


@draws(TimeVaryingBullwhip, "series")
def plot_series(result: TimeVaryingBullwhip, ax: Panels | None) -> list[Axes]:
    names = ["demand", "orders"]
    if result.inventory is not None:
        names.append("inventory")
    axes = panels(ax, len(names))
    x = _label_time(axes[-1], result.demand)
    for each, name in zip(axes, names, strict=True):
        mean, deviation = getattr(result, f"{name}_mean"), getattr(result, f"{name}_deviation")
        each.plot(x, getattr(result, name), label="Observed", **DATA)
        limits = mean - deviation, mean + deviation
        _line_in_band(each, x, mean, limits, "Mean", "± deviation", {})
        _shade(each, x, result.promotions, {})
        each.set_ylabel(name.capitalize())
    legend(axes[0], 4)
    return axes


@draws(BullwhipRatios)
def plot_intervals(ratios: BullwhipRatios, ax: Panels | None, label: str | None) -> Axes:
    ax = panel(ax, (7.0, 2.2) if label is None else None)
    frame = ratios.to_frame()
    rows = np.arange(len(frame))
    interval = f"{100 * ratios.confidence:g}% interval"
    if label is None:
        ax.hlines(rows, frame["lower"], frame["upper"], label=interval)
        ax.plot(frame["estimate"], rows, "o", label="Estimate")
    else:
        x = frame.assign(gap=np.nan)[["lower", "estimate", "upper", "gap"]].to_numpy().ravel()
        name, y = f"{label}, {interval}", rows.repeat(4)
        ax.plot(x, y, "o-", markevery=slice(1, None, 4), label=name, gid="intervals")
        lines = [line for line in ax.lines if line.get_gid() == "intervals"]
        for i, line in enumerate(lines, 1):  # the results share each row evenly
            line.set_ydata(y + 0.8 * (i / (len(lines) + 1) - 0.5))
    ax.axvline(1, **NO_BULLWHIP)
    ax.set_yticks(rows, ["Coefficient of variation", "Standard deviation", "Variance"])
    ax.set(xscale="log", xlabel="Orders / demand", ylim=(len(frame) - 0.5, -0.5))
    _ratio_ticks(ax.xaxis)
    legend(ax, 2)
    return ax


@draws(BullwhipTable)
def plot_histogram(table: BullwhipTable, ax: Panels | None, label: str | None) -> Axes:
    ax = panel(ax)
    ratios = np.array([each.cv_ratio for each in table.ratios.values()])
    ratios = ratios[np.isfinite(ratios)]
    counted = f"{ratios.size} of {len(table.skus)} SKUs"
    if label is not None:  # unlike counts in bins, shares compare tables of any size
        own = enter(ax, f"{label}, {counted}")
        if ratios.size:
            ax.ecdf(ratios, **own)
    elif ratios.size:
        logs = np.log(ratios)
        count = min(40, max(5, round(2 * np.sqrt(ratios.size))))
        edges = np.exp(np.linspace(logs.min() - 0.05, logs.max() + 0.05, count + 1))
        ax.hist(ratios, edges.tolist(), edgecolor="white", linewidth=0.6, alpha=0.8, label=counted)
        ax.axvline(np.median(ratios), label=f"Median, {np.median(ratios):.3g}", **GUIDE)
    else:
        _explain(ax, "No SKU has a ratio; to_frame() gives the reasons.")
    ax.axvline(1, **NO_BULLWHIP)
    key(ax, "No bullwhip", **NO_BULLWHIP)
    ax.set(
        xscale="log",
        xlabel=CV_RATIO,
        ylabel="SKUs" if label is None else "Cumulative share of SKUs",
    )
    _ratio_ticks(ax.xaxis)
    ax.yaxis.set_major_locator(MaxNLocator(integer=label is None))
    legend(ax, 3)
    return ax


def _label_time(ax: Axes, path: Signal) -> Time:
    """Label the x axis, by the index's name if it has one, and return the x values."""
    time, index = label_periods(ax, path), getattr(path, "index", None)
    if index is not None and index.name and index.dtype.kind in "iuf":
        ax.set_xlabel(plain(index.name))
    ax.margins(x=0)
    return time


def _line_in_band(
    ax: Axes, x: Time, y: Signal, limits: tuple[Signal, Signal], name: str, band: str, own: Style
) -> None:
    (line,) = ax.plot(x, y, linewidth=1.6, **own or {"label": name})
    ax.fill_between(
        x, *limits, color=line.get_color(), label=None if own else once(ax, band), **BAND
    )
    if own:
        key(ax, band, **BAND_KEY)


def _shade(ax: Axes, x: Time, promotions: Signal | None, own: Style) -> None:
    """Shade each promotion to half a period either side, so that a short one shows."""
    if promotions is None or not (own or once(ax, "Promotion")):
        return
    last = len(x) - 1
    for start, stop in spans(promotions):
        left = x[start] - (x[start] - x[max(start - 1, 0)]) / 2
        right = x[stop - 1] + (x[min(stop, last)] - x[stop - 1]) / 2
        ax.axvspan(left, right, label=once(ax, "Promotion"), **SHADE)


def _fit_to_lines(ax: Axes) -> None:
    """Keep a band that is all but unbounded somewhere from flattening the lines."""
    heights = np.concatenate([np.asarray(line.get_ydata(), dtype=float) for line in ax.lines])
    ax.autoscale(axis="y")
    low, high = ax.get_ylim()
    ax.set_ylim(max(low, np.nanmin(heights) / 3), min(high, np.nanmax(heights) * 3))


def _ratio_ticks(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    steps = (1, 1.5, 2, 3, 5, 7) if high < 12 * low else (1, 2, 5) if high < 300 * low else (1,)
    plain_log_ticks(axis, steps)


def _explain(ax: Axes, text: str) -> None:
    place: Style = {"ha": "center", "va": "center", "transform": ax.transAxes}
    ax.text(0.5, 0.5, textwrap.fill(plain(text), 60), bbox=text_box(alpha=1, pad=4), **place)
