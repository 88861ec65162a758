"""Locks that a forked child can still take. Only the forking thread lives on in the child."""

from __future__ import annotations

import os
import sys
import threading
from contextlib import AbstractContextManager


def finished_before_fork() -> AbstractContextManager[object]:
    """Return a lock for work that changes shared state: a fork waits until that work is done."""
    lock = threading.RLock()
    if sys.platform != "win32":
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock


class RenewedAfterFork:
    """A lock for work that can be dropped halfway: a child starts with ``lock`` free."""

    def __init__(self) -> None:
        self._renew()
        if sys.platform != "win32":
            os.register_at_fork(after_in_child=self._renew)

    def _renew(self) -> None:
        self.lock = threading.RLock()
