"""One node's variance, by source and by band of frequencies."""

from __future__ import annotations

import numpy as np
from matplotlib.ticker import PercentFormatter

from ..analysis.linear.breakdown import VarianceBreakdown
from ..model.node import Node
from ..support.drawing import Panels
from .canvas import enter, legend, new_axes, panels, plain
from .styling import draws

MOST_SOURCES = 10


@draws(VarianceBreakdown)
def breakdown(
    result: VarianceBreakdown, ax: Panels | None, node: Node, label: str | None
) -> Panels:
    if ax is None:
        ax = new_axes((1, 2), (9, 3.8), sharex=False)
    left, right = axes = panels(ax, 2)
    sources = result.by_market.iloc[node.position]
    sources = sources[sources != 0].sort_values(key=abs, ascending=False)
    names, shares = [*map(plain, sources.index)], sources.tolist()
    if len(shares) > MOST_SOURCES:
        rest = MOST_SOURCES - 1
        names[rest:], shares[rest:] = [f"{len(shares) - rest} others"], [sum(shares[rest:])]
    bands = result.by_frequency.iloc[node.position]
    own = {} if label is None else enter(left, label, marker="o", linestyle="")
    for each, keys, values in ((left, names, shares), (right, list(bands.index), bands)):
        if own:  # bars would hide each other
            each.plot(np.asarray(values), keys, marker="o", linestyle="", **own)
        else:
            each.barh(keys, values, height=0.7)
        each.yaxis.set_inverted(True)
        each.xaxis.set_major_formatter(PercentFormatter(1))
        each.grid(False, axis="y")
        where = "" if own or not result.loop.shape else f" at {plain(node.name)}"
        each.set_xlabel(f"Share of the variance of {result.signal.replace('_', ' ')}{where}")
    left.set_ylabel("Source")
    right.set_ylabel("Length of cycle (periods)")
    legend(left, 3)
    return np.array(axes)
