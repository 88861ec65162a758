"""The pole-zero map."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from .canvas import GUIDE, legend, panel, plain

if TYPE_CHECKING:
    from ..analysis.stability import Stability


def pole_zero_map(result: Stability, ax: Any, label: str | None) -> Any:
    ax = panel(ax, (5.6, 5.8))
    if not ax.lines:
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 361))
        ax.plot(circle.real, circle.imag, **GUIDE)
    poles, zeros = result.poles, result.zeros
    name = "Poles" if label is None else plain(label)
    (marks,) = ax.plot(poles.real, poles.imag, "x", markeredgewidth=1.4, markersize=7, label=name)
    colour = marks.get_color()
    name = "Zeros of the orders" if label is None else "_"
    ax.plot(zeros.real, zeros.imag, "o", color=colour, markerfacecolor="none", label=name)
    for pole, count in Counter(poles.round(6).tolist()).items():
        if count > 1:  # overlaid loops share the origin, so each count steps aside
            offset = (
                6 + 14 * sum(getattr(t, "xy", None) == (pole.real, pole.imag) for t in ax.texts),
                6,
            )
            ax.annotate(
                str(count),
                (pole.real, pole.imag),
                offset,
                textcoords="offset points",
                color=colour,
                fontsize="small",
            )
    ax.set(xlabel="Real part", ylabel="Imaginary part")
    ax.set_aspect("equal", "datalim")
    legend(ax, 2 if label is None else 1)
    return ax
