"""A report's own plots, and the step from any plot's axes to a picture for a page."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ..analysis.steady_state.spectrum import periodogram
from ..plots.analysis_plots import FREQUENCY
from ..plots.canvas import SHADE, label_periods, legend, panel, radian_ticks
from ..plots.overlay import plot
from ..support.drawing import Panels
from .baselines import every_name
from .page import Chart

matplotlib.use("Agg")  # a report opens no window

DPI = 170
CHUNK = 10_000  # Agg cannot draw a very long series at once


def colours() -> dict[str, str]:
    """Return the colour of each of a report's loops. Grey is for demand, and black for a bound."""
    palette = ["blue", "orange", "green", "red", "purple", "brown", "pink", "olive", "cyan"]
    more = ["gold", "navy", "teal", "indigo", "magenta"]
    return dict(zip(every_name(), [*(f"tab:{x}" for x in palette), *more], strict=True))


def overlay(loops: Mapping[str, Any], kind: str, **options: Any) -> Sequence[Axes]:
    """Plot some of a report's loops, or their results, each in its own colour."""
    with matplotlib.rc_context({"axes.prop_cycle": plt.cycler(color=map(colours().get, loops))}):
        return plot(loops, kind, **options)


def chart(key: str, caption: str, axes: Panels) -> Chart:
    """Save the figure that holds some axes, and close it."""
    figure, png = np.asarray(axes, object).flat[0].figure, io.BytesIO()
    with matplotlib.rc_context({"agg.path.chunksize": CHUNK}):
        figure.savefig(png, format="png", dpi=DPI)
    plt.close(figure)
    return Chart(key, caption, png.getvalue())


def plot_demand(demand: pd.Series, holdout: int = 0) -> Axes:
    """Draw a series, with its last ``holdout`` periods shaded."""
    ax = panel(None, (7.0, 2.8))
    time = label_periods(ax, demand)
    ax.plot(time, np.asarray(demand), color="0.25", linewidth=1.1)
    if holdout:
        ax.axvspan(time[-holdout], time[-1], label="Held out", **SHADE)
    ax.set_ylabel("Demand")
    ax.margins(x=0)
    legend(ax)
    return ax


def plot_spectrum(demand: pd.Series) -> Axes:
    """Draw the share of a series' variance at each of its Fourier frequencies."""
    ax = panel(None, (7.0, 2.8))
    omega, power = periodogram(demand)
    # One line that returns to zero between its spikes draws far faster than a line for each.
    spikes = np.outer(power / power.sum(), [0, 1, 0]).ravel()
    ax.plot(omega.repeat(3), spikes, color="0.25", linewidth=1.3, clip_on=False)
    ax.set(xlabel=FREQUENCY, ylabel="Share of variance", xlim=(0, np.pi), ylim=0)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    radian_ticks(ax.xaxis)
    return ax
