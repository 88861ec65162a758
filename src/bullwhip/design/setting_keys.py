"""Safety stocks and limits as keys of a sweep or a search."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..blocks.block import Interval
from ..loops.conditions import Limits
from ..parameters.paths import Parameters, tied

if TYPE_CHECKING:
    from .evaluators import Evaluator

IDLE = {"capacity": 1e12, "batch": 1e-6, "minimum_order": 1e-6}  # these stand in until a key moves
STOCK = "setting.safety_stock."


def _names(keys: Collection[object]) -> set[str]:
    return {part.strip("*") for key in keys for x in tied(key) for part in str(x).split(".")}


def names_setting(keys: Collection[object]) -> bool:
    """Tell whether some keys may name a safety stock or a limit."""
    return not _names(keys).isdisjoint(["safety_stock", "regular_capacity", "review_period", *IDLE])


def with_named_settings(
    options: Mapping[str, Any], keys: Collection[object], own: Parameters
) -> Mapping[str, Any]:
    """Switch on the safety stock and the limits that keys name, unless the loop has such a key."""
    names = {x for x in _names(keys) & {"safety_stock", *IDLE} if not own.matches(f"*.{x}")}
    added: dict[str, Any] = {"safety_stock": 0} if "safety_stock" in names else {}
    limits = options.get("limits") or Limits()
    unset: dict[str, Any] = {x: IDLE[x] for x in names & {*IDLE} if getattr(limits, x, 0) is None}
    changed = {"limits": dataclasses.replace(limits, **unset)} if unset else {}
    return {**added, **options, **changed}


def each_nodes_own(keys: Any, own: Parameters) -> Any:
    """In a list or a dict of keys, let "safety_stock" stand for that of each of several nodes."""
    keys = [keys] if isinstance(keys, str) else keys
    if not isinstance(keys, Mapping | list | tuple) or "safety_stock" not in keys:
        return keys
    each = [x.removeprefix("setting.") for x in own.matches("safety_stock") if x.startswith(STOCK)]
    pairs = [
        (x, key) for key in keys for x in (each if key == "safety_stock" and each[1:] else [key])
    ]
    return (
        {x: keys[key] for x, key in pairs} if isinstance(keys, Mapping) else [x for x, _ in pairs]
    )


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
