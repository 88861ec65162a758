"""Axes and labels, shared by every plot. Nothing here shows a figure or changes rcParams."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

from ..loops.loop import Loop
from ..model.walk import customers_first
from ..support.calendars import dates_of
from ..support.checks import show
from ..support.drawing import Panels
from ..support.series import Array, Signal
from .scales import FEW_SERIES, colour_scale

if TYPE_CHECKING:
    import pandas as pd

Style = dict[str, Any]  # keywords of matplotlib
Time: TypeAlias = "Array | pd.DatetimeIndex"
# A line that states these takes no turn of a cycler that has dashes or markers.
SOLID: Style = {"linestyle": "-", "marker": ""}
GUIDE: Style = {"color": "0.35", "linewidth": 0.8, "linestyle": "--", "marker": "", "gid": "guide"}
NOTE: Style = {"textcoords": "offset points", "fontsize": "small"}
SHADE: Style = {"color": "0.88", "linewidth": 0, "zorder": 0}
BAND_KEY: Style = {"linewidth": 7, "alpha": 0.25, "solid_capstyle": "butt"}
MOST_CURVES = 10
GREEK = ("alpha", "beta", "gamma", "phi")
DASHES = ("-", "--", ":", "-.")  # tell apart the curves of a result that has one colour
LATEX_ESCAPES = str.maketrans(
    {mark: "\\" + mark for mark in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
)


def _is_default(*keys: Any) -> bool:
    return all(rcParams[key] == rcParamsDefault[key] for key in keys)


def new_axes(shape: tuple[int, int], size: tuple[float, float], *, sharex: bool) -> list[Axes]:
    """Return a grid of axes. Our size, grid and frame give way to any that the user has set."""
    own_size = size if _is_default("figure.figsize") else None
    figure, _ = plt.subplots(*shape, sharex=sharex, figsize=own_size, layout="constrained")
    for axes in figure.axes:
        if _is_default("axes.grid", "grid.color", "axes.facecolor", "xtick.top"):
            axes.grid(color="0.92", linewidth=0.6)
            axes.set_axisbelow(True)
            axes.spines[["top", "right"]].set_visible(False)
        # A "1e6" above the axis would run into the legend.
        axes.ticklabel_format(axis="y", scilimits=(-7, 12), useOffset=False)
    return figure.axes


def panels(ax: Panels | None, rows: int, size: tuple[float, float] | None = None) -> list[Axes]:
    """Return the caller's axes, or new ones stacked on a shared x axis."""
    if ax is None:
        return new_axes((rows, 1), size or (7.0, 2.4 + 1.6 * rows), sharex=True)
    found = list(np.asarray(ax, object).flat)
    if len(found) != rows or not all(isinstance(axes, Axes) for axes in found):
        raise ValueError(
            f"ax={show(ax)} does not fit this plot; pass {rows} matplotlib axes, or None."
        )
    return found


def panel(ax: Panels | None, size: tuple[float, float] | None = None) -> Axes:
    """Return the caller's one axes, or a new one."""
    return panels(ax, 1, size)[0]


def some_panels(ax: Panels | None, rows: int) -> list[Axes]:
    """Return `panels`, or the caller's lone axes, which then takes the first of them."""
    return [ax] if isinstance(ax, Axes) else panels(ax, rows)


def one_or_all(axes: Sequence[Axes]) -> Panels:
    """Return axes as `plt.subplots` does: a lone one, or an array."""
    return axes[0] if len(axes) == 1 else np.array(axes)


def symbol(name: Hashable) -> str:
    """Return a parameter's key as the label of an axis."""
    names: dict[Hashable, str] = {"ti": "$T_i$", "tw": "$T_w$"}
    return rf"$\{name}$" if name in GREEK else names.get(name, plain(name))


