"""Take a folder for writing a run: one writer at a time, and never over someone's results."""

import contextlib
import fcntl
import os
import stat
import time
from collections.abc import Iterator
from pathlib import Path

from flexsan_lab.errors import InputError
from flexsan_lab.files import opened_folder
from flexsan_lab.runs.folder import RunFolder

RUNS = Path("runs")
# What a run that never finished a point leaves. Such a folder may be used again.
_UNSTARTED = {"run.json", "summary.csv", "ues.csv", "logs", "raw", "points"}


def default_path(name: str) -> Path:
    return RUNS / f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"


def _holds_results(path: Path) -> bool:
    names = {entry.name for entry in path.iterdir() if not entry.name.endswith(".tmp")}
    return bool(names - {"logs"}) and (
        "run.json" not in names or not names <= _UNSTARTED or any(path.glob("points/*.json"))
    )


@contextlib.contextmanager
def hold(path: Path, resume: bool = False) -> Iterator[RunFolder]:
    """Under sudo, what was written is given to the person who called it, so `report` needs no privileges."""
    created = [folder for folder in (path, *path.parents) if not folder.exists()]
    if path.exists() and not path.is_dir():
        raise InputError(f"--out {path} is a file. Name a folder.")
    with opened_folder(path, create_mode=0o777) as handle:
        lock = os.open(".", os.O_RDONLY, dir_fd=handle)
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{path}: another run is writing to it. Wait, or choose another --out.") from None
        if _holds_results(path) and not (resume and (path / "run.json").exists()):
            raise InputError(f"{path} is not empty. Choose another --out, or continue the run in it with --resume.")
        RunFolder(path).refuse_links_out()
        try:
            yield RunFolder(path)
        finally:
            _tidy_up(lock)
            give_to_caller(created)
    finally:
        os.close(lock)


def _tidy_up(run_folder: int) -> None:
    """Remove the scratch files of a writer that was killed, and give the rest to the caller. No link is followed."""
    for _, folders, files, folder in os.fwalk(dir_fd=run_folder):
        for name in (*folders, *files):
            if name in files and name.startswith(".") and name.endswith(".tmp"):
                with contextlib.suppress(FileNotFoundError):
                    os.unlink(name, dir_fd=folder)
            else:
                _give(name, folder)


def _give(name: str, folder: int) -> None:
    """A file with a second name may be anyone's, and another user's file stays theirs."""
    if os.geteuid() == 0 and "SUDO_UID" in os.environ:
        with contextlib.suppress(OSError):
            entry = os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)
            try:
                found = os.fstat(entry)
                if found.st_uid == 0 and (stat.S_ISDIR(found.st_mode) or found.st_nlink == 1):
                    os.chown(entry, int(os.environ["SUDO_UID"]), int(os.environ.get("SUDO_GID", -1)))
            finally:
                os.close(entry)


def give_to_caller(paths: list[Path]) -> None:
    for path in paths:
        with contextlib.suppress(OSError), opened_folder(path.parent) as folder:
            _give(path.name, folder)
