"""Read parts of a run folder for a bug report. Anyone may have made that folder, so no link in it is followed."""

import contextlib
import json
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from flexsan_lab.errors import InputError
from flexsan_lab.files import opened_folder

_TAIL_BYTES = 64 << 10
_TAIL_LINES = 200
_MOST_LOGS = 100
_MOST_RECORD_BYTES = 8 << 20


@contextlib.contextmanager
def _subfolder(name: str, parent: int) -> Iterator[int]:
    folder = os.open(name, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=parent)
    try:
        yield folder
    finally:
        os.close(folder)


def _end_of(name: str, folder: int, most_bytes: int) -> str | None:
    """The last whole lines of a plain file. None for a link of either kind, or a special file."""
    with contextlib.suppress(OSError):
        if not stat.S_ISREG(os.stat(name, dir_fd=folder, follow_symlinks=False).st_mode):
            return None
        with open(os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder), "rb") as file:
            if not stat.S_ISREG((found := os.fstat(file.fileno())).st_mode) or found.st_nlink > 1:
                return None
            start = file.seek(max(0, found.st_size - most_bytes))
            data = file.read(most_bytes)
            # A line whose start is gone could end in part of a key, which no one could recognise and remove.
            return (data.partition(b"\n")[2] if start else data).decode(errors="replace")
    return None


def last_run(under: Path) -> Path | None:
    """The run folder whose run.json was written last."""
    written = {}
    with contextlib.suppress(OSError), opened_folder(under) as handle, _subfolder(".", handle) as runs:
        for name in os.listdir(runs):
            with contextlib.suppress(OSError), _subfolder(name, runs) as run:
                written[name] = os.stat("run.json", dir_fd=run, follow_symlinks=False).st_mtime
    return under / max(written, key=written.__getitem__) if written else None


def read_record(run: Path) -> dict[str, Any]:
    """Its run.json as it is, which may hold secrets. Raises InputError if there is none to read."""
    try:
        with opened_folder(run) as folder:
            record = json.loads(_end_of("run.json", folder, _MOST_RECORD_BYTES) or "")
    except OSError as error:
        raise InputError(f"{run}: {error.strerror}. Give --run the folder that --out named.") from None
    except ValueError:
        record = None
    if not isinstance(record, dict):
        raise InputError(f"{run}/run.json is missing, is a link or is damaged. Give --run the folder that --out named.")
    return record


def log_tails(run: Path) -> dict[str, str]:
    """The end of each file in its `logs` folder, by name."""
    tails = {}
    with contextlib.suppress(OSError), opened_folder(run) as folder, _subfolder("logs", folder) as logs:
        names = [name for name in os.listdir(logs) if name.endswith(".log") and name.isprintable()]
        for name in sorted(names)[:_MOST_LOGS]:
            if (text := _end_of(name, logs, _TAIL_BYTES)) is None:
                tails[name] = "(left out: it is a link or a special file, or cannot be read)\n"
            else:
                tails[name] = "".join(text.splitlines(keepends=True)[-_TAIL_LINES:])
    return tails
