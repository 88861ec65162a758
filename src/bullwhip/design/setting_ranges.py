"""Where a search looks for a safety stock, a capacity or a switch."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from ..blocks.block import Interval
from ..model.limits import periods_per_order
from ..parameters.paths import replaced
from .evaluators import Evaluator
from .setting_keys import STOCK, is_switch, limit_of, sizes


def setting_ranges(
    run: Evaluator, paths: Sequence[str], bounded: Mapping[str, Interval]
) -> dict[str, Interval]:
    """Return wide ranges for some paths, from the flows of the loop as it is.

    A review period that has ``bounded`` values counts at its longest, which needs the most of both.
    """
    ranges = {path: Interval(0, 1) for path in paths if is_switch(path, run.setting)}
    wanted = [x for x in paths if x.startswith(STOCK) or x.endswith("capacity")]
    if not wanted:
        return ranges
    longest = {
        path: int(ends.high)
        for path, ends in bounded.items()
        if limit_of(path) not in (None, *sizes(run.setting)) and not is_switch(path, run.setting)
    }
    setting = replaced(run.setting, longest, "setting")
    point = {path: np.array([value]) for path, value in longest.items()}
    found = dataclasses.replace(run, search=False)(point, 1, ["net_stock", "orders"])
    stock, orders = (np.sqrt(found[name][0]) for name in ("net_stock", "orders"))
    means = abs(run.mean_flows)
    for path in wanted:
        if path.startswith(STOCK):
            node = run.loop.graph[i := int(path.removeprefix(STOCK))]
            review = periods_per_order(setting.limits_at(node))
            reach = 8 * stock[i] + (node.lead_time + 4 * review) * means[i]
            ranges[path] = Interval(-reach, reach)
        else:
            ranges[path] = Interval(0.25 * means.max(), 2 * means.max() + 8 * orders.max())
    return {path: ends for path, ends in ranges.items() if np.isfinite(ends.high)}
