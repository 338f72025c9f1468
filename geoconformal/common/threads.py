"""Running tasks on threads, with the results in order and a bounded queue."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# A pool's own threads start from the default, so pools never nest.
_pool: ContextVar[tuple[ThreadPoolExecutor | None, int]] = ContextVar("pool", default=(None, 1))


def thread_count(threads: int | None) -> int:
    """The threads that were asked for, or as many as this process may use."""
    if threads is not None:
        return threads
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def allowing(threads: int) -> Iterator[None]:
    """Let `in_parallel` use this many threads, in whatever this thread calls."""
    with ThreadPoolExecutor(threads) as pool:  # One for all the calls, of which many are short.
        token = _pool.set((pool, threads))
        try:
            yield
        finally:
            _pool.reset(token)


def in_parallel(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int | None = None
) -> Iterator[Result]:
    """Like `map`, on this many threads, or else on those that `allowing` has set aside.

    The function must not give notices or draw random numbers, since their order would vary.
    """
    pool, count = _pool.get() if threads is None else (ThreadPoolExecutor(threads), threads)
    if pool is None or count == 1:
        yield from map(function, items)
        return
    with nullcontext() if threads is None else pool:
        yield from in_order(lambda item: pool.submit(function, item), items, 2 * count)


def in_order(
    submit: Callable[[Item], Any], items: Iterable[Item], most: int
) -> Generator[Any, None, None]:
    """Submit each item and yield the results in order, with at most `most` futures pending."""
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


class _SerialBlas:
    """A context in which BLAS uses one thread.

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
                _release_controller()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()
                    _release_controller()


def _release_controller() -> None:
    """Let other threads change the limit. Newer threadpoolctl ignores them until this is done."""
    for library in _controller().lib_controllers:
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


_controller = cache(ThreadpoolController)
serial_blas = _SerialBlas()