def plain(text: object) -> str:
    """Keep a name from the data as text: a "$" starts no formula, and a leading "_" hides nothing.

    A label that the caller gives a plot does not pass through here, so it follows Matplotlib.
    """
    name = str(text)
    if rcParams["text.usetex"]:
        return name.translate(LATEX_ESCAPES)
    if rcParams["text.parse_math"]:
        name = name.replace("$", r"\$")
    return " " + name if name.startswith("_") else name


def ink() -> str:
    """Return the style's colour for text, which is black unless the style is dark."""
    return rcParams["text.color"]


def text_box(alpha: float, pad: float) -> Style:
    """Return a box in the colour of the style's background, to keep lines from crossing a text."""
    return {"facecolor": rcParams["axes.facecolor"], "alpha": alpha, "linewidth": 0, "pad": pad}


def enter(ax: Axes, label: str, **style: Any) -> Style:
    """Name an overlaid result in the legend, and return the `look` of all its lines."""
    (line,) = ax.plot([], [], label=str(label), **style)
    for meaning in [each for each in ax.lines if each.get_gid() == "key"]:
        meaning.remove()
        ax.add_line(meaning)  # so that the names come first
    return {name: x for name, x in look(line).items() if name not in style}


def look(line: Line2D) -> Style:
    """Return what the cycler gave a line: its colour, and any dashes or marker."""
    names = {"color", *({"linestyle", "marker"} & rcParams["axes.prop_cycle"].keys)}
    return {name: plt.getp(line, name) for name in names}


def key(ax: Axes, meaning: str, **style: Any) -> None:
    """Say in the legend, once, what a style means."""
    if once(ax, meaning):
        ax.plot([], [], label=meaning, **{"color": "0.35", **SOLID, **style, "gid": "key"})


def series(
    ax: Axes, x: ArrayLike, y: ArrayLike, name: str, own: Style, dashes: str, **style: Any
) -> Style:
    """Draw one of a result's curves and return its colour. In an overlay, dashes name it."""
    if own:
        key(ax, name, linestyle=dashes)
    if own:
        style |= own | {"linestyle": dashes}
    else:
        style = {**(SOLID if "color" in style else {}), **style, "label": name}
    return {"color": ax.plot(x, y, **style)[0].get_color()}


def once(ax: Axes, label: str) -> str | None:
    """Return a label, unless the legend has it already."""
    return None if label in ax.get_legend_handles_labels()[1] else label


def require_same(ax: Axes, label: str, *titles: str) -> None:
    """Refuse to overlay a result on axes that hold other quantities."""
    found = ax.get_xlabel(), ax.get_ylabel().replace("\n", " ")
    if ax.get_legend() and all(found) and found != titles:
        raise ValueError(
            f"label={label!r} names a plot on the axes {titles}, and ax has {found}; overlay "
            "results with the same axes in the same order, or plot them apart."
        )


def legend(ax: Axes, columns: int = 1) -> None:
    """Put the legend above the axes, where it hides no data, in as many columns as fit."""
    if not ax.get_legend_handles_labels()[0]:
        return
    vars(ax)["_legend_columns"] = columns
    figure, cell = ax.figure, ax.get_subplotspec()
    across = cell.get_topmost_subplotspec() if cell else None
    share = len(across.colspan) / across.get_gridspec().ncols if across else 1
    room = share * figure.bbox.width - 0.6 * figure.dpi  # less the y axis' labels
    for count in range(columns, 0, -1):
        drawn = ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1.01),
            borderaxespad=0,
            ncols=count,
            frameon=False,
            fontsize="small",
        )
        if count == 1 or drawn.get_window_extent().width <= room:
            break
    if any(other.get_position().x0 > ax.get_position().x1 for other in figure.axes):
        # A layout would narrow the axes by the overhang, which then grows, at every draw.
        vars(drawn)["get_tightbbox"] = partial(_left_edge, drawn)


def redraw_legend(ax: Axes) -> None:
    if ax.get_legend():
        legend(ax, vars(ax).get("_legend_columns", 1))


