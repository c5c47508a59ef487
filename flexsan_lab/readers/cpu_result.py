"""What every kind of CPU log is read into."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Process:
    """A process or a container, with its mean over the intervals in which it was measured."""

    id: str  # a PID, or a container's ID
    command: str  # or a container's name
    cpu_pct: float  # as printed: 100 is one core, unless the log is `per_machine`
    intervals: int


@dataclass(frozen=True)
class CpuResult:
    processes: list[Process]
    mean_cpu: dict[str, float]  # the mean for one process of each command
    intervals: int
    since_boot: bool  # pidstat was given no interval, so the figures are lifetime averages
    per_machine: bool  # pidstat -I divided %CPU by the number of cores
    cores: int | None
    warnings: list[str]


def pool_runs(parts: Iterable[Process]) -> list[Process]:
    """One entry for each process, from an entry for each process and run."""
    by_process = defaultdict(list)
    for part in parts:
        by_process[part.id, part.command].append(part)
    return [
        Process(process_id, command, _mean(runs), sum(run.intervals for run in runs))
        for (process_id, command), runs in by_process.items()
    ]


def mean_by_command(processes: list[Process]) -> dict[str, float]:
    by_command = defaultdict(list)
    for process in processes:
        by_command[process.command].append(process)
    return {command: _mean(named) for command, named in by_command.items()}


def shared_names(processes: list[Process]) -> list[str]:
    """A warning, if one is due."""
    if len({process.command for process in processes}) == len(processes):
        return []
    return ["Some commands name several processes; the mean is for one process, not their sum."]


def name_some(names: Iterable[str]) -> str:
    """The first few names, for a message."""
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct[:5]) + (f" and {len(distinct) - 5} more" if len(distinct) > 5 else "")


def _mean(parts: list[Process]) -> float:
    if len(parts) == 1:
        return parts[0].cpu_pct
    return sum(part.cpu_pct * part.intervals for part in parts) / sum(part.intervals for part in parts)
