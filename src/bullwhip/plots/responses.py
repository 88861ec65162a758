"""Signals against time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..analysis.tables import time_last
from .canvas import GUIDE, SHADE, curves, label_periods, legend, panel, panels, time_axis

if TYPE_CHECKING:
    from ..analysis.forecasting import Tracking
    from ..analysis.responses import Response
    from ..analysis.simulation import Simulation

DEMAND: dict[str, Any] = {"color": "0.55", "linewidth": 1.0, "label": "Demand"}


def response(result: Response, ax: Any, label: str | None) -> Any:
    top, bottom = axes = panels(ax, 2)
    time = np.arange(len(result.demand))
    if not top.lines:
        top.plot(time, result.demand, drawstyle="steps-mid", **DEMAND)
        bottom.axhline(0, **GUIDE)
    style = {"marker": "o", "markersize": 3} if len(time) <= 80 else {}
    curves(top, time, result.orders, _name(result, label), **style)
    curves(bottom, time, result.net_stock, label, **style)
    top.set_ylabel("Orders")
    bottom.set(xlabel="Period", ylabel="Net stock")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(top)
    return np.array(axes)


def simulation(result: Simulation, ax: Any, label: str | None) -> Any:
    _require_one("demand", result.demand)
    with_gain = result.gain is not None if ax is None else np.size(ax) == 3
    axes = panels(ax, 2 + with_gain)
    time = _time(result.demand, axes[-1])
    if not axes[0].lines:
        axes[0].plot(time, np.asarray(result.demand), **DEMAND)
        axes[1].axhline(0, **GUIDE)
    gain = result.orders * np.nan if result.gain is None else result.gain
    signals = {"Orders": result.orders, "Net stock": result.net_stock, "Gain": gain}
    for each, (title, signal) in zip(axes, signals.items(), strict=False):
        curves(
            each, time, time_last(result.loop, signal)[:, 0], _name(result, label), linewidth=1.1
        )
        each.set_ylabel(title)
    legend(axes[0])
    return np.array(axes)


def tracking(result: Tracking, ax: Any) -> Any:
    _require_one("errors", result.signal)
    ax = panel(ax, (7.0, 3.2))
    time, alarm = _time(result.signal, ax), np.asarray(result.alarm)
    ax.plot(time, np.asarray(result.signal), linewidth=1.1)
    ax.axhline(result.threshold, label="Threshold", **GUIDE)
    ax.axhline(-result.threshold, **GUIDE)
    ax.fill_between(time, -1, np.where(alarm, 1, -1), step="mid", label="Alarm", **SHADE)
    ax.set(ylabel="Tracking signal", ylim=(-1, 1))
    legend(ax, 2)
    return ax


def _name(result: Any, label: str | None) -> str | None:
    return "Orders" if label is None and not result.loop._shape else label


def _time(series: Any, ax: Any) -> Any:
    time = time_axis(getattr(series, "index", None), len(series))
    label_periods(ax, time)
    return time


def _require_one(name: str, series: Any) -> None:
    if np.ndim(series) > 1:
        raise ValueError(f"{name} had shape {np.shape(series)}; pass one series to get a plot.")
