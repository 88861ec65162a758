"""The numbers in a tree of frozen dataclasses, found and replaced by dotted path."""

from __future__ import annotations

import dataclasses
import fnmatch
import functools
import math
import numbers
from collections.abc import Callable, Hashable, ItemsView, Iterable, Iterator, Mapping, Sequence
from operator import attrgetter, is_
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..support import checks
from ..support.caching import cached_property
from .symbols import Expression

K = TypeVar("K")
V = TypeVar("V")

MOST_OUTLINES, LONGEST_OUTLINE = 256, 2000


class FrozenMap(Mapping[K, V]):
    """A dict that cannot change, and so can stand in a tree."""

    def __init__(self, items: Mapping[K, V]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: K) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[K]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def items(self) -> ItemsView[K, V]:
        return self._items.items()

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


class Fixed(tuple[V, ...]):
    """A tuple that belongs to a tree's structure: the numbers in it are not parameters."""

    @cached_property
    def _hash(self) -> int:
        return super().__hash__()

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:  # hashes differ between processes
        return Fixed, (tuple(self),)


Subtree = tuple[Any, Hashable, int, int]  # a dataclass, its shape, and the span of its numbers


class Field(NamedTuple):
    """A constructor's field: its attribute, its name in a path, and ``int`` or ``float``.

    A field with a ``path_name`` in its metadata is a late addition. Names inside it give way to
    those beside it, so that adding it makes no key ambiguous.
    """

    name: str
    key: str
    kind: type | None


