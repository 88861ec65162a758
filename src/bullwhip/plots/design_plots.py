"""Stability maps, Pareto frontiers and tables of tunings."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.typing import ArrayLike

from ..analysis.nonlinear.kinds import KINDS
from ..design.pareto import Frontier
from ..design.regions import StabilityRegion
from ..design.tune_results import TuningTable
from ..model.graph import last_node
from ..support import checks
from ..support.drawing import Panels
from ..support.series import Array
from .canvas import (
    BAND_KEY,
    GUIDE,
    SOLID,
    Style,
    enter,
    key,
    legend,
    once,
    panel,
    plain,
    plain_log_ticks,
    require_same,
    symbol,
)
from .styling import draws

RATIOS = ("bullwhip", "nsamp")
WORDS = {"nsamp": "NSAmp", "itae": "ITAE"}
UNITS = {"phase_margin": "degrees", "delay_margin": "periods", "_time": "periods"}  # by ending
STAR: Style = {"marker": "*", "markersize": 14, "markeredgecolor": "k", "linestyle": ""}
KIND_COLOURS = ("#f2f2f2", "#92c5de", "#f4c542", "#b2182b", "#4d4d4d", "#c2a5cf")
LEVELS = np.array([0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 10, 20, 50, 100, 1e3, 1e4])


@draws(StabilityRegion)
def stability_map(
    region: StabilityRegion, ax: Panels | None, contours: str | None, label: str | None
) -> Axes:
    grid = region.grid.isel(
        {region.loop.axis: last_node(region.loop.graph).position}, missing_dims="ignore"
    )
    flags = [str(name) for name in grid.data_vars if grid[name].dtype.kind == "b"]
    if contours is not None:
        checks.choice("contours", contours, [str(name) for name in grid if name not in flags])
    ax = panel(ax, (6.8, 5.6))
    keys = region.stable.dims
    integer = [grid[name].dtype.kind == "i" for name in keys]
    for name in itertools.compress(keys, integer):  # draw each whole number as a band
        edges = np.add.outer(grid[name].values, [-0.499, 0.499]).ravel()
        grid = grid.sel({name: edges}, method="nearest").assign_coords({name: edges})
    x, y = (grid[name].values for name in keys)
    titles, stable = [symbol(name) for name in keys], grid["stable"].values.T.astype(float)

    def field(name: str) -> Array:
        return np.where(stable, grid[name].transpose(*keys).values.T, np.nan)

    own: Style = {}
    if label is not None:
        require_same(ax, label, *titles)
        own = enter(ax, label)
    ax.grid(False)
    ink = own.get("color", "k")
    if own:  # fills cannot be stacked, so a tint only says which side is stable
        ax.contourf(x, y, stable, [0.5, 1.5], colors=[ink], alpha=0.1)
        key(ax, "Stable", **BAND_KEY)
        if contours not in (None, "bullwhip") and len(levels := _levels(field(contours))) > 1:
            lines = ax.contour(
                x, y, field(contours), levels[1::2], colors=[ink], linewidths=0.6, linestyles="-"
            )
            ax.clabel(lines, fmt="%g", fontsize="small")
            key(ax, _title(contours), linewidth=0.6)
    else:
        ax.set_facecolor("0.93")
        ax.fill([], [], facecolor="0.93", edgecolor="0.6", label=once(ax, "Unstable"))
        ax.contourf(x, y, stable, [0.5, 1.5], colors=["white"])
        if bar := vars(ax).get("_colour_bar"):  # it belongs to a map that is now covered
            bar.set_visible(False)
        if contours and not np.isnan(field(contours)).all():
            _colour(ax, x, y, field(contours), contours)
    for curve in region.boundary:
        ax.plot(
            *curve.T,
            **SOLID | own | {"color": ink},
            linewidth=1.3,
            label=None if own else once(ax, "Stability boundary"),
        )
    bullwhip = np.ma.masked_invalid(field("bullwhip"))
    if bullwhip.count() and bullwhip.min() < 1 < bullwhip.max():
        ax.contour(x, y, bullwhip, [1], colors=[ink], linewidths=1, linestyles="--")
        key(ax, "Bullwhip = 1", color="k", linewidth=1, linestyle="--")
    for name in flags:
        if name != "stable" and not own and (inside := field(name) == 1).any():
            ax.contourf(x, y, inside, [0.5, 1.5], colors="none", hatches=["///"])
            title = once(ax, name.replace("_", "-").capitalize() + " region")
            ax.fill([], [], facecolor="none", edgecolor="k", linewidth=0, hatch="///", label=title)
    star: Style = {"color": ink} if own else {"color": "gold", "label": once(ax, "This loop")}
    ax.plot(*region.point, **STAR | star)
    if own:
        key(ax, "Each loop", **STAR, color="white")
    # The limits hold every map on these axes, but no loop's point that lies outside them.
    maps = [each.sticky_edges for each in ax.collections if each.sticky_edges.x]
    across, up = np.hstack([each.x for each in maps]), np.hstack([each.y for each in maps])
    ax.set(
        xlabel=titles[0],
        ylabel=titles[1],
        xlim=(across.min(), across.max()),
        ylim=(up.min(), up.max()),
    )
    for axis in itertools.compress((ax.xaxis, ax.yaxis), integer):
        axis.set_major_locator(MaxNLocator(integer=True))
    legend(ax, 3)
    return ax


@draws(StabilityRegion, "kinds")
def map_of_kinds(
    region: StabilityRegion, ax: Panels | None, contours: str | None, label: str | None
) -> Axes:
    grid = region.grid.isel(
        {region.loop.axis: last_node(region.loop.graph).position}, missing_dims="ignore"
    )
    axes, keys = panel(ax, (6.8, 5.6)), region.stable.dims
    x, y = (grid[name].values for name in keys)
    own = {} if label is None else enter(axes, label)
    axes.grid(False)
    if own:  # fills cannot be stacked
        is_chaotic = (grid["kind"] == "chaotic").values.T.astype(float)
        axes.contourf(x, y, is_chaotic, [0.5, 1.5], colors=[own["color"]], alpha=0.25)
        key(axes, "Chaotic", **BAND_KEY)
    elif contours == "kind":
        numbers = np.argmax([kind == grid["kind"].values.T for kind in KINDS], axis=0)
        colours = ListedColormap(KIND_COLOURS)
        axes.pcolormesh(x, y, numbers, cmap=colours, vmin=0, vmax=len(KINDS), rasterized=True)
        for i in np.unique(numbers):
            name = once(axes, KINDS[i].capitalize())
            axes.fill([], [], facecolor=KIND_COLOURS[i], edgecolor="0.6", label=name)
    elif contours is not None:
        checks.choice("contours", contours, [str(name) for name in grid if name != "stable"])
        _colour(axes, x, y, grid[contours].values.T, contours)
    for curve in region.boundary:
        name = None if own else once(axes, "Linear stability boundary")
        axes.plot(*curve.T, color=own.get("color", "k"), linewidth=1.3, linestyle="-", label=name)
    axes.plot(
        *region.point, **STAR | {"color": own.get("color", "white")}, label=once(axes, "This loop")
    )
    axes.set(xlabel=symbol(keys[0]), ylabel=symbol(keys[1]), xlim=x[[0, -1]], ylim=y[[0, -1]])
    legend(axes, 4)
    return axes


def _levels(values: Array, ratio: bool = False) -> Array:
    """Return round levels that span most of the values, or the one value that there is."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return finite
    low, high = np.quantile(finite, [0.002, 0.97])  # metrics soar at the boundary
    if ratio:
        first, last = np.searchsorted(LEVELS, [low, high]).clip(1, len(LEVELS) - 1)
        if last - first >= 3 or np.isclose(low, high, rtol=1e-9, atol=0):
            return LEVELS[first - 1 : last + 1]
    if np.isclose(low, high, rtol=1e-9, atol=0):
        low, high = finite.min(), finite.max()
    if np.isclose(low, high, rtol=1e-9, atol=0):
        return finite[:1]
    if not ratio and low > 0 and high > 10 * np.median(finite):  # a long tail
        levels = np.array(
            LogLocator(subs=(1, 2, 5) if high < 1e4 * low else (1,), numticks=99).tick_values(
                low, high
            )
        )
        return levels[(low <= levels) & (levels <= high)]
    return np.array(MaxNLocator(8).tick_values(low, high))


