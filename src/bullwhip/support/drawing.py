"""The registry through which a result's ``plot()`` finds its drawing.

A result is drawn by the module of ``plots`` that is named after its own module or, failing that,
a package above it, with "_plots" added. That is loaded by the first plot, and matplotlib with it.
"""

from __future__ import annotations

import importlib.util
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Panels: TypeAlias = "Axes | Sequence[Axes] | NDArray[np.object_]"  # as plt.subplots gives them
# It takes the result, its plot's arguments, and Matplotlib's keywords for its lines.
Drawing: TypeAlias = Callable[[object, Sequence[object], Mapping[str, object]], object]

_drawings: dict[tuple[type, str], Drawing] = {}


def register(kind: type, view: str, drawing: Drawing) -> None:
    """Make a drawing one view of one type of result."""
    _drawings[kind, view] = drawing


def draw(
    result: object,
    *arguments: object,
    view: str = "plot",
    style: Mapping[str, object] | None = None,
) -> Any:
    """Call the result's drawing, whose first argument is any axes, and return its axes."""
    for kind in type(result).__mro__:
        top, *packages = kind.__module__.split(".")
        for part in reversed(packages if top == "bullwhip" else []):
            name = f"bullwhip.plots.{part}_plots"
            if (kind, view) not in _drawings and importlib.util.find_spec(name):
                importlib.import_module(name)
        if (kind, view) in _drawings:
            return _drawings[kind, view](result, arguments, style or {})
    raise TypeError(f"{type(result).__name__} has no drawing; register one with draws().")


class OnePanel:
    """A result whose plot takes one axes and no option but a label."""

    def plot(self, ax: Axes | None = None, *, label: str | None = None, **style: Any) -> Axes:
        """Draw the result as its class describes, and return the axes.

        Parameters
        ----------
        ax : matplotlib axes, optional
        label : str, optional
            A name for the legend. With one, the result takes one colour, to share the axes.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        return draw(self, ax, label, style=style)
