"""The parameters that move the variances most."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ..blocks.block import Name
from ..design.sensitivity import Sensitivities
from ..support.drawing import Panels
from .canvas import GUIDE, enter, key, legend, panel, plain
from .styling import draws

MOST_KEYS = 12
SIGNALS = {"orders": "o", "net_stock": "s"}  # with their markers in an overlay


@draws(Sensitivities)
def ranking(result: Sensitivities, ax: Panels | None, node: Name | None, label: str | None) -> Axes:
    table = result.elasticities(node)[list(SIGNALS)].replace([np.inf, -np.inf], np.nan)
    sizes = table.abs().max(axis=1).nlargest(MOST_KEYS)
    table = table.loc[sizes.index[sizes > 1e-9]]
    names, axes = [*map(plain, table.index)], panel(ax)
    own = {} if label is None else enter(axes, label, marker="o", linestyle="")
    for offset, (signal, marker) in zip((-0.2, 0.2), SIGNALS.items(), strict=True):
        meaning = signal.replace("_", " ")
        if own:  # bars would hide each other
            axes.plot(table[signal].to_numpy(), names, marker=marker, linestyle="", **own)
            key(axes, meaning, marker=marker, linestyle="")
        else:
            axes.barh(np.arange(len(names)) + offset, table[signal], 0.4, label=meaning)
            axes.set_yticks(range(len(names)), names)
    axes.axvline(0, **GUIDE)
    axes.yaxis.set_inverted(True)
    axes.set_xlabel("Change in variance for a rise of 1% (%)")
    legend(axes, 4)
    return axes
