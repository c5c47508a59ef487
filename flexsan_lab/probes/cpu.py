"""CPU of each node over a window, in per cent of one core in lab time: by the kernel's counters or by pidstat."""

import csv
import io
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from flexsan_lab.errors import InputError, LabError
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.topology import Box, Cell
from flexsan_lab.labtime import REAL_TIME, LabTime
from flexsan_lab.probes import base
from flexsan_lab.probes.base import Keep, Probe
from flexsan_lab.probes.job import Job
from flexsan_lab.readers.pidstat import parse_pidstat
from flexsan_lab.runs.columns import Column

Reading = dict[str, dict[str, Any]]  # by host
# What the on-board node's CPU divides into. All but the first are the payload's.
PARTS = {
    "simulator": "RF simulator",
    "phy": "FFTs and LDPC",
    "transmit": "MAC scheduler, RLC and PHY transmit",
    "receive": "PHY receive, MAC and RLC uplink",
    "packet": "GTP-U, SDAP and PDCP",
    "other": "Signalling and other threads",
}
ENDED_THREADS = "(ended threads)"
_UNIT = "% of a core"


@dataclass(frozen=True)
class ThreadUsage:
    name: str
    user_pct: float
    system_pct: float


@dataclass(frozen=True)
class Usage:
    nodes: dict[str, float]
    hosts: dict[str, float]  # everything on the machine
    spans: dict[str, tuple[float, float]]  # the window on each host's clock
    threads: dict[str, list[ThreadUsage]] = field(default_factory=dict)  # by node; they add up to its figure
    jobs: dict[str, float] = field(default_factory=dict)


def total(values: Iterable[float | None]) -> float | None:
    """Missing if any part is, or if there is none."""
    parts = list(values)
    return sum(part for part in parts if part is not None) if parts and None not in parts else None


def read(lab: Lab, by_thread: Sequence[str] = (), jobs: Sequence[str] = ()) -> Reading:
    return {name: host.call("cpu", by_thread=by_thread, jobs=jobs) for name, host in lab.site.hosts.items()}


def between(before: Reading, after: Reading, time: LabTime = REAL_TIME) -> Usage:
    """A node that was not there at both ends is left out."""
    usage = Usage({}, {}, {})
    for host, end in after.items():
        start = before[host]
        per_cent = 100 / time.to_lab(end["time"] - start["time"])
        usage.spans[host] = start["time"], end["time"]
        usage.hosts[host] = max(0.0, end["host"] - start["host"]) * per_cent
        for kind, found in (("nodes", usage.nodes), ("jobs", usage.jobs)):
            for name, seconds in end.get(kind, {}).items():
                if seconds is not None and start[kind].get(name) is not None:
                    found[name] = max(0.0, seconds - start[kind][name]) * per_cent
        for node, threads in end.get("threads", {}).items():
            if threads and node in usage.nodes:
                usage.threads[node] = _threads(start["threads"].get(node, {}), threads, per_cent, usage.nodes[node])
    return usage


def _threads(before: dict[str, Any], after: dict[str, Any], per_cent: float, node_pct: float) -> list[ThreadUsage]:
    """The process's own counter also holds the time of threads that have ended, which is the remainder."""
    found = []
    for number, end in after.items():
        start = before.get(number, {"seconds": 0.0, "ticks": [0, 0]})
        used = max(0.0, end["seconds"] - start["seconds"]) * per_cent
        user, system = (ticks - earlier for ticks, earlier in zip(end["ticks"], start["ticks"], strict=True))
        system_pct = used * system / (user + system) if user + system > 0 else 0.0
        found.append(ThreadUsage(end["name"], used - system_pct, system_pct))
    remainder = node_pct - sum(thread.user_pct + thread.system_pct for thread in found)
    return [*found, ThreadUsage(ENDED_THREADS, max(0.0, remainder), 0.0)]


