"""Ownership of a lab on this machine: a private folder with a lock that the kernel releases when its holder dies."""

import contextlib
import fcntl
import os
import re
import shutil
import time
from pathlib import Path
from typing import Any

from flexsan_lab.errors import InputError

CONTROL_SOCKET = "control.sock"
HOSTS_NOTE = "hosts.json"  # in a lab's folder while other machines may hold parts of it
OWNER_VARIABLE = "FLEXSAN_LAB_OWNER"  # labels our processes


def state_root() -> Path:
    return Path(os.environ.get("FLEXSAN_LAB_STATE", "/run/flexsan-lab")).absolute()


def child_options() -> dict[str, Any]:
    """For `Popen` of `python -m`, which imports from its working folder first: one that only root can write to."""
    return {"cwd": "/", "env": {**os.environ, "FLEXSAN_LAB_STATE": str(state_root())}}


def require_root() -> None:
    if os.geteuid():
        raise InputError("this command makes or enters network namespaces and needs root. Run it with sudo.")


def lab_dir(name: str) -> Path:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,23}", name):
        raise InputError(f"--name {name!r}: use 1 to 24 letters, digits, '-' or '_'")
    return state_root() / name


def holder(folder: Path) -> int | None:
    """The process that holds the folder now."""
    try:
        with open(folder / "lock") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return int(lock.read().strip() or 0) or None
    except (FileNotFoundError, NotADirectoryError):
        pass
    return None


def running_labs() -> list[str]:
    """Labs with a controller or an agent on this machine."""
    return sorted({lock.parent.name.split("@")[0] for lock in state_root().glob("*/lock") if holder(lock.parent)})


class Claim:
    def __init__(self, folder: Path, wait_s: float) -> None:
        self.folder = folder
        deadline = time.monotonic() + wait_s
        while not self._take():
            if time.monotonic() > deadline:
                name = folder.name.split("@")[0]
                raise InputError(
                    f"the lab '{name}' is already running (process {holder(folder)}). "
                    f"End it with `flexsan-lab down --name {name}`, or give this one another --name."
                )
            time.sleep(0.05)

    def _take(self) -> bool:
        self.folder.parent.mkdir(parents=True, exist_ok=True)
        self.folder.mkdir(mode=0o700, exist_ok=True)
        with contextlib.suppress(FileNotFoundError):  # the last holder may be removing the folder
            self._fd = os.open(self.folder / "lock", os.O_RDWR | os.O_CREAT, 0o600)
            with contextlib.suppress(BlockingIOError, FileNotFoundError):
                fcntl.flock(self._fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if os.path.samestat(os.fstat(self._fd), os.stat(self.folder / "lock")):
                    os.pwrite(self._fd, f"{os.getpid():<10}".encode(), 0)
                    return True
            os.close(self._fd)
        return False

    def release(self, keep_folder: bool = False) -> None:
        if not keep_folder:
            shutil.rmtree(self.folder, ignore_errors=True)
        os.close(self._fd)
