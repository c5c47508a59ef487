"""How far long work has come. The command line shows it as a bar, and a script can listen too."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from flexsan_lab import verbose


@dataclass(frozen=True)
class Progress:
    """`done` of `total` pieces of work are finished. `total` and `seconds_left` are None until they are known."""

    stage: str = ""
    done: int = 0
    total: int | None = None
    seconds_left: int | None = None


@dataclass(eq=False)
class _Listener:
    tell: Callable[[Progress], None]
    progress: Progress = Progress()


_listeners: list[_Listener] = []


@contextlib.contextmanager
def listening(tell: Callable[[Progress], None]) -> Iterator[None]:
    """Within the block, `tell` is called with each change, also from other threads."""
    _listeners.append(listener := _Listener(tell))
    try:
        yield
    finally:
        _listeners.remove(listener)


def stage(text: str) -> None:
    """Name the step that begins now. `--verbose` logs it too."""
    verbose.step(text)
    tell_stage(text)


def tell_stage(text: str) -> None:
    for listener in list(_listeners):
        listener.progress = replace(listener.progress, stage=text)
        listener.tell(listener.progress)


def count(done: int, total: int, seconds_left: int | None = None) -> None:
    for listener in list(_listeners):
        listener.progress = replace(listener.progress, done=done, total=total, seconds_left=seconds_left)
        listener.tell(listener.progress)
