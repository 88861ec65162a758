"""Nyquist, Nichols and Bode plots of a loop gain with its margins marked, and the gang of four.

python-control's own Nyquist and Bode plots can stop short of pi, and its margins miss a crossover
there, which is where these loops usually have theirs.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator
from numpy.polynomial.polynomial import polyval

from ..analysis.linear.open_loop import OpenLoop
from ..support import checks
from ..support.drawing import Panels
from ..support.series import Array
from .canvas import GUIDE, Style, ink, legend, look, named_nodes, new_axes, panel, panels
from .scales import FEW_SERIES
from .styling import draws

FREQUENCY = r"Frequency $\omega$ (radians per period)"
FLOOR = -40.0  # decibels: a null would flatten the rest
GANG = {
    "S": "S: sensitivity",
    "PS": "PS: order error to net stock",
    "CS": "CS: record error to order",
    "T": "T: complementary sensitivity",
}


class _Curve(NamedTuple):
    """One echelon's ratios and margins."""

    ratios: dict[str, tuple[Array, Array]]
    gain_margin: float
    phase_crossover: float
    phase_margin: float
    gain_crossover: float
    peak_sensitivity: float
    name: str

    def at(self, omega: Array | float, ratio: str = "L") -> Array:
        delay, (top, bottom) = np.exp(-1j * np.asarray(omega)), self.ratios[ratio]
        with np.errstate(all="ignore"):
            return polyval(delay, top) / polyval(delay, bottom)

    @property
    def omega(self) -> Array:
        """Frequencies that take in both crossovers, and each turn of a long delay."""
        marks = np.array([self.phase_crossover, self.gain_crossover])
        marks = marks[marks > 0]
        lowest, order = min(marks.min(initial=1) / 20, 0.01), max(map(len, self.ratios["L"]))
        even = np.linspace(lowest, np.pi, min(200 * order, 20_000))
        return np.unique([*np.geomspace(lowest, np.pi, 400), *even, *marks])

    @property
    def caption(self) -> str:
        gain = f"gain margin {self.gain_margin:.3g}".replace("inf", "∞")
        phase = f"phase margin {self.phase_margin:.0f}°".replace("inf°", "∞")
        return f"{self.name}: {gain}, {phase}" if self.name else f"{gain.capitalize()}, {phase}"


def _curves(result: OpenLoop, label: str | None) -> Iterator[_Curve]:
    table = result.to_frame()
    names = named_nodes(result.loop)
    if len(names) > FEW_SERIES:  # nodes with one feedback share a curve
        alike = table.iloc[list(names)].duplicated().to_numpy()
        names = {
            i: name
            for (i, name), is_alike in zip(names.items(), alike, strict=True)
            if not is_alike
        }
    for i, name in names.items():
        values = [float(table[field].iloc[i]) for field in _Curve._fields[1:-1]]
        words = [] if label is None else [str(label)]
        if name:
            words.append(name)
        if not table["stable"].iloc[i]:
            words.append("unstable")
        yield _Curve._make([result.ratios[i], *values, ", ".join(words)])


@draws(OpenLoop)
def open_loop_plot(result: OpenLoop, ax: Panels | None, kind: str, label: str | None) -> Panels:
    drawings = {"nyquist": _nyquist, "nichols": _nichols, "bode": _bode, "gang_of_four": _gang}
    drawing = drawings[checks.choice("kind", kind, drawings)]
    for curve in _curves(result, label):
        ax = drawn = drawing(curve, ax, result.at.replace("_", " ").replace("wip", "WIP"))
    return drawn


def _mark(colour: object, marker: str) -> Style:
    return {
        "color": colour,
        "marker": marker,
        "markersize": 6,
        "linewidth": 2.5,
        "markevery": [0],
        "linestyle": "-",
    }


def _nyquist(curve: _Curve, given: Panels | None, at: str) -> Axes:
    ax, circle = panel(given, (6.2, 6.0)), np.exp(1j * np.linspace(0, 2 * np.pi, 361))
    first = not ax.lines
    if first:
        ax.plot(circle.real, circle.imag, **GUIDE)
        cross: Style = {"marker": "+", "markersize": 11, "markeredgewidth": 1.6, "color": ink()}
        ax.plot(-1, 0, zorder=5, **GUIDE | cross)
        ax.set(xlim=(-2, 1.3), ylim=(-1.65, 1.65), aspect="equal")
    gain = curve.at(curve.omega)
    gain[abs(gain) > 1e3] = np.nan  # at a pole on the circle the curve passes through infinity
    (line,) = ax.plot(gain.real, gain.imag, linewidth=1.5, label=curve.caption)
    colour = line.get_color()
    if first:  # the mirror image and the circle would crowd an overlay
        ax.plot(gain.real, -gain.imag, linestyle=":", marker="", color=colour, linewidth=0.9)
        disk = f"Least distance from -1: 1 / {curve.peak_sensitivity:.3g}"
        disk = disk if np.isfinite(curve.peak_sensitivity) else "_"
        near = circle / curve.peak_sensitivity - 1
        ax.fill(near.real, near.imag, color=colour, alpha=0.08, linewidth=0, label=disk)
    for i in (np.diff((abs(gain) < 1.3).astype(int)) > 0).nonzero()[0][:1]:
        tail, head = ((gain[k].real, gain[k].imag) for k in (i, i + 1))
        ax.annotate("", head, tail, arrowprops={"arrowstyle": "-|>", "color": colour})
    if np.isfinite(curve.gain_margin):
        crossing = -1 / curve.gain_margin
        ax.plot([crossing, -1], [0, 0], alpha=0.6, **_mark(colour, "s"))
        ax.set_xlim(left=min(ax.get_xlim()[0], max(1.15 * crossing, -20)))
    if np.isfinite(curve.phase_margin):
        arc = -np.exp(1j * np.radians(np.linspace(curve.phase_margin, 0, 50)))
        ax.plot(arc.real, arc.imag, alpha=0.6, **_mark(colour, "o"))
    ax.set(xlabel=f"Real part of the loop gain{_break(ax, at)}", ylabel="Imaginary part")
    legend(ax)
    return ax


