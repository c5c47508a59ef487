"""iperf3's text output."""

import re
from dataclasses import dataclass

from flexsan_lab.errors import InputError
from flexsan_lab.readers.iperf3_result import Interval, Iperf3Result, mean_mbps, refuse_several

_N = r"\d+(?:[.,]\d+)?"
_ROW = re.compile(
    rf"\[ *(?P<stream>\d+|SUM)\](?:\[(?P<role>[TR]X)-[CS]\])?\s+(?P<start>{_N})-(?P<end>{_N})\s+sec\s+"
    rf"(?P<size>{_N}) (?P<size_unit>[KMGT]?)Bytes\s+(?P<rate>{_N}) (?P<rate_unit>[KMGT]?)(?P<kind>bits|Bytes)/sec"
    rf"(?:\s+(?P<jitter>{_N}) ms\s+(?P<lost>-?\d+)/\s*(?P<total>-?\d+))?(?P<rest>.*)"
)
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
    own, _, remote = text.partition("Server output:")
    errors = [error.strip() for error in _ERROR.findall(own)]
    if re.search(r"Client connecting to |Server listening on (?:TCP|UDP) port", own):
        raise InputError("this is output of iperf 2, which is not read. Measure with iperf3.")
    rows = _rows(own)
    if not (rows or errors or _OPENING.search(own)):
        raise InputError("not iperf3 output: it has no intervals, summary or error. Save all that iperf3 prints.")
    refuse_several(len(_OPENING.findall(text.replace(remote, "") if remote else own)))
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
    warnings = []
    mbps = received.mbps if received else None
    if not receiving and (server or (errors and not mbps)):
        mbps = None  # the receiver's report never arrived; iperf3 prints zero in its place
    elif receiving and not mbps and intervals:
        mbps = mean_mbps(intervals)
    elif mbps is None and not errors and (old := _summary(forward, "")) and old.delivered is not None:
        received, mbps = old, old.mbps if receiving else old.mbps * old.delivered
        warnings.append("This iperf3 does not print the rate received. It is the rate sent less the reported loss.")
    if mbps is None and rows:
        warnings.append("The file does not say what was received. Use the receiver's log.")
    completed = not errors and (any(row.final for row in rows) if server else "iperf Done." in text)
    if not completed and not errors:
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


def _float(text: str) -> float:
    return float(text.replace(",", "."))


def _rows(text: str) -> list[_Row]:
    rows, headers = [], 0
    for line in text.splitlines():
        headers += "[ ID]" in line
        found = _ROW.search(line)
        if not found or "(omitted)" in found["rest"]:
            continue
        size = _float(found["size"]) * 1024 ** " KMGT".index(found["size_unit"] or " ")
        power = " KMGT".index(found["rate_unit"] or " ")
        bits = _float(found["rate"]) * (1000**power if found["kind"] == "bits" else 8 * 1024**power)
        side = next((side for side in ("sender", "receiver") if side in found["rest"]), "")
        interval = Interval(_float(found["start"]), _float(found["end"]), round(size))
        lost, total = int(found["lost"] or 0), int(found["total"] or 0)
        delivered = 1 - lost / total if total > 0 and 0 <= lost <= total else None
        jitter = _float(found["jitter"]) if found["jitter"] else None
        final = bool(side) or (headers > 1 and interval.start_s == 0)
        counted = re.match(r"\s+(\d+)\s+sender", found["rest"])
        retransmits = int(counted[1]) if counted else None
        stream, role = found["stream"], found["role"]
        rows.append(_Row(stream, role, interval, bits / 1e6, jitter, delivered, side, final, retransmits))
    return rows


def _totals(rows: list[_Row]) -> list[_Row]:
    """The [SUM] rows of parallel streams, or else the rows of the only stream."""
    return [row for row in rows if row.stream == "SUM"] or rows


def _summary(rows: list[_Row], side: str) -> _Row | None:
    found = _totals([row for row in rows if row.final and row.side == side])
    return found[-1] if len({row.stream for row in found}) == 1 else None
