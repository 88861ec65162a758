"""A measured frequency response, and a model's over it."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ..analysis.linear.frequency import frequency_response
from ..loops.loop import Loop
from ..measure.measured_response import MeasuredResponse
from ..support.drawing import Panels
from .analysis_plots import FREQUENCY
from .canvas import BAND_KEY, GUIDE, enter, key, legend, panels, radian_ticks, series
from .styling import draws


@draws(MeasuredResponse)
def plot_response(
    found: MeasuredResponse, ax: Panels | None, label: str | None, loop: Loop | None
) -> list[Axes]:
    omega, phase = found.omega, found.phase
    model = None if loop is None else frequency_response(loop, omega)
    gain, angle, coherence = axes = panels(ax, 3)
    if not gain.lines:
        gain.axhline(1, **GUIDE)
    own = {} if label is None else enter(gain, label)
    colour = series(gain, omega, found.amplitude_ratio, "Measured", own, "-", linewidth=1.4)
    top = max(1.3 * np.nanmax([1, *found.amplitude_ratio]), gain.get_ylim()[1])
    gain.fill_between(omega, found.lower, found.upper.clip(max=9 * top), alpha=0.2, lw=0, **colour)
    key(gain, "95% band", **BAND_KEY)
    if model is not None:
        ratio, exact = (np.atleast_2d(x)[-1] for x in (model.amplitude_ratio, model.phase))
        style = series(gain, omega, ratio, "Model", own, "--", linewidth=1.4)
        angle.plot(omega, np.degrees(exact), linewidth=1.4, linestyle="--" if own else "-", **style)
        phase = exact + np.angle(np.exp(1j * (phase - exact)))  # on the model's turn
        top = max(top, 1.1 * ratio.max())
    angle.plot(omega, np.degrees(phase), linewidth=1.4, **colour)
    coherence.plot(omega, found.coherence, linewidth=1.4, **colour)
    gain.set(ylabel="Amplitude ratio", ylim=(0, top))
    angle.set_ylabel("Phase (degrees)")
    coherence.set(ylabel="Coherence", ylim=(0, 1.03), xlabel=FREQUENCY, xlim=(0, np.pi))
    radian_ticks(coherence.xaxis)
    legend(gain, 3)
    return axes
