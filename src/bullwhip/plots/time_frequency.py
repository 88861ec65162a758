"""How a time-varying loop's frozen amplitude ratio moves along a series."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import LogNorm

from ..analysis.tables import time_last
from .canvas import (
    GUIDE,
    label_periods,
    legend,
    panels,
    plain,
    plain_log_ticks,
    radian_ticks,
    time_axis,
)

if TYPE_CHECKING:
    from ..analysis.time_varying import TimeVarying


def time_frequency(result: TimeVarying, ax: Any) -> Any:
    top, middle, bottom = axes = panels(ax, 3, (7.4, 7.4))
    run = result.simulation
    time = time_axis(getattr(run.demand, "index", None), len(result.A))
    top.plot(time, np.asarray(run.demand), color="0.4", linewidth=1.0)
    top.set_ylabel("Demand")

    for name, gain in result.gains.items():
        for i, values in enumerate(time_last(run.loop, gain)[:, 0]):
            middle.plot(time, values, linewidth=1.1, label=plain(run.loop._label(name, i)))
    middle.plot(
        time, np.asarray(result.spectral_radius), "k", linewidth=0.9, label="Frozen spectral radius"
    )
    middle.axhline(1, **GUIDE)
    middle.set_ylabel("Gain, radius")
    legend(middle, 4)

    omega = np.linspace(0, np.pi, 129)
    ratio = result.amplitude_ratio(omega).reshape(-1, len(omega), len(time))[-1]
    ratio = np.ma.masked_invalid(ratio.clip(0.01, 100))
    reach = max(np.exp(abs(np.log(ratio.filled(1))).max()), 1.5)
    picture = bottom.pcolormesh(
        time, omega, ratio, norm=LogNorm(1 / reach, reach), cmap="RdBu_r", rasterized=True
    )
    plain_log_ticks(bottom.figure.colorbar(picture, ax=bottom, label="Amplitude ratio").ax.yaxis)
    bottom.set(ylabel=r"Frequency $\omega$", ylim=(0, np.pi))
    label_periods(bottom, time)
    radian_ticks(bottom.yaxis)
    return np.array(axes)