def _colour(ax: Axes, x: Array, y: Array, values: Array, name: str) -> None:
    """Fill contours: a ratio in blues below 1 and reds above it, other metrics dark to light."""
    ticks = levels = _levels(values, name in RATIOS)
    texts = [f"{level:g}" for level in levels]
    if stepped := len(levels) < 2:  # no range to shade, so each value has a colour
        shown = np.where(np.isfinite(values), levels[0] if len(levels) else 0, values)
        found = np.unique(shown[~np.isnan(shown)])
        values = np.where(np.isnan(shown), np.nan, np.searchsorted(found, shown))
        ticks, levels = (
            np.arange(len(found), dtype=float),
            np.linspace(-0.5, len(found) - 0.5, len(found) + 1),
        )
        texts = [f"{value:g}".replace("inf", "∞") for value in found]
    else:  # an infinite value takes the colour beyond the last level
        span = np.ptp(levels)
        values = np.nan_to_num(
            values, nan=np.nan, posinf=levels[-1] + span, neginf=levels[0] - span
        )
    count = len(levels) + (-1 if stepped else 1)
    if name in RATIOS and not stepped:
        below = int((levels <= 1).sum())
        shades = [*np.linspace(0.1, 0.42, below), *np.linspace(0.56, 0.9, count - below)]
        colours = colormaps["RdBu_r"](shades)
    else:
        colours = colormaps["viridis"](np.linspace(0.3, 1, count))  # black lines must show
    filled = ax.contourf(
        x, y, values, levels, colors=colours, extend="neither" if stepped else "both"
    )
    if place := vars(ax).get("_colour_bar"):  # a new bar would narrow the map at each redraw
        place.clear()
        place.set(axes_locator=None, visible=True)
    bar = ax.figure.colorbar(filled, cax=place, ax=ax, label=_title(name))
    bar.set_ticks(ticks.tolist(), labels=texts)
    vars(ax)["_colour_bar"] = bar.ax


