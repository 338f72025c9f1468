"""Running blocks of work side by side, with results in order and few in flight."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count(threads: int | None) -> int:
    """The threads that were asked for, or as many as this process may use."""
    if threads is not None:
        return threads
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_threads(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    """Like `map`, on a pool of threads."""
    if threads == 1:
        yield from map(function, items)
        return
    # Once glibc has freed a block this large, threads keep their memory from one task to the next.
    np.empty(30 * 2**20, np.uint8)
    with ThreadPoolExecutor(threads) as pool:
        yield from in_order(lambda item: pool.submit(function, item), items, 2 * threads)


def in_order(
    submit: Callable[[Item], Any], items: Iterable[Item], most: int
) -> Generator[Any, None, None]:
    """The results of futures, of which no more than `most` exist at a time."""
    pending: deque[Any] = deque()
    try:
        for item in items:
            if len(pending) == most:
                yield pending.popleft().result()
            pending.append(submit(item))
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def with_progress(
    items: Iterable[Item], total: int, unit: str, show: bool | None
) -> Iterable[Item]:
    """A progress bar if asked for, and by default for long work that someone is watching."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if show is None else show):
        return items
    bar: Iterable[Item] = tqdm(items, total=total, unit=unit, delay=0 if show else 1)
    return bar


class _SerialBlas:
    """Holds BLAS to one thread while any of our work runs.

    Its own threads would compete with ours, and their number changes the rounding. The limit is
    the whole process's, so the first to come sets it and the last to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit = _controller().limit(limits=1, user_api="blas")
                _cede_control()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()
                    _cede_control()


def _cede_control() -> None:
    """Newer threadpoolctl ignores other threads until the one that set a limit lets go."""
    for library in _controller().lib_controllers:
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


_controller = cache(ThreadpoolController)
serial_blas = _SerialBlas()
