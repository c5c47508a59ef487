"""Packets that the shaped links dropped, by loss or by a full queue."""

from flexsan_lab.lab.topology import Cell
from flexsan_lab.probes.base import Probe, Reading
from flexsan_lab.runs.columns import Column


class DropProbe(Probe):
    COLUMNS = (Column("link_drops", "Packets that the links dropped", "", 0),)

    def _count(self) -> int:
        return sum(host.call("link_drops") for host in self.lab.site.hosts.values())

    def prepare(self) -> None:
        self._before = self._count()

    def read(self, cell: Cell) -> Reading:
        return Reading({"link_drops": self._count() - self._before})
