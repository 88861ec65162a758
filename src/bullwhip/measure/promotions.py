"""Promotions as stretches of time, and a path's average around each."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..support.series import Array

if TYPE_CHECKING:
    import pandas as pd


def spans(flags: Any) -> list[tuple[int, int]]:
    """Return each promotion's first period, and the period after its last."""
    edges = np.flatnonzero(np.diff(np.asarray(flags, dtype=float), prepend=0, append=0)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def around_promotions(path: pd.Series, flags: Any, window: int) -> pd.DataFrame:
    """Average ``path`` before, during and after each promotion, short of its neighbours."""
    import pandas as pd

    values, found = path.to_numpy(), spans(flags)
    earliest = [0, *(stop for _, stop in found[:-1])]
    latest = [*(start for start, _ in found[1:]), len(values)]
    rows = [
        {
            "start": path.index[start],
            "end": path.index[stop - 1],
            "periods": stop - start,
            "before": _average(values[max(start - window, floor) : start]),
            "during": _average(values[start:stop]),
            "after": _average(values[stop : min(stop + window, ceiling)]),
        }
        for (start, stop), floor, ceiling in zip(found, earliest, latest, strict=True)
    ]
    return pd.DataFrame(rows).rename_axis("promotion")


def _average(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else np.nan
