"""A cell's simulated time against lab time."""

import bisect
from collections import deque

from flexsan_lab.labtime import REAL_TIME, LabTime


class CellClock:
    """Arguments named `host_s` are on the monotonic clock of the cell's host, which stamps its log."""

    def __init__(self, recent_only: bool = False, time: LabTime = REAL_TIME) -> None:
        """It remembers enough for an experiment's longest window, or else for `recent_speed`."""
        self.ticks: deque[tuple[float, float]] = deque(maxlen=50 if recent_only else 20_000)  # lab and simulated time
        self._time = time
        self._scales = deque([(0.0, 0.0, time.scale)], maxlen=100)  # each change: host time, lab time, new scale
        self.heard = time.now()

    @property
    def simulated_s(self) -> float:
        return self.ticks[-1][1] if self.ticks else 0.0

    def rescale(self, host_s: float, scale: float) -> None:
        """Note a change of the time scale, so that a span across it is still judged rightly."""
        self._scales.append((host_s, self._lab_s(host_s), scale))

    def _lab_s(self, host_s: float) -> float:
        scales = list(self._scales)
        since_s, lab_s, scale = next((change for change in reversed(scales) if change[0] <= host_s), scales[0])
        return lab_s + (host_s - since_s) * scale

    def add(self, host_s: float, simulated_s: float) -> None:
        self.ticks.append((self._lab_s(host_s), simulated_s))
        self.heard = self._time.now()

    def covers(self, host_s: float) -> bool:
        return bool(self.ticks) and self.ticks[-1][0] >= self._lab_s(host_s)

    def speed(self, start_s: float, end_s: float) -> float | None:
        """Simulated seconds a lab second between two host times. None where ticks do not enclose the span."""
        ticks, start_s, end_s = list(self.ticks), self._lab_s(start_s), self._lab_s(end_s)
        if not ticks or not ticks[0][0] <= start_s < end_s <= ticks[-1][0]:
            return None

        def at(lab_s: float) -> float:
            index = max(1, bisect.bisect_left(ticks, (lab_s,)))
            (t0, s0), (t1, s1) = ticks[index - 1], ticks[index]
            return s0 + (s1 - s0) * (lab_s - t0) / (t1 - t0)

        return (at(end_s) - at(start_s)) / (end_s - start_s)

    def recent_speed(self, ticks: int = 2) -> float | None:
        if len(self.ticks) <= ticks:
            return None
        (t0, s0), (t1, s1) = self.ticks[-1 - ticks], self.ticks[-1]
        return (s1 - s0) / (t1 - t0)
