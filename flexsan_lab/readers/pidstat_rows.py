"""pidstat's headers and rows. Columns are found by the header, so version, flags and locale do not matter."""

import re
from dataclasses import dataclass

_ID_COLUMNS = ("UID", "USER", "PID", "TGID")
_RATE_COLUMNS = ("%usr", "%system", "%guest", "%wait", "%CPU")
_RATE = re.compile(r"\d{1,9}(?:[.,\u066b]\d+)?%?")


@dataclass(frozen=True)
class Header:
    stamp: str  # what stands before the first column: a time, "# Time", or "Average:" in any language
    columns: list[str]

    @property
    def has_cpu(self) -> bool:
        return "%CPU" in self.columns

    @property
    def is_one_line_format(self) -> bool:
        """Whether -h was given."""
        return self.stamp.endswith("Time")


@dataclass(frozen=True)
class Row:
    stamp: str
    pid: int | None  # None for a thread
    command: str
    cpu_pct: float
    busy_pct: float  # %usr and %system, which -I leaves as they are


def is_average(stamp: str) -> bool:
    last_word = stamp.rpartition(" ")[2]
    if last_word.endswith(":"):
        return not re.search(r"\d", last_word)
    return bool(stamp) and not re.search(r"\d|^#|Time$", stamp)


def read_header(line: str) -> Header | None:
    words = line.split()
    first = next((index for index, word in enumerate(words) if word in _ID_COLUMNS), None)
    if first is None or "Command" not in words[first:]:
        return None
    return Header(" ".join(words[:first]), words[first : words.index("Command", first) + 1])


def read_row(line: str, header: Header) -> Row | None:
    """The time takes one to five words, by locale and flags: take the first width at which the CPU columns fit."""
    likely = 1 if header.is_one_line_format else len(header.stamp.split())
    for width in dict.fromkeys([likely, 1, 2, 3, 4, 5]):
        words = line.split(None, width + len(header.columns) - 1)
        if len(words) != width + len(header.columns):
            continue
        cells = dict(zip(header.columns, words[width:], strict=True))
        if _fits(cells):
            is_thread = cells.get("TID", "-") not in ("-", "0")
            return Row(
                stamp=" ".join(words[:width]),
                pid=None if is_thread else int(cells.get("PID") or cells["TGID"]),
                command=cells["Command"].strip(),
                cpu_pct=_rate(cells["%CPU"]),
                busy_pct=_rate(cells.get("%usr", "0")) + _rate(cells.get("%system", "0")),
            )
    return None


def _fits(cells: dict[str, str]) -> bool:
    process = cells.get("PID") or cells.get("TGID", "")
    is_thread = process == "-" and cells.get("TID", "-").isdecimal() and cells["TID"] != "0"
    rates = [cells[name] for name in _RATE_COLUMNS if name in cells]
    owned = "USER" in cells or cells.get("UID", "").isdecimal()  # then rates may be whole, as with --dec=0
    return (
        (process.isdecimal() or is_thread)
        and all(_RATE.fullmatch(rate) and (owned or not rate.isdecimal()) for rate in rates)
        and bool(re.fullmatch(r"\d+|-", cells.get("CPU", "-")))
    )


def _rate(text: str) -> float:
    return float(text.rstrip("%").replace(",", ".").replace("\u066b", "."))
