"""A loop drawn by tier, from its suppliers to its markets, and coloured by a ratio."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm

from ..analysis.steady_state.variance import Variances
from ..model.node import Node
from ..recording.arguments import Array
from ..support import checks
from ..support.drawing import Panels
from .canvas import Style, panel, plain, plain_log_ticks, text_box
from .styling import draws

TITLES = {"bullwhip": "Bullwhip", "nsamp": "NSAmp"}
NAMED = 16  # nodes in a tier, up to which all are named
IN_A_COLUMN = 60  # nodes, past which a tier zigzags over several columns
WORST = 8


@draws(Variances)
def network(result: Variances, ax: Panels | None, metric: str) -> Axes:
    nodes, title = result.loop.graph, TITLES[checks.choice("metric", metric, TITLES)]
    values = np.array(getattr(result, metric), ndmin=1)
    tiers = np.array([node.tier for node in nodes])
    links = np.array([(x.position, i) for x in nodes for i, _ in x.customers], int).reshape(-1, 2)
    counts = np.bincount(tiers)
    crowded = counts.max() > NAMED or len(counts) > 8
    size = min(4 + 1.4 * len(counts) + 2 * crowded, 13), min(2.2 + 0.45 * counts.max(), 8.5)
    ax = panel(ax, size)
    places = _layout(tiers, links)
    fading = min(0.8, 12 / np.sqrt(len(links) + 1)) ** 1.3
    ax.add_collection(LineCollection([*places[links]], colors="0.45", linewidths=0.7, alpha=fading))

    known = np.isfinite(values) & (values > 0)
    area = np.clip(2500 / counts[tiers], 14, 160 if len(counts) <= 12 else 50)
    edge: Style = {"edgecolors": "0.25", "linewidths": 0.4, "zorder": 3}
    x, y = places.T
    ax.scatter(x[~known], y[~known], area[~known], "white", **edge)
    if known.any():
        norm = LogNorm(min(values[known].min(), 1), max(values[known].max(), 2))
        edge |= {"norm": norm, "cmap": "YlOrRd"}
        dots = ax.scatter(x[known], y[known], area[known], values[known], **edge)
        bar = ax.figure.colorbar(
            dots,
            ax=ax,
            label=title + (" (white: no ratio)" if not known.all() else ""),
            aspect=30,
        )
        plain_log_ticks(bar.ax.yaxis)
    if crowded:
        _name_the_worst(ax, nodes, places, np.where(known, values, 0))
    for node in () if crowded else nodes:
        text = plain(node.name) + (f": {values[node.position]:.3g}" if known[node.position] else "")
        box = text_box(alpha=0.7, pad=0.5)
        style = {"textcoords": "offset points", "fontsize": "small", "ha": "center", "bbox": box}
        ax.annotate(text, places[node.position], (0, 9), **style)  # type: ignore[arg-type]
    ax.set(xlim=(len(counts) - 0.5, -0.5), ylim=(1.02, -0.04), yticks=[])
    ax.set_xticks(range(0, len(counts), 1 + len(counts) // 16))
    ax.set_xlabel("Tier (goods flow to the right)")
    ax.set_ylabel("" if crowded else "Nodes")
    ax.spines[["left", "bottom"]].set_visible(False)
    ax.grid(False)
    return ax


def _layout(tiers: Array, links: Array) -> Array:
    """Return ``[node, (x, y)]``. Each tier is sorted by its neighbours' mean height, in turn."""
    members = [(tiers == tier).nonzero()[0] for tier in range(tiers.max() + 1)]
    x, y = tiers.astype(float), np.empty(len(tiers))
    for own in members:
        y[own] = (np.arange(len(own)) + 0.5) / len(own)
    ends = np.vstack([links, links[:, ::-1]]).T
    degree = np.bincount(ends[0], minlength=len(tiers))
    for own in [*members, *members[::-1]] * 4:
        pull = (np.bincount(ends[0], y[ends[1]], len(tiers)) + 1e-6 * y) / (degree + 1e-6)
        ranked, columns = own[np.argsort(pull[own], kind="stable")], -(-len(own) // IN_A_COLUMN)
        y[ranked] = (np.arange(len(own)) + 0.5) / len(own)
        offsets = np.arange(len(own)) % columns - (columns - 1) / 2
        x[ranked] = tiers[own] + offsets * min(0.06, 0.6 / columns)
    return np.transpose([x, y])


def _name_the_worst(ax: Axes, nodes: Sequence[Node], places: Array, values: Array) -> None:
    """List them down the left edge, each with a line to its node."""
    worst = np.argsort(-values, kind="stable")[: min(WORST, np.count_nonzero(values))]
    arrow = {"arrowstyle": "-", "color": "tab:blue", "linewidth": 0.6, "relpos": (1, 0.5)}
    for row, i in enumerate(sorted(worst, key=lambda i: places[i, 1])):
        ax.annotate(
            f"{plain(nodes[i].name)}: {values[i]:,.4g}",
            places[i],
            (0, 1 - (row + 0.5) / len(worst)),
            textcoords="axes fraction",
            ha="right",
            va="center",
            fontsize="small",
            arrowprops=arrow,
        )