class Pidstat:
    """One pidstat on each host, over one interval of whole seconds."""

    def __init__(self, lab: Lab) -> None:
        names = defaultdict(list)
        for name, box in lab.programs.items():
            names[box.host].append(name)
        self._pids = {host: host.call("pids", names=programs) for host, programs in names.items()}

    def start(self, seconds: int) -> None:
        self._jobs = {}
        for host, pids in self._pids.items():
            listed = ",".join(str(pid) for group in pids.values() for pid in group)
            self._jobs[host] = Job(Box("host", host), ["pidstat", "-u", "-h", "-p", listed, str(seconds), "1"])

    def finish(self, keep: Keep) -> dict[str, float]:
        nodes = {}
        for host, job in self._jobs.items():
            keep(f"pidstat-{host.name}.txt", text := job.finish(10))
            try:
                by_pid = {sample.pid: sample.cpu_pct for sample in parse_pidstat(text).samples}
            except InputError as error:
                raise LabError(f"pidstat on {host.name} gave no reading: {error}") from None
            for node, pids in self._pids[host].items():
                if seen := [by_pid[pid] for pid in pids if pid in by_pid]:
                    nodes[node] = sum(seen)
        return nodes


class CpuProbe(Probe):
    COLUMNS = (
        Column("onboard_cpu_pct", "On-board CPU", _UNIT),
        Column("payload_cpu_pct", "Payload CPU", _UNIT),
        *(Column(f"{part}_cpu_pct", title, _UNIT) for part, title in PARTS.items()),
        Column("ground_cpu_pct", "CU CPU", _UNIT),
        Column("core_cpu_pct", "Core CPU", _UNIT),
        Column("ue_cpu_pct", "Mean UE CPU", _UNIT),
        Column("host_cpu_pct", "CPU of the satellite's host", _UNIT),
        Column("cpu_pct", "UE CPU", _UNIT, per_ue=True),
    )

    def prepare(self) -> None:
        self._onboard = [cell.onboard.name for cell in self.window.cells]
        self._pidstat = Pidstat(self.lab) if self.window.cpu_tool == "pidstat" else None

    def open(self) -> None:
        if self._pidstat:
            self._pidstat.start(max(1, round(self.lab.time.to_wall(self.window.duration_s))))
        self._before = read(self.lab, self._onboard)

    def close(self) -> None:
        self.usage = between(self._before, read(self.lab, self._onboard), self.lab.time)

    def collect(self) -> None:
        keep, self._nodes = self.window.keep, self.usage.nodes
        if self._pidstat:
            self._nodes = {name: self.lab.time.rate_to_lab(pct) for name, pct in self._pidstat.finish(keep).items()}
        keep("cpu.txt", "".join(f"{name} {per_cent:.2f}\n" for name, per_cent in self._nodes.items()))
        table = io.StringIO()
        writer = csv.writer(table, lineterminator="\n")
        writer.writerow(["node", "thread", "user_pct", "system_pct"])
        for node, threads in self.usage.threads.items():
            writer.writerows([node, t.name, f"{t.user_pct:.3f}", f"{t.system_pct:.3f}"] for t in threads)
        keep("cpu-threads.csv", table.getvalue())

    def read(self, cell: Cell) -> base.Reading:
        lab, nodes = self.lab, self._nodes
        by_ue = {ue.box.name: {"cpu_pct": nodes.get(ue.box.name)} for ue in lab.ues_of(cell)}
        all_ues = total(row["cpu_pct"] for row in by_ue.values())
        core = [name for name, box in lab.programs.items() if box.name in lab.core.sandboxes]
        columns = {
            "onboard_cpu_pct": nodes.get(cell.onboard.name),
            **self._parts(cell.onboard.name),
            "ground_cpu_pct": nodes.get(cell.cu.name) if cell.cu else None,
            "core_cpu_pct": total(map(nodes.get, core)),
            "ue_cpu_pct": None if all_ues is None else all_ues / len(by_ue),
            "host_cpu_pct": self.usage.hosts[cell.onboard.host.name],
        }
        return base.Reading(columns, by_ue)

    def _parts(self, node: str) -> dict[str, float]:
        """The node's figure, shared out as its threads used the CPU."""
        used: Counter[str] = Counter()
        for thread in self.usage.threads.get(node, ()):
            used.update(self.lab.nodes.cpu_parts(thread.name, thread.user_pct, thread.system_pct))
        if node not in self._nodes or not used.total():
            return {}
        parts = {f"{part}_cpu_pct": self._nodes[node] * pct / used.total() for part, pct in used.items()}
        simulator_pct = parts.get("simulator_cpu_pct", 0.0)
        return {"simulator_cpu_pct": simulator_pct, "payload_cpu_pct": self._nodes[node] - simulator_pct, **parts}
