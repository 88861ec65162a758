"""A fitted loop's orders beside the recorded ones."""

from __future__ import annotations

from matplotlib.axes import Axes

from ..design.identify import Identification
from ..support.drawing import Panels
from .canvas import GUIDE, enter, label_periods, legend, panels, series
from .styling import draws


@draws(Identification)
def plot_fit(found: Identification, ax: Panels | None, label: str | None) -> list[Axes]:
    top, bottom = axes = panels(ax, 2)
    x, own = label_periods(bottom, found.orders), {} if label is None else enter(top, label)
    series(top, x, found.orders, "Recorded", own, ":", color="0.4", linewidth=0.9)
    name = "Fitted" if own else f"Fitted, which explains {found.fit:.0%}"
    colour = series(top, x, found.fitted, name, own, "-", linewidth=1.4)
    if not bottom.lines:
        bottom.axhline(0, **GUIDE)
    bottom.plot(x, found.orders - found.fitted, linewidth=0.9, **colour)
    top.set_ylabel("Orders")
    bottom.set_ylabel("Recorded less fitted")
    legend(top, 3)
    return axes
