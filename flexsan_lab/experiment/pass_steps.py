"""The figures of a pass, step by step, from what was recorded during it."""

import bisect
import itertools
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexsan_lab.nodes.oai_radio import ChannelReport
from flexsan_lab.nodes.overhead import Overhead
from flexsan_lab.readers.iperf3_result import Interval, received_between
from flexsan_lab.readers.ping import Reply
from flexsan_lab.runs.folder import SATURATED_BELOW

MOST_PING_LOSS_PCT = 5
_SEQUENCE_NUMBERS = 1 << 16


@dataclass(frozen=True)
class Mark:
    """One moment on each of the clocks that a pass is recorded by."""

    pass_s: float
    lab_s: float  # on the clock of the replies' time stamps
    cell_s: float  # on the clock of the cell's log


@dataclass(frozen=True)
class Pings:
    """When each was sent, on the clock of `Mark.lab_s`, and its round trip; NaN for one that was not answered."""

    sent_s: np.ndarray
    rtt_ms: np.ndarray

    @classmethod
    def of(cls, replies: Sequence[Reply], first_s: float, last_s: float, interval_s: float) -> "Pings":
        """ping says nothing of those that it lost, so their times follow from their neighbours' and their numbers."""
        answered: dict[int, Reply] = {}
        number = 0
        for reply in replies:
            number += (reply.seq - number + _SEQUENCE_NUMBERS // 2) % _SEQUENCE_NUMBERS - _SEQUENCE_NUMBERS // 2
            if reply.time is not None:
                answered.setdefault(number, reply)
        known = {1: first_s} | {n: (reply.time or 0) - reply.rtt_ms / 1000 for n, reply in sorted(answered.items())}
        newest = max(known)
        total = newest + max(0, int((last_s - known[newest]) / interval_s))
        known.setdefault(total, known[newest] + (total - newest) * interval_s)
        numbers = np.arange(1, total + 1)
        rtts = [answered[n].rtt_ms if n in answered else np.nan for n in range(1, total + 1)]
        return cls(np.interp(numbers, list(known), list(known.values())), np.array(rtts))

    def figures(self, start_s: float, end_s: float) -> dict[str, float | None]:
        sent = self.rtt_ms[(self.sent_s >= start_s) & (self.sent_s < end_s)]
        answered = sent[~np.isnan(sent)]
        return {
            "rtt_ms": float(np.median(answered)) if len(answered) else None,
            "rtt_p95_ms": float(np.percentile(answered, 95)) if len(answered) else None,
            "ping_loss_pct": 100 * (1 - len(answered) / len(sent)) if len(sent) else None,
        }


def goodput_mbps(received: Sequence[Interval], start_s: float, end_s: float) -> float | None:
    """None unless the receiver reported on most of the span."""
    received_bytes, seconds = received_between(received, start_s, end_s)
    return received_bytes * 8e-6 / seconds if seconds > (end_s - start_s) / 2 else None


def _channel(reports: Sequence[ChannelReport], pass_s: float) -> dict[str, float | None]:
    """Between the radio's two nearest reports."""
    after = bisect.bisect_left(reports, pass_s, key=lambda report: report.pass_s)
    if not 0 < after < len(reports):
        return {"radio_delay_ms": None, "doppler_khz": None}
    near = reports[after - 1 : after + 1]
    times = [report.pass_s for report in near]
    return {
        "radio_delay_ms": float(np.interp(pass_s, times, [report.delay_ms for report in near])),
        "doppler_khz": float(np.interp(pass_s, times, [report.doppler_khz for report in near])),
    }


def steps_of_pass(
    marks: Sequence[Mark], pings: Pings, received: Sequence[Interval], rate_mbps: float,
    channel: Sequence[ChannelReport],
) -> list[dict[str, Any]]:  # fmt: skip
    """A row between each two marks. `received` is on the clock of `Mark.lab_s`."""
    # After the horizon the radio begins the pass again.
    channel = channel[: 1 + max(range(len(channel)), key=lambda index: channel[index].pass_s, default=0)]
    rows = []
    for start, end in itertools.pairwise(marks):
        middle_s = statistics.fmean((start.pass_s, end.pass_s))
        row: dict[str, Any] = {"pass_s": middle_s, "elevation_deg": Overhead(middle_s).elevation_deg}
        row |= _channel(channel, middle_s) | pings.figures(start.lab_s, end.lab_s)
        row["goodput_mbps"] = carried = goodput_mbps(received, start.lab_s, end.lab_s)
        answers = row["ping_loss_pct"] is not None and row["ping_loss_pct"] <= MOST_PING_LOSS_PCT
        unknown = answers and rate_mbps and carried is None
        row["link_held"] = None if unknown else int(answers and (carried or 0) >= SATURATED_BELOW * rate_mbps)
        rows.append(row)
    return rows
