"""iperf3's -J and --json-stream output."""

import json
import math
import re
from typing import Any

from flexsan_lab.errors import InputError
from flexsan_lab.readers.iperf3_result import Interval, Iperf3Result, mean_mbps, refuse_several
from flexsan_lab.readers.iperf3_text import parse_text

Document = dict[str, Any]
_OPENING = re.compile(r'(?:^|(?<=\}))[ \t]*(?:\{(?=\s*(?:"|\Z))|\[(?=\s*\{))', re.MULTILINE)


def parse_json(text: str) -> Iperf3Result:
    try:
        documents = _tests(_documents(text))
        # A server that is stopped while it waits adds a document that holds only an error.
        begun = [test for test in documents if test.get("start", {}).get("test_start")]
        refuse_several(len(begun))
        chosen = (begun or documents)[0]
        result = _result(chosen)
        others = dict.fromkeys(str(test["error"]) for test in documents if test is not chosen and test.get("error"))
        result.warnings.extend(f"Outside this test, iperf3 also reported: {error}." for error in others)
        return result
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"JSON, but not laid out as iperf3 writes it ({error}). Give its output unedited.") from None


def _keep_repeats(pairs: list[tuple[str, Any]]) -> Document:
    """Before 3.11, --bidir writes each sum twice under one key; name the second as later versions do."""
    document: Document = {}
    for key, value in pairs:
        document[f"{key}_bidir_reverse" if key in document and key.startswith("sum") else key] = value
    return document


def _documents(text: str) -> list[Any]:
    text = re.sub(r'(?<=":)\s*-?(?:nan|inf)\b', " null", text)  # old versions print C's NaN
    decoder, position = json.JSONDecoder(object_pairs_hook=_keep_repeats), 0
    documents: list[Any] = []
    while opening := _OPENING.search(text, position):
        try:
            document, position = decoder.raw_decode(text, opening.end() - 1)
        except json.JSONDecodeError as error:
            if documents and "event" in documents[-1] and "\n" not in text[opening.end() :].strip():
                break  # a stream cut off in its last line
            raise InputError(
                f"line {error.lineno}: iperf3's JSON is broken or cut off ({error.msg}). Let the test finish."
            ) from None
        documents += document if isinstance(document, list) else [document]
    return documents


def _tests(documents: list[Document]) -> list[Document]:
    events = [document for document in documents if "event" in document]
    if not events:
        tests = [document for document in documents if "start" in document and {"intervals", "error"} & set(document)]
        if not tests:
            raise InputError("JSON, but not from iperf3: it has no 'start' and 'intervals'. Give iperf3's -J output.")
        return tests
    tests = []
    for event in events:
        server_waits = bool(tests) and "end" in tests[-1] and "accepted_connection" in tests[-1].get("start", {})
        if not tests or server_waits or event["event"] == "start":
            tests.append({"intervals": []})
        if event["event"] == "interval":
            tests[-1]["intervals"].append(event["data"])
        else:
            tests[-1][event["event"]] = event["data"]
    whole = [document for document in documents if "start" in document and "intervals" in document]
    cookies = {test.get("start", {}).get("cookie") for test in tests} - {None}
    return tests + [test for test in whole if test["start"].get("cookie") not in cookies]


def _number(block: Document | None, key: str, scale: float = 1.0) -> float | None:
    value = (block or {}).get(key)
    return None if value is None or not math.isfinite(float(value)) else float(value) * scale


def _mbps(block: Document | None) -> float | None:
    return _number(block, "bits_per_second", 1e-6)


def _intervals(test: Document, key: str) -> list[Interval]:
    sums = [entry[key] for entry in test.get("intervals", []) if key in entry and not entry[key].get("omitted")]
    return [
        Interval(float(block["start"]), float(block["end"]), int(block["bytes"]), block.get("lost_packets"))
        for block in sums
    ]


def _result(test: Document) -> Iperf3Result:
    start, end = test.get("start", {}), test.get("end") or {}
    settings = start.get("test_start", {})
    protocol = str(settings["protocol"]).strip().upper() if "protocol" in settings else None
    if protocol not in (None, "TCP", "UDP", "SCTP"):
        raise ValueError(f"its protocol is '{protocol}'")
    reverse, server = bool(int(settings.get("reverse") or 0)), "accepted_connection" in start
    receiving = server != reverse
    bidir = any("sum_bidir_reverse" in entry for entry in test.get("intervals", []))
    intervals = _intervals(test, "sum") if receiving else []
    error = str(test["error"]) if test.get("error") else None
    warnings = []
    summary = end.get("sum_received")
    mbps = _mbps(summary)
    if not receiving and (server or (error and not mbps)):
        mbps = None  # the receiver's report never arrived; iperf3 prints zero in its place
    elif receiving and not mbps and intervals:
        mbps = mean_mbps(intervals)
    elif mbps is None and not receiving:
        mbps = _from_server_output(test)
        sent, lost = _mbps(end.get("sum")), _lost_percent(test)
        if mbps is None and not error and sent is not None and lost is not None and 0 <= lost <= 100:
            mbps = sent * (1 - lost / 100)
            warnings.append(
                "This iperf3 does not record the rate received. It is the rate sent less the reported loss, which "
                "misses datagrams lost at the end of a test; the receiver's own log is exact."
            )
    if mbps is None and protocol:
        warnings.append("The file does not say what was received. Use the receiver's log.")
    back = _intervals(test, "sum_bidir_reverse") if bidir and not server else []
    return Iperf3Result(
        protocol=protocol,
        mbps=mbps,
        error=error,
        jitter_ms=_number(summary or end.get("sum"), "jitter_ms") if mbps else None,
        received_intervals=intervals,
        sender_mbps=None if receiving and (server or error) else _mbps(end.get("sum_sent") or end.get("sum")),
        reverse=reverse,
        mbps_bidir_reverse=None if server else _mbps(end.get("sum_received_bidir_reverse")) or mean_mbps(back),
        completed=bool(end) and not error,
        warnings=warnings,
        retransmits=_retransmits(end.get("sum_sent") or {}, receiving),
    )


def _retransmits(sent: Document, receiving: bool) -> int | None:
    """A receiver that never got the sender's report prints zero bytes and zero retransmits in its place."""
    count = _number(sent, "retransmits")
    if count is None or count < 0 or (receiving and not sent.get("bytes")):
        return None
    return int(count)


def _lost_percent(test: Document) -> float | None:
    """A client before 3.11 counts what was lost in the seconds that -O omits, but not what was sent in them."""
    total = (test.get("end") or {}).get("sum") or {}
    omitted = sum(entry["sum"].get("packets", 0) for entry in test.get("intervals", []) if entry["sum"].get("omitted"))
    if omitted and "lost_packets" in total:
        return 100 * total["lost_packets"] / (total["packets"] + omitted)
    return _number(total, "lost_percent")


def _from_server_output(test: Document) -> float | None:
    """What --get-server-output brought back."""
    if remote := test.get("server_output_json"):
        return mean_mbps(_intervals(remote, "sum"))
    return parse_text(test["server_output_text"]).mbps if test.get("server_output_text") else None
