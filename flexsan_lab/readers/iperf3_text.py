"""iperf3's text output."""

import re
from collections import Counter
from dataclasses import dataclass

from flexsan_lab.errors import InputError
from flexsan_lab.readers.iperf2 import is_iperf2
from flexsan_lab.readers.iperf3_result import Interval, Iperf3Result, mean_mbps, refuse_several
from flexsan_lab.readers.iperf_row import JITTER, TRANSFER, decimal, interval_of, mbps_of

_ROW = re.compile(rf"\[ *(?P<stream>\d+|SUM)\](?:\[(?P<role>[TR]X)-[CS]\])?\s+{TRANSFER}(?:\s+{JITTER})?(?P<rest>.*)")
_ERROR = re.compile(r"iperf3: (?:error - )?((?:interrupt|the |unable|error|control|parameter).*|(?<=error - ).*)")
_OPENING = re.compile(r"Connecting to host |Accepted connection from ")


@dataclass(frozen=True)
class _Row:
    stream: str
    role: str | None  # TX or RX, with --bidir
    interval: Interval
    mbps: float
    jitter_ms: float | None
    delivered: float | None  # the share of datagrams not reported lost
    side: str  # "sender" or "receiver" in the summary, else empty
    final: bool
    retransmits: int | None


def parse_text(text: str) -> Iperf3Result:
    own = text.partition("Server output:")[0]
    if is_iperf2(own):
        raise InputError("this is output of iperf 2, not iperf3. Read it with `parse_iperf`.")
    rows = _rows(own)
    errors, other_errors = _errors(own, finished="iperf Done." in text)
    if not (rows or errors or _OPENING.search(own)):
        raise InputError("not iperf3 output: it has no intervals, summary or error. Save all that iperf3 prints.")
    refuse_several(_count_tests(text, own, rows))
    server = "Accepted connection from" in own or "Server listening on" in own
    udp = "Datagrams" in own or any(row.jitter_ms is not None for row in rows)
    reverse = "Reverse mode" in own
    if server:
        reverse = any(row.side == "sender" and row.mbps > 0 for row in rows) and not any(
            row.side == "receiver" and row.mbps > 0 for row in rows
        )
        reverse = reverse or bool(re.search(r"Cwnd|Bitrate\s+Total Datagrams|Bandwidth\s+Total Datagrams", own))
        reverse = reverse and not any(row.role for row in rows)
    receiving = server != reverse
    forward = [row for row in rows if row.role in (None, "RX" if server else "TX")]
    back = [row for row in rows if row.role == "RX" and not server]
    intervals = [row.interval for row in _totals([row for row in forward if not row.final])] if receiving else []
    received, sent = _summary(forward, "receiver"), _summary(forward, "sender")
    warnings = [f"Outside this test, iperf3 also reported: {error}." for error in dict.fromkeys(other_errors)]
    mbps = received.mbps if received else None
    if not receiving and (server or (errors and not mbps)):
        mbps = None  # the receiver's report never arrived; iperf3 prints zero in its place
    elif receiving and not mbps and intervals:
        mbps = mean_mbps(intervals)
    elif mbps is None and not errors and (old := _summary(forward, "")) and old.delivered is not None:
        received, mbps = old, old.mbps if receiving else old.mbps * old.delivered
        warnings.append("This iperf3 does not print the rate received. It is the rate sent less the reported loss.")
    if mbps is None and len({row.stream for row in forward}) > 1 and not _totals(forward):
        warnings.append("Several streams have no [SUM] row, so they may be several tests. Give the whole log of one.")
    elif mbps is None and rows:
        warnings.append("The file does not say what was received. Use the receiver's log.")
    completed = not errors and (any(row.final for row in rows) if server else "iperf Done." in text)
    if not completed and rows and all(row.final for row in rows) and not _OPENING.search(own):
        warnings.append("The file has only the summary, so it does not say whether the test finished cleanly.")
    elif not completed and not errors:
        warnings.append("The test did not finish cleanly; the link may have died during it.")
    returned = _summary(back, "receiver")
    return Iperf3Result(
        protocol=("UDP" if udp else "TCP") if rows else None,
        mbps=mbps,
        error=errors[0] if errors else None,
        jitter_ms=received.jitter_ms if received and mbps else None,
        received_intervals=intervals,
        sender_mbps=sent.mbps if sent and (sent.mbps or not receiving) else None,
        reverse=reverse,
        mbps_bidir_reverse=returned.mbps if returned else None,
        completed=completed,
        warnings=warnings,
        retransmits=sent.retransmits if sent and (sent.mbps or not receiving) else None,
    )


def _errors(text: str, finished: bool) -> tuple[list[str], list[str]]:
    """The errors of the test, and those of attempts before it or of a server that was stopped after it."""
    opening = _OPENING.search(text)
    listening = text.rfind("Server listening on")
    waits_again = opening is not None and listening > opening.start()
    listened_before = text.rfind("Server listening on", 0, opening.start()) if opening else -1
    own, others = [], []
    for found in _ERROR.finditer(text):
        after = waits_again and (found.start() > listening or "the server has terminated" in found[1])
        before = text.find("Server listening on") < found.start() < listened_before
        if finished or before or after:
            others.append(found[1].strip())
        else:
            own.append(found[1].strip())
    return own, others


def _count_tests(text: str, own: str, rows: list[_Row]) -> int:
    """Each stream of a test has one first interval, and one summary for each side."""
    starts = Counter((row.stream, row.role, row.final, row.side) for row in rows if row.interval.start_s == 0)
    repeats = [count for (_, _, final, side), count in starts.items() if side or not final]
    return max(len(_OPENING.findall(own)), text.count("Connecting to host "), text.count("iperf Done."), *repeats)


def _rows(text: str) -> list[_Row]:
    rows, headers = [], 0
    latest: dict[tuple[str, str | None], _Row] = {}
    for line in text.splitlines():
        headers += "[ ID]" in line
        found = _ROW.search(line)
        if not found or "(omitted)" in found["rest"]:
            continue
        side = next((side for side in ("sender", "receiver") if side in found["rest"]), "")
        interval = interval_of(found)
        lost, total = int(found["lost"] or 0), int(found["total"] or 0)
        counted = re.match(r"\s+(\d+)\s+sender", found["rest"])
        row = _Row(
            stream=found["stream"],
            role=found["role"],
            interval=interval,
            mbps=mbps_of(found),
            jitter_ms=decimal(found["jitter"]) if found["jitter"] else None,
            delivered=1 - lost / total if total > 0 and 0 <= lost <= total else None,
            side=side,
            final=bool(side) or (headers > 1 and interval.start_s == 0),
            retransmits=int(counted[1]) if counted else None,
        )
        if row.final or latest.get((row.stream, row.role)) != row:  # an interrupt prints the last interval again
            rows.append(row)
        latest[row.stream, row.role] = row
    return rows


def _totals(rows: list[_Row]) -> list[_Row]:
    """The [SUM] rows of parallel streams, or else the rows of the only stream."""
    if len({row.stream for row in rows}) == 1:
        return rows
    return [row for row in rows if row.stream == "SUM"]


def _summary(rows: list[_Row], side: str) -> _Row | None:
    found = _totals([row for row in rows if row.final and row.side == side])
    return found[-1] if found else None
