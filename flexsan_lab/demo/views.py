"""Open the page, and the terminal view if it is wanted."""

import contextlib
from collections.abc import Callable, Iterator

from flexsan_lab.demo.controls import Control
from flexsan_lab.demo.server import serving
from flexsan_lab.demo.terminal import showing
from flexsan_lab.report.demo.board import Board


@contextlib.contextmanager
def views(
    board: Board, control: Callable[[Control], None], port: int, terminal: bool, say: Callable[[str], None]
) -> Iterator[None]:
    with serving(board, control, port) as address:
        say(f"The page is at {address}")
        with showing(board, control, address) if terminal else contextlib.nullcontext():
            yield
