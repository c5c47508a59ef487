"""The progress bar of long commands. It is drawn only on a terminal, so logs and pipes stay plain."""

import contextlib
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def progress_bar(first_stage: str) -> Iterator[None]:
    """Messages to standard error appear above the bar, which is gone after the block."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
    from rich.table import Column

    from flexsan_lab import progress

    bar = Progress(
        BarColumn(20),
        TimeElapsedColumn(),
        TextColumn("{task.fields[figures]}", markup=False),
        TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1)),
        console=Console(stderr=True, soft_wrap=True),
        refresh_per_second=1,  # drawing takes CPU from the lab that is being measured
        transient=True,
        redirect_stdout=False,
        expand=True,
    )
    task = bar.add_task(first_stage, total=None, figures="")

    def show(now: progress.Progress) -> None:
        figures = f"{now.done}/{now.total}" if now.total else ""
        if now.seconds_left is not None:
            figures += ", {}:{:02} left".format(*divmod(now.seconds_left, 60))
        bar.update(task, description=now.stage or first_stage, completed=now.done, total=now.total, figures=figures)

    with bar, progress.listening(show):
        yield
