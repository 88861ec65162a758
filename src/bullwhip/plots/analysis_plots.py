"""Plots of the analyses: frequency responses, poles and zeros, and signals against time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from ..analysis.labels import at_node, time_last
from ..analysis.linear.frequency import FrequencyResponse
from ..analysis.linear.responses import Response
from ..analysis.linear.stability import Stability
from ..analysis.runs.forecasting import Tracking
from ..analysis.runs.simulation import Simulation
from ..analysis.runs.time_varying import TimeVarying
from ..analysis.steady_state.spectrum import periodogram, spectral_density
from ..blocks.demand import ARIMA
from ..model.graph import last_node
from ..support import checks
from ..support.drawing import Panels
from ..support.series import SeriesLike, Signal
from .canvas import (
    GUIDE,
    NOTE,
    SHADE,
    SOLID,
    Style,
    curves,
    enter,
    ink,
    key,
    label_periods,
    legend,
    once,
    one_or_all,
    panel,
    panels,
    plain,
    plain_log_ticks,
    radian_ticks,
    series,
    some_panels,
)
from .styling import draws

KINDS = ("amplitude", "bode", "net_stock_bode")
FREQUENCY = r"Frequency $\omega$ (radians per period)"
DEMAND: Style = {"color": "0.55", "linewidth": 1.0, "label": "Demand", "gid": "guide", **SOLID}
SIGNALS = {"orders": "Orders", "net_stock": "Net stock"}


@draws(FrequencyResponse)
def frequency_plot(
    response: FrequencyResponse,
    ax: Panels | None,
    kind: str,
    demand: ARIMA | SeriesLike | None,
    label: str | None,
    signal: str | None,
) -> Panels:
    bode = checks.choice("kind", kind, KINDS) != "amplitude"
    if signal is not None and checks.choice("signal", signal, SIGNALS) == "net_stock" and bode:
        kind = "net_stock_bode"
    axes = some_panels(ax, 2 if bode or signal is None else 1)
    shown = np.argsort(response.omega)
    shown = shown[response.omega[shown] > 0] if bode else shown
    omega = response.omega[shown]
    if demand is not None:
        for each in axes[: 1 if bode else 2]:
            _shade_spectrum(each, demand)

    orders, stock = response.amplitude_ratio, response.net_stock_amplitude_ratio
    rows = {"Amplitude ratio of orders": orders, "Amplitude ratio of net stock": stock}
    if signal == "net_stock":
        del rows["Amplitude ratio of orders"]
    if bode:
        name, ratio, phase = (
            ("orders", orders, response.phase)
            if kind == "bode"
            else ("net stock", stock, response.net_stock_phase)
        )
        decibels = 20 * np.log10(ratio.clip(1e-4 * ratio.max()))  # a null would flatten the rest
        rows = {f"Magnitude of {name} (dB)": decibels, "Phase (degrees)": np.degrees(phase)}
    for each in (each for each in axes if not each.lines):
        each.axhline(0 if bode else 1, **GUIDE)
    curves(axes, response.loop, omega, [np.asarray(x)[..., shown] for x in rows.values()], label)
    source = "" if response.input == "demand" else f"\nfrom {plain(response.input)}"
    for each, title in zip(axes, rows, strict=False):
        each.set_ylabel(title + source)
        if bode:
            each.set(xscale="log", xlim=(omega[0], np.pi))
        else:
            each.set_xlim(0, np.pi)
            each.set_ylim(0, 1.05 * max(each.dataLim.y1, 1))
            radian_ticks(each.xaxis)
    axes[-1].set_xlabel(FREQUENCY)
    legend(axes[0], 3)
    return one_or_all(axes)


def _shade_spectrum(ax: Axes, demand: ARIMA | SeriesLike) -> None:
    """Shade the demand's amplitude spectrum, scaled to the height of the axes."""
    if isinstance(demand, ARIMA):
        lowest = 0.05 if demand.is_integrated else 0  # an integrator's is infinite at 0
        omega = np.linspace(lowest, np.pi, 1000)
        power = spectral_density(demand, omega)
    else:
        omega, power = periodogram(demand)
    ax.fill_between(
        omega,
        0.95 * np.sqrt(power / power.max()),
        step=None if isinstance(demand, ARIMA) else "mid",
        transform=ax.get_xaxis_transform(),
        label="Demand's amplitude spectrum (scaled)",
        **SHADE,
    )


