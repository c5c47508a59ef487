"""Hold OAI's RF simulator to lab time.

Left alone it runs as fast as the CPU allows, and knows nothing of netem, ping and iperf3. A cell and its UEs advance
in lockstep, so a token bucket on each UE's sample stream pins them all, however many there are. The bucket's rate is
then trimmed by the speed that the cell's log shows.
"""

import threading

from flexsan_lab.lab.clock import CellClock
from flexsan_lab.lab.topology import Box
from flexsan_lab.labtime import REAL_TIME, LabTime

_LEAST_BUCKET_BYTES = 1 << 17  # more than the largest packet that the kernel hands over
_BUCKET_S = 0.03  # wall time lost to a scheduling hiccup is made up, to this depth
_ETHERNET, _TCP_IP = 14, 52
_TICKS = 3
_DEAD_BAND = 0.005
# A cell that is short of CPU winds the trim up to its ceiling, and must still be within 2% once the CPU is free.
_TRIM_RANGE = (0.9, 1.008)


def trimmed(trim: float, speed: float) -> float:
    if abs(speed - 1) <= _DEAD_BAND:
        return trim
    return min(max(trim / speed**0.5, _TRIM_RANGE[0]), _TRIM_RANGE[1])


class Pacer:
    def __init__(self, clock: CellClock, stream_bits_per_s: float, mtu: int, time: LabTime = REAL_TIME) -> None:
        self._clock, self._time = clock, time
        self._wire_bits_per_s = stream_bits_per_s * (mtu + _ETHERNET) / (mtu - _TCP_IP)
        self._trim, self._since_s = 1.0, 0.0
        self._boxes: list[Box] = []
        self._lock = threading.Lock()

    def _limit(self, box: Box) -> None:
        rate = self._time.rate_to_wall(self._wire_bits_per_s * self._trim)
        burst_bytes = max(int(rate / 8 * _BUCKET_S), _LEAST_BUCKET_BYTES)
        box.call("limit_rate", network="radio", bits_per_s=rate, burst_bytes=burst_bytes)

    def add(self, box: Box) -> None:
        with self._lock:
            self._limit(box)
            self._boxes.append(box)

    def remove(self, box: Box) -> None:
        with self._lock:
            self._boxes = [other for other in self._boxes if other is not box]

    def follow_time_scale(self) -> None:
        with self._lock:
            self._since_s = self._clock.simulated_s
            for box in self._boxes:
                self._limit(box)

    def adjust(self, steady: bool) -> None:
        """Judge only whole spans in which the rate was unchanged and no UE was joining (`steady`)."""
        with self._lock:
            ticks = self._clock.ticks
            if not (steady and self._boxes):
                self._since_s = self._clock.simulated_s
            elif len(ticks) > _TICKS and ticks[-1 - _TICKS][1] > self._since_s:
                self._since_s = self._clock.simulated_s
                trim = trimmed(self._trim, self._clock.recent_speed(_TICKS) or 1)
                if trim != self._trim:
                    self._trim = trim
                    for box in self._boxes:
                        self._limit(box)
