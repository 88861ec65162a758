"""Where a search looks for a safety stock or a capacity."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..blocks.block import Interval
from .evaluators import Evaluator
from .setting_keys import STOCK


def setting_ranges(run: Evaluator, paths: Sequence[str]) -> dict[str, Interval]:
    """Return wide ranges for safety stocks and capacities, from the flows of the loop as it is."""
    wanted = [x for x in paths if x.startswith(STOCK) or x.endswith("capacity")]
    if not wanted:
        return {}
    found = dataclasses.replace(run, search=False)({}, 1, ["net_stock", "orders"])
    stock, orders = (np.sqrt(found[name][0]) for name in ("net_stock", "orders"))
    means, ranges = abs(run.mean_flows), {}
    for path in wanted:
        if path.startswith(STOCK):
            node = run.loop.graph[i := int(path.removeprefix(STOCK))]
            review = run.setting.limits_at(node).review_period if run.setting else 1
            reach = 8 * stock[i] + (node.lead_time + 4 * review) * means[i]
            ranges[path] = Interval(-reach, reach)
        else:
            ranges[path] = Interval(0.25 * means.max(), 2 * means.max() + 8 * orders.max())
    return {path: ends for path, ends in ranges.items() if np.isfinite(ends.high)}
