"""Bifurcation diagrams."""

from __future__ import annotations

import numpy as np

from ..design.bifurcation import Bifurcation
from ..model.graph import last_node
from ..support.drawing import Panels
from .canvas import GUIDE, Style, enter, legend, one_or_all, some_panels, symbol
from .styling import draws


@draws(Bifurcation)
def diagram(result: Bifurcation, ax: Panels | None, label: str | None) -> Panels:
    axes, orders = some_panels(ax, 2), np.asarray(result.orders)
    orders = orders.reshape(-1, *orders.shape[-2:])[last_node(result.loop.graph).position]
    own = {} if label is None else enter(axes[0], label, marker=".", linestyle="")
    dots: Style = {"marker": ".", "markeredgewidth": 0, "linestyle": "", "rasterized": True}
    dots["markersize"] = 1.2 if len(result.values) > 100 else 4
    axes[0].plot(np.repeat(result.values, orders.shape[1]), orders.ravel(), **own | dots)
    axes[0].set_ylabel("Settled orders")
    for lower in axes[1:]:
        order = np.argsort(result.values)
        exponents = np.where(np.isfinite(result.lyapunov), result.lyapunov, np.nan)
        lower.plot(result.values[order], exponents[order], linewidth=1, **own)
        lower.axhline(0, **GUIDE)
        lower.set_ylabel("Lyapunov exponent")
    axes[-1].set_xlabel(symbol(result.key))
    legend(axes[0], 3)
    return one_or_all(axes)
