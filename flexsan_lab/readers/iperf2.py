"""Text output of iperf 2, from the client or the server."""

import re
from collections import defaultdict
from dataclasses import dataclass

from flexsan_lab.errors import InputError
from flexsan_lab.readers.iperf3_result import Interval, Iperf3Result, mean_mbps, refuse_several
from flexsan_lab.readers.iperf_row import JITTER, NUMBER, TRANSFER, decimal, interval_of, mbps_of

_ROW = re.compile(
    rf"\[ *(?P<stream>\*?\d+|SUM)(?:-\d+)?\]\s+{TRANSFER}(?:\s+{JITTER})?(?P<rest>.*)",
)
_LOST = re.compile(rf"\s*\d+/\s*\d+ +\({NUMBER}")
_CONNECTION = re.compile(r"\] local \S+ port \d+ connected with (\S+) port")
_BANNER = re.compile(r"(Client connecting to \S+|Server listening on) (TCP|UDP) port")
_ERROR = re.compile(r"(?:tcp )?(?:connect|read|write\d?|bind) failed: .*")
_CSV_ROW = re.compile(r"^[\d.:+-]{14,},[^,\s]*,\d+,[^,\s]*,\d+,-?\d+,[\d.]+-[\d.]+,\d+,\d+", re.MULTILINE)
_OWN_WORDS = re.compile(r"\] Server Report:|\] Sent \d+ datagrams")
_OWN_TIMES = re.compile(r"\] +\d+\.(?:\d|\d{4})- *\d+\.\d+ sec +[\d.]+ +[KMGT]?Bytes")  # iperf3 gives two decimals
_WORDS_OF_IPERF3 = re.compile(r"Connecting to host |Accepted connection from | sender\b| receiver\b")


@dataclass(frozen=True)
class _Row:
    interval: Interval
    mbps: float
    jitter_ms: float | None


_Streams = dict[str, list[_Row]]


def is_iperf2(text: str) -> bool:
    if any(pattern.search(text) for pattern in (_BANNER, _CONNECTION, _OWN_WORDS, _CSV_ROW)):
        return True
    return bool(_OWN_TIMES.search(text)) and not _WORDS_OF_IPERF3.search(text)


def parse_iperf2(text: str) -> Iperf3Result:
    """A rate is reported only if the receiver measured it: in its own log, or in a UDP client's `Server Report`."""
    banners = _BANNER.findall(text)
    _refuse_unreadable(text, banners)
    server = any(role.startswith("Server") for role, _ in banners)
    reverse = "(reverse)" in text or bool(re.search(r"\[ *\*\d+\]", text))
    udp = any(protocol == "UDP" for _, protocol in banners) or bool(re.search(rf"{JITTER}|[Dd]atagrams", text))
    receives_tcp = not udp and bool(banners) and server != reverse
    received, sent = _streams(text, receives_tcp)
    _refuse_several_tests(text, received, sent)
    errors = _ERROR.findall(text)
    mbps, finished = _rate(received)
    sender_mbps, sender_finished = _rate(sent)
    completed = finished or (sender_finished and not received and not errors)
    warnings = []
    if errors and finished:
        warnings.append(f"iperf also printed '{errors[0].strip()}'.")
    if "did not receive ack of last datagram" in text:
        warnings.append("The server's report did not arrive; the link may have died during the test.")
        completed = False
    if sent and not received:
        cause = "does not say what was received" if banners or udp else "does not say which end wrote it"
        warnings.append(f"The file {cause}. Use the receiver's whole log.")
    if received and not finished:
        warnings.append("The test has no summary, so the rate is the mean of its intervals.")
    if not (received or sent or errors):
        warnings.append("The file holds no result: no test ran, or it was cut off.")
    jitters = [rows[-1].jitter_ms for rows in received.values() if rows[-1].jitter_ms is not None]
    return Iperf3Result(
        protocol=("UDP" if udp else "TCP") if (received or sent) and (udp or banners) else None,
        mbps=mbps,
        error=errors[0].strip() if errors and not finished else None,
        jitter_ms=max(jitters) if jitters and finished else None,
        received_intervals=[row.interval for row in _intervals(_total_rows(received))],
        sender_mbps=sender_mbps if banners or udp else None,
        reverse=reverse,
        completed=completed,
        warnings=warnings,
    )


def _refuse_unreadable(text: str, banners: list[tuple[str, str]]) -> None:
    if _CSV_ROW.search(text):
        raise InputError(
            "iperf 2's CSV (-y C) does not say whether a row was sent or received. Record the test without -y C."
        )
    if "(full-duplex)" in text or len({role.split()[0] for role, _ in banners}) > 1:
        raise InputError(
            "holds both directions or both ends of iperf 2 (-d, -r, --full-duplex, or two logs joined). "
            "Save each direction's receiver in a file of its own."
        )


def _streams(text: str, receives_tcp: bool) -> tuple[_Streams, _Streams]:
    """The rows of the receiver and of the sender. With UDP, only the receiver counts lost datagrams."""
    received: _Streams = defaultdict(list)
    sent: _Streams = defaultdict(list)
    for line in text.splitlines():
        if found := _ROW.search(line):
            jitter = decimal(found["jitter"]) if found["jitter"] else None
            side = received if receives_tcp or jitter is not None or _LOST.match(found["rest"]) else sent
            side[found["stream"]].append(_Row(interval_of(found), mbps_of(found), jitter))
    if "SUM" in sent and len(sent) == 1 and received:
        del sent["SUM"]  # the sum of a UDP server, from a version that leaves the loss out of it
    return received, sent


def _refuse_several_tests(text: str, received: _Streams, sent: _Streams) -> None:
    """The streams of one test share a peer, and all connect before the first of them ends."""
    peers = _CONNECTION.findall(text)
    rounds, last_was_row = 0, True
    for line in text.splitlines():
        if _CONNECTION.search(line):
            rounds += last_was_row
            last_was_row = False
        elif _ROW.search(line):
            last_was_row = True
    counts = [rounds, len(set(peers)), text.count("Client connecting to ") if received or sent else 0]
    for streams in (received, sent):
        if not peers and "SUM" not in streams:
            counts.append(len(streams))
        for rows in streams.values():
            from_zero = sum(row.interval.start_s == 0 for row in rows)
            has_intervals = len(rows) > from_zero or bool(peers)
            counts.append((from_zero + 1) // 2 if has_intervals else from_zero)
    refuse_several(max(counts), "iperf 2")


def _has_summary(rows: list[_Row]) -> bool:
    return rows[-1].interval.start_s == 0


def _intervals(rows: list[_Row]) -> list[_Row]:
    return rows[:-1] if rows and _has_summary(rows) else rows


def _total_rows(streams: _Streams) -> list[_Row]:
    return next(iter(streams.values())) if len(streams) == 1 else streams.get("SUM", [])


def _rate(streams: _Streams) -> tuple[float | None, bool]:
    """The rate of all streams together, and whether each gave its summary."""
    if not streams:
        return None, False
    if "SUM" in streams and _has_summary(streams["SUM"]):
        return streams["SUM"][-1].mbps, True
    parts = [rows for stream, rows in streams.items() if stream != "SUM"] or [streams["SUM"]]
    rates = [rows[-1].mbps if _has_summary(rows) else mean_mbps([row.interval for row in rows]) for rows in parts]
    return sum(rate or 0.0 for rate in rates), all(map(_has_summary, parts))