def _decibels(values: Array) -> Array:
    return 20 * np.log10(abs(values).clip(1e-12, 1e6))


def _polar(curve: _Curve) -> tuple[Array, Array, Array]:
    """Return frequencies, decibels, and degrees that start between -270 and 90."""
    gain = curve.at(omega := curve.omega)
    known = np.isfinite(gain) & (abs(gain) < 1e9) & ((abs(gain) > 1e-9) | ~gain.any())
    phase = np.degrees(np.unwrap(np.angle(gain[known])))
    return omega[known], _decibels(gain[known]).clip(FLOOR), phase - 360 * (phase[0] > 90)


def _margins(curve: _Curve) -> Iterator[tuple[str, float, list[float], list[float]]]:
    """Yield each margin's marker, frequency, and ends in decibels and in degrees."""
    omega, _, phase = _polar(curve)
    if np.isfinite(curve.gain_margin):
        where = max(curve.phase_crossover, omega[0])
        angle = 180.0 * round(np.interp(where, omega, phase) / 180)
        yield "s", where, [-20 * np.log10(curve.gain_margin), 0], [angle, angle]
    if np.isfinite(curve.phase_margin):
        angle = np.interp(curve.gain_crossover, omega, phase)
        yield "o", curve.gain_crossover, [0, 0], [angle, angle - curve.phase_margin]


def _degree_ticks(span: float) -> MultipleLocator:
    return MultipleLocator(22.5 * 2 ** np.ceil(np.log2(max(span, 90) / 135)))


def _nichols(curve: _Curve, given: Panels | None, at: str) -> Axes:
    ax, (_, gain, phase) = panel(given, (6.6, 5.2)), _polar(curve)
    if not ax.lines:
        ax.axhline(0, **GUIDE)
    jumps = 1 + (abs(np.diff(phase)) > 90).nonzero()[0]  # at a pole or a zero on the unit circle
    (line,) = ax.plot(
        *(np.insert(x, jumps, np.nan) for x in (phase, gain)), linewidth=1.5, label=curve.caption
    )
    for marker, _, decibels, degrees in _margins(curve):
        ax.plot(degrees, decibels, alpha=0.6, **_mark(line.get_color(), marker))
    critical = np.arange(-180, min(phase.min() - 90, -181), -360)
    ax.plot(critical, 0 * critical, "k+", markersize=11, markeredgewidth=1.6)
    ax.xaxis.set_major_locator(_degree_ticks(ax.dataLim.width))
    ax.set(xlabel=f"Phase in degrees of the loop gain{_break(ax, at)}", ylabel="Gain (dB)")
    legend(ax)
    return ax


def _bode(curve: _Curve, given: Panels | None, at: str) -> Panels:
    (top, bottom), (omega, gain, phase) = panels(given, 2), _polar(curve)
    if not top.lines:
        top.axhline(0, **GUIDE)
        bottom.axhline(-180, **GUIDE)
    (line,) = top.semilogx(omega, gain, linewidth=1.5, label=curve.caption)
    bottom.semilogx(omega, phase, linewidth=1.5, **look(line))
    colour = line.get_color()
    for marker, where, decibels, degrees in _margins(curve):
        for ax, ends in ((top, decibels), (bottom, degrees)):
            ax.plot([where, where], ends, alpha=0.6, clip_on=False, **_mark(colour, marker))
    title = f"Loop gain at the {at} (dB)"
    top.set_ylabel(title if top.get_ylabel() in ("", title) else "Loop gain (dB)")
    bottom.set(xlabel=FREQUENCY, ylabel="Phase (degrees)")
    bottom.set_xlim(min(omega[0], bottom.dataLim.x0), np.pi)
    bottom.yaxis.set_major_locator(_degree_ticks(bottom.dataLim.height))
    legend(top)
    return np.array([top, bottom])


def _gang(curve: _Curve, given: Panels | None, at: str) -> Panels:
    if given is None:
        given = new_axes((2, 2), (8.4, 6), sharex=True)
    axes, omega = panels(given, 4), curve.omega
    for ax, (ratio, title) in zip(axes, GANG.items(), strict=True):
        if not ax.lines:
            ax.axhline(0, **GUIDE)
        name = f"{curve.name or 'Broken at the ' + at}: peak {curve.peak_sensitivity:.3g}"
        gain = _decibels(curve.at(omega, ratio)).clip(FLOOR)
        ax.semilogx(omega, gain, linewidth=1.5, label=name if ratio == "S" else None)
        ax.set(title=title, xlim=(ax.dataLim.minposx, np.pi))
    for ax in axes[::2]:
        ax.set_ylabel("Gain (dB)")
    for ax in axes[2:]:
        ax.set_xlabel(FREQUENCY)
    axes[0].legend(frameon=False, fontsize="small", loc="lower right")
    return np.array(axes).reshape(2, 2)


def _break(ax: Axes, at: str) -> str:
    """Say where the loop is broken, unless the axes already hold one that is broken elsewhere."""
    words, label = f", broken at the {at}", ax.get_xlabel()
    return words if not label or label.endswith(words) else ""
