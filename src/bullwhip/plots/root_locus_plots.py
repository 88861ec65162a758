"""The root locus."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..design.root_locus import RootLocus
from ..support.drawing import Panels
from .canvas import GUIDE, NOTE, Style, ink, legend, panel, plain, text_box
from .styling import draws

REACH = 2.5  # poles further out than this are off the plot


@draws(RootLocus)
def root_locus_plot(locus: RootLocus, ax: Panels | None, label: str | None) -> Axes:
    ax, poles, key = panel(ax, (6.4, 6.0)), locus.poles, plain(locus.key)
    if not ax.lines:
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 361))
        ax.plot(circle.real, circle.imag, **GUIDE)
        ax.set(xlim=(-1.35, 1.35), ylim=(-1.35, 1.35), aspect="equal")
    span = f"{key} from {locus.values.min():.3g} to {locus.values.max():.3g}"
    name = span if label is None else f"{label}: {span}"
    (line,) = ax.plot([], [], linewidth=1.5, label=name)
    colour = line.get_color()
    if locus.values.dtype.kind == "i":
        line.set(linestyle="", marker="o", markersize=4)
        line.set_data(poles.real.ravel(), poles.imag.ravel())
        if label is None:  # alone, the points can show their values
            line.remove()
            values = np.broadcast_to(locus.values[:, None], poles.shape)
            points = ax.scatter(poles.real, poles.imag, 16, values, cmap="viridis")
            ax.figure.colorbar(
                points, ax=ax, label=key, ticks=MaxNLocator(integer=True), shrink=0.8
            )
    else:
        for branch in locus.path.T:
            branch = np.where(abs(branch) < 4 * REACH, branch, np.nan)
            ax.plot(branch.real, branch.imag, color=colour, linewidth=1.5)
            _arrow(ax, branch, colour)
    for value, pole in locus.crossings:
        ax.plot([pole.real] * 2, [pole.imag, -pole.imag], "o", color=colour, markersize=5)
        taken = sum(
            abs(complex(*getattr(text, "xy", (9, 9))) - pole) < 0.15
            for text in ax.texts
            if text.get_text()
        )
        offset = -5 * np.sign(pole.real or 1), 7 + 12 * taken
        side = "right" if pole.real >= 0 else "left"
        box = text_box(alpha=0.8, pad=1)
        text = f"{key} = {value:.4g}"
        ax.annotate(text, (pole.real, pole.imag), offset, color=colour, ha=side, bbox=box, **NOTE)
    own = locus.own_poles
    style: Style = {
        "markersize": 8,
        "markeredgewidth": 1.6,
        "color": ink() if label is None else colour,
    }
    ax.plot(own.real, own.imag, "x", label="This loop" if label is None else None, **style)
    near = np.append(poles[abs(poles) < REACH], own[abs(own) < REACH])
    reach = max(ax.get_xlim()[1], 1.05 * abs(np.append(near.real, near.imag)).max(initial=0))
    ax.set(xlabel="Real part", ylabel="Imaginary part", xlim=(-reach, reach), ylim=(-reach, reach))
    legend(ax, 2 if label is None else 1)
    return ax


def _arrow(ax: Axes, branch: np.ndarray, colour: object) -> None:
    """Point the way in which the parameter rises, halfway along a branch that moves."""
    moves = np.nan_to_num(abs(np.diff(branch)) * (abs(branch[1:]) < 1.3))
    if moves.sum() > 0.1:
        i = np.searchsorted(moves.cumsum(), 0.55 * moves.sum())
        tail, head = ((branch[k].real, branch[k].imag) for k in (i, i + 1))
        ax.annotate("", head, tail, arrowprops={"arrowstyle": "-|>", "color": colour})
