"""What every form of output of iperf3 and iperf 2 is read into."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from flexsan_lab.errors import InputError


@dataclass(frozen=True)
class Interval:
    start_s: float
    end_s: float
    bytes: int
    lost: int | None = field(default=None, compare=False)  # datagrams, where the receiver's JSON says


@dataclass(frozen=True)
class Iperf3Result:
    protocol: str | None  # "TCP" or "UDP"; None if the test never began
    mbps: float | None  # received, all streams; with --bidir, from client to server
    error: str | None = None
    jitter_ms: float | None = None
    received_intervals: list[Interval] = field(default_factory=list)  # empty on the sending side; none omitted by -O
    sender_mbps: float | None = None
    reverse: bool = False
    mbps_bidir_reverse: float | None = None
    completed: bool = False
    warnings: list[str] = field(default_factory=list)
    retransmits: int | None = None  # TCP segments sent again, all streams; only the sender counts them


def mean_mbps(intervals: list[Interval]) -> float | None:
    seconds = sum(interval.end_s - interval.start_s for interval in intervals)
    return sum(interval.bytes for interval in intervals) * 8e-6 / seconds if seconds > 0 else None


def received_between(intervals: Iterable[Interval], start_s: float, end_s: float) -> tuple[float, float]:
    """The bytes of that span, and how many of its seconds the intervals cover."""
    received = seconds = 0.0
    for part in intervals:
        if (overlap_s := min(part.end_s, end_s) - max(part.start_s, start_s)) > 0:
            received += part.bytes * overlap_s / (part.end_s - part.start_s)
            seconds += overlap_s
    return received, seconds


def refuse_several(tests: int, tool: str = "iperf3") -> None:
    if tests > 1:
        raise InputError(f"holds {tests} {tool} tests. Save each test in a file of its own.")
