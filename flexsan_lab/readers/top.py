"""Output of `top -b` from procps, which Debian, Ubuntu and Fedora ship."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from statistics import fmean

from flexsan_lab.errors import InputError
from flexsan_lab.readers.cpu_result import CpuResult, Process, mean_by_command, name_some, pool_runs, shared_names

_HEADER = re.compile(r"^ *(?=.*\bPID\b)(?=.*%CPU)(?:\S+ +)*COMMAND\b.*", re.MULTILINE)
_USUAL_COLUMNS = "PID USER PR NI VIRT RES SHR S %CPU %MEM TIME+ COMMAND".split()
_USUAL_ROW = re.compile(r"^ *\d+ \S+ +(?:-?\d+|rt) +-?\d+(?: +\S+){3} [A-Zt] +[\d.,]+ +[\d.,]+ +\d+[:,]", re.MULTILINE)
_RATE = re.compile(r"\d{1,9}(?:[.,]\d+)?")
_CURE = "Record with `top -b -d 1 -w 200 -p PID` of procps, or with `pidstat -u -p PID 1`."


@dataclass
class _Run:
    """One invocation of top, with the readings of each PID."""

    iterations: int = 0
    first: dict[str, float] = field(default_factory=dict)
    later: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    commands: dict[str, str] = field(default_factory=dict)

    def add(self, pid: str, command: str, cpu_pct: float) -> None:
        self.commands[pid] = command
        if self.iterations <= 1 and pid not in self.first:
            self.first[pid] = cpu_pct
        else:
            self.later[pid].append(cpu_pct)

    def readings(self, pid: str) -> list[float]:
        return [self.first[pid], *self.later[pid]] if pid in self.first else self.later[pid]

    def first_is_far_off(self, pid: str) -> bool:
        """top's first iteration covers a fraction of a second, so it often reads 0 or a burst."""
        if pid not in self.first or not self.later[pid]:
            return False
        usual = fmean(self.later[pid])
        return not usual / 2 <= self.first[pid] <= usual * 2

    @property
    def intervals(self) -> int:
        return max([self.iterations, *(len(self.readings(pid)) for pid in self.commands)])


def is_top(text: str) -> bool:
    return ("%CPU" in text and bool(_HEADER.search(text))) or bool(_USUAL_ROW.search(text))


def parse_top(text: str) -> CpuResult:
    if re.search(r"^Threads: *\d+ total", text, re.MULTILINE):
        raise InputError(f"top -H lists threads, and does not say which process each belongs to. {_CURE}")
    runs, unread = _runs(text)
    parts, far_off, absent = [], [], []
    for run in runs:
        intervals = run.intervals
        for pid, command in run.commands.items():
            readings = run.readings(pid)
            if len(readings) < intervals:
                absent.append(command)
            if run.first_is_far_off(pid):
                far_off.append(f"{command} ({readings[0]:g}%)")
                readings = readings[1:]
            parts.append(Process(pid, command, fmean(readings), len(readings)))
    processes = pool_runs(parts)
    warnings = []
    if not _HEADER.search(text):
        warnings.append("The file has no header, so its columns are taken to be top's usual ones.")
    if all(run.intervals <= 1 for run in runs):
        warnings.append("The file has only first iterations of top, which cover a fraction of a second each.")
    elif len(runs) > 1:
        warnings.append(f"The file holds {len(runs)} runs of top; they are pooled.")
    if far_off:
        warnings.append(f"top's first iteration is far from the later ones and is left out for {name_some(far_off)}.")
    if absent:
        warnings.append(f"Some iterations have no row for {name_some(absent)}; the mean is of the rows there are.")
    if not processes:
        warnings.append("The file has no process rows: the process was missing.")
    if unread:
        warnings.append(f"{unread} lines under a header are not complete rows and were skipped.")
    return CpuResult(
        processes=processes,
        mean_cpu=mean_by_command(processes),
        intervals=sum(run.intervals for run in runs),
        since_boot=False,
        per_machine=False,
        cores=None,
        warnings=warnings + shared_names(processes),
    )


def _runs(text: str) -> tuple[list[_Run], int]:
    """The runs, and the number of broken rows. A blank line parts the iterations of one run, but not two runs."""
    runs, unread, previous = [_Run()], 0, ""
    columns: list[str] | None = None
    has_blank_lines = "\n\n" in text.strip()
    for line in text.splitlines():
        if line.startswith("top - ") and previous.strip() and has_blank_lines and runs[-1].commands:
            runs.append(_Run())
        elif "%CPU" in line and _HEADER.match(line):
            columns = _columns(line)
            runs[-1].iterations += 1
        elif re.match(r" *\d+ ", line) and (columns or _USUAL_ROW.match(line)):
            names = columns or _USUAL_COLUMNS
            cells = dict(zip(names, line.split(None, len(names) - 1), strict=False))
            if "COMMAND" in cells and cells["PID"].isdecimal() and _RATE.fullmatch(cells["%CPU"]):
                command = cells["COMMAND"].strip().removeprefix("`- ")  # how the forest view marks a child
                runs[-1].add(cells["PID"], command, float(cells["%CPU"].replace(",", ".")))
            else:
                unread += 1
        previous = line
    return runs, unread


def _columns(header: str) -> list[str]:
    columns = header.split()
    if "%VSZ" in columns:
        raise InputError(f"BusyBox's top gives shares of the whole machine, without its number of cores. {_CURE}")
    if "STAT" in columns or "TTY" in columns[:3] or "START" in columns:
        raise InputError(f"this looks like output of ps, whose %CPU is an average over a process's life. {_CURE}")
    if columns[-1] != "COMMAND" or "PID" not in columns or "%CPU" not in columns:
        raise InputError(f"top's columns must include PID and %CPU, and end with COMMAND. {_CURE}")
    return columns
