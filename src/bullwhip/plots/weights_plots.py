"""Plots of moving-average weights, and of what they and shared demand are worth."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ..support.drawing import Panels
from ..weights.optimal_weights import OptimalWeights, WeightTradeoff
from ..weights.savings import WindowSavings
from ..weights.sharing import SharingComparison
from .canvas import DASHES, GUIDE, NOTE, Style, enter, key, legend, panel, require_same, series
from .styling import draws

MEASURES = {
    "mse": "Mean squared error",
    "inventory": "Inventory, textbook form",
    "paper_inventory": "Inventory, paper's form",
}


@draws(OptimalWeights)
def plot_weights(result: OptimalWeights, ax: Panels | None, label: str | None) -> Axes:
    ax = panel(ax)
    window = len(result.weights)
    if label is None:
        ax.bar(np.arange(window), result.weights, label="Optimal weights")
        ax.axhline(1 / window, label="Simple average", **GUIDE)
    else:
        own = enter(ax, label, marker="o")
        ax.plot(result.weights, marker="o", **own)
        ax.plot([0, window - 1], [1 / window] * 2, **GUIDE | {"color": own["color"]})
        key(ax, "Simple average", **GUIDE)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="Age of the demand (periods)", ylabel="Weight")
    legend(ax, 4)
    return ax


@draws(WindowSavings)
def plot_savings(result: WindowSavings, ax: Panels | None, label: str | None) -> Axes:
    ax = panel(ax)
    order = result.windows.argsort()
    own = {} if label is None else enter(ax, label)
    for name, saving in result.saving.items():
        dashes = DASHES[list(MEASURES).index(name)]
        colour = series(
            ax, result.windows[order], saving[order], MEASURES[name], own, dashes, marker="."
        )
        if window := result.best_window[name]:
            best = window, np.nanmax(saving)
            ax.plot(*best, "o", **colour)
            if not own:
                ax.annotate(f"{best[1]:.2%} at {window}", best, (0, 6), ha="center", **NOTE)
    ax.margins(0.07, 0.1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlabel="Window (periods)", ylabel="Saving over the simple average")
    legend(ax, 3)
    return ax


@draws(WeightTradeoff)
def plot_tradeoff(result: WeightTradeoff, ax: Panels | None, label: str | None) -> Axes:
    ax = panel(ax)
    name, title = "bullwhip", "Bullwhip"
    if np.isnan(result.simple.bullwhip):  # integrated demand
        name, title = "excess", "Var(orders) - Var(demand)"
    titles, own = ("Mean squared error over the risk period", title), {}
    if label is not None:
        require_same(ax, label, *titles)
        own = enter(ax, label, marker=".")
    order, heights = result.blends.argsort(), getattr(result, name)
    ax.plot(result.mse[order], heights[order], marker=".", **own or {"label": "Optimal weights"})
    for end in {order[0], order[-1]}:
        place = result.mse[end], heights[end]
        ax.annotate(
            f"blend {result.blends[end]:.3g}", place, (5, 5), color=own.get("color"), **NOTE
        )
    square: Style = (own or {"label": "Simple average"}) | {"marker": "s", "linestyle": ""}
    ax.plot(result.simple.net_stock, getattr(result.simple, name), **square)
    if own:
        key(ax, "Simple average", marker="s", linestyle="")
    ax.margins(0.12, 0.08)
    ax.set(xlabel=titles[0], ylabel=title)
    legend(ax, 4)
    return ax


@draws(SharingComparison)
def plot_sharing(result: SharingComparison, ax: Panels | None, label: str | None) -> Axes:
    ax = panel(ax)
    cases = list(result.net_stock)
    bars = {"Net stock": result.net_stock, "Orders": result.orders}
    if np.isinf(result.orders["no sharing"]):  # integrated demand
        bars = {"Net stock": result.net_stock, "Orders, less that of demand": result.excess}
    names = [case.capitalize() for case in cases]
    if label is None:
        for shift, (name, by_case) in zip((-0.2, 0.2), bars.items(), strict=True):
            values = np.array(list(by_case.values()))
            heights = np.where(np.isfinite(values), values, 0)
            drawn = ax.bar(np.arange(len(cases)) + shift, heights, 0.4, label=name)
            texts = ["" if np.isnan(v) else f"{v:.4g}" for v in values]
            ax.bar_label(drawn, texts, fontsize="small")
        if result.obstacle:
            names[cases.index("inference")] += " (impossible)"
    else:
        own = enter(ax, f"{label} (inference impossible)" if result.obstacle else str(label))
        for name, by_case in bars.items():
            dashes = DASHES[0 if name == "Net stock" else 1 if name == "Orders" else 2]
            points = np.ma.masked_invalid(list(by_case.values()))
            known = np.flatnonzero(~np.ma.getmaskarray(points))
            series(ax, known, points[known], name, own, dashes, marker="o")
    ax.set_xticks(range(len(cases)), names)
    ax.set_ylabel("The supplier's variance")
    legend(ax, 4)
    return ax
