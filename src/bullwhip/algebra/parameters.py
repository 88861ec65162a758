"""The numbers in a tree of frozen dataclasses, found and replaced by dotted path."""

from __future__ import annotations

import dataclasses
import fnmatch
import functools
import numbers
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from ..support import checks
from .symbols import Expression


def _field_kinds(cls: type) -> dict[str, type | None]:
    """Return each constructor field of a dataclass, with ``int`` or ``float`` if so annotated."""
    kinds = {"int": int, "float": float, int: int, float: float}
    return {field.name: kinds.get(field.type) for field in dataclasses.fields(cls) if field.init}


field_kinds: Callable[[type], dict[str, type | None]] = functools.cache(_field_kinds)


class Parameters:
    """The numbers in named trees, and the ``shape`` that is left without them.

    Integers such as a lead time set the size of a model. They are the fields annotated ``int``.
    """

    def __init__(self, roots: Mapping[str, Any]) -> None:
        self.paths: list[str] = []
        self.values: list[float] = []
        self.shape = tuple(self._walk(root, name, None) for name, root in roots.items())

    def _walk(self, node: Any, path: str, kind: type | None) -> Hashable:
        if hasattr(node, "__dataclass_fields__"):
            prefix, cls = path and path + ".", type(node)
            fields = field_kinds(cls).items()
            return cls, *[self._walk(getattr(node, f), prefix + f, k) for f, k in fields]
        if isinstance(node, tuple | list) or (isinstance(node, np.ndarray) and node.ndim):
            return tuple([self._walk(item, f"{path}.{i}", None) for i, item in enumerate(node)])
        if isinstance(node, float | int | numbers.Real) and not isinstance(node, bool):
            integer = kind is int or (kind is None and isinstance(node, int | np.integer))
            self.paths.append(path)
            self.values.append((checks.whole if integer else checks.real)(path, node))
            return int if integer else float
        if not isinstance(node, Hashable):
            raise TypeError(
                f"{path}={checks.show(node)} can change in place, which a block's field must not; "
                "use numbers, strings and tuples."
            )
        return (node,)

    def value(self, path: str) -> float:
        return self.values[self.paths.index(path)]

    def find(self, key: Any, argument: str) -> list[str]:
        """Return the path that a key names, or every path that a key with ``*`` matches."""
        if key in self.paths:
            return [key]
        if not isinstance(key, str):
            found = []
        elif "*" in key:
            found = fnmatch.filter(self.paths, key)
        else:
            found = [path for path in self.paths if _abbreviates(key, path)]
            if len(found) > 1:
                every = f", or '*{key}' to move them together" if found[0].endswith(key) else ""
                raise ValueError(
                    f"{argument} key {key!r} is ambiguous; use one of {checks.show(found)}{every}."
                )
        if not found:
            remedy = checks.suggest(key, map(self.name, self.paths))
            raise ValueError(f"{argument} key {checks.show(key)} is not a parameter; {remedy}")
        return found

    def name(self, path: str) -> str:
        """Return a path's bare name where that is unique, else the path."""
        bare = path.rpartition(".")[2]
        unique = sum(_abbreviates(bare, other) for other in self.paths) == 1
        return bare if unique and not bare.isdigit() else path


def _abbreviates(key: str, path: str) -> bool:
    """Tell whether the key is the path with parts left out, ending at its field or index."""
    wanted, parts = key.split("."), path.split(".")
    ends = wanted[-1] == parts[-1] or (parts[-1].isdigit() and wanted[-1] == parts[-2])
    remaining = iter(parts)
    return ends and all(part in remaining for part in wanted)


def replaced(node: Any, changes: Mapping[str, Any], path: str = "", *, check: bool = True) -> Any:
    """Return a tree with new values at some paths.

    Without ``check`` constructors are skipped, since their checks cannot judge symbols, unless
    one derives attributes of its own.
    """
    if path in changes:
        return changes[path]
    prefix = path and path + "."
    if isinstance(node, float | int) or not any(key.startswith(prefix) for key in changes):
        return node
    if isinstance(node, tuple | list | np.ndarray):
        items = [replaced(x, changes, f"{prefix}{i}", check=check) for i, x in enumerate(node)]
        return np.array(items) if isinstance(node, np.ndarray) else type(node)(items)
    if not dataclasses.is_dataclass(node):
        return node
    cls: Any = type(node)
    fields = {
        name: replaced(getattr(node, name), changes, prefix + name, check=check)
        for name in field_kinds(cls)
    }
    if all(value is getattr(node, name) for name, value in fields.items()):
        return node
    if check or getattr(node, "__dict__", {}).keys() - fields.keys():
        return cls(**fields)
    copy = object.__new__(cls)
    for name, value in fields.items():
        object.__setattr__(copy, name, value)
    return copy


def normalise(block: Any) -> None:
    """Make a dataclass's ``int`` and ``float`` fields plain and finite, or raise."""
    for name, kind in field_kinds(type(block)).items():
        value = getattr(block, name)
        if kind is not None and not isinstance(value, Expression):
            plain = (checks.whole if kind is int else checks.real)(name, value)
            if plain is not value:
                object.__setattr__(block, name, plain)
