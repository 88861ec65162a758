"""Where a search looks for a lot size or a review period, when each order has a cost."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

from ..blocks.block import Interval
from ..loops.conditions import kinds_of_limit
from ..model.limits import LONGEST_REVIEW, Limit
from ..model.metrics import NodeCosts
from ..model.node import lot_sizes
from .evaluators import Evaluator
from .setting_keys import STOCK, limit_of

SMALLEST = 1e-3  # the share of its range at which a limit's lot size starts, as it cannot be 0


def economic_order(costs: NodeCosts, flow: float) -> float:
    """Return the economic order quantity with planned backlog, or 0 where there is none."""
    if not (costs.holding and costs.backlog):
        return 0.0
    return math.sqrt(2 * costs.order * flow * (1 / costs.holding + 1 / costs.backlog))


def lot_ranges(run: Evaluator, paths: Collection[str]) -> dict[str, Interval]:
    """Return ranges for those paths that set how much is ordered at once, or how often.

    Each reaches twice the sum of the economic order quantity and a period's demand.
    """
    if not run.setting:
        return {}
    largest, longest = {}, {}
    for node, flow in zip(run.loop.graph, abs(run.mean_flows).tolist(), strict=True):
        if quantity := economic_order(run.setting.costs_at(node), flow):
            largest[node.position] = 2 * (quantity + flow)
            longest[node.position] = min(math.ceil(largest[node.position] / flow), LONGEST_REVIEW)
    if not largest:
        return {}
    ranges = {
        path: Interval(0, largest[i]) for path, i in _of_policies(run).items() if i in largest
    }
    kinds, most = kinds_of_limit(type(run.setting.limits)), max(largest.values())
    for path in paths:
        kind = kinds.get(limit_of(path) or "", Limit)
        if kind.spaces_orders:
            ranges[path] = Interval(1, max(longest.values()))
        elif _rounds_orders(kind):
            ranges[path] = Interval(SMALLEST * most, most)
    return {path: ends for path, ends in ranges.items() if path in paths}


def with_room_for_lots(
    run: Evaluator, ranges: Mapping[str, Interval], bounded: Mapping[str, Interval]
) -> dict[str, Interval]:
    """Widen the ranges of the safety stocks by the largest lot, which shifts the best of them."""
    kinds = kinds_of_limit(type(run.setting.limits)) if run.setting else {}
    of_policies = _of_policies(run)
    lots = [
        ends.high
        for path, ends in bounded.items()
        if path in of_policies or _rounds_orders(kinds.get(limit_of(path) or "", Limit))
    ]
    room = max(lots, default=0)
    return {
        path: Interval(ends.low - room, ends.high + room) if path.startswith(STOCK) else ends
        for path, ends in ranges.items()
    }


def _of_policies(run: Evaluator) -> dict[str, int]:
    """Return the paths of the policies' own lot sizes, each with its node's position."""
    return {path: node.position for node in run.loop.graph for path in lot_sizes(node)}


def _rounds_orders(kind: type[Limit]) -> bool:
    return kind.rounded is not Limit.rounded
