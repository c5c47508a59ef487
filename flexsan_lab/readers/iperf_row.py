"""The part of a row of text that iperf 2 and iperf3 print alike."""

import re

from flexsan_lab.readers.iperf3_result import Interval

NUMBER = r"\d{1,15}(?:[.,]\d+)?"
TRANSFER = (
    rf"(?P<start>{NUMBER})- *(?P<end>{NUMBER})\s+sec\s+(?P<size>{NUMBER})\s+(?P<size_unit>[KMGT]?)Bytes\s+"
    rf"(?P<rate>{NUMBER})\s+(?P<rate_unit>[KMGT]?)(?P<kind>bits|Bytes)/sec"
)
JITTER = rf"(?P<jitter>{NUMBER})\s+ms\s+(?P<lost>-?\d+)/\s*(?P<total>-?\d+)"
_POWERS = {"": 0, "K": 1, "M": 2, "G": 3, "T": 4}


def decimal(text: str) -> float:
    return float(text.replace(",", "."))


def interval_of(row: re.Match[str]) -> Interval:
    size = decimal(row["size"]) * 1024 ** _POWERS[row["size_unit"]]
    return Interval(decimal(row["start"]), decimal(row["end"]), round(size))


def mbps_of(row: re.Match[str]) -> float:
    """Prefixes of bits are powers of 1000, and those of bytes powers of 1024."""
    power = _POWERS[row["rate_unit"]]
    return decimal(row["rate"]) * (1000**power if row["kind"] == "bits" else 8 * 1024**power) / 1e6
