"""Lab time: the one clock that a lab's radio, links, tools and deadlines follow.

At a time scale of 0.25, a lab second lasts four wall seconds, so the machine has four times as long for its work.
"""

import math
import time
from typing import Literal

from flexsan_lab.errors import InputError

TimeScale = float | Literal["auto"]

SLOWEST_SCALE = 0.02
# iperf3's hand-shake and a 5G core's timers keep wall time, and give up on a longer round trip.
_LONGEST_ROUND_TRIP_WALL_S = 5


def parse_time_scale(given: str | float, source: str = "--time-scale") -> TimeScale:
    """`auto`, or a number of lab seconds per wall second. Raises InputError for a scale that no lab can follow."""
    if str(given).strip().lower() == "auto":
        return "auto"
    try:
        scale = float(given)
    except (TypeError, ValueError):
        scale = math.nan
    if not 0 < scale <= 1:
        raise InputError(
            f"{source} {given}: give auto, or a number above 0 and at most 1, such as 0.25. "
            "1 is real time, and a lab cannot run faster."
        )
    if scale < SLOWEST_SCALE:
        raise InputError(
            f"{source} {given} is too slow. The timers of iperf3, TCP and the 5G core keep wall time, and would "
            f"give up on the lab. Use {SLOWEST_SCALE} or more."
        )
    return scale


def slowest_scale(round_trip_ms: float) -> float:
    """The slowest scale at which the tools still work across links with this round trip."""
    return min(1.0, max(SLOWEST_SCALE, math.ceil(round_trip_ms / _LONGEST_ROUND_TRIP_WALL_S) / 1000))


def require_links_can_follow(scale: float, round_trip_ms: float) -> None:
    if scale < (slowest := slowest_scale(round_trip_ms)):
        raise InputError(
            f"--time-scale {scale:g} is too slow for links with a round trip of {round_trip_ms:g} ms. It would last "
            f"{round_trip_ms / scale / 1000:.1f} wall seconds, and iperf3 and the 5G core do not wait that long. "
            f"Use a time scale of {slowest:g} or more, or shorter delays."
        )


class LabTime:
    """Every argument is in lab seconds unless its name says wall."""

    def __init__(self, scale: float = 1.0) -> None:
        now = time.monotonic()
        self._since = (now, now, scale)  # wall time and lab time at the last change, and the scale from then on

    @property
    def scale(self) -> float:
        """Lab seconds per wall second."""
        return self._since[2]

    def set_scale(self, scale: float) -> None:
        """`now` goes on from where it is. To change a running lab, call `Lab.set_time_scale`."""
        self._since = (time.monotonic(), self.now(), scale)

    def now(self) -> float:
        wall_s, lab_s, scale = self._since
        return lab_s + (time.monotonic() - wall_s) * scale

    def to_wall(self, duration: float) -> float:
        """How long a lab duration lasts on the wall clock, in the same unit."""
        return duration / self.scale

    def to_lab(self, wall_duration: float) -> float:
        return wall_duration * self.scale

    def rate_to_wall(self, rate: float) -> float:
        """An amount per lab second, as an amount per wall second."""
        return rate * self.scale

    def rate_to_lab(self, wall_rate: float) -> float:
        return wall_rate / self.scale

    def sleep(self, seconds: float) -> None:
        time.sleep(max(0.0, self.to_wall(seconds)))

    def deadline(self, seconds: float) -> "Deadline":
        return Deadline(self, seconds)


class Deadline:
    def __init__(self, lab_time: LabTime, seconds: float) -> None:
        self._time, self._at = lab_time, lab_time.now() + seconds

    @property
    def left_wall_s(self) -> float:
        return max(0.0, self._time.to_wall(self._at - self._time.now()))

    @property
    def passed(self) -> bool:
        return self._time.now() >= self._at


REAL_TIME = LabTime()  # for callers without a lab; its scale is never changed
