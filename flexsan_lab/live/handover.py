"""Move a user's traffic to a new path before the old one goes, and measure what the user notices."""

import contextlib
import itertools
import statistics
from dataclasses import dataclass

from flexsan_lab.errors import FlexsanError, InputError, LabError
from flexsan_lab.lab.lab import Lab
from flexsan_lab.labtime import REAL_TIME, LabTime
from flexsan_lab.live.paths import ANCHOR, Path, Paths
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


def _answers(path: Path, time: LabTime) -> bool:
    argv = ["ping", "-n", "-c", "1", "-i", f"{time.to_wall(0.2):g}", "-w", str(round(time.to_wall(5))), str(ANCHOR)]
    return path.terminal.box.run(argv, time.to_wall(15))[0] == 0


def take_over(paths: Paths, new: Path) -> None:
    """For a user whom nothing serves."""
    paths.steer(new, "downlink")
    paths.steer(new, "uplink")


def hand_over(lab: Lab, paths: Paths, old: Path, new: Path) -> Gap:
    """On return the old path carries nothing. On failure it carries the traffic again."""
    box, time = new.terminal.box, lab.time
    flight_s = max(lab.links.feeder_rtt_ms(path.split) for path in (old, new)) / 1000
    probe = Job(box, ping_argv(PROBE_INTERVAL_S, time))
    heard: list[Reply] = []

    def listen(since: float) -> None:
        """Until replies come again, or for a bounded time if they do not."""
        deadline = time.deadline(_PATIENCE_S)
        while not any((reply.time or 0) > since for reply in heard) and not deadline.passed:
            time.sleep(0.05)
            heard.extend(replies_in(probe.news()[0], time))

    try:
        listen(since=0)
        time.sleep(_SETTLE_S)
        switched = time.to_lab(box.host.call("now"))
        # One direction at a time: a longer path then silences the user for two half steps, not for one whole one.
        paths.steer(new, "downlink")
        time.sleep(flight_s + 2 * PROBE_INTERVAL_S)
        paths.steer(new, "uplink")
        if not _answers(new, time):
            raise LabError("the new path attached, but the user's own traffic did not pass over it")
        done = time.to_lab(box.host.call("now"))
        time.sleep(flight_s + _SETTLE_S)  # what is in flight on the old path arrives
        listen(since=done)
        ended = time.to_lab(box.host.call("now"))
    except FlexsanError:
        with contextlib.suppress(FlexsanError):
            take_over(paths, old)
            probe.stop()
        raise
    return measure_gap(replies_in(probe.stop(), time), switched, done, ended)
