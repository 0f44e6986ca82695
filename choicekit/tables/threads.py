"""Work on a stream in threads, a bounded way ahead. polars, pyarrow and numpy release the interpreter's lock."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

import polars as pl

T = TypeVar("T")
R = TypeVar("R")

_MOST_THREADS = 4  # each holds a chunk, so this bounds memory


def in_threads(function: Callable[[T], R], inputs: Iterable[T]) -> Iterator[R]:
    """Like `map`, in the same order."""
    inputs = iter(inputs)
    first = list(islice(inputs, 2))
    if len(first) < 2:
        yield from map(function, first)
        return
    inputs = chain(iter(first), inputs)
    del first
    threads = min(pl.thread_pool_size(), _MOST_THREADS)
    running: deque[Future[R]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for value in inputs:
            running.append(pool.submit(function, value))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
