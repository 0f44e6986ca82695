"""Run independent tasks on several cores, with the same result on any number of them."""

import itertools
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, wait
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import TypeVar

from choicekit.errors import InputError, argument
from choicekit.limits import all_cores

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# Threaded linear algebra adds up in an order that depends on the number of threads.
_THREAD_SETTINGS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"


def _serve_parent(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends when the parent does, even by a kill."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stderr = sys.stderr or open(os.devnull, "w")  # noqa: SIM115 (loky needs one for as long as the worker runs)

    def follow() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


@contextmanager
def _with_streams() -> Iterator[None]:
    """loky flushes stdout and stderr as it starts a worker, and Python has None for one that was closed."""
    with ExitStack() as stack:
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            if stream is None:
                stack.enter_context(redirect(stack.enter_context(open(os.devnull, "w"))))
        yield


@contextmanager
def _workers(jobs: int) -> Iterator[Executor]:
    """loky's workers, unlike those of `multiprocessing`, do not run the caller's script again as they start."""
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        jobs, initializer=_serve_parent, initargs=(os.getpid(),), env=dict.fromkeys(_THREAD_SETTINGS, "1")
    )
    try:
        yield pool
    except BrokenExecutor:
        raise InputError(
            f"a worker process died, perhaps for lack of memory; try fewer {argument('jobs')}."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


def in_parallel(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], jobs: int | None = None
) -> Iterator[tuple[int, Outcome]]:
    """Each task's position and result, as they finish. Few tasks are held in memory at a time."""
    jobs = min(jobs or all_cores(), 4 * all_cores())
    waiting = enumerate(tasks)
    with _with_streams(), _workers(jobs) as pool:
        running = {pool.submit(function, task): index for index, task in itertools.islice(waiting, 2 * jobs)}
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                running.update(
                    {pool.submit(function, task): index for index, task in itertools.islice(waiting, 1)}
                )
                yield running.pop(future), future.result()
