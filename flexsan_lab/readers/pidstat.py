"""Output of pidstat: each process's mean over one recording or several."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from flexsan_lab.errors import InputError
from flexsan_lab.readers.cpu_result import CpuResult, Process, mean_by_command, name_some, pool_runs, shared_names
from flexsan_lab.readers.pidstat_rows import Header, Row, is_average, read_header, read_row

_BANNER = re.compile(r"\((\d+) CPU\)")
_LIKE_A_ROW = re.compile(r"\s*\d+\S*(?:\s+[AP]M)?\s+\S+\s+[\d-]|.*\d[.,]\d+%? +\d+[.,]\d")


@dataclass(frozen=True)
class Sample:
    pid: int
    command: str
    cpu_pct: float  # as printed: 100 is one core, unless `per_machine`


@dataclass(frozen=True, init=False)
class PidstatResult(CpuResult):
    samples: list[Sample]  # one for each printed row of a process; no threads, no averages

    def __init__(
        self, samples: list[Sample], mean_cpu: dict[str, float], intervals: int, since_boot: bool, per_machine: bool,
        cores: int | None, warnings: list[str], processes: list[Process] | None = None,
    ) -> None:  # fmt: skip
        """The arguments stand in the order of release 0.1.0."""
        super().__init__(processes or [], mean_cpu, intervals, since_boot, per_machine, cores, warnings)
        object.__setattr__(self, "samples", samples)


@dataclass
class _Run:
    """One invocation of pidstat."""

    headers: list[Header] = field(default_factory=list)  # of the CPU table, without that of the averages
    stamps: list[str | None] = field(default_factory=list)  # of each interval; None if it has no row
    rows: dict[int, list[tuple[int, Row]]] = field(default_factory=lambda: defaultdict(list))  # with their interval
    averages: dict[int, Row] = field(default_factory=dict)
    has_summary: bool = False
    overlaps: bool = False  # another pidstat wrote to the file at the same time

    def add_header(self, header: Header) -> None:
        self.headers.append(header)
        self.stamps.append(None)

    def add_row(self, row: Row) -> None:
        if self.stamps and self.stamps[-1] is None:
            self.stamps.pop()
        if not self.stamps or self.stamps[-1] != row.stamp:
            self.stamps.append(row.stamp)
        if row.pid is not None:
            self.rows[row.pid].append((len(self.stamps), row))

    @property
    def intervals(self) -> int:
        return max([len(self.stamps), *map(len, self.rows.values())])

    @property
    def since_boot(self) -> bool:
        return len(self.headers) == 1 and self.stamps == [self.headers[0].stamp]

    @property
    def times_repeat(self) -> bool:
        times = [stamp for stamp in self.stamps if stamp is not None]
        return len(set(times)) < len(times)

    @property
    def per_machine(self) -> bool | None:
        """Whether -I was given; None if no process was busy enough to show it."""
        rows = [row for numbered in self.rows.values() for _, row in numbered] or self.averages.values()
        busy = [row for row in rows if row.busy_pct > 1]
        return any(row.cpu_pct < 0.6 * row.busy_pct for row in busy) if busy else None


class _Reader:
    def __init__(self) -> None:
        self.runs = [_Run()]
        self.cpu_header: Header | None = None
        self.other_columns: list[str] = []
        self.unread = 0
        self._header: Header | None = None
        self._after_banner = False

    def read(self, line: str) -> None:
        if _BANNER.search(line):
            self.runs.append(_Run(overlaps=self._after_banner))
            self._after_banner = True
        elif header := read_header(line):
            self._read_header(header)
        elif self.cpu_header and line.strip():
            self._read_row(line, self.cpu_header)

    def _run_for_interval(self) -> _Run:
        if self.runs[-1].has_summary:
            self.runs.append(_Run())
        return self.runs[-1]

    def _read_header(self, header: Header) -> None:
        self._header, self._after_banner = header, False
        if not header.has_cpu:
            self.other_columns += [name for name in header.columns[:-1] if not re.fullmatch(r"USER|\w*ID", name)]
            return
        self.cpu_header = header
        if is_average(header.stamp):
            self.runs[-1].has_summary = True
        else:
            self._run_for_interval().add_header(header)

    def _read_row(self, line: str, cpu_header: Header) -> None:
        """With -T ALL, rows of the CPU table go on under another table's header, so each line is tried as one."""
        in_cpu_table = self._header is cpu_header
        if not in_cpu_table and self._header and len(self._header.columns) >= len(cpu_header.columns):
            return  # a table this wide could pass for the CPU table
        row = read_row(line, cpu_header)
        if row is None:
            self.unread += in_cpu_table and bool(_LIKE_A_ROW.match(line))
        elif is_average(row.stamp):
            self.runs[-1].has_summary = True
            if row.pid is not None:
                self.runs[-1].averages[row.pid] = row
        else:
            self._run_for_interval().add_row(row)


