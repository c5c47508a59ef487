"""The time scale of a run, from moment to moment."""

from collections.abc import Callable, Sequence

from flexsan_lab.experiment.scaling import ScaleFinder, rounded_down
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.topology import Cell
from flexsan_lab.labtime import slowest_scale
from flexsan_lab.nodes.base import Workload

_HURRY = 2  # times the scale that would hold: the cell runs flat out, and its deadlines still fit
_BELOW_SPEED_REACHED = 0.85
_FOR_ONE_SCALE = 0.9  # it is judged from the lightest point, and cannot be corrected later
_WORTH_SAYING = 0.15  # a change of the scale by this share


def workload(splits: Sequence[int], ues: int, mbps: float) -> Workload:
    return Workload(tuple(sorted(splits)), ues, mbps)


class Tempo:
    """It follows the lab's `time_scale_setting`. With `heaviest`, `auto` takes that workload's scale throughout."""

    def __init__(self, say: Callable[[str], None] = lambda _: None) -> None:
        self.finder = ScaleFinder()
        self.heaviest: Workload | None = None
        self.kept_scale: float | None = None  # the one scale for every point, once it is chosen
        self._say, self._said_scale = say, 1.0
        self._ceiling = 1.0

    def is_automatic(self, lab: Lab) -> bool:
        return lab.time_scale_setting == "auto" and lab.can_slow

    def scale_for(self, lab: Lab, work: Workload, share: float = 1.0) -> float:
        if not self.is_automatic(lab):
            return 1.0 if lab.time_scale_setting == "auto" else lab.time_scale_setting
        if self.heaviest:
            return self.kept_scale or self.finder.choose(lab, self.heaviest, _FOR_ONE_SCALE)[0]
        return self.finder.choose(lab, work, share)[0]

    def look_first(self, lab: Lab, cells: Sequence[Cell]) -> None:
        """Measure the idle lab, unless some workload has been measured."""
        if self.is_automatic(lab) and not self.finder.has_measured:
            self.finder.observe_idle(lab, cells)

    def hurry(self, lab: Lab, work: Workload) -> None:
        """For UEs that join unmeasured: a slowed lab runs as fast as it can."""
        if lab.can_slow:
            lab.set_time_scale(min(1.0, max(_HURRY * self.finder.choose(lab, work)[0], self.scale_for(lab, work))))

    def hold(self, lab: Lab, work: Workload, quietly: bool = False, share: float = 1.0) -> None:
        """Set that share of the scale at which to measure this workload. `quietly` is for an unmeasured load."""
        if quietly and self.is_automatic(lab):
            return lab.set_time_scale(min(self.finder.choose(lab, work)[0], self._ceiling))
        scale = self.scale_for(lab, work, share)
        if self.is_automatic(lab):
            scale = min(scale, self._ceiling)
            self.kept_scale = scale if self.heaviest else None
            if abs(scale / self._said_scale - 1) > _WORTH_SAYING and scale != self._ceiling:
                self._said_scale = scale
                self._say(f"Time scale {scale:g}: {self.finder.choose(lab, self.heaviest or work)[1]}.")
        lab.set_time_scale(scale)

    def slow_down(self, lab: Lab, speed: float) -> float | None:
        """After a point fell behind: the fastest scale for its next try, or None if it gets no other."""
        if not self.is_automatic(lab):
            return None
        if self.kept_scale:
            return self.kept_scale
        self.finder.fell_behind()
        slowest = slowest_scale(lab.links.longest_rtt_ms())
        self._ceiling = max(rounded_down(lab.time.scale * speed * _BELOW_SPEED_REACHED), slowest)
        return self._ceiling if self._ceiling < lab.time.scale else None

    def next_point(self) -> None:
        self._ceiling = 1.0
        self.finder.next_window()
