"""A probe's process in a sandbox, with a deadline of our own: iperf3 and ping outlive theirs when a link dies."""

import itertools
from collections.abc import Callable

from flexsan_lab.errors import LabError
from flexsan_lab.host.spec import Program
from flexsan_lab.lab.topology import Box
from flexsan_lab.labtime import REAL_TIME, LabTime

_numbers = itertools.count(1)


class Job:
    def __init__(self, box: Box, argv: list[str], feed: tuple[int, float] | None = None) -> None:
        self.box, self.tool = box, argv[0]
        self.name = f"probe{next(_numbers)}"
        self._offset = 0
        box.call("start", program=Program(self.name, argv, watched=False, feed=feed))

    def finish(self, within_s: float, check: Callable[[], None] = lambda: None, time: LabTime = REAL_TIME) -> str:
        """Its output once it has ended. `check` may raise a better cause than the wait would."""
        deadline = time.deadline(within_s)
        while self.box.host.call("wait", name=self.name, timeout_s=1) is None:
            check()
            if deadline.passed:
                self.stop()
                raise LabError(f"{self.tool} in {self.box.name} hung: it still ran {within_s:g} s after its time")
        return self.stop()

    def news(self) -> tuple[str, bool]:
        """Output since the last call, and whether it is still running."""
        chunk = self.box.host.call("read", name=self.name, offset=self._offset)
        self._offset = chunk["offset"]
        return chunk["text"], chunk["exit_code"] is None

    def stop(self, grace_s: float = 0) -> str:
        return self.box.host.call("stop", name=self.name, grace_s=grace_s)
