"""The one way a kernel is compiled: cached on disk, free of the GIL, and announced when slow."""

from __future__ import annotations

import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# No fastmath: vector and scalar code must round alike, so that results never depend on chunking.
_OPTIONS = {"error_model": "numpy"}
_EDITION = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))
INLINE = {**_OPTIONS, "forceinline": True, "_nrt": False}


def kernel(function: F) -> F:
    """Compile an entry point on its first call."""
    # Numba's cache watches only the entry point's own file. This name covers what it calls too.
    function.__qualname__ += f"_{_EDITION:08x}"
    try:
        return cast(F, numba.njit(function, cache=True, nogil=True, **_OPTIONS))
    except RuntimeError:  # no folder can be written, so each process compiles anew
        return cast(F, numba.njit(function, nogil=True, **_OPTIONS))


def helper(function: F) -> F:
    """Let kernels call ``function``. From Python it stays plain Python."""
    return cast(F, register_jitable(**_OPTIONS)(function))


def inlined(function: F) -> F:
    """Make a `helper` for inner loops. It counts no references, so it must allocate nothing."""
    return cast(F, register_jitable(**INLINE)(function))


class _Notice(event.Listener):
    """Explains the first pause. Numba raises this event only when its cache has missed."""

    told = False

    def on_start(self, started: Any) -> None:
        if not self.told and started.data["dispatcher"].py_func.__module__.startswith("bullwhip."):
            self.told = True
            print("bullwhip: compiling for this machine; later runs skip this.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
