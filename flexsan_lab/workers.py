"""Share independent pieces of work among this machine's cores."""

import concurrent.futures
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from flexsan_lab import progress
from flexsan_lab.errors import FlexsanError

A = TypeVar("A")
B = TypeVar("B")
_MOST_FORKS = 4
_inherited_tasks: Sequence[Callable[[], Any]] = ()  # set in a forked worker only


def _follow_parent(tasks: Sequence[Callable[[], Any]] = ()) -> None:
    """Ctrl-C is the parent's to handle, and a worker ends with it, however it ends."""
    global _inherited_tasks
    _inherited_tasks = tasks

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


def share(function: Callable[[A], B], pieces: Sequence[A], jobs: int) -> list[B]:
    """The results in the order of the pieces."""
    pool = ProcessPoolExecutor(min(jobs, len(pieces)), initializer=_follow_parent)
    return _gather(pool, function, pieces, None, "Try --jobs 1.")


def call_all(tasks: Sequence[Callable[[], B]], within_s: float) -> list[B]:
    """The result of each task, in order. Each may take `within_s`.

    The workers are forked, so they import nothing and the tasks are not pickled.
    """
    workers = min(len(tasks), len(os.sched_getaffinity(0)), _MOST_FORKS) if sys.platform == "linux" else 1
    if workers < 2 or multiprocessing.current_process().daemon:
        return [task() for task in tasks]
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _follow_parent, (tasks,))
    return _gather(pool, _call_inherited, range(len(tasks)), within_s, "Free some memory, and try again.")


def _call_inherited(place: int) -> Any:
    return _inherited_tasks[place]()


def _gather(
    pool: ProcessPoolExecutor, function: Callable[[A], B], pieces: Sequence[A], within_s: float | None, cure: str
) -> list[B]:
    others, results = set(multiprocessing.active_children()), []
    with pool:
        try:
            for future in [pool.submit(function, piece) for piece in pieces]:
                results.append(future.result(within_s))
                progress.count(len(results), len(pieces))
            return results
        except BrokenProcessPool:
            raise FlexsanError(f"a worker process was killed, perhaps for lack of memory. {cure}") from None
        except BaseException as error:
            for worker in set(multiprocessing.active_children()) - others:  # or the pool would finish every piece
                worker.kill()
            if isinstance(error, concurrent.futures.TimeoutError):
                raise FlexsanError(f"the worker processes did not finish within {within_s} s. {cure}") from None
            raise
