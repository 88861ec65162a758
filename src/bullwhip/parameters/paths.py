"""The numbers in a tree of frozen dataclasses, found and replaced by dotted path."""

from __future__ import annotations

import dataclasses
import fnmatch
import functools
import math
import numbers
from collections import defaultdict
from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Mapping, Sequence
from operator import attrgetter, is_
from typing import Any, NamedTuple

import numpy as np

from ..arithmetic.symbols import Expression
from ..support import checks
from ..support.caching import cached_property
from .frozen import Data, Fixed, FrozenMap, PartlyFixed

LONGEST_SHARED = 2000  # items in a shape whose layout is kept for other trees
LARGEST_ARRAY = 1000  # numbers: a larger array is data, such as a fitted model's weights


Subtree = tuple[Any, Hashable, int, int]  # a dataclass, its shape, and the span of its numbers


class Field(NamedTuple):
    """A constructor's field: its attribute, its name in a path, and ``int`` or ``float``."""

    name: str
    key: str
    kind: type | None
    is_rebuilt: bool  # its numbers act through the constructor alone


def _fields_of(cls: type) -> list[Field]:
    kinds = {"int": int, "float": float, int: int, float: float}
    return [
        Field(
            field.name,
            field.metadata.get("path_name", field.name),
            kinds.get(field.type),
            field.metadata.get("rebuilt", False),
        )
        for field in dataclasses.fields(cls)
        if field.init
    ]


fields_of: Callable[[type], list[Field]] = functools.cache(_fields_of)


def is_built_in(code: object) -> bool:
    """Tell whether a class or a function is this package's, and so does not change."""
    return getattr(code, "__module__", "").startswith("bullwhip.")


def is_custom(cls: type) -> bool:
    """Tell whether a class is a user's, or has been given a user's dynamics."""
    return not _are_built_in(cls, getattr(cls, "step", cls), getattr(cls, "rule", cls))


@functools.lru_cache(1024)
def _are_built_in(*code: object) -> bool:
    return all(map(is_built_in, code))


class _Opaque:
    """An object that is no part of a tree, such as a fitted model. It counts by its identity."""

    def __init__(self, held: object) -> None:
        self.held = held

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Opaque) and other.held is self.held

    def __hash__(self) -> int:
        return id(self.held)


class _Dataclass(NamedTuple):
    """In a shape, a dataclass, whose fields follow."""

    cls: type
    is_custom: bool


class _Collection(NamedTuple):
    """In a shape, a sequence of so many items or a map with these keys, which follow."""

    keys: int | tuple[Hashable, ...]
    kind: type
    structure: Hashable = None


@functools.lru_cache(1024)
def _reader(cls: type, *dynamics: object) -> tuple[_Dataclass, Callable[[Any], Sequence[object]]]:
    """Return a dataclass's mark in a shape, and a function that reads its fields."""
    fields, mark = fields_of(cls), _Dataclass(cls, not all(map(is_built_in, (cls, *dynamics))))
    if not mark.is_custom and len(fields) > 1:
        return mark, attrgetter(*(field.name for field in fields))
    return mark, lambda node: [_as_declared(field, getattr(node, field.name)) for field in fields]


def _as_declared(field: Field, value: object) -> object:
    """Return a field's value in its declared type, which a user's constructor may not ensure."""
    if field.kind is None or type(value) is field.kind or not checks.is_number(value):
        return value
    return (checks.whole if field.kind is int else checks.real)(field.name, value)


def _flatten(
    items: Iterable[Any], shape: list[object], values: list[float], nodes: list[object]
) -> None:
    """Walk some trees, and list their structure, their numbers and their dataclasses."""
    for item in items:
        cls: type = type(item)
        if cls is int or (cls is float and item > -math.inf):
            shape.append(cls)
            values.append(item)
        elif item is None or cls is str or cls is bool or cls is Fixed:
            shape.append((item,))
        elif hasattr(cls, "__dataclass_fields__"):
            mark, read = _reader(cls, getattr(cls, "step", cls), getattr(cls, "rule", cls))
            shape.append(mark)
            nodes.append(item)
            _flatten(read(item), shape, values, nodes)
        elif isinstance(item, PartlyFixed):
            shape.append(_Collection(tuple(item.parts), PartlyFixed, item.structure))
            _flatten(item.parts.values(), shape, values, nodes)
        elif isinstance(item, tuple | list) or _is_small_array(item):
            shape.append(_Collection(len(item), tuple))
            _flatten(item, shape, values, nodes)
        elif cls is FrozenMap:
            shape.append(_Collection(tuple(item), FrozenMap))
            _flatten(item.values(), shape, values, nodes)
        elif isinstance(item, numbers.Real) and math.isfinite(item):
            shape.append(kind := int if isinstance(item, int | np.integer) else float)
            values.append(kind(item))
        elif isinstance(item, Data):
            shape.append((cls,))
        else:
            shape.append((item if _can_hash(item) else _Opaque(item),))


def _is_small_array(item: object) -> bool:
    return (
        isinstance(item, np.ndarray)
        and item.ndim > 0
        and item.size <= LARGEST_ARRAY
        and item.dtype.kind in "iuf"
    )


