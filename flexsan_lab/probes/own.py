"""Probes that users write. They are loaded from a file, and held to what they declare."""

import contextlib
import hashlib
import inspect
import math
import numbers
import re
import sys
import traceback
import types
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flexsan_lab.errors import FlexsanError, InputError
from flexsan_lab.lab.topology import Cell
from flexsan_lab.probes.base import Probe, Reading, Window
from flexsan_lab.runs.columns import Column

ProbeSource = type[Probe] | str | Path  # a probe, or a Python file that defines some
_NAME = re.compile(r"[a-z][a-z0-9_]{0,63}")


@dataclass(frozen=True)
class OwnProbe:
    kind: type[Probe]
    file: str | None = None
    sha256: str | None = None  # of the file

    def __str__(self) -> str:
        return f"{self.file}: {self.kind.__name__}" if self.file else f"the probe {self.kind.__name__}"

    def describe(self) -> dict[str, Any]:
        """For run.json."""
        file, columns = self.file and Path(self.file).name, [column.name for column in self.kind.COLUMNS]
        return {"name": self.kind.__name__, "file": file, "sha256": self.sha256, "columns": columns}

    def start(self, window: Window) -> Probe:
        return _Checked(self, window)


def load_probes(sources: Iterable[ProbeSource], taken: Iterable[str]) -> tuple[OwnProbe, ...]:
    """`taken` are the names of the columns that a run has already. Raises InputError."""
    probes: list[OwnProbe] = []
    for source in sources:
        if isinstance(source, str | Path):
            probes += _from_file(Path(source).expanduser())
        elif _is_probe(source):
            probes.append(OwnProbe(source))
        else:
            raise InputError(f"probes: {source!r} is neither a subclass of Probe nor a file. Give the class itself.")
    names = {(name, per_ue) for name in taken for per_ue in (False, True)}
    for probe in probes:
        columns = probe.kind.COLUMNS
        if not (isinstance(columns, tuple | list) and columns and all(isinstance(c, Column) for c in columns)):
            raise InputError(f'{probe}: declare its columns, as in COLUMNS = (Column("memory_mb", "Memory", "MB"),)')
        for column in columns:
            if not _NAME.fullmatch(str(column.name)) or column.name.startswith("stage_"):
                raise InputError(
                    f"{probe}: {column.name!r} cannot name a column. Use small letters, digits and _, "
                    "and do not begin with stage_."
                )
            if not isinstance(column.digits, int) or not 0 <= column.digits <= 12:
                raise InputError(f"{probe}: the digits of {column.name} must be a whole number from 0 to 12.")
            if (column.name, column.per_ue) in names:
                raise InputError(f"{probe}: the run has a column {column.name} already. Choose another name.")
            names.add((column.name, column.per_ue))
    return tuple(probes)


def _is_probe(value: object) -> bool:
    return inspect.isclass(value) and issubclass(value, Probe)


def _from_file(path: Path) -> list[OwnProbe]:
    """Only this file runs. Its folder does not join the import path, and gets no cache that root would own."""
    if not path.is_file():
        raise InputError(f"{path}: no such file. Give a Python file that defines a subclass of Probe.")
    code = path.read_bytes()
    digest = hashlib.sha256(code).hexdigest()
    module = sys.modules[f"flexsan_probe_{digest[:12]}"] = types.ModuleType(f"flexsan_probe_{digest[:12]}")
    module.__file__ = str(path)
    with _blaming(str(path), str(path)):
        exec(compile(code, str(path), "exec"), vars(module))
    defined = [value for value in vars(module).values() if _is_probe(value) and value.__module__ == module.__name__]
    if not (kinds := [kind for kind in dict.fromkeys(defined) if not kind.__name__.startswith("_")]):
        raise InputError(f"{path}: defines no probe. Write a subclass of flexsan_lab.Probe in it.")
    return [OwnProbe(kind, str(path), digest) for kind in kinds]


@contextlib.contextmanager
def _blaming(what: str, file: str | None) -> Iterator[None]:
    """A mistake in a user's code gets a message with its line. A LabError stays one, so the point is tried again."""
    try:
        yield
    except FlexsanError:
        raise
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
        where = f"{what}, line {lines[-1]}" if lines else what
        raise InputError(f"{where}: {type(error).__name__}: {error}. Correct the probe.") from error


class _Checked(Probe):
    def __init__(self, own: OwnProbe, window: Window) -> None:
        super().__init__(window)
        self._own = own
        with _blaming(str(own), own.file):
            self._probe = own.kind(window)

    def _call(self, method: str, *arguments: object) -> Any:
        with _blaming(f"{self._own}.{method}", self._own.file):
            return getattr(self._probe, method)(*arguments)

    def prepare(self) -> None:
        self._call("prepare")

    def open(self) -> None:
        self._call("open")

    def close(self) -> None:
        self._call("close")

    def collect(self) -> None:
        self._call("collect")

    def release(self) -> None:
        self._call("release")

    def read(self, cell: Cell) -> Reading:
        reading = self._call("read", cell)
        if not isinstance(reading, Reading) or not isinstance(reading.by_ue, Mapping):
            raise InputError(f'{self._own}.read must return a Reading, as in Reading({{"memory_mb": 12.5}}).')
        names = [ue.box.name for ue in self.lab.ues_of(cell)]
        if unknown := [name for name in reading.by_ue if name not in names]:
            raise InputError(f"{self._own}.read: {unknown[0]!r} is no UE of this cell. Use {', '.join(names)}.")
        by_ue = {name: self._values(row, per_ue=True) for name, row in reading.by_ue.items()}
        return Reading(self._values(reading.columns, per_ue=False), by_ue, self._flags(reading.flags))

    def _flags(self, flags: Sequence[str]) -> list[str]:
        if isinstance(flags, str) or not all(isinstance(flag, str) and _NAME.fullmatch(flag) for flag in flags):
            raise InputError(f"{self._own}.read: give flags as a list of words of small letters, digits and _.")
        return list(flags)

    def _values(self, given: object, per_ue: bool) -> dict[str, float | None]:
        if not isinstance(given, Mapping):
            raise InputError(f"{self._own}.read: give the values as a dict, by the names of their columns.")
        declared = [column.name for column in self._own.kind.COLUMNS if column.per_ue == per_ue]
        values: dict[str, float | None] = dict.fromkeys(declared)
        for name, value in given.items():
            if name not in declared:
                how = ", with per_ue=True" if per_ue else ""
                raise InputError(f"{self._own}.read: the column {name!r} is not declared. Add it to COLUMNS{how}.")
            if value is not None and not isinstance(value, numbers.Real):
                raise InputError(f"{self._own}.read: {name} is {value!r}. Give a number, or None if it is missing.")
            values[name] = float(value) if value is not None and math.isfinite(value) else None
        return values
