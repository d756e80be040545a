"""Running independent fits side by side."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_each(job: Callable[[Item], Result], items: Iterable[Item], threads: int | None) -> list[Result]:
    """`job` of each item, in order. Every fit uses one thread, so the number of threads never changes a result."""
    if (threads := threads or usable_cores()) == 1:
        return list(map(job, items))
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(job, items))
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with threadpool_limits(1, "blas"):
        yield
