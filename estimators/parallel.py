"""Threads that leave results the same on any number of cores."""

import os
import queue
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Returned = TypeVar("Returned")

_MAX_THREADS = 8  # each holds a block of memory, and the work is soon bound by bandwidth
_IN_FLIGHT = 6  # items in a pipeline: enough that its slowest stage never waits for work


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """BLAS orders its sums by its thread count, and one changed last bit can change a cascade."""
    return _blas().limit(limits=1, user_api="blas")


def _thread_count() -> int:
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(int(asked) if asked.isdecimal() else os.cpu_count() or 1, _MAX_THREADS)


def thread_map(function: Callable[[Item], Returned], items: Iterable[Item]) -> Iterator[Returned]:
    """Like `map`, on several cores, with only a few results in memory at once."""
    items, threads = list(items), _thread_count()
    with one_blas_thread():
        if threads < 2 or len(items) < 2:
            yield from map(function, items)
            return
        with ThreadPoolExecutor(threads) as pool:
            pending: deque[Future[Returned]] = deque()
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()


def pipelined(
    items: Iterable[Item], stages: Sequence[Callable[[Item], Item]]
) -> Generator[Item, None, None]:
    """Each item, once it has been through every stage in turn.

    Each stage has a thread of its own, and sees the items in order. So does `items`, which may wait
    for ever for its next one. An error anywhere is raised here, after the items that came before.
    """
    pools = [ThreadPoolExecutor(1) for _ in stages]
    results: queue.Queue[Future[Item] | BaseException | None] = queue.Queue(_IN_FLIGHT)

    def after(earlier: Future[Item], stage: Callable[[Item], Item]) -> Item:
        return stage(earlier.result())

    def feed() -> None:
        try:
            for item in items:
                result = pools[0].submit(stages[0], item)  # which raises once the pools are shut
                for pool, stage in zip(pools[1:], stages[1:], strict=True):
                    result = pool.submit(after, result, stage)
                results.put(result)
            results.put(None)
        except BaseException as error:
            results.put(error)

    threading.Thread(target=feed, daemon=True).start()
    try:
        while (result := results.get()) is not None:
            if isinstance(result, BaseException):
                raise result
            yield result.result()
    finally:
        for pool in pools:
            pool.shutdown(cancel_futures=True)
        while not results.empty():  # so that `feed` is not left waiting for room
            results.get()


def slices(count: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
