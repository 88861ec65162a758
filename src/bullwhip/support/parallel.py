"""Chunks of work on local threads or on a caller's executor, with a progress bar if it is long.

Kernels release the GIL. One chunk of several uses one core, wherever it runs, and an interrupt is
seen between chunks. Only work that is not in chunks shares a kernel's call among threads.
"""

from __future__ import annotations

import collections
import functools
import itertools
import os
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

from .checks import flag, show, whole

T = TypeVar("T")
R = TypeVar("R")

_local = threading.local()
PATIENCE = 1.0  # seconds


class Executor(Protocol):
    """A ``concurrent.futures`` executor or a Dask client."""

    def submit(self, work: Callable[..., R], /, *arguments: Any) -> Future[R]: ...


def thread_count() -> int:
    """Return ``BULLWHIP_THREADS`` if it is set, else the cores this process may use."""
    if setting := os.environ.get("BULLWHIP_THREADS"):
        return whole("BULLWHIP_THREADS", int(setting) if setting.isdigit() else setting, 1)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_chunks(
    work: Callable[[T], R],
    chunks: Sequence[T],
    *,
    executor: Executor | None = None,
    label: str = "Working",
    progress: bool | None = None,
) -> Iterator[R]:
    """Yield ``work(chunk)`` for each chunk, in order. With an executor, both must pickle."""
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor={show(executor)} has no submit method; pass a concurrent.futures "
            "executor, a dask.distributed Client, or None for local threads."
        )
    progress = None if progress is None else flag("progress", progress)
    if getattr(_local, "in_chunk", False):  # nested work stays on its chunk's core
        return map(work, chunks)
    if executor is not None:
        results = _submit(executor, work, chunks, ahead=256)
    elif len(chunks) > 1 and (threads := thread_count()) > 1:
        results = _submit(_pool(threads, os.getpid()), work, chunks, ahead=4 * threads)
    else:
        results = map(work, chunks)
    return track(results, len(chunks), label, progress)


def share(work: Callable[[int, int], None], size: int, parts: int, multiple: int) -> None:
    """Call ``work(begin, end)`` over a range, here and on any idle threads.

    The range is cut at multiples of a number, into parts no smaller than one of so many ``parts``.
    They shrink as they go, so that the threads finish together.
    """
    if parts < 2 or getattr(_local, "in_chunk", False) or (threads := thread_count()) == 1:
        return work(0, size)
    cuts, least = [0], -(-size // min(parts, 16 * threads))
    while (left := size - cuts[-1]) >= 2 * (part := max(left // (2 * threads), least, multiple)):
        cuts.append(cuts[-1] + part // multiple * multiple)
    spans = iter(list(itertools.pairwise([*cuts, size])))

    def drain() -> None:
        for span in spans:
            work(*span)

    others = [_pool(threads, os.getpid()).submit(drain) for _ in range(min(threads, len(cuts)) - 1)]
    drain()
    for future in others:
        if not future.cancel():
            future.result()
    return None


def on_one_core(work: Callable[..., R], *arguments: object) -> R:
    """Call ``work``, keeping any chunks that it runs on the calling thread."""
    _local.in_chunk = True
    try:
        return work(*arguments)
    finally:
        _local.in_chunk = False


@functools.lru_cache(1)
def _pool(threads: int, _process: int) -> ThreadPoolExecutor:
    """Return threads that are kept: new ones share one core at first. A fork needs its own."""
    return ThreadPoolExecutor(threads, thread_name_prefix="bullwhip")


def _submit(
    executor: Executor, work: Callable[[T], R], chunks: Sequence[T], ahead: int
) -> Iterator[R]:
    """Keep a bounded number of chunks in flight, so that finished ones do not pile up."""
    if hasattr(executor, "get_executor"):  # a Dask client, which would hash and share equal tasks
        executor = executor.get_executor(pure=False)
    futures = (executor.submit(on_one_core, work, chunk) for chunk in chunks)
    pending: collections.deque[Future[R]] = collections.deque()
    try:
        pending.extend(itertools.islice(futures, ahead))
        while pending:
            yield pending[0].result()
            pending.popleft()
            pending.extend(itertools.islice(futures, 1))
    finally:
        for future in pending:
            future.cancel()


def track(items: Iterable[T], total: int, label: str, show: bool | None = None) -> Generator[T]:
    """Yield ``items``, with a bar on standard error.

    ``show=None`` draws it once the work has lasted a second, in a terminal or a notebook only.
    Work inside an item has no bar of its own, unless it is the only item. A ``total`` of 0 stands
    for one that is not known.
    """
    if getattr(_local, "in_chunk", False) or getattr(_local, "is_tracked", False):
        yield from items
        return
    _local.is_tracked = total != 1 or show is not None
    try:
        yield from _with_bar(iter(items), total, label, show)
    finally:
        _local.is_tracked = False


def _with_bar(remaining: Iterator[T], total: int, label: str, show: bool | None) -> Iterator[T]:
    deadline = time.monotonic() + PATIENCE
    done = 0
    if not show:
        for item in remaining:
            yield item
            done += 1
            if show is None and done != total and time.monotonic() > deadline:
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
        task = bar.add_task(label, total=total if total > 1 else None, completed=done)
        for item in remaining:
            yield item
            bar.advance(task)
