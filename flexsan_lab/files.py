"""Writes that leave the old content or the new, never a part. As root, they follow no link that another user made."""

import contextlib
import csv
import errno
import io
import json
import math
import os
import stat
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

_MOST_LINKS = 40


def _is_trusted(link: os.stat_result) -> bool:
    return os.geteuid() != 0 or str(link.st_uid) in ("0", os.environ.get("SUDO_UID"))


@contextlib.contextmanager
def opened_folder(path: Path, create_mode: int | None = None) -> Iterator[int]:
    """A descriptor of the folder. Its path is opened name by name, so a link that is put in meanwhile is seen too."""
    names, links = list(path.parts), 0
    folder = os.open(".", os.O_PATH)
    try:
        while names:
            name = names.pop(0)
            if create_mode is not None and name not in ("/", ".."):
                with contextlib.suppress(FileExistsError):
                    os.mkdir(name, 0o777 if names else create_mode, dir_fd=folder)
            entry = os.open(name, os.O_PATH | os.O_NOFOLLOW, dir_fd=folder)
            if stat.S_ISLNK((found := os.fstat(entry)).st_mode):
                names[:0] = Path(os.readlink("", dir_fd=entry)).parts
                os.close(entry)
                if not _is_trusted(found) or (links := links + 1) > _MOST_LINKS:
                    cure = "Root follows only its own links and yours. Give the folder's real path"
                    raise OSError(errno.ELOOP, f"'{name}' is a symbolic link of another user, or a loop. {cure}")
            else:
                os.close(folder)
                folder = entry
        if not stat.S_ISDIR(os.fstat(folder).st_mode):
            raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
        yield folder
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        os.close(folder)


def make_folder(path: Path, mode: int = 0o777) -> None:
    """With its parents. It may exist already."""
    with opened_folder(path, mode):
        pass


@contextlib.contextmanager
def _beside(file: Path) -> Iterator[int]:
    """The file's folder. An error names the file."""
    try:
        with opened_folder(file.parent) as folder:
            yield folder
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(file)) from None


def write_atomic(path: Path, content: str | bytes, mode: int = 0o644) -> None:
    scratch = f".{path.name}.{uuid.uuid4().hex[:8]}.tmp"
    with _beside(path) as folder:
        try:
            with open(os.open(scratch, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode, dir_fd=folder), "wb") as out:
                out.write(content.encode() if isinstance(content, str) else content)
                out.flush()
                os.fsync(out.fileno())
            os.replace(scratch, path.name, src_dir_fd=folder, dst_dir_fd=folder)
        finally:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(scratch, dir_fd=folder)


def append(path: Path, content: str | bytes, mode: int = 0o644) -> None:
    """Add to a plain file, or start one. A link of either kind is refused."""
    flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_NOFOLLOW | os.O_NONBLOCK
    with _beside(path) as folder, open(os.open(path.name, flags, mode, dir_fd=folder), "ab") as out:
        if not stat.S_ISREG((found := os.fstat(out.fileno())).st_mode) or found.st_nlink > 1:
            raise OSError(errno.EMLINK, "it is a hard link or a special file. Remove it")
        out.write(content.encode() if isinstance(content, str) else content)


def write_json(path: Path, document: Any, mode: int = 0o644) -> None:
    write_atomic(path, json.dumps(document, indent=1, allow_nan=False) + "\n", mode)


def _cell(value: Any) -> Any:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return "'" + value  # a spreadsheet would run it as a formula
    return value


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Missing values stay empty, and text stays text in a spreadsheet."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    write_atomic(path, text.getvalue())