def _title(name: str) -> str:
    text = " ".join(WORDS.get(word, word) for word in name.split("_"))
    unit = "".join(f" ({unit})" for ending, unit in UNITS.items() if name.endswith(ending))
    return plain(text[:1].upper() + text[1:] + unit)


@draws(Frontier)
def frontier(result: Frontier, ax: Panels | None, label: str | None) -> Axes:
    return _ratios(ax, result.bullwhip, result.nsamp, label, markersize=3.5, linewidth=1.4)


@draws(TuningTable)
def tunings(table: TuningTable, ax: Panels | None, label: str | None) -> Axes:
    found = [tuning for tuning in table.tunings.values() if tuning]
    bullwhip, nsamp = ([np.ravel(getattr(t, name))[-1] for t in found] for name in RATIOS)
    counted = f"{len(found)} of {len(table)} series"
    name = counted if label is None else f"{label}, {counted}"
    return _ratios(ax, bullwhip, nsamp, name, markersize=5, linestyle="", alpha=0.7)


def _ratios(
    ax: Panels | None, bullwhip: ArrayLike, nsamp: ArrayLike, label: str | None, **style: Any
) -> Axes:
    ax = panel(ax, (6.4, 4.6))
    if not ax.lines:
        ax.axvline(1, **GUIDE)
    ax.plot(bullwhip, nsamp, marker="o", label=label, **style)
    ax.set(xlabel="Bullwhip", ylabel="NSAmp", xscale="log")
    plain_log_ticks(ax.xaxis)
    legend(ax)
    return ax
