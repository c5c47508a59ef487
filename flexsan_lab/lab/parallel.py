"""Do several slow things at once."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import TypeVar

A = TypeVar("A")
B = TypeVar("B")


def each(function: Callable[[A], B], items: Iterable[A], at_once: int = 8) -> list[B]:
    """The first failure, or Ctrl-C, returns at once; what is under way ends when the lab closes."""
    pool = ThreadPoolExecutor(at_once)
    try:
        futures = [pool.submit(function, item) for item in items]
        for future in as_completed(futures):
            future.result()
        return [future.result() for future in futures]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