@draws(Stability)
def pole_zero_map(result: Stability, ax: Panels | None, label: str | None) -> Axes:
    ax = panel(ax, (5.6, 5.8))
    if not ax.lines:
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 361))
        ax.plot(circle.real, circle.imag, **GUIDE)
    poles, zeros = result.poles, result.zeros
    name = "Poles" if label is None else str(label)
    (marks,) = ax.plot(poles.real, poles.imag, "x", markeredgewidth=1.4, markersize=7, label=name)
    colour = marks.get_color()
    name = "Zeros of the orders" if label is None else "_"
    ax.plot(zeros.real, zeros.imag, "o", color=colour, markerfacecolor="none", label=name)
    for pole, count in Counter(poles.round(6).tolist()).items():
        if count > 1:  # overlaid loops share the origin, so each count steps aside
            place = pole.real, pole.imag
            offset = 6 + 14 * sum(getattr(text, "xy", None) == place for text in ax.texts), 6
            ax.annotate(str(count), place, offset, color=colour, **NOTE)
    ax.set(xlabel="Real part", ylabel="Imaginary part")
    ax.set_aspect("equal", "datalim")
    legend(ax, 2 if label is None else 1)
    return ax


def _chosen(
    ax: Panels | None, signal: str | None, names: Sequence[str], usual: int
) -> dict[str, Axes]:
    """Return the axes of each signal to show: one that is named, or the first few."""
    if signal is not None:
        return {checks.choice("signal", signal, names): panel(ax)}
    count = usual if ax is None else np.asarray(ax, object).size
    return dict(zip(names, panels(ax, count if 0 < count <= len(names) else usual), strict=False))


