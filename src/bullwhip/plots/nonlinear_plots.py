"""Describing functions and phase portraits."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..analysis.linear.frequency import frequency_response
from ..analysis.nonlinear.attractor import Attractor
from ..analysis.nonlinear.describing import DescribingFunction
from ..analysis.nonlinear.linearize import linearize
from ..model.graph import last_node
from ..support import checks
from ..support.drawing import Panels
from .analysis_plots import FREQUENCY
from .canvas import (
    GUIDE,
    SOLID,
    Style,
    enter,
    key,
    legend,
    one_or_all,
    panel,
    plain,
    plain_log_ticks,
    some_panels,
)
from .scales import FEW_SERIES, colour_scale
from .styling import draws


@draws(DescribingFunction)
def bode_family(
    result: DescribingFunction, ax: Panels | None, signal: str, label: str | None
) -> Panels:
    is_orders = checks.choice("signal", signal, ["orders", "net_stock"]) == "orders"
    axes, last = some_panels(ax, 2), last_node(result.loop.graph).position
    shown = np.argsort(result.omega)
    shown = shown[result.omega[shown] > 0]
    omega, sizes = result.omega[shown], result.amplitudes
    ratios = np.asarray(result.ratio if is_orders else result.net_stock_ratio)
    ratios = ratios.reshape(-1, len(sizes), len(result.omega))[last][:, shown]

    def curve(ratio: np.ndarray, **style: Any) -> None:
        with np.errstate(divide="ignore"):
            decibels = 20 * np.log10(abs(ratio))
        phase, known = np.full(len(ratio), np.nan), np.isfinite(ratio)
        phase[known] = np.degrees(np.unwrap(np.angle(ratio[known])))
        marker: Style = {"marker": "o"} if len(omega) == 1 else {}
        for each, values in zip(axes, (decibels, phase), strict=False):
            each.plot(omega, values, **marker | style)

    with contextlib.suppress(ValueError):  # it has no Jacobian, or that is unstable
        linear = linearize(result.loop, result.mean, safety_stock=result._safety_stock)
        response = frequency_response(linear, omega)
        gain = response.amplitude_ratio if is_orders else response.net_stock_amplitude_ratio
        phase = response.phase if is_orders else response.net_stock_phase
        curve(np.atleast_2d(gain * np.exp(1j * np.asarray(phase)))[last], **GUIDE, zorder=3)
        key(axes[0], "Linear", **GUIDE)
    own = {} if label is None else enter(axes[0], label)
    is_scaled = len(sizes) > FEW_SERIES and label is None
    colours = colour_scale(axes, sizes, "Amplitude of demand") if is_scaled else []
    for i, (size, ratio) in enumerate(zip(sizes, ratios, strict=True)):
        if own:  # the larger the amplitude, the darker
            curve(ratio, **own, alpha=0.3 + 0.7 * size / sizes.max())
        elif is_scaled:
            curve(ratio, **SOLID, color=colours[i])
        else:
            curve(ratio, **enter(axes[0], f"Amplitude {size:g}"))
    titles = f"Magnitude of {signal.replace('_', ' ')} (dB)", "Phase (degrees)"
    for each, title in zip(axes, titles, strict=False):
        each.set(xscale="log", ylabel=title)
        plain_log_ticks(each.xaxis)
    axes[-1].set_xlabel(FREQUENCY)
    legend(axes[0], 4)
    return one_or_all(axes)


@draws(Attractor)
def phase_portrait(result: Attractor, ax: Panels | None, label: str | None) -> Axes:
    axes, node = panel(ax, (5.6, 4.8)), last_node(result.loop.graph)
    stock, orders = (np.atleast_2d(x)[node.position] for x in (result.net_stock, result.orders))
    name = result.kind.capitalize()
    if result.kind == "cycle":
        name = f"Cycle of {result.cycle_length} periods"
    name += f", exponent {result.lyapunov:.3g}"
    if length := result.cycle_length:
        stock, orders = stock[: length + 1], orders[: length + 1]
    style = {"marker": "o"} if length else {"marker": ".", "markersize": 2, "linestyle": ""}
    axes.plot(stock, orders, label=name if label is None else f"{label}: {name}", **style)
    where = f" at {plain(node.name)}" if result.loop.shape else ""
    axes.set(xlabel=f"Net stock{where}", ylabel=f"Orders{where}")
    legend(axes)
    return axes
