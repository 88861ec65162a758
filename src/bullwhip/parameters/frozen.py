"""Collections that cannot change, and so can stand in a tree of blocks."""

from __future__ import annotations

from collections.abc import Callable, Hashable, ItemsView, Iterator, Mapping
from typing import Self, TypeVar

from ..support.caching import cached_property

K = TypeVar("K")
V = TypeVar("V")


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


class Data:
    """Values that reach a run as inputs. Trees that differ only in these share their programs."""


class Fixed(tuple[V, ...]):
    """A tuple that belongs to a tree's structure: the numbers in it are not parameters."""

    @cached_property
    def _hash(self) -> int:
        return super().__hash__()

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:  # hashes differ between processes
        return Fixed, (tuple(self),)


class PartlyFixed(Fixed[V]):
    """Such a tuple, some of whose items have parameters after all."""

    @property
    def structure(self) -> Hashable:
        """All that is not a parameter."""
        raise NotImplementedError

    @property
    def parts(self) -> Mapping[str, object]:
        """The trees that hold its parameters, by their names in a path."""
        raise NotImplementedError

    def with_parts(self, parts: Mapping[str, object], is_set: Callable[[str], bool]) -> Self:
        """Return it with other parts. ``is_set`` tells which paths within it were given values."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (tuple(self),)