def _can_hash(item: object) -> bool:
    try:
        hash(item)
    except TypeError:
        return False
    return True


class _Layout:
    """The dotted paths in a shape."""

    def __init__(self, shape: Sequence[object]) -> None:
        self.paths: list[str] = []  # of the numbers
        self.branches: list[str] = []  # of all else
        self.maps: list[str] = []  # of the collections whose items have names
        self.rebuilt: tuple[str, ...] = ()  # prefixes of the fields that only a constructor reads
        self.nodes: list[tuple[str, slice, slice]] = []  # each dataclass, its shape and its numbers
        self.custom: list[int] = []  # the places of users' dataclasses among those
        self._shape, self._place = shape, 1
        for name in shape[0]:  # type: ignore[attr-defined]
            self._name(name)
        self._by_part: dict[bool, dict[str, list[str]]] = {}
        self.places = {path: i for i, path in enumerate(self.paths)}
        self.matches: dict[tuple[str, bool], tuple[str, ...]] = {}  # of the keys that have any

    def candidates(self, key: str, branches: bool) -> Sequence[str]:
        """Return the paths among which a key's matches are: those that hold its rarest part."""
        paths = self.branches if branches else self.paths
        if "*" in key:
            return paths
        if branches not in self._by_part:
            by_part = defaultdict(list)
            for path in paths:
                for part in set(path.split(".")):
                    by_part[part].append(path)
            self._by_part[branches] = by_part
        return min((self._by_part[branches].get(part, []) for part in key.split(".")), key=len)

    def _name(self, path: str) -> None:
        first, start, prefix = self._place, len(self.paths), path and path + "."
        item, self._place = self._shape[first], first + 1
        if item is int or item is float:
            self.paths.append(path)
            return
        if type(item) is _Dataclass:
            place = len(self.nodes)
            self.nodes.append((path, slice(0), slice(0)))
            if item.is_custom:
                self.custom.append(place)
            for field in fields_of(item.cls):
                self._name(prefix + field.key)
                if field.is_rebuilt:
                    self.rebuilt += (f"{prefix}{field.key}.",)
            self.nodes[place] = path, slice(first, self._place), slice(start, len(self.paths))
        elif type(item) is _Collection:
            if not isinstance(item.keys, int):
                self.maps.append(path)
            for key in range(item.keys) if isinstance(item.keys, int) else item.keys:
                self._name(f"{prefix}{key}")
        self.branches.append(path)


_shared_layout = functools.lru_cache(256)(_Layout)


class Parameters:
    """The numbers in named trees, and the ``shape`` that is left without them.

    Integers such as a lead time set the size of a model. They are the fields annotated ``int``.
    ``subtrees`` holds every dataclass by its path, and ``custom`` those that are users'.
    """

    def __init__(self, roots: Mapping[str, object]) -> None:
        shape: list[object] = [tuple(roots)]
        self.roots, self.values, self._nodes = roots, list[float](), list[object]()
        _flatten(roots.values(), shape, self.values, self._nodes)
        self.shape = Fixed(shape)
        layout = _shared_layout(self.shape) if len(shape) <= LONGEST_SHARED else _Layout(shape)
        self._layout, self.paths, self.places = layout, layout.paths, layout.places
        self.rebuilt = layout.rebuilt
        self.custom = {layout.nodes[i][0]: self._nodes[i] for i in layout.custom}

    @cached_property
    def subtrees(self) -> dict[str, Subtree]:
        return {
            path: (node, self.shape[shape], numbers.start, numbers.stop)
            for node, (path, shape, numbers) in zip(self._nodes, self._layout.nodes, strict=True)
        }

    def value(self, path: str) -> float:
        return self.values[self.places[path]]

    def find(self, key: object, argument: str, *, branches: bool = False) -> list[str]:
        """Return the path that a key names, or every path that a ``*`` or a tie takes in."""
        if len(parts := tied(key)) > 1 and self.matches(key, branches=branches):
            parts = [key]  # a name with a "+" in it
        if len(parts) > 1:
            each = (self.find(part, argument, branches=branches) for part in parts)
            return list(dict.fromkeys(path for paths in each for path in paths))
        key = parts[0]
        found = list(self.matches(key, branches=branches))
        if len(found) > 1 and "*" not in str(key):
            is_ending = all(path.endswith(str(key)) for path in found)
            every = f", or '*{key}' to move them together" if is_ending else ""
            raise ValueError(
                f"{argument} key {key!r} is ambiguous; use one of {checks.show(found)}{every}."
            )
        if not found:
            remedy = checks.suggest(key, map(self.name, self.paths))
            raise ValueError(f"{argument} key {checks.show(key)} is not a parameter; {remedy}")
        return found

    def name(self, path: str) -> str:
        """Return a path's bare name where that names it alone, else the path."""
        bare = path.rpartition(".")[2]
        return bare if not bare.isdigit() and self.matches(bare) == (path,) else path

    def matches(self, key: object, *, branches: bool = False) -> tuple[str, ...]:
        """Return every path that a key may mean."""
        if not isinstance(key, str):
            return ()
        if (found := self._layout.matches.get((key, branches))) is None:
            found = tuple(self._matches(key, self._layout.candidates(key, branches)))
            if found:
                self._layout.matches[key, branches] = found
        return found

    def _matches(self, key: str, paths: Sequence[str]) -> list[str]:
        if key in paths:
            return [key]
        if "*" in key:
            return fnmatch.filter(paths, key)
        last = key.rpartition(".")[2]
        found = [path for path in paths if last in path and _abbreviates(key, path)]
        if len(found) < 2:
            return found
        starts = tuple(f"{name}.{key.partition('.')[0]}." for name in self._layout.maps)
        found = [
            path for path in found if path.startswith(starts)
        ] or found  # a dict's own key wins
        # A block's own field wins over those of the blocks inside it.
        owners = {path.removesuffix(path.rpartition(".")[2]) for path in found}
        return [path for path in found if owners.isdisjoint([*_prefixes(path), ""][1:])]


