"""Each UE's MCS, retransmissions and block error rate, from the log of OAI's cell. Stand-ins have none."""

import statistics
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from flexsan_lab.lab.topology import Cell
from flexsan_lab.nodes.oai_radio import RadioReport, own_rnti, radio_reports
from flexsan_lab.probes.base import Probe, Reading
from flexsan_lab.runs.columns import Column

_DIRECTIONS = {"dl": "downlink", "ul": "uplink"}


def radio_figures(reports: Sequence[RadioReport], rnti: str, start_s: float, end_s: float) -> dict[str, Any]:
    """Counts are between the reports that enclose the window most closely. The MCS is the mean of those inside it."""
    columns: dict[str, Any] = {}
    for short, direction in _DIRECTIONS.items():
        seen = [(report.host_s, report.ues[rnti, short]) for report in reports if (rnti, short) in report.ues]
        if inside := [sent.mcs for at, sent in seen if start_s <= at <= end_s]:
            columns[f"{direction}_mcs"] = statistics.fmean(inside)
        if len(seen) > 1:
            first = next((sent for at, sent in reversed(seen) if at <= start_s), seen[0][1])
            last = next((sent for at, sent in seen if at >= end_s), seen[-1][1])
            blocks, *again = (after - before for before, after in zip(first.rounds, last.rounds, strict=True))
            if blocks > 0 and again:
                columns[f"{direction}_retransmissions"] = sum(again)
                columns[f"{direction}_bler_pct"] = 100 * again[0] / blocks
    return columns


class RadioProbe(Probe):
    COLUMNS = tuple(
        column
        for direction in _DIRECTIONS.values()
        for column in (
            Column(f"{direction}_mcs", f"MCS, {direction}", "", 1, per_ue=True),
            Column(f"{direction}_retransmissions", f"HARQ retransmissions, {direction}", "", 0, per_ue=True),
            Column(f"{direction}_bler_pct", f"BLER of first transmissions, {direction}", "%", 2, per_ue=True),
        )
    )

    def prepare(self) -> None:
        self._cell_logs: dict[str, list[str]] = defaultdict(list)
        self._rntis: dict[str, str] = {}
        self._cells = {cell.onboard.name for cell in self.window.cells}
        self.lab.watch.listeners.append(self._hear)

    def _hear(self, node: str, lines: list[str]) -> None:
        if node in self._cells:
            self._cell_logs[node] += [line for line in lines if "Frame.Slot" in line or "sch_rounds" in line]
        else:
            self._rntis.update((node, rnti) for line in lines if (rnti := own_rnti(line)))

    def open(self) -> None:
        self._start_s = self.window.host_time()

    def close(self) -> None:
        self._end_s = self.window.host_time()

    def read(self, cell: Cell) -> Reading:
        reports = radio_reports(list(self._cell_logs[cell.onboard.name]))
        names = [ue.box.name for ue in self.lab.ues_of(cell) if ue.box.name in self._rntis]
        span = self._start_s, self._end_s
        return Reading(by_ue={name: radio_figures(reports, self._rntis[name], *span) for name in names})

    def release(self) -> None:
        if self._hear in self.lab.watch.listeners:
            self.lab.watch.listeners.remove(self._hear)
