"""Move a user's traffic to a new path before the old one goes, and measure what the user notices."""

import contextlib
import itertools
import statistics
from dataclasses import dataclass

from flexsan_lab.errors import FlexsanError, InputError, LabError
from flexsan_lab.lab.lab import Lab
from flexsan_lab.labtime import REAL_TIME, LabTime
from flexsan_lab.live.paths import ANCHOR, Path, Paths, Terminal
from flexsan_lab.probes.job import Job
from flexsan_lab.readers.ping import Reply, parse_ping

PROBE_INTERVAL_S = 0.02
_SETTLE_S, _PATIENCE_S = 0.25, 3


@dataclass(frozen=True)
class Gap:
    """`gap_ms` is the longest time without a reply, so it is never less than the probe's interval."""

    gap_ms: float | None
    lost: int | None
    rtt_before_ms: float | None
    rtt_after_ms: float | None


def ping_argv(interval_s: float, time: LabTime = REAL_TIME) -> list[str]:
    """The smallest ping that carries a time, to take little of the user's granted rate."""
    return ["ping", "-n", "-D", "-s", "16", "-i", f"{time.to_wall(interval_s):g}", str(ANCHOR)]


def replies_in(text: str, time: LabTime = REAL_TIME) -> list[Reply]:
    """With their round trips and time stamps in lab time."""
    try:
        replies = parse_ping(text).replies
    except InputError:
        return []
    return [Reply(reply.seq, time.to_lab(reply.rtt_ms), reply.time and time.to_lab(reply.time)) for reply in replies]


def measure_gap(replies: list[Reply], switched: float, done: float, ended: float) -> Gap:
    """The times are on the terminal's clock. With no reply before the switch, the gap's start is unknown."""
    timed = sorted((reply.time, reply.rtt_ms) for reply in replies if reply.time)
    before, after = [rtt for at, rtt in timed if at < switched], [rtt for at, rtt in timed if at > done]
    medians = [statistics.median(rtts) if rtts else None for rtts in (before, after)]
    if not before:
        return Gap(None, None, *medians)
    silences = (b - a for a, b in itertools.pairwise([*(at for at, _ in timed), ended]))
    return Gap(round(1000 * max(silences), 1), max(reply.seq for reply in replies) - len(replies), *medians)


def answers(path: Path, time: LabTime) -> bool:
    argv = ["ping", "-n", "-c", "1", "-i", f"{time.to_wall(0.2):g}", "-w", str(round(time.to_wall(5))), str(ANCHOR)]
    return path.terminal.box.run(argv, time.to_wall(15))[0] == 0


def take_over(paths: Paths, new: Path) -> None:
    """For a user whom nothing serves."""
    paths.steer(new, "downlink")
    paths.steer(new, "uplink")


class GapProbe:
    """Pings from a user's terminal across a change. Use it as a context manager, and end with `gap`."""

    def __init__(self, lab: Lab, terminal: Terminal) -> None:
        self._box, self._time, self._flight_s = terminal.box, lab.time, _flight_s(lab)
        self._heard: list[Reply] = []

    def __enter__(self) -> "GapProbe":
        self._ping = Job(self._box, ping_argv(PROBE_INTERVAL_S, self._time))
        self._listen(since=0)
        self._time.sleep(_SETTLE_S)
        self._switched = self._now()
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(FlexsanError):
            self._ping.stop()

    def _now(self) -> float:
        return self._time.to_lab(self._box.host.call("now"))

    def _listen(self, since: float) -> None:
        """Until replies come again, or for a bounded time if they do not."""
        deadline = self._time.deadline(_PATIENCE_S)
        while not any((reply.time or 0) > since for reply in self._heard) and not deadline.passed:
            self._time.sleep(0.05)
            self._heard.extend(replies_in(self._ping.news()[0], self._time))

    def gap(self) -> Gap:
        """Call it once the change is done. It first lets what is in flight on the old path arrive."""
        done = self._now()
        self._time.sleep(self._flight_s + _SETTLE_S)
        self._listen(since=done)
        ended = self._now()
        return measure_gap(replies_in(self._ping.stop(), self._time), self._switched, done, ended)


def _flight_s(lab: Lab) -> float:
    """The round trip of the longer split's links."""
    return lab.links.feeder_rtt_ms(2) / 1000


def hand_over(lab: Lab, paths: Paths, old: Path, new: Path) -> Gap:
    """For a change by a second UE. On return the old path carries nothing. On failure it carries the traffic again."""
    try:
        with GapProbe(lab, new.terminal) as probe:
            # One direction at a time: a longer path then silences the user for two half steps, not for one whole one.
            paths.steer(new, "downlink")
            lab.time.sleep(_flight_s(lab) + 2 * PROBE_INTERVAL_S)
            paths.steer(new, "uplink")
            if not answers(new, lab.time):
                raise LabError("the new path attached, but the user's own traffic did not pass over it")
            return probe.gap()
    except FlexsanError:
        with contextlib.suppress(FlexsanError):
            take_over(paths, old)
        raise
