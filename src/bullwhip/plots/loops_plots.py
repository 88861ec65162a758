"""A loop's block diagram."""

from __future__ import annotations

import dataclasses
import re
import textwrap
from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch

from ..blocks.block import Name
from ..loops.loop import Loop
from ..model.graph import positions_of
from ..model.node import Node
from ..model.walk import customers_first
from ..support.drawing import Panels
from .canvas import ink, panel, plain
from .styling import draws

MOST_NODES = 8
WIDTH, HEIGHT = 18.0, 5.6  # of one node's diagram
LEFT, BOX = (2.2, 7.6, 12.6), (3.4, 2.0)  # the boxes' left edges, and their size
NAMES = {"alpha": "α", "beta": "β", "gamma": "γ", "phi": "φ", "ti": "Ti", "tw": "Tw"}  # noqa: RUF001


@draws(Loop, "diagram")
def diagram(loop: Loop, ax: Panels | None, node: Name | None) -> Axes:
    nodes = list(customers_first(loop.graph))
    if node is not None:
        nodes = [loop.graph[i] for i in positions_of(loop.graph, [node], "node")]
    if len(nodes) > MOST_NODES:
        raise ValueError(
            f"loop has {len(nodes):,} nodes, and a diagram holds {MOST_NODES}; pass one, as in "
            f"node={nodes[0].name!r}. bw.variances(loop).plot() draws a whole network."
        )
    ax = panel(ax, (8.0, 2.5 * len(nodes)))
    for row, each in enumerate(nodes):
        _draw_node(ax, loop, each, -HEIGHT * row)
    ax.set(xlim=(0, WIDTH), ylim=(2.8 - HEIGHT * len(nodes), 2.8))
    ax.set_axis_off()
    return ax


def _draw_node(ax: Axes, loop: Loop, node: Node, y: float) -> None:
    def arrow(points: Sequence[tuple[float, float]], name: str, x: float, above: float) -> None:
        *path, last = ((a, y + b) for a, b in points)
        ax.plot(*zip(*path, strict=True), color=ink(), linewidth=1)
        head = {"arrowstyle": "-|>", "color": ink(), "shrinkA": 0, "shrinkB": 0, "linewidth": 1}
        ax.annotate("", last, path[-1], arrowprops=head)
        ax.text(x, y + above + 0.1, plain(name), size=8, ha="center", va="bottom")

    believed = [f"assumes lead time {node.lead_time}"]
    blocks = zip((node.forecaster, node.policy, node.plant), ([], believed, []), strict=True)
    for left, colour, (block, more) in zip(
        LEFT, ("#dcebf7", "#fdebd3", "#e1f1dd"), blocks, strict=True
    ):
        corner = left, y - BOX[1] / 2
        ax.add_patch(
            FancyBboxPatch(corner, *BOX, "round,pad=0,rounding_size=0.15", fc=colour, ec=ink())
        )
        title = textwrap.wrap(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(block).__name__), 16)
        lines = [*_parameters(block, 5 - len(title) - len(more)), *more]
        for i, line in enumerate(rows := [*title, *lines]):
            style = {"weight": "bold", "size": 9} if i < len(title) else {"size": 8}
            place = left + BOX[0] / 2, y + 0.37 * ((len(rows) - 1) / 2 - i)
            ax.text(*place, plain(line), style, ha="center", va="center", color="k")

    prefix = "" if loop.axis == "node" else "echelon "
    faced = [f"orders of {prefix}{loop.graph[i].name}" for i, _ in node.customers]
    if node.has_market or not faced:
        faced.insert(0, "demand")
    is_shared = bool(node.customers and (node.shares_demand or node.reads))
    arrow([(0, 0), (2.2, 0)], "end\ndemand" if is_shared else "demand", 0.8, 0)
    start = [(5.6, 2)] if is_shared else [(1.65, 0), (1.65, 2)]
    arrow([*start, (14.3, 2), (14.3, 1)], textwrap.shorten(" + ".join(faced), 70), 10, 2)
    arrow([(5.6, 0), (7.6, 0)], "forecasts", 6.6, 0)
    arrow([(7.9, 1.55), (9.3, 1.55), (9.3, 1)], "safety stock", 6.9, 1.28)
    arrow([(11, 0), (12.6, 0)], "orders", 11.8, 0)
    arrow([(16, 0), (WIDTH, 0)], "net stock", 17, 0)
    arrow([(17, 0), (17, -2.4), (8.6, -2.4), (8.6, -1)], "net stock", 12.6, -2.4)
    if node.wip == "measured":
        arrow([(14.3, -1), (14.3, -1.7), (10, -1.7), (10, -1)], "work in progress", 12.1, -1.7)
    else:
        arrow([(11.8, 0), (11.8, -1.7), (10, -1.7), (10, -1)], "own recent orders", 13.3, -1.7)
    if loop.shape:
        ax.text(0, y + 2.1, plain(f"{prefix}{node.name}"), weight="bold", va="bottom")


def _parameters(block: object, room: int) -> list[str]:
    """Return so many lines of a block's fields. Defaults are left out, unless all are."""
    fields = dataclasses.fields(block)  # type: ignore[arg-type]
    values = {f: getattr(block, f.name) for f in fields if not f.name.startswith("_")}
    changed = {f: x for f, x in values.items() if repr(x) != repr(f.default) and x is not None}
    numbers = {f: x for f, x in values.items() if isinstance(x, float)}
    items = [
        f"{NAMES.get(f.name, f.name.replace('_', ' '))} = {_shown(x)}".replace(" ", "\xa0")
        for f, x in (changed or numbers).items()
    ]
    return textwrap.wrap(", ".join(items), 25, max_lines=max(room, 1), placeholder=" …")


def _shown(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{min(value)} to {max(value)}"
    if isinstance(value, tuple):
        more = ", …" if len(value) > 2 else ""
        return f"({', '.join(map(_shown, value[:2]))}{more})"
    if isinstance(value, float):
        return f"{value:.3g}"
    return str(value) if isinstance(value, int | str) else type(value).__name__
