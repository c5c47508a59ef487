"""Tables as people and spreadsheets save them. A number that could mean two things is refused, never guessed."""

import csv
import io
import itertools
import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from flexsan_lab.errors import InputError
from flexsan_lab.readers.text import read_text

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # lines
_MISSING = frozenset({"", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none"})
_PLAIN = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
_TWO_READINGS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '\u2019\xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


@dataclass(frozen=True)
class Table:
    path: Path
    columns: list[str]  # lower case, with underscores for spaces
    rows: list[list[str]]
    lines: list[int]  # where each row ends in the file
    delimiter: str
    skipped: list[int] = field(default_factory=list)  # lines with text that stand above the header or start with #

    def ignored(self, used: Collection[str]) -> list[str]:
        """A note on each kind of content that is lost to a caller who reads only the `used` columns."""
        notes = []
        if unused := [name for name in self.columns if name and name not in used]:
            notes.append(f"these columns are ignored: {', '.join(unused)}. The ones read are {', '.join(used)}.")
        named = {index for index, name in enumerate(self.columns) if name}
        unnamed = {i + 1 for row in self.rows for i, cell in enumerate(row) if i not in named and cell.strip()}
        if unnamed:
            notes.append(f"columns without a name are ignored: {_some(sorted(unnamed))}, counted from the left.")
        if self.skipped:
            notes.append(f"lines above the header or starting with # are ignored: {_some(self.skipped)}.")
        return [f"{self.path}: {note}" for note in notes]

    def texts(self, column: str) -> list[str]:
        """The trimmed cells of a column; all empty if the table lacks it."""
        if column not in self.columns:
            return [""] * len(self.rows)
        index = self.columns.index(column)
        return [row[index].strip() for row in self.rows]

    def numbers(self, column: str) -> list[float | None]:
        """None stands for an empty cell, or one such as `NA`."""
        cells = self.texts(column)
        values: dict[str, float | None] = {}
        for row, cell in enumerate(cells):
            if cell not in values:
                try:
                    values[cell] = self._number(cell, column)
                except ValueError as error:
                    raise self.error(row, column, str(error)) from None
        return [values[cell] for cell in cells]

    def error(self, row: int, column: str, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}, column '{column}': {problem}")

    def _number(self, cell: str, column: str) -> float | None:
        if cell.lower() in _MISSING:
            return None
        text = cell.replace("\u2212", "-").removeprefix("'")
        if column.endswith("_pct"):
            text = text.removesuffix("%").rstrip()
        if (twofold := _TWO_READINGS.fullmatch(text)) and not self._is_decimal_mark(twofold[1]):
            raise ValueError(
                f"'{cell}' is ambiguous: it may mean {text.replace(',', '.')} or {text.replace(twofold[1], '')}. "
                "Save the table with commas between cells, decimal points and no thousands separators."
            )
        if not _PLAIN.fullmatch(text):
            grouped = _GROUPED.fullmatch(text)
            if not grouped:
                raise ValueError(f"'{cell[:40]}' is not a number. Write digits without a unit, or leave it empty.")
            text = text.replace(grouped[1], "")
        value = float(text.replace(",", "."))
        if not math.isfinite(value):
            raise ValueError(f"'{cell[:40]}' is too large. Correct it, or leave it empty.")
        return value

    def _is_decimal_mark(self, mark: str) -> bool:
        return self._decimal_marks == {mark} or (not self._decimal_marks and mark == "." and self.delimiter != ";")

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell, such as 0,5 or 12.25, uses for decimals beyond doubt."""
        marks: set[str] = set()
        for cell in itertools.chain.from_iterable(self.rows):
            for mark in ".,":
                if mark in cell and mark not in marks:
                    text = cell.strip()
                    if _PLAIN.fullmatch(text) and not _TWO_READINGS.fullmatch(text):
                        marks.add(mark)
        return marks


def read_table(path: Path, required: Sequence[str]) -> Table:
    """The header is the first row that names every `required` column (given in lower case)."""
    text = read_text(path)
    declared = re.match(r'"?sep=(.)"?[^\w\n]*\n', text, re.IGNORECASE)
    skip, delimiter, columns = _find_header(path, text, declared[1] if declared else _DELIMITERS, required)
    for index, name in enumerate(columns):
        if name and name in columns[:index]:
            raise InputError(f"{path}, line {skip}: the column '{name}' is given twice. Rename or remove one.")
    width = max(index for index, name in enumerate(columns) if name) + 1
    needed = max(columns.index(name) for name in required) + 1
    rows, lines = [], []
    above = enumerate(itertools.islice(io.StringIO(text), skip - 1), 1)
    skipped = [number for number, line in above if re.search(r"\w", line) and not (declared and number == 1)]
    for line, row in _records(path, text, delimiter, skip):
        first = row[0].strip() if row else ""
        if not first and not "".join(row).strip():
            continue
        if first.startswith("#"):
            skipped.append(line)
            continue
        if first[:1].isalpha() and _fold(first) == columns[0] and [_fold(cell) for cell in row] == columns:
            continue  # the header again, where two tables were joined
        if len(row) < needed or "".join(row[len(columns) :]).strip():
            cure = "Quote cells that hold the separator, such as decimal commas."
            cure = "Complete or remove the line." if len(row) < needed else cure
            raise InputError(f"{path}, line {line}: {len(row)} cells, but the header has {width}. {cure}")
        rows.append(row + [""] * (width - len(row)) if len(row) < width else row)
        lines.append(line)
    return Table(path, columns[:width], rows, lines, delimiter, skipped)


def _some(numbers: list[int]) -> str:
    return ", ".join(map(str, numbers[:8])) + (f" and {len(numbers) - 8} more" if len(numbers) > 8 else "")


def _fold(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", re.sub(r"[#()\[\]\ufeff\u200b]", " ", name).strip().lower())


def _find_header(path: Path, text: str, delimiters: str, required: Sequence[str]) -> tuple[int, str, list[str]]:
    nearest: list[str] = []
    for number, line in enumerate(itertools.islice(io.StringIO(text), _HEADER_WITHIN), 1):
        for delimiter in delimiters:
            cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
            names = [_fold(cell) for cell in cells]
            if set(required) <= set(names):
                return number, delimiter, names
            if len(set(required) & set(names)) > len(set(required) & set(nearest)):
                nearest = names
    if not text.strip():
        raise InputError(f"{path}: the file is empty. Give a table with the columns {', '.join(required)}.")
    missing = ", ".join(name for name in required if name not in nearest)
    found = f" It has: {', '.join(nearest[:30])}." if nearest else ""
    raise InputError(f"{path}: no column named {missing}.{found} Name the columns in a header row of a CSV table.")


def _records(path: Path, text: str, delimiter: str, skip: int) -> Iterator[tuple[int, list[str]]]:
    body = itertools.islice(io.StringIO(text), skip, None)
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=True)
    start = skip + 1
    try:
        for row in reader:
            yield skip + reader.line_num, row
            start = skip + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {start}: {error}. Check the quotation marks on that line.") from None
