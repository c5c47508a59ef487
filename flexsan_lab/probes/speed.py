"""Whether each cell's simulator kept lab time."""

from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.topology import Cell
from flexsan_lab.probes.base import Probe, Reading
from flexsan_lab.runs.columns import Column
from flexsan_lab.runs.folder import SPEED_TOLERANCE


def speed_between(lab: Lab, cell: Cell, start_s: float, end_s: float) -> Reading:
    """The times are on the monotonic clock of the cell's host. Waits for the cell's next tick if need be."""
    lab.watch.await_tick(cell.clock, end_s)
    speed = cell.clock.speed(start_s, end_s)
    reading = Reading({"sim_speed": speed})
    if speed is None:
        reading.flags.append("speed_unknown")
    elif speed < 1 - SPEED_TOLERANCE:
        reading.flags.append("behind")
    elif speed > 1 + SPEED_TOLERANCE:
        reading.flags.append("ahead")
    return reading


class SpeedProbe(Probe):
    COLUMNS = (Column("sim_speed", "Simulator speed", "simulated seconds a lab second", 3),)

    def open(self) -> None:
        self._start_s = self.window.host_time()

    def close(self) -> None:
        self._end_s = self.window.host_time()

    def collect(self) -> None:
        self._readings = {cell: speed_between(self.lab, cell, self._start_s, self._end_s) for cell in self.window.cells}

    def read(self, cell: Cell) -> Reading:
        return self._readings[cell]
