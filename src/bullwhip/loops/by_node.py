"""Fields that take one value for all nodes, one for each, or some by name."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence, Sized
from typing import Any, TypeAlias, TypeGuard, TypeVar

from ..blocks.block import Name
from ..model.graph import by_name, positions_of
from ..parameters.frozen import FrozenMap
from ..support import checks
from .loop import Loop

T = TypeVar("T")
ByNodes: TypeAlias = Sequence[T] | Mapping[Name, T] | T


def checked_by_node(name: str, given: Any, check: Callable[[str, Any], object]) -> object:
    """Return a field as one value, a tuple or a frozen dict, each of whose values has passed."""
    if (named := by_name(given)) is not None:
        return FrozenMap({key: check(f"{name}[{key!r}]", x) for key, x in named.items()})
    if is_list(given):
        listed = checks.ordered(name, given, "values by node")
        return tuple(check(f"{name}[{i}]", x) for i, x in enumerate(listed))
    return check(name, given)


def is_list(given: object) -> TypeGuard[Sequence[object]]:
    return isinstance(given, Sized) and not isinstance(given, str) and getattr(given, "ndim", 1) > 0


def _varies(value: object) -> bool:
    return type(value) in (tuple, FrozenMap)


def varies_by_node(conditions: object) -> bool:
    return any(map(_varies, vars(conditions).values()))


def for_node(conditions: T, position: int, name: Name) -> T:
    """Return limits or costs as they apply at one node."""
    if not varies_by_node(conditions):
        return conditions
    own = object.__new__(type(conditions))  # their values may be symbols
    for key, value in vars(conditions).items():
        default = getattr(type(conditions), key)
        if type(value) is tuple:
            value = value[position] if position < len(value) else default
        vars(own)[key] = value.get(name, default) if type(value) is FrozenMap else value
    return own


def cases(conditions: T) -> list[T]:
    """Return the conditions at each node that they tell apart, as far as no loop is needed."""
    values = vars(conditions).values()
    count = max([len(x) for x in values if type(x) is tuple], default=0)
    names = {name: None for x in values if type(x) is FrozenMap for name in x}
    if count and names:
        return []
    if count:
        return [for_node(conditions, i, "") for i in range(count)]
    return [for_node(conditions, 0, name) for name in names] or [conditions]


def require_nodes_of(conditions: object, loop: Loop) -> None:
    """Raise unless each field that varies by node has a loop's nodes."""
    for name, value in vars(conditions).items():
        if type(value) is FrozenMap:
            positions_of(loop.graph, value, name)
        elif type(value) is tuple and len(value) != len(loop.graph):
            raise ValueError(
                f"{name}={checks.show(value)} does not fit a loop of {len(loop.graph)}; pass one "
                f"value, or one for each {loop.axis}."
            )
