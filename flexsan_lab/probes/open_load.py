"""An iperf3 load that runs until it is stopped, and whose figures survive a link that dies under it."""

import contextlib

from flexsan_lab.errors import FlexsanError, InputError
from flexsan_lab.lab.topology import Box
from flexsan_lab.labtime import LabTime
from flexsan_lab.probes.base import Keep
from flexsan_lab.probes.load import LONGEST_TEST_WALL_S, Stream, start_streams
from flexsan_lab.readers.iperf3 import parse_iperf3
from flexsan_lab.readers.iperf3_result import Interval

_GRACE_WALL_S = 5


class OpenLoad:
    """Use it as a context manager, so that it also ends after a fault."""

    def __init__(self, server: Box, address: str, stream: Stream, interval_s: float, time: LabTime) -> None:
        self._stream, self._time = stream, time
        reporting = ["-J", "-i", f"{time.to_wall(interval_s):g}"]
        (self._jobs,) = start_streams(server, address, [stream], LONGEST_TEST_WALL_S, reporting, time=time)

    def __enter__(self) -> "OpenLoad":
        return self

    def __exit__(self, *_: object) -> None:
        for job in self._jobs:
            with contextlib.suppress(FlexsanError):
                job.stop()

    def stop(self, keep: Keep) -> list[Interval]:
        """What the receiver got, in lab seconds from the start of the traffic. Empty if it reported nothing."""
        received: list[Interval] = []
        for side, job in zip(("client", "server"), self._jobs, strict=True):
            text = job.stop(_GRACE_WALL_S)
            keep(self._stream.raw_file(side), text)
            with contextlib.suppress(InputError):
                # After an interrupt iperf3 adds a line of its own, or a second document.
                received = received or parse_iperf3(text[: text.find("\n}") + 2]).received_intervals
        to_lab = self._time.to_lab
        return [Interval(to_lab(part.start_s), to_lab(part.end_s), part.bytes, part.lost) for part in received]
