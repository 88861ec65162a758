"""Registering a drawing, and laying the user's own style over it."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
from matplotlib import cbook, rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..support import checks
from ..support.drawing import register
from .canvas import redraw_legend

F = TypeVar("F", bound=Callable[..., object])

HELPERS = ("guide", "key")  # the ids of lines that are not the result's own


def draws(kind: type, view: str = "plot") -> Callable[[F], F]:
    """Register a function as a view of one type of result, to be drawn in the user's style."""

    def decorate(drawing: F) -> F:
        def draw(
            result: object, arguments: Sequence[object], style: Mapping[str, object]
        ) -> object:
            return _styled(partial(drawing, result), arguments, style)

        register(kind, view, draw)
        return drawing

    return decorate


def _styled(
    drawing: Callable[..., object], arguments: Sequence[object], style: Mapping[str, object]
) -> object:
    """Draw, and give the result's own lines Matplotlib's keywords and the style's line width."""
    style = _checked(style)
    before = {line for ax in _axes_in(arguments[0]) for line in ax.lines}
    drawn = drawing(*arguments)
    scale = rcParams["lines.linewidth"] / rcParamsDefault["lines.linewidth"]
    for ax in _axes_in(drawn):
        for line in (line for line in ax.lines if line not in before):
            if line.get_linewidth() != rcParams["lines.linewidth"]:
                line.set_linewidth(scale * line.get_linewidth())
            if style and line.get_gid() not in HELPERS:
                is_marks = line.get_linestyle() == "None"
                line.set(**{k: x for k, x in style.items() if not (is_marks and k == "linestyle")})
        if style or scale != 1:
            redraw_legend(ax)
        _fit_label(ax)
    return drawn


def _checked(style: Mapping[str, object]) -> Mapping[str, object]:
    style = cbook.normalize_kwargs(dict(style), Line2D)
    for name, value in style.items():
        try:
            Line2D([], []).set(**{name: value})
        except (AttributeError, TypeError, ValueError):
            raise TypeError(
                f"{name}={checks.show(value)} is no argument of this plot, nor a style that a "
                "Matplotlib line takes; pass one such as color='k' or linewidth=2."
            ) from None
    return style


def _axes_in(given: object) -> list[Axes]:
    return [ax for ax in np.asarray(given, object).flat if isinstance(ax, Axes)]


def _fit_label(ax: Axes) -> None:
    """Wrap a y label that would run into its neighbour's."""
    if (cell := ax.get_subplotspec()) is None or "$" in (label := ax.get_ylabel()):
        return
    share = len(cell.rowspan) / cell.get_gridspec().nrows
    points = share * (ax.figure.bbox.height / ax.figure.dpi - 0.7) * 72  # less the x axis, a legend
    width = max(int(points / (0.52 * float(ax.yaxis.label.get_fontsize()))), 10)
    lines = (textwrap.fill(line, width, break_long_words=False) for line in label.splitlines())
    ax.yaxis.label.set_text("\n".join(lines))
