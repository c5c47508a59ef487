"""A started program, as a process. `containers.Container` is the other kind."""

import contextlib
import mmap
import os
import signal
import subprocess
import sys
import threading
from functools import cached_property
from pathlib import Path
from typing import Any

import psutil

from flexsan_lab.host import cpu_time
from flexsan_lab.host.feeding import feed
from flexsan_lab.host.namespace import Namespace
from flexsan_lab.host.spec import PYTHON, Program

_READ_BYTES = 4 << 20
KEPT_BYTES = 2 << 20


class Running:
    pid: int

    def __init__(self, program: Program, folder: Path) -> None:
        self.program, self.folder = program, folder
        self.log = folder / "output.log"
        self.reported = 0  # bytes of the log that the controller's watch has seen
        self._freed = 0
        folder.mkdir(mode=0o700, parents=True)
        self.log.touch(0o600)

    def exit_code(self) -> int | None:
        raise NotImplementedError

    def stop(self, grace_s: float = 0) -> None:
        """With `grace_s`, SIGINT comes first, so that ping and iperf3 print their summaries."""
        raise NotImplementedError

    def was_suspended(self) -> bool:
        with contextlib.suppress(psutil.Error):
            return any(process.status() == psutil.STATUS_STOPPED for process in self.tree)
        return False

    @cached_property
    def tree(self) -> list[psutil.Process]:
        """In an official image the first process is tini, and the modem is its child."""
        root = psutil.Process(self.pid)
        return [root, *root.children(recursive=True)]

    def rescan(self) -> None:
        self.__dict__.pop("tree", None)

    def cpu_seconds(self) -> float | None:
        """None once the program has ended. A child that has ended is counted with the parent that waited for it."""
        try:
            root, *children = self.tree
            seconds = cpu_time.process_seconds(root.pid)
        except (psutil.Error, OSError):
            return None
        for child in children:
            with contextlib.suppress(OSError):
                seconds += cpu_time.process_seconds(child.pid)
        return seconds

    def own_cpu_seconds(self) -> float | None:
        """Without looking for children, which takes a scan of every process."""
        with contextlib.suppress(OSError):
            return cpu_time.process_seconds(self.pid)
        return None

    def threads(self) -> dict[str, dict[str, Any]]:
        with contextlib.suppress(psutil.Error):
            return {tid: thread for process in self.tree for tid, thread in cpu_time.threads(process.pid).items()}
        return {}

    def _bytes_from(self, offset: int) -> bytes:
        """Asking for more than there is would allocate that much, in every thread's heap in turn."""
        with open(self.log, "rb", buffering=0) as file:
            size = os.fstat(file.fileno()).st_size
            return os.pread(file.fileno(), max(0, min(size - offset, _READ_BYTES)), offset)

    def drain(self) -> bytes:
        """New output as it is. The space that it took is freed, as a packet capture would fill /run."""
        data = self._bytes_from(self.reported)
        self.reported += len(data)
        self._free_before(self.reported)
        return data

    def _free_before(self, offset: int) -> None:
        """Give the memory of the log's start back. Offsets stay as they are."""
        if (end := offset // mmap.PAGESIZE * mmap.PAGESIZE) > self._freed:
            start, self._freed = self._freed, end
            with (
                contextlib.suppress(OSError),
                open(self.log, "r+b") as file,
                mmap.mmap(file.fileno(), end - start, offset=start) as pages,
            ):
                pages.madvise(mmap.MADV_REMOVE)

    def read(self, offset: int) -> tuple[str, int]:
        """Whole lines from `offset` (everything, once the program has ended), and the offset after them.

        The log is in memory, so of what has been read, only the last `KEPT_BYTES` can be read again.
        """
        if self.log.stat().st_size == offset:
            return "", offset
        ended = self.exit_code() is not None
        self._free_before((min(offset, self.reported) if self.program.watched else offset) - KEPT_BYTES)
        start = max(offset, self._freed)
        data = self._bytes_from(start)
        if not ended and len(data) < _READ_BYTES:
            data = data[: data.rfind(b"\n") + 1]
        # A line whose start is gone could end in part of a key, which no one could recognise and remove.
        text = data.partition(b"\n")[2] if start > offset else data
        return text.decode(errors="replace"), start + len(data)


class Process(Running):
    def __init__(self, program: Program, folder: Path, namespace: Namespace) -> None:
        super().__init__(program, folder)
        for name, text in program.files.items():
            (folder / name).touch(0o600)
            (folder / name).write_text(text)
        argv = [sys.executable if program.argv[0] == PYTHON else program.argv[0], *program.argv[1:]]
        stdin = subprocess.PIPE if program.feed else subprocess.DEVNULL
        with open(self.log, "ab") as log:
            self._process = namespace.spawn(argv, program.env, cwd=folder, stdin=stdin, stdout=log, stderr=log)
        self.pid = self._process.pid
        if program.feed:
            threading.Thread(target=feed, args=(self._process, *program.feed), daemon=True).start()

    def exit_code(self) -> int | None:
        return self._process.poll()

    def was_suspended(self) -> bool:
        """True also for a stop that has already ended: the kernel keeps that news for the parent."""
        with contextlib.suppress(ChildProcessError):
            return os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WCONTINUED | os.WNOHANG) is not None
        return False

    def stop(self, grace_s: float = 0) -> None:
        if grace_s:
            self._process.send_signal(signal.SIGINT)
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(grace_s)
        if self._process.poll() is None:
            os.killpg(self.pid, signal.SIGKILL)
            self._process.wait(10)
