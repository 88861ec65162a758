"""Kernels: functions that are compiled on their first call, and then run free of the GIL."""

from __future__ import annotations

import ctypes
import functools
import os
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from . import machine
from .memory import Variables, View
from .syntax import translate
from .values import INTEGER, POINTER, REAL, Function, Value, emit, writing

# Where CPython keeps a tuple's items, and NumPy an array's data and shape.
_ITEMS, _DATA = tuple.__basicsize__, object.__basicsize__
_SHAPE = _DATA + 2 * ctypes.sizeof(ctypes.c_void_p)

_NUMBERS = {int: INTEGER, float: REAL}

_lock = threading.RLock()
if hasattr(os, "register_at_fork"):  # a worker must not start halfway through a compilation
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


class Constants(tuple[np.ndarray, ...]):
    """Arrays that go to a kernel together, and whose types are worked out once."""

    @functools.cached_property
    def kinds(self) -> Hashable:
        return _kinds(self)


def _kinds(arguments: Sequence[Any]) -> tuple[Hashable, ...]:
    return tuple(
        [
            (x.dtype, x.ndim, x.flags.c_contiguous)
            if type(x) is np.ndarray
            else x.kinds
            if type(x) is Constants
            else _NUMBERS.get(type(x)) or _kind(x)
            for x in arguments
        ]
    )


def _kind(x: object) -> Hashable:
    return _kinds(x) if isinstance(x, tuple) else REAL if isinstance(x, float) else INTEGER


class Kernel:
    """A function of numbers, contiguous arrays and tuples of those arrays. It returns nothing."""

    def __init__(self, function: Callable[..., None], bound: tuple[object, ...] = ()) -> None:
        functools.update_wrapper(self, function)
        self.function, self._bound = function, bound
        self._compiled: dict[Hashable, Callable[..., None]] = {}
        self._owners: list[object] = []

    def specialised(self, *constants: object) -> Kernel:
        """Return the kernel with its first arguments built into its code, loops unrolled."""
        return Kernel(self.function, constants)

    def __call__(self, *arguments: Any) -> None:
        if (compiled := self._compiled.get(kinds := _kinds(arguments))) is None:
            with _lock:
                compiled = self._compiled[kinds] = self._compiled.get(kinds) or self._load(kinds)
        compiled(*arguments)

    def _load(self, kinds: tuple[Hashable, ...]) -> Callable[..., None]:
        key = f"{self.function.__module__}.{self.function.__name__}{kinds}"
        key += "".join(map(_text_of, self._bound))
        if not (code := machine.cached(key, is_unrolled := bool(self._bound))):
            code = machine.object_code(self._text(kinds), is_unrolled=is_unrolled)
            machine.store(key, code, is_unrolled)
        owner, address = machine.loaded(code, "kernel")
        self._owners.append(owner)
        numbers: dict[Hashable, type] = {REAL: ctypes.c_double, INTEGER: ctypes.c_int64}
        return ctypes.CFUNCTYPE(None, *(numbers.get(x, ctypes.py_object) for x in kinds))(address)

    def _text(self, kinds: tuple[Hashable, ...]) -> str:
        writing.function = function = Function({}, {})
        try:
            given = [Value(function.name(), x if isinstance(x, str) else POINTER) for x in kinds]
            translate(self.function, [*self._bound, *map(_unpacked, given, kinds)])
        finally:
            writing.function = None
        function.define("kernel", f"{{}} @kernel({', '.join(map(str, given))})")
        return "\n".join(function.declarations.values())


def _text_of(constant: object) -> str:
    """Return all that a kernel's code takes from an argument that is built into it."""
    if isinstance(constant, tuple):
        return f"({', '.join(map(_text_of, constant))})"
    if isinstance(constant, np.ndarray):
        return f"{constant.dtype}{constant.shape}{constant.tobytes().hex()}"
    if isinstance(constant, Variables):
        return f"{constant.dtype}{constant.shape}"
    raise TypeError(f"a kernel cannot have {constant!r} built in; pass it on each call")


def _field(owner: Value, offset: int, kind: str) -> Value:
    return emit(f"load {kind}, {emit(f'getelementptr i8, {owner}, i64 {offset}', POINTER)}", kind)


def _unpacked(given: Value, kind: Any) -> Any:
    """Return an argument, given the address of its Python object."""
    if isinstance(kind, str):
        if given.kind == POINTER:
            raise TypeError("a kernel's tuple holds a number; pass that apart")
        return given
    if not isinstance(kind[0], np.dtype):
        items = (_field(given, _ITEMS + 8 * i, POINTER) for i in range(len(kind)))
        return tuple(map(_unpacked, items, kind))
    dtype, dimensions, is_contiguous = kind
    if not is_contiguous or not (dtype.names or (dtype.char in "dDlqI?" and dtype.isnative)):
        raise TypeError(f"a kernel cannot take this array of {dtype}; pass a contiguous one")
    sizes = _field(given, _SHAPE, POINTER)
    shape = [_field(sizes, 8 * i, INTEGER) for i in range(dimensions)]
    strides: list[Any] = [1]
    for size in shape[:0:-1]:
        strides.insert(0, size * strides[0])
    return View(dtype, _field(given, _DATA, POINTER), tuple(shape), tuple(strides))