def _left_edge(drawn: Legend, renderer: Any = None) -> Bbox:
    box = drawn.get_window_extent(renderer)
    return Bbox.from_bounds(box.x0, box.y0, 1, box.height)


def time_axis(series: Signal) -> Time:
    """Return x values for a series: its dates or its numbered index, else 0, 1, 2, ..."""
    index = getattr(series, "index", None)
    if (dates := dates_of(index)) is not None and dates.is_unique:
        return dates if dates.dtype.kind == "M" else dates.to_timestamp()
    if index is not None and index.dtype.kind in "iuf":
        return index.to_numpy()
    return np.arange(series.shape[-1] if index is None else len(index))


def label_periods(ax: Axes, series: Signal, most_dates: int = 10) -> Time:
    """Name the x axis, or give it dates that have room. Return the series' `time_axis`."""
    if (time := time_axis(series)).dtype.kind == "M":
        locator, zone = AutoDateLocator(minticks=4, maxticks=most_dates), getattr(time, "tz", None)
        ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, zone))
    else:
        ax.set_xlabel("Period")
    return time


class _RoomyLogLocator(LogLocator):
    """Marks only the powers of ten, once the axis spans too many for their multiples."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        wide = min(vmin, vmax) > 0 and abs(np.log10(vmax / vmin)) > 3.5
        return LogLocator.tick_values(LogLocator(numticks=8) if wide else self, vmin, vmax)


def plain_log_ticks(axis: Axis, steps: Sequence[float] = (1, 2, 5)) -> None:
    """Label a logarithmic axis in plain numbers, at these multiples of each power of ten."""
    axis.set_major_locator(_RoomyLogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def named_nodes(loop: Loop) -> dict[int, str]:
    """Return the legend's name for each node that has one, by position.

    Past ten nodes, colours would repeat, so only the last of some tiers are named.
    """
    nodes = loop.graph
    if len(nodes) > MOST_CURVES:
        last = list({node.tier: node for node in customers_first(nodes)}.values())
        nodes = last[::-1][:: -(-len(last) // MOST_CURVES)][::-1]
    prefix = "" if loop.axis == "node" else f"{loop.axis} "
    return {node.position: plain(f"{prefix}{node.name}") if loop.shape else "" for node in nodes}


def curves(
    axes: Sequence[Axes],
    loop: Loop,
    x: ArrayLike,
    signals: Sequence[ArrayLike],
    label: str | None,
    **style: Any,
) -> None:
    """Draw a signal on each axes, with a curve for each node that looks the same on all.

    Past a few nodes, a colour bar stands for their tiers, or in an overlay the curves fade by tier.
    """
    nodes, name = loop.graph, None if label is None else str(label)
    looks: list[Style]
    tiers = np.array([node.tier for node in nodes])
    if len(nodes) <= FEW_SERIES:
        names = named_nodes(loop).values() if len(nodes) > 1 else [None]
        looks = [{"label": ", ".join(filter(None, [name, x])) or None} for x in names]
    elif name is None:
        title = "Tier" if loop.axis == "node" else "Echelon"
        looks = [SOLID | {"color": colour} for colour in colour_scale(axes, tiers, title)]
    else:
        own = SOLID | enter(axes[0], str(label))
        looks = [own | {"alpha": 0.25 + 0.75 * (x + 1) / (tiers.max() + 1)} for x in tiers]
    if len(nodes) > MOST_CURVES:
        style["linewidth"] = 0.7
    tables = [np.array(signal, ndmin=2) for signal in signals]
    for i, own in enumerate(looks):
        for ax, table in zip(axes, tables, strict=False):
            (line,) = ax.plot(x, table[i], **{"linewidth": 1.4, **style, **own})
            own.update(look(line))


def radian_ticks(axis: Axis) -> None:
    labels = ["0", r"$\pi/4$", r"$\pi/2$", r"$3\pi/4$", r"$\pi$"]
    axis.set_ticks(np.linspace(0, np.pi, 5), labels)
