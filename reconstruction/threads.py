"""Sharing compiled loops between cores.

These are ordinary threads, which sleep while they wait. OpenMP's spin instead, and stall for a
whole time slice whenever a scan or another program holds a core.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

from numba import config

# Waking a thread takes about 0.1 ms, which smaller jobs do not repay.
_SMALLEST_SHARE_NS = 300_000

_limit: ContextVar[int | None] = ContextVar("thread limit", default=None)


def thread_count() -> int:
    """All usable cores, unless ``NUMBA_NUM_THREADS`` or `limit_threads` says fewer."""
    cores = int(vars(config)["NUMBA_NUM_THREADS"])
    return min(cores, _limit.get() or cores)


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    token = _limit.set(max(1, count))
    try:
        yield
    finally:
        _limit.reset(token)


@cache
def _pool(_process_id: int) -> ThreadPoolExecutor:
    """One pool per process, because a forked child does not inherit the threads."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="reconstruction")


def share_out(work: Callable[[slice], object], items: int, nanoseconds: float) -> None:
    """Call ``work`` on slices that cover ``range(items)``; ``nanoseconds`` is the whole cost."""
    shares = int(max(1, min(thread_count(), items, nanoseconds // _SMALLEST_SHARE_NS)))
    parts = [slice(items * i // shares, items * (i + 1) // shares) for i in range(shares)]
    others = [_pool(os.getpid()).submit(work, part) for part in parts[1:]]
    work(parts[0])
    for other in others:
        other.result()
