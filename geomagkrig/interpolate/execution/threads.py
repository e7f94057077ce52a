"""Run pieces of work on this machine's cores."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cache, partial
from itertools import islice
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")
#: Runs tasks, and yields their results in order.
Runner = Callable[[Iterable[Callable[[], Any]]], Iterator[Any]]

_lock, _limit, _users = threading.RLock(), ExitStack(), 0


def in_threads(tasks: Iterable[Callable[[], Result]], threads: int | None) -> Iterator[Result]:
    """Results in the order of `tasks`, computed only a little ahead of the reader."""
    threads = threads or _cores()
    with single_threaded_blas(), ThreadPoolExecutor(threads) as pool:
        try:
            futures = (pool.submit(copy_context().run, task) for task in tasks)
            yield from in_order(futures, ahead=2 * threads)
        finally:
            pool.shutdown(cancel_futures=True)


def mapper(run: Runner) -> Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]:
    """What `map` does for a function of one argument, by this runner."""
    return lambda function, items: run(partial(function, item) for item in items)


def in_turn(tasks: Iterable[Callable[[], Result]]) -> Iterator[Result]:
    """On this thread, for work that is itself one task among others."""
    return (task() for task in tasks)


def in_order(futures: Iterator[Any], ahead: int) -> Iterator[Any]:
    """The results of lazily submitted futures, with only so many under way at once."""
    pending = deque(islice(futures, ahead))
    while pending:
        pending.extend(islice(futures, 1))
        yield pending.popleft().result()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Tiles are too small to share among threads, and sharing would change their rounding.

    The limit holds for the whole process, so it is lifted only when its last user leaves.
    """
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
