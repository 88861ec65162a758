"""Safety stocks and limits as keys of a sweep or a search.

Each field of `Limits` is a key. Its default tells its kind: False for a switch, a whole number for
a count of periods, and None for a size, such as a capacity.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, cast

from ..loops.conditions import Costs, Limits, is_charged, kinds_of_limit
from ..loops.loop import Loop
from ..loops.setting import Setting
from ..model.graph import positions_of
from ..parameters.frozen import FrozenMap
from ..parameters.paths import Parameters, replaced, tied

STOCK, LIMITS = "setting.safety_stock.", "setting.limits."
OPTIONAL_COSTS = [field.name for field in dataclasses.fields(Costs) if field.default is None]
ORDER_COSTS = ("order", "pipeline")


def off_values(limits: object) -> dict[str, object]:
    """Return the value that switches each limit off, for some limits or else for `Limits`."""
    registry = type(limits) if isinstance(limits, Limits) else Limits
    return {name: kind.off for name, kind in kinds_of_limit(registry).items()}


def sizes(setting: Setting | None) -> list[str]:
    """Return the names of the limits that are sizes."""
    return [name for name, x in off_values(setting and setting.limits).items() if x is None]


def named_settings(keys: Iterable[object], loop: object = None, limits: object = None) -> list[str]:
    """Return the safety stock, limits and optional costs that keys name, and the loop lacks."""
    known = ["safety_stock", *off_values(limits), *OPTIONAL_COSTS]
    found = {
        part: names
        for key in keys
        for part in tied(key)
        if (names := {x.strip("*") for x in str(part).split(".")}.intersection(known))
    }
    if not found:
        return []
    own = Parameters({"": loop})
    named = {name for part, names in found.items() if not own.matches(part) for name in names}
    return [name for name in known if name in named]


def limit_of(path: str) -> str | None:
    """Return the name of the limit that a path belongs to, if any."""
    return path.removeprefix(LIMITS).partition(".")[0] if path.startswith(LIMITS) else None


def is_switch(path: str, setting: Setting | None = None) -> bool:
    return isinstance(off_values(setting and setting.limits).get(limit_of(path) or ""), bool)


def as_parameters(setting: Setting, moving: Collection[str], loop: object) -> Setting:
    """Return a setting in which keys can be looked up. It is not one that can run.

    A limit that is to move has a number, even if it is off. Any other that is off has none. Nor
    has a cost of zero whose name the loop uses, as a `PID` does "pipeline".
    """
    shown: dict[str, object] = {}
    for name in off_values(setting.limits):
        value = getattr(setting.limits, name)
        if name in moving:
            shown[LIMITS + name] = math.inf if value is None else _switches_as_numbers(value)
        elif name not in setting.limits.active:
            shown[LIMITS + name] = None
    own = Parameters({"": loop})
    for name in ORDER_COSTS:
        if own.matches(name) and not is_charged(setting.costs, name):
            shown[f"setting.costs.{name}"] = None
    return replaced(setting, shown, "setting", check=False)


def _switches_as_numbers(value: object) -> object:
    if type(value) is FrozenMap:
        return FrozenMap({key: _switches_as_numbers(x) for key, x in value.items()})
    if type(value) is tuple:
        return tuple(map(_switches_as_numbers, value))
    return int(value) if isinstance(value, bool) else value


def stock_keys(loop: Loop) -> list[str]:
    """Return the key of each node's safety stock."""
    return [f"safety_stock.{node.name}" for node in loop.graph]


def paths_of(key: object, own: Parameters, argument: str) -> list[str]:
    """Return the paths that a key names. A safety stock goes by node name, or by position."""
    if "setting" not in own.roots or "safety_stock." not in str(key):
        return own.find(key, argument)
    loop = cast(Loop, own.roots[""])
    by_name = {name: f"{STOCK}{i}" for i, name in enumerate(stock_keys(loop))}
    parts = [key] if key in by_name else tied(key)  # a name may have a "+" in it
    for part in map(str, parts):
        start, _, name = part.partition(".")
        if start == "safety_stock" and part not in by_name and not own.matches(part):
            positions_of(loop.graph, [name], f"{argument} key {part!r}")  # which raises
    return own.find(tuple(by_name.get(str(part), part) for part in parts), argument)


def each_nodes_own(keys: Any, own: Parameters) -> Any:
    """In a list or a dict of keys, let "safety_stock" stand for that of each of several nodes."""
    keys = [keys] if isinstance(keys, str) else keys
    if not isinstance(keys, Mapping | list | tuple) or "safety_stock" not in keys:
        return keys
    is_ours = any(path.startswith(STOCK) for path in own.matches("safety_stock"))
    each = stock_keys(cast(Loop, own.roots[""])) if is_ours else []
    pairs = [
        (x, key) for key in keys for x in (each if key == "safety_stock" and each[1:] else [key])
    ]
    return (
        {x: keys[key] for x, key in pairs} if isinstance(keys, Mapping) else [x for x, _ in pairs]
    )
