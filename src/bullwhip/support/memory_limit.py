"""Refusing work that could not fit in memory, before any of it is done."""

from __future__ import annotations

import contextlib
import functools
import os
from pathlib import Path


@functools.cache
def _installed() -> int:
    """Return the bytes of the machine or its container; 16 GB if the system does not say."""
    sizes = []
    with contextlib.suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(OSError, ValueError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes, default=16 * 10**9)


def require_memory(size: int, what: str, remedy: str) -> None:
    """Raise if ``size`` bytes are more than half the machine's memory."""
    if size > (limit := _installed() // 2):
        raise ValueError(
            f"{what} would need {size / 1e9:,.1f} GB, past the limit of {limit / 1e9:,.1f} GB "
            f"(half this machine's memory); {remedy}."
        )
