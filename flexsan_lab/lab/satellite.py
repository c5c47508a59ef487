"""Where a cell's moving satellite is. OAI's rises when a UE connects, and says its place once a simulated second."""

from flexsan_lab.labtime import LabTime
from flexsan_lab.nodes.overhead import PASS_S, Overhead


class Satellite:
    """It flies on in lab time, and each word from the radio corrects it."""

    def __init__(self, time: LabTime, waits_for_radio: bool) -> None:
        self._time = time
        self._rose_at = None if waits_for_radio else time.now()

    def correct(self, pass_s: float) -> None:
        """The radio is this far into a pass now. It counts each pass from 0, and this goes on counting."""
        laps = round((self.pass_s - pass_s) / PASS_S)
        self._rose_at = self._time.now() - pass_s - laps * PASS_S

    @property
    def pass_s(self) -> float:
        return 0.0 if self._rose_at is None else self._time.now() - self._rose_at

    @property
    def delay_ms(self) -> float:
        return round(Overhead(self.pass_s).delay_ms, 3)
