"""A progress bar that appears only when work turns out to be long."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

PATIENCE = 1.0  # seconds


def track(items: Iterable[T], total: int, label: str, show: bool | None = None) -> Iterator[T]:
    """Yield ``items``, with a bar on standard error.

    ``show=None`` draws it once the work has lasted a second, in a terminal or a notebook only.
    """
    remaining = iter(items)
    deadline = time.monotonic() + PATIENCE
    done = 0
    if not show:
        for item in remaining:
            yield item
            done += 1
            if show is None and done < total and time.monotonic() > deadline:
                break
        else:
            return

    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    watched = bool(show) or console.is_terminal or console.is_jupyter
    with Progress(
        console=console, transient=not show, disable=not watched, redirect_stdout=False
    ) as bar:
        task = bar.add_task(label, total=total, completed=done)
        for item in remaining:
            yield item
            bar.advance(task)
