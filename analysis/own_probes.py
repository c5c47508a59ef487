"""Two probes of your own: the memory in use on the satellite's host, and the packets that each UE received.

sudo flexsan-lab run rtt-sweep --ues 1,3 --probe analysis/own_probes.py
"""

from flexsan_lab import Column, Probe, Reading
from flexsan_lab.lab.topology import Cell, Ue


class MemoryProbe(Probe):
    COLUMNS = (Column("host_memory_mb", "Host memory in use", "MB", digits=0),)

    def read(self, cell: Cell) -> Reading:
        _, text, _ = cell.onboard.run(["cat", "/proc/meminfo"], 10)
        kilobytes = {line.split(":")[0]: int(line.split()[1]) for line in text.splitlines()}
        return Reading({"host_memory_mb": (kilobytes["MemTotal"] - kilobytes["MemAvailable"]) / 1024})


class PacketProbe(Probe):
    COLUMNS = (Column("packets_received", "Packets received", digits=0, per_ue=True),)

    def _count(self, ue: Ue) -> int:
        _, text, _ = ue.box.run(["cat", "/proc/net/dev"], 10)  # it runs in that UE's network
        counters = dict(line.strip().split(":") for line in text.splitlines() if ":" in line)
        return int(counters[self.lab.nodes.tunnel].split()[1])

    def open(self) -> None:
        self._before = {ue.box.name: self._count(ue) for ue in self.window.ues}

    def close(self) -> None:
        self._after = {ue.box.name: self._count(ue) for ue in self.window.ues}

    def read(self, cell: Cell) -> Reading:
        names = [ue.box.name for ue in self.lab.ues_of(cell)]
        return Reading(by_ue={name: {"packets_received": self._after[name] - self._before[name]} for name in names})
