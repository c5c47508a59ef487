"""Output of `docker stats`: its table, its JSON, or a --format with a name and a CPU percentage."""

import json
import re
from collections import defaultdict
from statistics import fmean
from typing import NamedTuple

from flexsan_lab.errors import InputError
from flexsan_lab.readers.cpu_result import CpuResult, Process, mean_by_command, name_some, shared_names

_PERCENTAGE = r"\d{1,9}(?:[.,]\d+)?%"
_HEADER = re.compile(r"^(?=.*\b(?:NAME|CONTAINER)\b).*\bCPU %", re.MULTILINE)
_BARE_ROW = re.compile(
    r"^(?:(?P<id>[\da-f]{12,64})[ \t,;]+)?(?P<name>\w[\w.-]*)[ \t,;:|]+(?P<cpu>\d{1,9}\.\d\d%)(?P<rest>[ \t,;|].*|)$",
    re.MULTILINE,
)
_NO_MEMORY = "0B / 0B"  # a container that is not running
_MOST_REDRAWS = 4  # the stream draws each reading up to this many times


class _Row(NamedTuple):
    id: str
    name: str
    cpu: str
    memory: str


def is_docker_stats(text: str) -> bool:
    if '"CPUPerc"' in text or ("CPU %" in text and _HEADER.search(text)):
        return True
    bare_rows = len(_BARE_ROW.findall(text))  # any log may have a few such lines, such as "loss: 0.00%"
    return bare_rows > 0 and bare_rows >= len(re.findall(r"^.*[^\W\d]", text, re.MULTILINE)) / 2


def parse_docker_stats(text: str) -> CpuResult:
    rows, warnings = _rows(text)
    readings: dict[tuple[str, str], list[float]] = defaultdict(list)
    missing, false_starts, processes = [], [], []
    for row in rows:
        if re.fullmatch(_PERCENTAGE, row.cpu) and row.memory != _NO_MEMORY:
            readings[row.id or row.name, row.name or row.id].append(float(row.cpu[:-1].replace(",", ".")))
        else:
            missing.append(row.name or row.id)
    for (container, name), values in readings.items():
        kept = _without_false_start(values)
        if len(kept) < len(values):
            false_starts.append(f"{name} ({values[0]:g}%)")
        processes.append(Process(container, name, fmean(kept), len(kept)))
    if false_starts:
        warnings.append(f"A stream's first reading is no measurement, and is left out for {name_some(false_starts)}.")
    if missing:
        warnings.append(f"Rows of a container that was stopped or gave no reading are left out: {name_some(missing)}.")
    if not rows:
        warnings.append("The file has no rows: no container was running.")
    return CpuResult(
        processes=processes,
        mean_cpu=mean_by_command(processes),
        intervals=max(map(len, readings.values()), default=0),
        since_boot=False,
        per_machine=False,
        cores=None,
        warnings=warnings + shared_names(processes),
    )


def _without_false_start(values: list[float]) -> list[float]:
    """A stream's first reading has none before it, so it spreads the container's CPU time over the host's uptime."""
    later = next((index for index, value in enumerate(values) if value != values[0]), 0)
    if 0 < later <= _MOST_REDRAWS and values[0] < fmean(values[later:]) / 10:
        return values[later:]
    return values


def _rows(text: str) -> tuple[list[_Row], list[str]]:
    rows, unread, bare = [], 0, False
    columns: list[str] = []
    for line in map(str.strip, text.splitlines()):
        if line.startswith("{"):
            row = _json_row(line)
        elif _HEADER.match(line):
            columns = _cells(line)
            continue
        elif not re.search(r"\d%|\s--(?:\s|$)", line):
            continue
        elif columns:
            row = _table_row(line, columns)
        else:
            row, bare = _bare_row(line), True
        if row:
            rows.append(row)
        else:
            unread += 1
    if unread and not rows:
        raise InputError("no row of docker stats is complete. Record with `docker stats --format json`.")
    warnings = []
    if bare:
        warnings.append("The file has no header, so each row's first percentage is taken as CPU % of docker stats.")
    if unread:
        warnings.append(f"{unread} lines are not complete rows and were skipped.")
    return rows, warnings


def _cells(line: str) -> list[str]:
    return re.split(r"\s*[\t,;|]\s*(?!\d+%)|\s{2,}", line)


def _json_row(line: str) -> _Row | None:
    try:
        record = json.loads(line)
        container = record.get("ID") or record.get("Container") or ""
        row = _Row(str(container), str(record.get("Name", "")), str(record["CPUPerc"]), str(record.get("MemUsage")))
    except (ValueError, KeyError, RecursionError):
        return None
    return row if row.id or row.name else None


def _table_row(line: str, columns: list[str]) -> _Row | None:
    cells = dict(zip(columns, values := _cells(line), strict=False))
    container = cells.get("CONTAINER ID") or cells.get("CONTAINER") or cells.get("ID", "")
    if len(values) != len(columns) or "CPU %" not in cells or not (container or "NAME" in cells):
        return None
    return _Row(container, cells.get("NAME", ""), cells["CPU %"], cells.get("MEM USAGE / LIMIT", ""))


def _bare_row(line: str) -> _Row | None:
    found = _BARE_ROW.match(line)
    if not found:
        return None
    if "%" in found["rest"] and not re.match(r"\W+[\d.]+\w+ / ", found["rest"]):
        raise InputError(
            "its rows have two percentages and no header, so either may be the CPU's. "
            "Record with `docker stats --format json`."
        )
    stopped = re.match(rf"\W+{_NO_MEMORY}", found["rest"])
    return _Row(found["id"] or "", found["name"], found["cpu"], _NO_MEMORY if stopped else "")
