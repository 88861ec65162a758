"""Arrays and variables, as compiled code sees them."""

from __future__ import annotations

import decimal
import functools
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .ir_values import (
    FLAG,
    INTEGER,
    POINTER,
    REAL,
    Number,
    Value,
    cast,
    do,
    emit,
    lift,
    slot,
    type_of,
)
from .numbers import Complex, Pair

Array = Any  # a View where a kernel is compiled, and a NumPy array or a list where it is not

_WHOLE = {np.dtype(np.int64): INTEGER, np.dtype(np.uint32): "i32", np.dtype(bool): "i8"}
_PARTS = {("high", "low"): Pair, ("real", "imag"): Complex}
_lane_types: set[np.dtype] = set()


@functools.cache
def lanes_of(width: int, kind: type = float) -> np.dtype:
    """Return the type of an array's element that holds so many of `float`, `Pair` or `Complex`."""
    names = next((names for names, known in _PARTS.items() if known is kind), ["lanes"])
    element = np.dtype([(name, float, (width,)) for name in names])
    _lane_types.add(element)
    return element


def holds_lanes(element: np.dtype) -> bool:
    """Tell whether `lanes_of` made a type."""
    return element in _lane_types


def _stored_as(element: np.dtype) -> str:
    """Return LLVM's type for the numbers in an array's element."""
    if element in (np.float64, np.complex128) or holds_lanes(element):
        return REAL
    if element not in _WHOLE:
        raise TypeError(f"a kernel cannot use an array of {element}")
    return _WHOLE[element]


def workspace(size: int, element: np.dtype) -> NDArray[Any]:
    """Return an array of zeros that starts on a cache line: a load across two costs double."""
    block = np.zeros(size * element.itemsize + 64, np.uint8)
    start = -block.__array_interface__["data"][0] % 64
    return block[start : start - 64].view(element)


def _layout(element: np.dtype) -> tuple[Callable[..., Any], int, int]:
    """Return how an element is put together, its number of parts, and their lanes."""
    if names := element.names:
        return _PARTS.get(names, lift), len(names), element[0].shape[0]  # type: ignore[arg-type]
    return (Complex, 2, 1) if element.kind == "c" else (lift, 1, 1)


@dataclass(eq=False)
class View:
    """An array. Its strides count elements. No index is checked, or wraps unless it is constant."""

    dtype: np.dtype
    start: Value
    shape: tuple[Number, ...]
    strides: tuple[Number, ...]

    def _moved(self, elements: Number, size: int) -> Value:
        offset = cast(elements * size, INTEGER)
        return emit(f"getelementptr i8, {self.start}, {offset}", POINTER)

    def _part(self, key: Any) -> View:
        keys = key if isinstance(key, tuple) else (key,)
        offset, shape, strides = 0, list[Number](), list[Number]()
        for index, size, stride in zip(keys, self.shape, self.strides, strict=False):
            if isinstance(index, slice) and index.step == -1:
                index, shape, strides = size - 1, [*shape, size], [*strides, -stride]
            elif isinstance(index, slice):
                stop = size if index.stop is None else index.stop
                index = 0 if index.start is None else index.start
                shape, strides = [*shape, stop - index], [*strides, stride]
            elif isinstance(index, int) and index < 0:
                index = size + index
            offset = offset + index * stride
        start, used = self._moved(offset, self.dtype.itemsize), len(keys)
        return View(
            self.dtype, start, (*shape, *self.shape[used:]), (*strides, *self.strides[used:])
        )

    def __getitem__(self, key: Any) -> Any:
        if (part := self._part(key)).shape:
            return part
        if (stored := _stored_as(self.dtype)) != REAL:
            value = emit(f"load {stored}, {part.start}", stored)
            if stored == "i8":
                return emit(f"icmp ne {value}, 0", FLAG)
            return value if stored == INTEGER else emit(f"zext {value} to i64", INTEGER)
        join, count, width = _layout(self.dtype)
        return join(*(part.read(i * width, width) for i in range(count)))

    def __setitem__(self, key: Any, value: Number) -> None:
        part = self._part(key)
        if (stored := _stored_as(self.dtype)) != REAL:
            value = cast(value, INTEGER)
            value = value if stored == INTEGER else emit(f"trunc {value} to {stored}", stored)
            return do(f"store {value}, {part.start}")
        for i, x in enumerate(leaves(widen(self, value))):
            part.write(i * x.width, x)
        return None

    def read(self, first: Number, width: int) -> Value:
        """Return so many neighbouring doubles as lanes."""
        return emit(f"load {type_of(REAL, width)}, {self._moved(first, 8)}, align 8", REAL, width)

    def write(self, first: Number, value: Value) -> None:
        """Store lanes as neighbouring doubles, or as flags."""
        if value.kind == FLAG:
            value = emit(f"zext {value} to {type_of('i8', value.width)}", "i8", value.width)
        size = 1 if value.kind == "i8" else 8
        do(f"store {value}, {self._moved(first, size)}, align {size}")


