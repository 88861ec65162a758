"""From a plot's axes to a picture for a page."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
import numpy as np

from ..plots.overlay import plot
from .loops import TUNED, YOURS, plain_loops
from .page import Chart

matplotlib.use("Agg")  # a report opens no window

DPI = 170
CHUNK = 10_000  # Agg cannot draw a very long series at once


def overlay(loops: Mapping[str, Any], kind: str, **options: Any) -> Any:
    """Plot some of a report's loops, each in the colour that it has in every chart."""
    palette = matplotlib.color_sequences["tab10"]
    colours = dict(zip([TUNED, YOURS, *plain_loops(0)], palette, strict=False))
    with matplotlib.rc_context({"axes.prop_cycle": plt.cycler(color=map(colours.get, loops))}):
        return plot(loops, kind, **options)


def chart(key: str, caption: str, axes: Any) -> Chart:
    """Save the figure that holds some axes, and close it."""
    figure, png = np.ravel(axes)[0].figure, io.BytesIO()
    with matplotlib.rc_context({"agg.path.chunksize": CHUNK}):
        figure.savefig(png, format="png", dpi=DPI)
    plt.close(figure)
    return Chart(key, caption, png.getvalue())