def _fields_of(cls: type) -> list[Field]:
    kinds = {"int": int, "float": float, int: int, float: float}
    return [
        Field(field.name, field.metadata.get("path_name", field.name), kinds.get(field.type))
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


class _Walk:
    """All that `Parameters` tells of some trees, found by going through them with their paths."""

    def __init__(self, roots: Mapping[str, object]) -> None:
        self.paths: list[str] = []
        self.values: list[float] = []
        self._branches: list[str] = []
        self.custom: dict[str, object] = {}
        self.subtrees: dict[str, Subtree] = {}
        self.late: dict[str, str] = {}  # the prefix beside each such field, by that inside it
        self.maps: list[str] = []
        self.shape = Fixed([self._walk(root, name, None) for name, root in roots.items()])
        self.branches = Fixed(self._branches)
        self.places = {path: i for i, path in enumerate(self.paths)}
        self.matches: dict[tuple[str, bool], tuple[str, ...]] = {}  # of the keys that have any

    def _walk(self, node: Any, path: str, kind: type | None) -> Hashable:
        cls: type = type(node)
        if hasattr(cls, "__dataclass_fields__"):
            prefix, start = path and path + ".", len(self.paths)
            shape: list[object] = [cls]
            if is_custom(cls):
                self.custom[path] = node
            for name, key, kind in fields_of(cls):
                if key is not name:
                    self.late[f"{prefix}{key}."] = prefix
                shape.append(self._walk(getattr(node, name), prefix + key, kind))
            found: Hashable = tuple(shape)
            self.subtrees[path] = node, found, start, len(self.paths)
        elif node is None or cls is str or cls is bool or cls is Fixed:
            found = (node,)
        elif cls is FrozenMap:
            self.maps.append(path)
            found = tuple([(k, self._walk(x, f"{path}.{k}", None)) for k, x in node.items()])
        elif (
            cls is tuple
            or isinstance(node, tuple | list)
            or (isinstance(node, np.ndarray) and node.ndim)
        ):
            found = tuple([self._walk(item, f"{path}.{i}", None) for i, item in enumerate(node)])
        elif cls is float or isinstance(node, int | numbers.Real):
            integer = kind is int or (kind is None and isinstance(node, int | np.integer))
            self.paths.append(path)
            self.values.append((checks.whole if integer else checks.real)(path, node))
            return int if integer else float
        elif isinstance(node, Hashable):
            found = (node,)
        else:
            raise TypeError(
                f"{path}={checks.show(node)} can change in place, which a block's field must not; "
                "use numbers, strings and tuples."
            )
        self._branches.append(path)
        return found


@functools.lru_cache(1024)
def _as_built(cls: type) -> tuple[Callable[[Any], Any] | None, list[tuple[str, object]] | None]:
    """Return a reader of a dataclass's fields, and its dynamics if they are ours."""
    if not dataclasses.is_dataclass(cls):
        return None, None
    names = [field.name for field in fields_of(cls)]
    read = attrgetter(*names) if len(names) > 1 else lambda x: [getattr(x, name) for name in names]
    dynamics = [(name, getattr(cls, name)) for name in ("step", "rule") if hasattr(cls, name)]
    return read, None if is_custom(cls) else dynamics


def _is_plain(
    items: Iterable[Any], outline: list[object], values: list[float], custom: list[object]
) -> bool:
    """Tell whether some trees hold only the usual types.

    If so, list their structure, their numbers and their users' dataclasses.
    """
    for item in items:
        cls: type = type(item)
        outline.append(cls)
        if cls is float or cls is int:
            values.append(item)
        elif item is None or cls is str or cls is bool or cls is Fixed:
            outline.append(item)
        elif cls is tuple or cls is FrozenMap:
            outline.append(len(item) if cls is tuple else tuple(item))
            if item and not _is_plain(
                item if cls is tuple else item.values(), outline, values, custom
            ):
                return False
        else:
            read, dynamics = _as_built(cls)
            if dynamics is None:
                if not is_custom(cls):  # a built-in class has had its own dynamics put back
                    return False
                custom.append(item)
                outline.append(len(custom))
            for name, code in dynamics or ():
                if getattr(cls, name) is not code:
                    return False
            if not (read and _is_plain(read(item), outline, values, custom)):
                return False
    return True


_walks: dict[Hashable, _Walk] = {}  # of plain trees, by outline


class Parameters:
    """The numbers in named trees, and the ``shape`` that is left without them.

    Integers such as a lead time set the size of a model. They are the fields annotated ``int``.
    ``branches`` are the paths of the other fields. ``subtrees`` holds every dataclass by its path,
    and ``custom`` those that are users'.

    Every analysis starts here, so trees of one outline share their paths.
    """

    def __init__(self, roots: Mapping[str, object]) -> None:
        outline: list[object] = [tuple(roots)]
        self._roots, self.values, custom = roots, list[float](), list[object]()
        is_plain = _is_plain(roots.values(), outline, self.values, custom)
        is_plain = is_plain and math.isfinite(sum(self.values))
        if not is_plain or (walk := _walks.get(key := tuple(outline))) is None:
            walk = _Walk(roots)
            if (
                is_plain
                and len(outline) <= LONGEST_OUTLINE
                and [*map(type, walk.values)] == [*map(type, self.values)]
            ):
                if len(_walks) >= MOST_OUTLINES:
                    _walks.clear()
                _walks[key] = walk
            self.values, self.subtrees, custom = walk.values, walk.subtrees, [*walk.custom.values()]
        self._walk, self.paths, self.places = walk, walk.paths, walk.places
        self.shape, self.branches = walk.shape, walk.branches
        self.custom = dict(zip(walk.custom, custom, strict=True)) if custom else walk.custom

    @cached_property
    def subtrees(self) -> dict[str, Subtree]:
        return _Walk(self._roots).subtrees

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
            every = f", or '*{key}' to move them together" if found[0].endswith(str(key)) else ""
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
        if (found := self._walk.matches.get((key, branches))) is None:
            found = tuple(self._matches(key, self.branches if branches else self.paths))
            if found:
                self._walk.matches[key, branches] = found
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
        starts = tuple(f"{name}.{key.partition('.')[0]}." for name in self._walk.maps)
        found = [
            path for path in found if path.startswith(starts)
        ] or found  # a dict's own key wins
        return [path for path in found if not self._gives_way(path, found)]

    def _gives_way(self, path: str, rivals: list[str]) -> bool:
        insides = (prefix for prefix in _prefixes(path) if prefix in self._walk.late)
        moved = (self._walk.late[inside] + path.removeprefix(inside) for inside in insides)
        return any(x in rivals for own in moved for x in (own, *(p[:-1] for p in _prefixes(own))))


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
        old: dict[Any, Any] = {key: getattr(node, name) for name, key, _ in fields_of(cls)}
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


def normalise(block: object) -> None:
    """Make a dataclass's ``int`` and ``float`` fields plain and finite, or raise."""
    for name, _, kind in fields_of(type(block)):
        value = getattr(block, name)
        if kind is None or (type(value) is kind and math.isfinite(getattr(block, name))):
            continue
        if not isinstance(value, Expression):
            object.__setattr__(
                block, name, (checks.whole if kind is int else checks.real)(name, value)
            )
