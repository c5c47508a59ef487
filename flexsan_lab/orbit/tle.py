"""Element sets as two lines (TLE), or three with the name (3LE)."""

import re
from functools import partial
from pathlib import Path
from typing import Any

from sgp4 import earth_gravity, io
from sgp4.api import Satrec

from flexsan_lab.errors import InputError
from flexsan_lab.orbit.entry import Entry, catalogue_number, unfit_ephemeris

_LINE = re.compile(r"[12] +([0-9A-Z]?[0-9]{1,8})[A-Z]? +\S+ +\S")
_EPHEMERIS_TYPE = slice(61, 64)  # column 63 and the blanks around it


def from_tle(path: Path, text: str) -> list[Entry]:
    lines = [(n, line.replace("\xa0", " ").strip()) for n, line in enumerate(text.split("\n"), 1)]
    lines = [(n, line) for n, line in lines if line and not line.startswith("#")]
    entries = []
    for index, (line_number, line) in enumerate(lines):
        found = _LINE.match(line)
        before = lines[index - 1][1] if index else ""
        if not found or (line.startswith("2") and before.startswith("1") and _LINE.match(before)):
            continue
        name = "" if _LINE.match(before) else before.removeprefix("0 ").strip()
        second = lines[index + 1][1] if index + 1 < len(lines) else ""
        kind = re.fullmatch(r" (\d) ", line[_EPHEMERIS_TYPE])
        parse = partial(_parse, f"{path}, line {line_number}", line, second)
        entries.append(Entry(name, catalogue_number(found[1]), parse, unfit_ephemeris(kind[1]) if kind else None))
    return entries


def _parse(where: str, first: str, second: str) -> Any:
    if first.startswith("1") and second.startswith("2") and first[2:7].lstrip(" 0") != second[2:7].lstrip(" 0"):
        raise InputError(f"{where}: damaged TLE: lines 1 and 2 are of different satellites. Copy both lines again.")
    try:
        io.twoline2rv(first, second, earth_gravity.wgs72)  # unlike Satrec, it checks the columns
        io.verify_checksum(first, second)
    except (ValueError, ArithmeticError, TypeError, IndexError) as error:
        problem = "a checksum is wrong" if "checksum" in str(error) else "it needs lines 1 and 2, in fixed columns"
        raise InputError(f"{where}: damaged TLE: {problem}. Copy both lines again with their spacing.") from None
    return Satrec.twoline2rv(first, second)
