"""Kernels: functions that are compiled on their first call, and then run free of the GIL."""

from __future__ import annotations

import ctypes
import functools
import itertools
import struct
from collections.abc import Callable

import numpy as np

from ..support.caching import cached_property
from ..support.locks import finished_before_fork
from . import cache, machine
from .ir_values import POINTER, Function, Value, emit, writing
from .memory import Variables
from .signatures import Lanes, Parameter, Words, parameters_of
from .syntax import translate

_lock = finished_before_fork()  # LLVM's own state must not be copied halfway through its work


class Kernel:
    """A function that declares its arguments, as `signatures` describes. It returns nothing."""

    def __init__(self, function: Callable[..., None], bound: tuple[object, ...] = ()) -> None:
        functools.update_wrapper(self, function)
        self.function, self._bound = function, bound
        self._compiled: dict[tuple[np.dtype, ...], Callable[[bytes], None]] = {}
        self._owners: list[object] = []

    def specialised(self, *constants: object) -> Kernel:
        """Return the kernel with its first arguments built into its code, loops unrolled."""
        return Kernel(self.function, constants)

    @cached_property
    def _parameters(self) -> list[Parameter]:
        return parameters_of(self.function)[len(self._bound) :]

    @cached_property
    def _block(self) -> struct.Struct:
        return struct.Struct("=" + "".join(parameter.format for parameter in self._parameters))

    def __call__(self, *arguments: object) -> None:
        words: Words = []
        lanes: Lanes = []
        for parameter, argument in zip(self._parameters, arguments, strict=True):
            parameter.pack(argument, words, lanes)
        if (compiled := self._compiled.get(key := tuple(lanes))) is None:
            with _lock:
                compiled = self._compiled[key] = self._compiled.get(key) or self._load(lanes)
        compiled(self._block.pack(*words))

    def _load(self, lanes: Lanes) -> Callable[[bytes], None]:
        key = f"{self.function.__module__}.{self.function.__name__}{lanes}"
        key += "".join(map(_text_of, self._bound))
        is_unrolled = bool(self._bound)
        if not (code := cache.load(key, is_unrolled)):
            code = machine.object_code(self._text(lanes), is_unrolled=is_unrolled)
            cache.store(key, code, is_unrolled)
        owner, address = machine.loaded(code, "kernel")
        self._owners.append(owner)
        return ctypes.CFUNCTYPE(None, ctypes.c_char_p)(address)

    def _text(self, lanes: Lanes) -> str:
        """Return the kernel as a module of LLVM's IR."""
        writing.function = function = Function({}, {})
        block, places, lanes_left = Value(function.name(), POINTER), itertools.count(), iter(lanes)

        def next_word(kind: str) -> Value:
            address = emit(f"getelementptr i64, {block}, i64 {next(places)}", POINTER)
            return emit(f"load {kind}, {address}, align 1", kind)

        try:
            given = [parameter.unpack(next_word, lanes_left) for parameter in self._parameters]
            translate(self.function, [*self._bound, *given])
        finally:
            writing.function = None
        function.define("kernel", f"{{}} @kernel({block})")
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
