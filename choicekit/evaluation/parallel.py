"""Run independent tasks on several cores, with the same result on any number of them."""

import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, ProcessPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

from choicekit.errors import InputError
from choicekit.limits import all_cores

Task = TypeVar("Task")
Result = TypeVar("Result")

# Threaded linear algebra adds up in an order that depends on the number of threads.
_THREAD_SETTINGS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"


def _serve_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and ends when the parent does, even by a kill."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def follow() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


@contextmanager
def _workers(jobs: int) -> Iterator[ProcessPoolExecutor]:
    environment, others = dict(os.environ), set(multiprocessing.active_children())
    os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _serve_parent)
    try:
        yield pool
    except BaseException as error:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        if isinstance(error, BrokenExecutor):
            raise InputError("a worker process died, perhaps for lack of memory; try fewer --jobs.") from None
        raise
    finally:
        pool.shutdown(cancel_futures=True)
        for name in _THREAD_SETTINGS:
            del os.environ[name]
        os.environ.update(environment)


def in_parallel(
    function: Callable[[Task], Result], tasks: Iterable[Task], jobs: int | None = None
) -> Iterator[tuple[int, Result]]:
    """Each task's position and result, as they finish. Few tasks are held in memory at a time."""
    jobs = min(jobs or all_cores(), 4 * all_cores())
    waiting = enumerate(tasks)
    with _workers(jobs) as pool:
        running = {pool.submit(function, task): index for index, task in itertools.islice(waiting, 2 * jobs)}
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                running.update(
                    {pool.submit(function, task): index for index, task in itertools.islice(waiting, 1)}
                )
                yield running.pop(future), future.result()
