"""A loop's poles, responses and metrics on one figure, with a slider for each parameter."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import cast

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.widgets import Slider

from ..analysis.linear.frequency import frequency_response
from ..analysis.linear.open_loop import open_loop
from ..analysis.linear.responses import step_response
from ..analysis.linear.stability import require_linear, stability
from ..analysis.model import Model
from ..analysis.steady_state.variance import variances
from ..blocks.block import Interval
from ..blocks.demand import IID
from ..design.evaluators import Evaluator
from ..design.grid import keys_of
from ..design.search_space import bounds_by_key, usual_ranges
from ..loops.custom import as_loop
from ..loops.loop import Loop, with_explicit_plants
from ..loops.markets import Demand, checked_demand
from ..model.graph import last_node
from ..model.node import is_separable
from ..parameters.paths import Parameters
from ..support.series import Array
from .canvas import GUIDE, ink, plain, radian_ticks

OMEGA = np.linspace(0, np.pi, 257)
MAX_SLIDERS = 24
ROWS = {
    "spectral_radius": "Largest pole",
    "bullwhip": "Bullwhip",
    "nsamp": "NSAmp",
    "peak_ratio": "Peak ratio",
    "gain_margin": "Gain margin",
    "phase_margin": "Phase margin (°)",
}


class Explorer(Figure):
    """The figure of `explore`.

    Attributes
    ----------
    sliders : dict
        Each ``matplotlib.widgets.Slider``, by its parameter's key. ``set_val`` moves one from code.
    loop
        The loop at the sliders' values, or at the last ones that its blocks accepted.
    metrics : dict
        The metrics shown, with NaN for those that do not exist. For a chain, the last echelon's.
    """

    sliders: dict[str, Slider]
    loop: Loop
    metrics: dict[str, float]

    def _build(self, loop: Loop, demand: Demand, spans: dict[str, tuple[float, float]]) -> None:
        self._start, self._demand = loop, demand
        self._periods = 40 + 4 * sum(node.lead_time for node in loop.graph)
        rows = -(-len(spans) // 2)
        self.set_size_inches(11, height := 6.2 + 0.3 * rows)
        # The layout is fixed, since solving it again would slow every redraw.
        grid = {"left": 0.07, "right": 0.98, "top": 1 - 0.35 / height, "wspace": 0.3, "hspace": 0.4}
        grid["bottom"] = (0.8 + 0.3 * rows) / height
        axes = self.subplot_mosaic("pao\nmns", gridspec_kw=grid)
        self._draw_panels(axes)
        self.sliders = {}
        for i, (key, (low, high)) in enumerate(spans.items()):
            place = 0.16 + 0.5 * (i // rows), (0.3 * (rows - i % rows) - 0.15) / height
            value = loop.parameters[key]
            step = 1 if isinstance(value, int) else None
            ax = self.add_axes((*place, 0.26, 0.2 / height))
            slider = self.sliders[key] = Slider(
                ax, plain(key), low, high, valinit=value, valstep=step
            )
            slider.label.set_x(-0.05)
            slider.drawon = False
            slider.on_changed(self._update)
        self._update()

    def _draw_panels(self, axes: dict[str, Axes]) -> None:
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 181))
        axes["p"].plot(circle.real, circle.imag, **GUIDE)
        axes["p"].set(title="Poles", xlim=(-1.5, 1.5), ylim=(-1.5, 1.5), aspect="equal")
        self._lines: dict[str, Line2D] = {"p": axes["p"].plot([], [], "x", markeredgewidth=1.5)[0]}
        titles = {"a": "Amplitude ratio of orders", "n": "Amplitude ratio of net stock"}
        titles |= {"o": "Orders after a unit step", "s": "Net stock after a unit step"}
        for name, title in titles.items():
            ax, periodic = axes[name], name in "an"
            ax.axhline(name != "s", **GUIDE)
            (self._lines[name],) = ax.plot([], [], linewidth=1.5)
            ax.set(title=title, xlabel="Radians per period" if periodic else "Period")
            ax.set_xlim(0, np.pi if periodic else self._periods - 1)
            if periodic:
                radian_ticks(ax.xaxis)
        self._panels = axes
        axes["m"].set_axis_off()
        self._text = axes["m"].text(
            0, 1, "", va="top", family="monospace", linespacing=1.7, wrap=False
        )

    def _update(self, _: object = None) -> None:
        self.metrics = dict.fromkeys(ROWS, np.nan)
        curves: dict[str, tuple[Array, Array]] = {}
        try:
            self.loop = self._start.replace({key: s.val for key, s in self.sliders.items()})
            verdict = self._analyse(curves)
        except ValueError as error:  # a block refuses these values, or divides by zero at them
            verdict = "\n".join(textwrap.wrap(str(error), 32, max_lines=3))
        for name, line in self._lines.items():
            line.set_data(*curves.get(name, ([], [])))
            if name != "p" and name in curves:
                values = np.append(curves[name][1].clip(-1e6, 1e6), [0, name != "s"])
                pad = 0.06 * (np.ptp(values) or 1)
                self._panels[name].set_ylim(values.min() - pad * (name in "os"), values.max() + pad)
        rows = [f"{ROWS[name]:<17}{value:>9.4g}" for name, value in self.metrics.items()]
        if self._demand == IID:
            rows.append("(ratios for i.i.d. demand)")
        self._text.set_text(plain("\n".join([verdict, *rows]).replace("nan", "  -")))
        self._text.set_color(ink() if verdict == "Stable" else "firebrick")
        # A canvas with no event loop would draw at once, and is drawn when it is saved.
        if type(self.canvas).draw_idle is not FigureCanvasBase.draw_idle:
            self.canvas.draw_idle()

    def _analyse(self, curves: dict[str, tuple[Array, Array]]) -> str:
        """Fill in the metrics and the curves that exist, and return the verdict."""

        def last(values: object) -> Array:
            return (
                np.asarray(values)[last_node(loop.graph).position]
                if self.loop.shape
                else np.asarray(values)
            )

        found = stability(loop := self.loop.for_demand(self._demand))
        step, time = step_response(loop, self._periods), np.arange(self._periods, dtype=float)
        curves |= {"p": (found.poles.real, found.poles.imag)}
        for name, signal in (("o", step.orders), ("s", step.net_stock)):
            curves[name] = time, np.nan_to_num(last(signal))
        self.metrics["spectral_radius"] = found.spectral_radius
        if not found.stable:
            return "Unstable"
        response = frequency_response(loop, OMEGA)
        curves["a"] = OMEGA, last(response.amplitude_ratio)
        curves["n"] = OMEGA, last(response.net_stock_amplitude_ratio)
        exact = variances(loop, self._demand)
        values = [exact.bullwhip, exact.nsamp, response.peak]
        if is_separable(loop.graph):  # or else it has no place at which to break the loop
            margins = open_loop(loop)
            values += [margins.gain_margin, margins.phase_margin]
        self.metrics |= {name: float(last(x)) for name, x in zip([*ROWS][1:], values, strict=False)}
        return "Stable"


def explore(
    loop: Loop,
    demand: Demand | None = None,
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
) -> Explorer:
    """Draw a loop's poles, amplitude ratios, step response and metrics, with sliders to move it.

    Sliders need an interactive backend: a window, or ``%matplotlib widget`` in a notebook with
    ipympl. They pass through unstable values, where what does not exist is left blank.

    Parameters
    ----------
    loop : Echelon or Chain
        It must be linear. For a chain, the responses and metrics are the last echelon's.
    demand : ARIMA, optional
        For the bullwhip and NSAmp; i.i.d. if left out.
    bounds : dict, optional
        ``(low, high)`` by key, for just those sliders. The default is one for each parameter.

    Returns
    -------
    Explorer
        A matplotlib figure, with ``sliders``, and the ``loop`` and ``metrics`` that it now shows.

    Examples
    --------
    >>> figure = bw.explore(bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(2), lead_time=1))
    >>> figure.sliders["ti"].set_val(3)
    >>> round(figure.metrics["bullwhip"], 6)
    0.2
    """
    require_linear(loop := as_loop(loop))
    demand, loop = checked_demand(loop, demand), with_explicit_plants(loop, keys_of(bounds))
    own, usual = Parameters({"": loop}), usual_ranges(loop)
    evaluator = Evaluator(Model(loop))

    def least(path: str) -> float:
        return next((x for x in (0, 1) if evaluator.takes(path, x)), 2)

    if bounds is None:
        # These parameters of a forecaster's model move no response.
        idle = ("demand.d", "demand.mean", "demand.sigma", "demand.seasonal_d", "demand.drift")
        paths = [path for path in own.paths if not path.endswith(idle)]
        spans = {own.name(p): _span(own.value(p), usual.get(p), least(p)) for p in paths}
    else:
        given = bounds_by_key(evaluator, bounds).values()
        spans = {own.name(p): (ends.low, ends.high) for paths, ends in given for p in paths}
    if len(spans) > MAX_SLIDERS:
        raise ValueError(
            f"loop has {len(spans)} parameters, past the limit of {MAX_SLIDERS} sliders; choose "
            "some with bounds={key: (low, high)}."
        )
    figure = cast(Explorer, plt.figure(FigureClass=Explorer, layout="none"))
    figure._build(loop, demand, spans)
    return figure


def _span(value: float, usual: Interval | None, least: float) -> tuple[float, float]:
    """Return a slider's ends: round the value, and far enough out to find instability."""
    if isinstance(value, int):
        return min(value, usual.low if usual else least), max(2 * value, 12)
    if usual and usual.high > 20:  # a time constant, whose interest lies near its low end
        return min(value, usual.low / 4), max(3 * value, 10)
    return min(2 * value, 0), max(2 * value, 2.2 * usual.high if usual else 1)
