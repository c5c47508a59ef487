"""Take a folder for writing a run: one writer at a time, and never over someone's results."""

import contextlib
import fcntl
import os
import time
from collections.abc import Iterator
from pathlib import Path

from flexsan_lab.errors import InputError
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
    path.mkdir(parents=True, exist_ok=True)
    lock = os.open(path, os.O_RDONLY)
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{path}: another run is writing to it. Wait, or choose another --out.") from None
        if _holds_results(path) and not (resume and (path / "run.json").exists()):
            raise InputError(f"{path} is not empty. Choose another --out, or continue the run in it with --resume.")
        try:
            yield RunFolder(path)
        finally:
            for scratch in path.rglob(".*.tmp"):  # of a writer that was killed
                scratch.unlink(missing_ok=True)
            give_to_caller([*created, *path.rglob("*")])
    finally:
        os.close(lock)


def give_to_caller(paths: list[Path]) -> None:
    if os.geteuid() == 0 and "SUDO_UID" in os.environ:
        for path in paths:
            with contextlib.suppress(OSError):
                os.chown(path, int(os.environ["SUDO_UID"]), int(os.environ.get("SUDO_GID", -1)), follow_symlinks=False)
