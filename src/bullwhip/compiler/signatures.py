"""What a kernel declares of its arguments, and how they reach its machine code.

A kernel's annotations give each array's element type and rank. Every call is checked against them.
The code is then handed a block of 8-byte words: each number, and each array's address and lengths.
"""

from __future__ import annotations

import ctypes
import inspect
import numbers
import operator
import typing
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from .ir_values import INTEGER, POINTER, REAL, Number, Value
from .memory import View, holds_lanes

Element = TypeVar("Element", bound=np.generic)

Vector = np.ndarray[tuple[int], np.dtype[Element]]
Matrix = np.ndarray[tuple[int, int], np.dtype[Element]]
Cube = np.ndarray[tuple[int, int, int], np.dtype[Element]]
FourAxes = np.ndarray[tuple[int, int, int, int], np.dtype[Element]]
Registers = Vector[np.void]  # of any `lanes_of`; the kernel is compiled for each that it meets

Words = list[int | float]
Lanes = list[np.dtype]  # the element type of each `Registers` in a call
NextWord = Callable[[str], Value]  # writes the code that loads the next word, as a type


class Parameter(Protocol):
    @property
    def format(self) -> str:
        """The parameter's words, as `struct` names them."""

    def pack(self, argument: object, words: Words, lanes: Lanes) -> None:
        """Check an argument and append its words."""

    def unpack(self, next_word: NextWord, lanes: Iterator[np.dtype]) -> object:
        """Return the argument as compiled code sees it."""


class Constants(tuple[np.ndarray, ...]):
    """Arrays that go to a kernel together many times, and are checked the first time only."""

    def __init__(self, _arrays: Sequence[np.ndarray]) -> None:
        self.packed: dict[Parameter, tuple[Words, Lanes]] = {}

    def __reduce__(self) -> tuple[type, tuple[tuple[np.ndarray, ...]]]:
        return Constants, (tuple(self),)  # a copy's arrays lie at other addresses


@dataclass(frozen=True, eq=False)
class _Number:
    name: str
    is_whole: bool

    @property
    def format(self) -> str:
        return "q" if self.is_whole else "d"

    def pack(self, argument: object, words: Words, lanes: Lanes) -> None:
        if isinstance(argument, int | np.integer):
            words.append(operator.index(argument))
        elif not self.is_whole and isinstance(argument, float | numbers.Real):
            words.append(float(argument))
        else:
            raise _mismatch(self.name, "an integer" if self.is_whole else "a real number", argument)

    def unpack(self, next_word: NextWord, lanes: Iterator[np.dtype]) -> Value:
        return next_word(INTEGER if self.is_whole else REAL)


@dataclass(frozen=True, eq=False)
class _Array:
    name: str
    dtype: np.dtype | None  # None for `Registers`
    rank: int

    @property
    def format(self) -> str:
        return "Q" + "q" * self.rank

    def pack(self, argument: object, words: Words, lanes: Lanes) -> None:
        if not (
            type(argument) is np.ndarray
            and argument.ndim == self.rank
            and (
                holds_lanes(argument.dtype) if self.dtype is None else argument.dtype == self.dtype
            )
            and (flags := argument.flags).c_contiguous
            and flags.aligned
        ):
            elements = "lanes" if self.dtype is None else self.dtype
            raise _mismatch(self.name, f"a contiguous {self.rank}-d array of {elements}", argument)
        if self.dtype is None:
            lanes.append(argument.dtype)
        if flags.writeable:  # this takes a third of the time, but refuses a read-only array
            words.append(ctypes.addressof(_NO_BYTES.from_buffer(argument)))  # type: ignore[arg-type]
        else:
            words.append(argument.ctypes.data)
        words += argument.shape

    def unpack(self, next_word: NextWord, lanes: Iterator[np.dtype]) -> View:
        start = next_word(POINTER)
        shape = [next_word(INTEGER) for _ in range(self.rank)]
        strides: list[Number] = [1]
        for size in shape[:0:-1]:
            strides.insert(0, size * strides[0])
        dtype = next(lanes) if self.dtype is None else self.dtype
        return View(dtype, start, tuple(shape), tuple(strides))


_NO_BYTES = ctypes.c_char * 0


@dataclass(frozen=True, eq=False)
class _Tuple:
    name: str
    items: Sequence[Parameter]

    @property
    def format(self) -> str:
        return "".join(item.format for item in self.items)

    def pack(self, argument: object, words: Words, lanes: Lanes) -> None:
        if type(argument) is Constants:
            if (packed := argument.packed.get(self)) is None:
                packed = [], []
                self.pack(tuple(argument), *packed)
                argument.packed[self] = packed
            words += packed[0]
            lanes += packed[1]
        elif isinstance(argument, tuple) and len(argument) == len(self.items):
            for item, part in zip(self.items, argument, strict=True):
                item.pack(part, words, lanes)
        else:
            raise _mismatch(self.name, f"a tuple of {len(self.items)}", argument)

    def unpack(self, next_word: NextWord, lanes: Iterator[np.dtype]) -> tuple[object, ...]:
        return tuple(item.unpack(next_word, lanes) for item in self.items)


def parameters_of(function: Callable[..., None]) -> list[Parameter]:
    """Return a kernel's parameters, as its annotations declare them."""
    declared = inspect.get_annotations(function, eval_str=True)
    return [
        _parameter(f"kernel {function.__name__}: {name}", declared.get(name))
        for name in inspect.signature(function).parameters
    ]


def _parameter(name: str, annotation: object) -> Parameter:
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if annotation is int or annotation is float:
        return _Number(name, annotation is int)
    if origin is tuple:
        return _Tuple(name, [_parameter(f"{name}[{i}]", part) for i, part in enumerate(parts)])
    if origin is np.ndarray:
        axes, (element,) = map(typing.get_args, parts)
        if set(axes) == {int}:
            return _Array(name, None if element is np.void else np.dtype(element), len(axes))
    raise TypeError(
        f"{name} is declared as {annotation}; use int, float, an array type such as "
        "Matrix[np.float64], or a tuple of those."
    )


def _mismatch(name: str, wanted: str, argument: object) -> TypeError:
    if type(argument) is np.ndarray:
        layout = "contiguous" if argument.flags.c_contiguous else "strided"
        given = f"a {layout} {argument.ndim}-d array of {argument.dtype}"
    else:
        given = f"a {type(argument).__name__}"
    return TypeError(f"{name} must be {wanted}, but is {given}.")