@draws(Response)
def response(result: Response, ax: Panels | None, label: str | None, signal: str | None) -> Panels:
    shown, time = _chosen(ax, signal, [*SIGNALS], 2), np.arange(len(result.demand))
    axes = list(shown.values())
    for name, each in shown.items():
        if name == "orders" and not each.lines:
            moved: Style = (
                {} if result.input == "demand" else {"label": plain(f"Input: {result.input}")}
            )
            each.plot(time, result.excitation, drawstyle="steps-mid", **DEMAND | moved)
        elif not each.lines:
            each.axhline(0, **GUIDE)
        each.set_ylabel(SIGNALS[name])
    style = {"marker": "o", "markersize": 3} if len(time) <= 80 else {}
    named = _name(result, label) if "orders" in shown else label
    curves(axes, result.loop, time, [getattr(result, x) for x in shown], named, **style)
    axes[-1].set_xlabel("Period")
    axes[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(axes[0], 3)
    return one_or_all(axes)


@draws(Simulation)
def simulation(
    result: Simulation, ax: Panels | None, label: str | None, signal: str | None
) -> Panels:
    demand, titles = _end_demand(result), SIGNALS | {"gain": "Gain"}
    _require_one("demand", demand)
    shown = _chosen(ax, signal, [*titles], 2 if result.gain is None else 3)
    axes = list(shown.values())
    time = label_periods(axes[-1], demand)
    for name, each in shown.items():
        if name == "orders" and not each.lines:
            style: Style = DEMAND | {"label": _demand_name(result)}
            each.plot(time, np.asarray(demand), **style)
        elif name == "net_stock" and not each.lines:
            each.axhline(0, **GUIDE)
        each.set_ylabel(titles[name])
    signals = (getattr(result, name) for name in shown)
    rows = [
        time_last(result.loop, result.orders * np.nan if x is None else x)[:, 0] for x in signals
    ]
    named = _name(result, label) if "orders" in shown else label
    curves(axes, result.loop, time, rows, named, linewidth=1.1)
    legend(axes[0], 3)
    return one_or_all(axes)


@draws(Tracking)
def tracking(result: Tracking, ax: Panels | None, label: str | None) -> Axes:
    _require_one("errors", result.signal)
    ax = panel(ax, (7.0, 3.2))
    time, alarm = label_periods(ax, result.signal), np.asarray(result.alarm)
    own = {} if label is None else enter(ax, label)
    signal, colour = np.asarray(result.signal), {"color": own["color"]} if own else {}
    ax.plot(time, signal, linewidth=1.1, **own)
    ax.axhline(result.threshold, label=None if own else once(ax, "Threshold"), **GUIDE | colour)
    ax.axhline(-result.threshold, **GUIDE | colour)
    if own:
        ax.plot(time[alarm], signal[alarm], marker=".", linestyle="", **colour)
        key(ax, "Threshold", **GUIDE)
        key(ax, "Alarm", marker=".", linestyle="")
    else:
        ax.fill_between(time, -1, np.where(alarm, 1, -1), step="mid", label="Alarm", **SHADE)
    ax.set(ylabel="Tracking signal", ylim=(-1, 1))
    legend(ax, 4)
    return ax


def _name(result: Response | Simulation, label: str | None) -> str | None:
    return "Orders" if label is None and not result.loop.shape else label


def _end_demand(run: Simulation) -> Signal:
    """Return end demand, or in a network that which passes through to its last node."""
    return at_node(run.demand, last_node(run.loop.graph)) if run.loop.axis == "node" else run.demand


def _demand_name(run: Simulation) -> str:
    where = f" behind {plain(last_node(run.loop.graph).name)}" if run.loop.axis == "node" else ""
    return "Demand" + where


def _require_one(name: str, series: Signal) -> None:
    if np.ndim(series) > 1:
        raise ValueError(f"{name} had shape {np.shape(series)}; pass one series to get a plot.")


@draws(TimeVarying)
def time_frequency(result: TimeVarying, ax: Panels | None, label: str | None) -> Panels:
    top, middle, bottom = axes = panels(ax, 3, (7.4, 7.4))
    run = result.simulation
    time = label_periods(bottom, demand := _end_demand(run))
    own = {} if label is None else enter(top, label)
    top.plot(time, np.asarray(demand), linewidth=1.0, **own or {"color": "0.4"})
    top.set_ylabel(_demand_name(run))
    legend(top, 4)

    dashes = cycle(("-", "--", "-."))
    for name, gain in result.gains.items():
        for node, values in zip(run.loop.graph, time_last(run.loop, gain)[:, 0], strict=False):
            series(
                middle, time, values, plain(name + node.suffix), own, next(dashes), linewidth=1.1
            )
    radius = np.asarray(result.spectral_radius)
    series(middle, time, radius, "Frozen spectral radius", own, ":", color=ink(), linewidth=0.9)
    middle.axhline(1, **GUIDE)
    middle.set_ylabel("Gain, radius")
    legend(middle, 4)

    omega = np.linspace(0, np.pi, 129)
    ratio = np.reshape(np.asarray(result.amplitude_ratio(omega)), (-1, len(omega), len(time)))
    ratio = ratio[last_node(run.loop.graph).position]
    if own:  # pictures cannot be stacked
        bottom.plot(time, ratio.max(axis=0), linewidth=1.1, **own)
        bottom.set_ylabel("Peak amplitude ratio")
        return np.array(axes)
    ratio = np.ma.masked_invalid(ratio.clip(0.01, 100))
    reach = max(np.exp(abs(np.log(ratio.filled(1))).max()), 1.5)
    picture = bottom.pcolormesh(
        time, omega, ratio, norm=LogNorm(1 / reach, reach), cmap="RdBu_r", rasterized=True
    )
    plain_log_ticks(bottom.figure.colorbar(picture, ax=bottom, label="Amplitude ratio").ax.yaxis)
    bottom.set(ylabel=r"Frequency $\omega$", ylim=(0, np.pi))
    radian_ticks(bottom.yaxis)
    return np.array(axes)
