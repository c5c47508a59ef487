"""A process whose standard output is data, such as a packet capture, and whose messages are kept apart."""

import contextlib
import os
import subprocess
import threading
from collections import deque
from pathlib import Path

from flexsan_lab.host.namespace import Namespace
from flexsan_lab.host.running import Process, Running
from flexsan_lab.host.spec import Program


class PipedProcess(Process):
    """It writes only to pipes. AppArmor lets tcpdump write to few files, even if they were opened for it."""

    def __init__(self, program: Program, folder: Path, namespace: Namespace) -> None:
        Running.__init__(self, program, folder)
        self.messages: deque[str] = deque(maxlen=10)
        pipe = subprocess.PIPE
        self._process = namespace.spawn(program.argv, program.env, cwd=folder, stdout=pipe, stderr=pipe)
        self.pid = self._process.pid
        self._copiers = [threading.Thread(target=copy, daemon=True) for copy in (self._copy_data, self._copy_messages)]
        for copier in self._copiers:
            copier.start()

    def _copy_data(self) -> None:
        assert self._process.stdout
        with contextlib.suppress(OSError), self._process.stdout as pipe, open(self.log, "r+b", 0) as log:
            while data := os.read(pipe.fileno(), 1 << 16):
                log.write(data)

    def _copy_messages(self) -> None:
        assert self._process.stderr
        with self._process.stderr as pipe:
            for line in pipe:
                self.messages.append(line.strip())

    def exit_code(self) -> int | None:
        if (code := super().exit_code()) is not None:
            for copier in self._copiers:
                copier.join(2)
        return code
