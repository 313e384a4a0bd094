"""Threads for the solvers. Work is cut the same way for any number of them, so results never depend on it."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

CHUNK_PIXELS = 12_000  # at most

# The helpers and their number. Work that is nested in a task sees none, and runs on that task's thread.
_helpers: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("helpers", default=None)


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let the solvers use `count` threads, this one included, inside this block."""
    with ThreadPoolExecutor(max(count - 1, 1)) as pool:
        token = _helpers.set((pool, count - 1) if count > 1 else None)
        try:
            yield
        finally:
            _helpers.reset(token)


def each(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """The function of each item, in order."""
    helpers, tasks = _helpers.get(), deque(enumerate(items))
    if helpers is None or len(tasks) < 2:
        return [function(item) for _, item in tasks]
    results: list[Any] = [None] * len(tasks)

    def drain() -> None:
        # Waking a thread can take longer than a task, so each goes on to the next without being told.
        try:
            while task := _take(tasks):
                results[task[0]] = function(task[1])
        finally:
            tasks.clear()  # after an error or an interrupt, the others stop too

    pool, count = helpers
    futures = [pool.submit(drain) for _ in range(min(count, len(tasks) - 1))]
    token = _helpers.set(None)
    try:
        drain()
    finally:
        _helpers.reset(token)
    for future in futures:
        if not future.cancel():
            future.result()
    return results


def each_chunk(function: Callable[[slice], R], count: int) -> list[R]:
    """The function of each chunk of `count` rows, in order. Chunks are equal, and come in pairs."""
    chunks = 1 if 3 * count < CHUNK_PIXELS else 2 * -(-count // (2 * CHUNK_PIXELS))
    edges = [count * chunk // chunks for chunk in range(chunks + 1)]
    return each(function, itertools.starmap(slice, itertools.pairwise(edges)))


def _take(tasks: deque[tuple[int, T]]) -> tuple[int, T] | None:
    try:
        return tasks.popleft()
    except IndexError:
        return None
