"""Share independent pieces of work among this machine's cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from flexsan_lab import progress
from flexsan_lab.errors import FlexsanError

A = TypeVar("A")
B = TypeVar("B")


def _follow_parent() -> None:
    """Ctrl-C is the parent's to handle, and a worker ends with it, however it ends."""

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


def share(function: Callable[[A], B], pieces: Sequence[A], jobs: int) -> list[B]:
    """The results in the order of the pieces."""
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(min(jobs, len(pieces)), initializer=_follow_parent) as pool:
        try:
            results = []
            for future in [pool.submit(function, piece) for piece in pieces]:
                results.append(future.result())
                progress.count(len(results), len(pieces))
            return results
        except BrokenProcessPool:
            raise FlexsanError("a worker process was killed, perhaps for lack of memory. Try --jobs 1.") from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:  # or the pool would finish every piece
                worker.kill()
            raise