def mapped(change: Callable[[Value], Any], tree: Any) -> Any:
    """Return a tuple or a number of several parts with a change to each number in it."""
    if isinstance(tree, Value | int | float | np.integer | np.bool_):
        return change(lift(tree))  # type: ignore[arg-type]
    if isinstance(tree, complex):
        return mapped(change, Complex(tree.real, tree.imag))
    if isinstance(tree, tuple):
        return getattr(tree, "_make", tuple)([mapped(change, x) for x in tree])
    if isinstance(tree, Pair | Complex | View):
        return type(tree)(*(mapped(change, x) for x in vars(tree).values()))
    return tree


def leaves(tree: Any) -> list[Value]:
    found: list[Value] = []
    mapped(found.append, tree)
    return found


def rebuilt(like: Any, values: Iterator[Value]) -> Any:
    return mapped(lambda _: next(values), like)


def signature(tree: Any) -> Hashable:
    return repr(mapped(lambda x: x.type, tree))


def converted(value: Any, like: Any) -> Any:
    """Return a value in the type of another, which must be at least as wide."""
    if isinstance(like, Value):
        return value if like.kind == POINTER else cast(value, like.kind, like.width)
    if isinstance(like, tuple):
        return getattr(like, "_make", tuple)([*map(converted, value, like)])
    if isinstance(like, Pair | Complex):
        value = mapped(lift, value) if isinstance(value, complex) else value
        parts = vars(value).values() if type(value) is type(like) else (value, 0.0)
        return type(like)(*map(converted, parts, vars(like).values()))
    if signature(value) != signature(like):
        raise TypeError(f"{signature(value)} cannot become {signature(like)}")
    return value


class Variable:
    """A local variable, which keeps the type of its first value."""

    def __init__(self, first: Any) -> None:
        self._like = mapped(lift, first)
        self._slots = [(x, slot(x.type)) for x in leaves(self._like)]

    def get(self) -> Any:
        loaded = (emit(f"load {x.type}, ptr {at}", x.kind, x.width) for x, at in self._slots)
        return rebuilt(self._like, loaded)

    def set(self, value: Any) -> None:
        for x, (_, at) in zip(leaves(converted(value, self._like)), self._slots, strict=True):
            do(f"store {x}, ptr {at}")


class Variables:
    """Stands in for an array whose indices are all constant, so that LLVM keeps it in registers."""

    def __init__(self, size: int, dtype: np.dtype) -> None:
        self.shape, self.dtype, self._known = (size,), dtype, dict[int, Variable]()

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: int) -> Number:
        return self._known[index].get() if index in self._known else widen(self, 0.0)

    def __setitem__(self, index: int, value: Number) -> None:
        if index not in self._known:
            self._known[index] = Variable(widen(self, 0.0))
        self._known[index].set(value)


def width(registers: Array) -> int:
    """Return the lanes in each element of an array."""
    return _layout(registers.dtype)[2] if hasattr(registers, "dtype") else 1


def widen(registers: Array, x: Any) -> Any:
    """Return a number as the kind that an array holds. A list holds decimals."""
    if isinstance(registers, list):
        return decimal.Decimal(x if isinstance(x, decimal.Decimal) else float(x))
    join, count, lanes = _layout(registers.dtype)
    return converted(x, join(*[Value("", REAL, lanes)] * count))
