"""A step response with its extremes and settling times marked."""

from __future__ import annotations

import numpy as np

from ..analysis.linear.step_info import StepInfo
from ..model.graph import last_node
from ..support.drawing import Panels
from .canvas import NOTE, some_panels
from .scales import FEW_SERIES
from .styling import draws


@draws(StepInfo)
def step_info_plot(info: StepInfo, ax: Panels | None, label: str | None) -> Panels:
    drawn = info.response.plot(ax, label=label)
    nodes = info.loop.graph  # of many, only the last is marked
    named = list(range(len(nodes))) if len(nodes) <= FEW_SERIES else [last_node(nodes).position]
    marks = (
        (info.response.orders, info.settling_time, info.overshoot, np.argmax, "overshoot {:.4g}%"),
        (
            info.response.net_stock,
            info.net_stock_settling_time,
            info.shortfall,
            np.argmin,
            "shortfall {:.3g}",
        ),
    )
    for each, (signal, settling, size, find, text) in zip(
        some_panels(drawn, 2), marks, strict=False
    ):
        rows = [np.array(x, ndmin=n)[named] for x, n in ((signal, 2), (settling, 1), (size, 1))]
        lines = [each.lines[i - len(nodes)] for i in named]
        for values, settled, extreme, line in zip(*rows, lines, strict=True):
            colour, t = line.get_color(), find(values)
            if extreme > 0:
                each.annotate(
                    text.format(extreme),
                    (t, values[t]),
                    (0, 6 if find is np.argmax else -13),
                    color=colour,
                    **NOTE,
                )
            if np.isfinite(settled):
                each.axvline(settled, color=colour, linestyle=":", linewidth=1)
                place = settled, values[int(settled)]
                each.annotate(f"settled at {settled:.0f}", place, (4, 7), color=colour, **NOTE)
        each.margins(y=0.15)
    return drawn
