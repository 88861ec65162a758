"""Machine code kept on disk. It will be run, so it is kept only where no other user can write."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import stat
import sys
import tempfile
from pathlib import Path

import llvmlite

from . import machine


def load(key: str, is_unrolled: bool) -> bytes | None:
    """Return stored code, unless it is absent, damaged, for another key or open to other users."""
    with contextlib.suppress(OSError, RuntimeError):  # the latter if there is no home folder
        path, name = _place(key, is_unrolled)
        if not _is_private(path.parent, path.parent.stat()):
            return None
        with path.open("rb") as file:
            # The open file is checked too, in case its folder has just been swapped for another.
            stored = file.read() if _is_private(path, os.fstat(file.fileno())) else b""
        if stored[:32] == hashlib.sha256(name + stored[32:]).digest():
            return stored[32:]
    return None


def store(key: str, code: bytes, is_unrolled: bool) -> None:
    """Keep code if there is room. The file appears whole or not at all."""
    with contextlib.suppress(OSError, RuntimeError):
        path, name = _place(key, is_unrolled)
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(path.parent, path.parent.stat()):
            return
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, "draft")
            draft.touch(0o600)
            draft.write_bytes(hashlib.sha256(name + code).digest() + code)
            draft.replace(path)


def _is_private(path: Path, status: os.stat_result) -> bool:
    if sys.platform == "win32":  # it reports no owner or mode, but closes a profile to other users
        return path.resolve().is_relative_to(Path.home().resolve())
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _place(key: str, is_unrolled: bool) -> tuple[Path, bytes]:
    """Return a key's file and digest. Unrolled kernels share 4,096 files, to bound the cache."""
    base = (
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    )
    digest = hashlib.sha256((_edition() + key).encode())
    return Path(base, "bullwhip", digest.hexdigest()[: 3 if is_unrolled else 32]), digest.digest()


@functools.cache
def _edition() -> str:
    """Return a digest of all that a kernel's code depends on."""
    package = Path(__file__).parents[1]
    sources = sorted([*package.glob("compiler/*.py"), *package.glob("kernels/*.py")])
    sources.append(package / "arithmetic" / "operations.py")
    facts = machine.TRIPLE, machine.CPU, machine.FEATURES, llvmlite.__version__
    return hashlib.sha256(
        b"".join([repr(facts).encode(), *map(Path.read_bytes, sources)])
    ).hexdigest()
