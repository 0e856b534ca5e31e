"""Spreading blocks over threads. Kernels release the GIL, and Python's threads are safe across a fork."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any, TypeVar, cast

import numba
import numpy as np

from nbiot_gym.utils.arrays import Array
from nbiot_gym.utils.checks import check_integer

T = TypeVar("T")

MAX_THREADS = 1024
_local = threading.local()


def scratch(make: Callable[..., T], *arguments: Hashable) -> T:
    """`make(*arguments)`, kept for this thread's next calls."""
    if not hasattr(_local, "made"):
        _local.made = lru_cache(maxsize=8)(_call)
    return cast(T, _local.made(make, *arguments))


def _call(make: Callable[..., Any], *arguments: Hashable) -> Any:
    return make(*arguments)


def thread_count(threads: int | None) -> int:
    """A user's `threads`, where None stands for every core."""
    if threads is None:
        threads = int(numba.config.NUMBA_NUM_THREADS)
    return check_integer("threads", threads, 1, MAX_THREADS)


def in_shares(work: Callable[..., T], threads: int, *arrays: Array) -> list[T]:
    """What `work(*arrays)` gives for each thread's share of their rows. An array of one row goes to every thread."""
    if threads == 1:
        return [work(*arrays)]
    split = (np.array_split(array, threads) if len(array) > 1 else threads * [array] for array in arrays)
    first, *rest = zip(*split, strict=True)
    with ThreadPoolExecutor(threads) as pool:
        others = [pool.submit(work, *share) for share in rest]
        return [work(*first), *(other.result() for other in others)]


def in_threads(work: Callable[[int, int], int], count: int, chunk: int, threads: int | None) -> int:
    """The sum of `work(start, stop)` over `range(count)` in chunks. Memory does not grow with `count`."""
    threads = min(thread_count(threads), -(-count // chunk))
    starts = iter(range(0, count, chunk))
    stopping = threading.Event()

    def drain() -> int:
        total = 0
        try:
            for start in starts:
                if stopping.is_set():
                    break
                total += work(start, min(start + chunk, count))
        except BaseException:
            stopping.set()
            raise
        return total

    if threads <= 1:
        return drain()
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(drain) for _ in range(threads - 1)]
        return drain() + sum(other.result() for other in others)