def _prefixes(path: str) -> Iterator[str]:
    """Yield the parts of a path that end in a dot, the longest first."""
    while path := path.rpartition(".")[0]:
        yield path + "."


def tied(key: object) -> list[object]:
    """Return the keys in a tie, which is a tuple of them or the same joined by "+"."""
    if isinstance(key, str):
        return [part.strip() for part in key.split("+")]
    return list(key) if isinstance(key, tuple) and key else [key]


def _abbreviates(key: str, path: str) -> bool:
    """Tell whether the key is the path with parts left out, ending at its field or index."""
    wanted, parts = key.split("."), path.split(".")
    ends = wanted[-1] == parts[-1] or (parts[-1].isdigit() and wanted[-1] == parts[-2])
    remaining = iter(parts)
    return ends and all(part in remaining for part in wanted)


@functools.lru_cache(1024)
def _given(cls: type) -> set[str]:
    return {field.name for field in fields_of(cls)} | {*getattr(cls, "_cached", ())}


def derived(node: object) -> dict[str, object]:
    """Return the attributes of a dataclass that its constructor does not take."""
    given = _given(type(node))  # type: ignore[arg-type]
    return {name: x for name, x in getattr(node, "__dict__", {}).items() if name not in given}


def replaced(node: Any, changes: Mapping[str, Any], path: str = "", *, check: bool = True) -> Any:
    """Return a tree with new values at some paths.

    Without ``check`` constructors are skipped, since their checks cannot judge symbols, unless
    one derives attributes of its own.
    """
    if not changes or path in changes:
        return changes.get(path, node)
    return _replaced(node, changes, path and path + ".", _touched(tuple(changes)), check)


@functools.lru_cache(32)
def _touched(paths: tuple[str, ...]) -> set[str]:
    return {"", *(prefix for path in paths for prefix in _prefixes(path))}


def _replaced(
    node: Any, changes: Mapping[str, Any], prefix: str, touched: set[str], check: bool
) -> Any:
    cls: Any = type(node)
    if prefix not in touched:
        return node
    if hasattr(cls, "__dataclass_fields__"):
        old: dict[Any, Any] = {key: getattr(node, name) for name, key, *_ in fields_of(cls)}
    elif isinstance(node, PartlyFixed):
        old = dict(node.parts)
    elif isinstance(node, tuple | list | np.ndarray | FrozenMap):
        old = dict(node.items()) if isinstance(node, FrozenMap) else dict(enumerate(node))
    else:
        return node
    items = []
    for key, item in old.items():
        if (path := f"{prefix}{key}") in changes:
            item = changes[path]
        elif (inside := path + ".") in touched:
            item = _replaced(item, changes, inside, touched, check)
        items.append(item)
    if all(map(is_, items, old.values())):
        return node
    if isinstance(node, PartlyFixed):
        return node.with_parts(dict(zip(old, items, strict=True)), lambda x: prefix + x in changes)
    if isinstance(node, FrozenMap):
        return FrozenMap(dict(zip(old, items, strict=True)))
    if not hasattr(cls, "__dataclass_fields__"):
        return np.array(items) if isinstance(node, np.ndarray) else cls(items)
    fields = {field.name: item for field, item in zip(fields_of(cls), items, strict=True)}
    if check or derived(node):
        return cls(**fields)
    copy = object.__new__(cls)
    for name, value in fields.items():
        object.__setattr__(copy, name, value)
    return copy


def normalise(block: object, may_be_infinite: Container[str] = ()) -> None:
    """Make a dataclass's ``int`` and ``float`` fields plain and finite, or raise."""
    for name, _, kind, _ in fields_of(type(block)):
        value = getattr(block, name)
        if kind is None or (type(value) is kind and math.isfinite(getattr(block, name))):
            continue
        if name in may_be_infinite and isinstance(value, float) and value == math.inf:
            object.__setattr__(block, name, math.inf)
        elif not isinstance(value, Expression):
            object.__setattr__(
                block, name, (checks.whole if kind is int else checks.real)(name, value)
            )
