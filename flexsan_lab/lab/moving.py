"""Keep the links on the orbit of a moving channel, with the gateway beside the UE."""

from typing import TYPE_CHECKING

from flexsan_lab.errors import InputError
from flexsan_lab.lab.satellite import Satellite
from flexsan_lab.lab.topology import Cell
from flexsan_lab.nodes.oai_radio import channel_reports

if TYPE_CHECKING:
    from flexsan_lab.lab.lab import Lab


class Orbits:
    def __init__(self, lab: "Lab") -> None:
        self._lab = lab
        lab.watch.listeners.append(self._hear)

    def rise(self, cell: Cell) -> None:
        """Call it just before the cell's UE starts."""
        if cell.satellite:
            raise InputError(
                f"with cell.channel: leo a cell serves one UE, and {cell.onboard.name} has had its UE. Add a new cell."
            )
        cell.satellite = Satellite(self._lab.time, self._lab.nodes.simulated_radio)

    def _hear(self, node: str, lines: list[str]) -> None:
        for cell in list(self._lab.cells):
            if cell.satellite and cell.onboard.name == node and (reports := channel_reports(lines)):
                since_s = self._lab.time.to_lab(cell.onboard.host.call("monotonic") - reports[-1].host_s)
                cell.satellite.correct(reports[-1].pass_s + since_s)

    def follow(self) -> None:
        """OAI's radio carries the whole service link. A stand-in's carries only the shortest delay."""
        lab = self._lab
        for ue in list(lab.ues):
            if ue.cell.satellite and not lab.nodes.simulated_radio:
                ue.service_ms = ue.cell.satellite.delay_ms
        lab.links.push()