def parse_pidstat(text: str) -> PidstatResult:
    reader = _Reader()
    for line in text.splitlines():
        reader.read(line)
    if reader.cpu_header is None:
        raise InputError("not pidstat's CPU report: no header has PID and %CPU. Record with `pidstat -u -p PID 1`.")
    runs = [run for run in reader.runs if run.stamps or run.averages]
    if reader.unread and not any(run.rows or run.averages for run in runs):
        raise InputError("pidstat's rows do not match its header. Give the output as pidstat printed it.")
    warnings = []
    since_boot = bool(runs) and all(run.since_boot for run in runs)
    if since_boot:
        warnings.append("No interval was given: these are averages over each process's life, not samples.")
    elif any(run.since_boot for run in runs):
        warnings.append("A report without an interval is left out: it averages over each process's life.")
        runs = [run for run in runs if not run.since_boot]
    scales = {run.per_machine for run in runs} - {None}
    cores = {int(count) for count in _BANNER.findall(text)}
    if len(scales) > 1 or (True in scales and len(cores) > 1):
        raise InputError("its runs of pidstat differ in scale, because of -I. Save each run in a file of its own.")
    if True in scales:
        warnings.append("pidstat -I divided %CPU by the number of cores: 100 is the whole machine.")
    processes = pool_runs(process for run in runs for process in _processes(run, warnings))
    return PidstatResult(
        processes=processes,
        mean_cpu=mean_by_command(processes),
        intervals=sum(run.intervals for run in runs),
        since_boot=since_boot,
        per_machine=True in scales,
        cores=cores.pop() if len(cores) == 1 else None,
        warnings=list(dict.fromkeys(warnings + _doubts(reader, runs) + shared_names(processes))),
        samples=[
            Sample(pid, row.command, row.cpu_pct) for run in runs for pid, rows in run.rows.items() for _, row in rows
        ],
    )


def _processes(run: _Run, warnings: list[str]) -> list[Process]:
    """Without -p, pidstat prints no row for an interval in which a process was idle, nor after it ended."""
    processes, idle, ended = [], [], []
    whole_run = max(len(run.stamps), 1)
    for pid, numbered in run.rows.items():
        command, total = numbered[-1][1].command, sum(row.cpu_pct for _, row in numbered)
        if len(numbered) >= whole_run:
            processes.append(Process(str(pid), command, total / len(numbered), len(numbered)))
        elif pid in run.averages:
            processes.append(Process(str(pid), command, run.averages[pid].cpu_pct, whole_run))
        elif run.overlaps or run.times_repeat:
            raise InputError(
                f"its times overlap or repeat, so the intervals in which {command} was idle cannot be counted. "
                "Give each pidstat, and each day, a file of its own."
            )
        elif run.averages:
            lived = max(numbered[-1][0] - numbered[0][0] + 1, len(numbered))
            processes.append(Process(str(pid), command, total / lived, lived))
            ended.append(command)
        else:
            processes.append(Process(str(pid), command, total / whole_run, whole_run))
            idle.append(command)
    only_averaged = {pid: row for pid, row in run.averages.items() if pid not in run.rows}
    processes += [Process(str(pid), row.command, row.cpu_pct, whole_run) for pid, row in only_averaged.items()]
    if idle:
        warnings.append(f"pidstat omits idle intervals, so those without a row count as 0 for {name_some(idle)}.")
    if ended:
        warnings.append(
            f"pidstat gave no average for {name_some(ended)}, which did not last the run; the mean is from the first "
            "row to the last."
        )
    return processes


def _doubts(reader: _Reader, runs: list[_Run]) -> list[str]:
    doubts = []
    if any(run.intervals == 1 and run.rows and run.headers and run.headers[0].is_one_line_format for run in runs):
        doubts.append(
            "One -h report does not show if an interval was given. If none was, these are averages over each "
            "process's life."
        )
    if not any(run.rows or run.averages for run in runs):
        doubts.append("The file has no process rows: the process was missing or idle.")
    elif not any(run.rows for run in runs):
        doubts.append("The file has only pidstat's own averages.")
    if len(runs) > 1 or any(run.overlaps for run in runs):
        doubts.append("The file holds several runs of pidstat; each process's mean is over the runs that list it.")
    if reader.other_columns:
        doubts.append(f"Only the CPU table is read, not the tables of {name_some(reader.other_columns)}.")
    if reader.unread:
        doubts.append(f"{reader.unread} lines under a CPU header are not complete rows and were skipped.")
    return doubts
