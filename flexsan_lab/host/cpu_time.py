"""CPU time from the kernel's nanosecond counters."""

import contextlib
import os
import time
from pathlib import Path
from typing import Any

import psutil

_TICKS_A_SECOND = os.sysconf("SC_CLK_TCK")


def _stat(path: str) -> tuple[str, list[str]]:
    """A task's name, and its fields from the state on."""
    with open(path, errors="replace") as file:
        head, _, tail = file.read().rpartition(")")
    return head.partition("(")[2], tail.split()


def process_seconds(pid: int) -> float:
    """Of all its threads, living or ended, and of the children that it has waited for. OSError if it is gone."""
    clock = (~pid << 3) | 2  # what clock_getcpuclockid(3) returns
    fields = _stat(f"/proc/{pid}/stat")[1]
    return time.clock_gettime(clock) + (int(fields[13]) + int(fields[14])) / _TICKS_A_SECOND


def threads(pid: int) -> dict[str, dict[str, Any]]:
    """The living threads by id. The kernel only samples how their time divides into user and system time."""
    found = {}
    for task in Path(f"/proc/{pid}/task").glob("*"):
        with contextlib.suppress(OSError):  # it has just ended, or the kernel keeps no schedstat
            name, fields = _stat(f"{task}/stat")
            seconds = int((task / "schedstat").read_text().split()[0]) / 1e9
            found[task.name] = {"name": name, "seconds": seconds, "ticks": [int(fields[11]), int(fields[12])]}
    return found


def host_seconds() -> float:
    """Of everything on the machine. The kernel times its idleness exactly, and only samples the rest."""
    times = psutil.cpu_times()
    return time.monotonic() * (psutil.cpu_count() or 1) - times.idle - times.iowait - times.steal
