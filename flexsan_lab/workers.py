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
from functools import partial
from typing import Any, TypeVar

from flexsan_lab import progress
from flexsan_lab.errors import FlexsanError

A = TypeVar("A")
B = TypeVar("B")
_MOST_FORKS = 4
_worker_tasks: Sequence[Callable[[], Any]] = ()  # set in a worker only


def _follow_parent(tasks: Sequence[Callable[[], Any]]) -> None:
    """Ctrl-C is the parent's to handle, and a worker ends with it, however it ends."""
    global _worker_tasks
    _worker_tasks = tasks

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


def share(function: Callable[[A], B], pieces: Sequence[A], jobs: int) -> list[B]:
    """The results in the order of the pieces."""
    return _gather([partial(function, piece) for piece in pieces], jobs, None, None, "Try --jobs 1.")


def call_all(tasks: Sequence[Callable[[], B]], within_s: float) -> list[B]:
    """The result of each task, in order. Each may take `within_s`.

    The workers are forked, so they import nothing and the tasks are not pickled.
    """
    jobs = min(len(tasks), len(os.sched_getaffinity(0)), _MOST_FORKS) if sys.platform == "linux" else 1
    if jobs < 2 or multiprocessing.current_process().daemon:
        return [task() for task in tasks]
    return _gather(tasks, jobs, "fork", within_s, "Free some memory, and try again.")


def _call_task(place: int) -> Any:
    return _worker_tasks[place]()


def _gather(
    tasks: Sequence[Callable[[], B]], jobs: int, start_method: str | None, within_s: float | None, cure: str
) -> list[B]:
    """Each worker gets all tasks at its start. Python 3.10 hangs if a worker dies while a large one is sent to it."""
    others, results = set(multiprocessing.active_children()), []
    context = multiprocessing.get_context(start_method)
    with ProcessPoolExecutor(min(jobs, len(tasks)), context, _follow_parent, (tasks,)) as pool:
        try:
            for future in [pool.submit(_call_task, place) for place in range(len(tasks))]:
                results.append(future.result(within_s))
                progress.count(len(results), len(tasks))
            return results
        except BrokenProcessPool:
            raise FlexsanError(f"a worker process was killed, perhaps for lack of memory. {cure}") from None
        except BaseException as error:
            for worker in set(multiprocessing.active_children()) - others:  # or the pool would finish every task
                worker.kill()
            if isinstance(error, concurrent.futures.TimeoutError):
                raise FlexsanError(f"the worker processes did not finish within {within_s} s. {cure}") from None
            raise
