"""A colour bar in place of a legend, where there are many series."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

FEW_SERIES = 5

Colour = tuple[float, ...]


def colour_scale(axes: Sequence[Axes], values: ArrayLike, title: str) -> list[Colour]:
    """Return a colour for each value, and put their bar beside some axes unless they have one."""
    numbers = np.asarray(values)
    colours = ListedColormap(colormaps["viridis"](np.linspace(0, 0.8, 256)))  # yellow is too faint
    scale = vars(axes[0]).get("_colour_scale")
    if scale is None:
        scale = ScalarMappable(
            Normalize(numbers.min(), max(numbers.max(), numbers.min() + 1e-9)), colours
        )
        bar = axes[0].figure.colorbar(
            scale, ax=list(axes), label=title, aspect=15 * len(axes), pad=0.02
        )
        if numbers.dtype.kind == "i":
            bar.ax.yaxis.set_major_locator(MaxNLocator(integer=True))
        vars(axes[0])["_colour_scale"] = scale
    return [tuple(colour) for colour in scale.to_rgba(numbers)]
