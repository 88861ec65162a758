"""Safety stocks and limits as keys of a sweep or a search."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

from ..loops.conditions import Limits
from ..parameters.paths import Parameters, tied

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
