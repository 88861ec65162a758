"""Tables and summaries that several results share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..blocks.base import Block
from ..loops.base import Loop
from ..support.results import figure

if TYPE_CHECKING:
    import pandas as pd


def time_last(loop: Loop, values: Any) -> np.ndarray:
    """Return a result's signal as ``[echelon, series, period]``, whatever its dress."""
    array = np.asarray(values).T if hasattr(values, "to_numpy") else np.asarray(values)
    return array.reshape(len(loop._echelons), -1, array.shape[-1])


def signal_frame(loop: Loop, demand: Any, signals: Mapping[str, Any]) -> pd.DataFrame:
    """Return a column for each signal and echelon. A batch is stacked, series by series."""
    import pandas as pd

    labelled = hasattr(demand, "to_numpy")
    rows = np.asarray(demand).T if labelled else demand
    index = demand.index if labelled else pd.RangeIndex(rows.shape[-1], name="period")
    if rows.ndim == 2:
        names = demand.columns if labelled else range(len(rows))
        index = pd.MultiIndex.from_product([names, index], names=["series", index.name])
    columns = {
        loop._label(name, i): values.ravel()
        for name, signal in signals.items()
        for i, values in enumerate(time_last(loop, signal))
    }
    return pd.DataFrame({"demand": rows.ravel(), **columns}, index)


def beside_linear(result: Any, names: Sequence[str]) -> dict[str, object]:
    """Summarise a run, with its linear twin's figures and its limits' hits if it has limits."""

    def text(value: Any) -> str:
        return figure(np.asarray(value)[()])

    rows: dict[str, object] = {name: text(getattr(result, name)) for name in names}
    if result.linear is not None:
        rows = {n: f"{rows[n]}  (linear: {text(getattr(result.linear, n))})" for n in names}
    return rows | {f"{name} hit": text(share) for name, share in result.hits.items()}


def labelled(name: str, given: Any) -> dict[str, Any]:
    """Return one thing, a list or a dict as a dict by distinct labels."""
    if not isinstance(given, Mapping):
        items = list(given) if isinstance(given, list | tuple) else [given]
        labels = [_describe(getattr(item, "loop", item)) for item in items]
        given = {
            label if labels.count(label) == 1 else f"{label} ({i + 1})": item
            for i, (label, item) in enumerate(zip(labels, items, strict=True))
        }
    if not given:
        raise ValueError(f"{name} is empty; pass at least one.")
    return dict(given)


def _describe(item: Any) -> str:
    return item._caption() if isinstance(item, Block) else type(item).__name__
