"""Threads for the solvers. Work is cut the same way for any number of them, so results never depend on it."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

CHUNK_PIXELS = 8192

# A pool's own threads do not inherit this, so work that is nested in a task runs on that task's thread.
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let the solvers use `count` threads inside this block."""
    pool = ThreadPoolExecutor(count) if count > 1 else None
    token = _pool.set(pool)
    try:
        yield
    finally:
        _pool.reset(token)
        if pool:
            pool.shutdown(cancel_futures=True)


def each(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """The function of each item, in order."""
    pool, tasks = _pool.get(), list(items)
    return list(pool.map(function, tasks) if pool and len(tasks) > 1 else map(function, tasks))


def each_chunk(function: Callable[[slice], R], count: int) -> list[R]:
    """The function of each chunk of `count` rows, in order."""
    return each(function, (slice(start, start + CHUNK_PIXELS) for start in range(0, count, CHUNK_PIXELS)))
