"""The one place where a user's bytes become text."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from flexsan_lab.errors import InputError

MAX_BYTES = 256_000_000

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTAINERS = (
    (b"PK\x03\x04", "a workbook or zip archive. Save the sheet as CSV UTF-8, or unpack the archive."),
    (b"\xd0\xcf\x11\xe0", "an old Office document. Save it as CSV UTF-8."),
    (b"\x1f\x8b", "compressed with gzip. Unpack it first."),
    (b"%PDF-", "a PDF. Give the text file that it was made from."),
    (b"{\\rtf", "rich text (RTF). Save it as plain text."),
)
_TERMINAL_CODES = re.compile(
    r"\x1b(?:\[[0-?]*[ -/]*[@-~]"  # colours and moves of the cursor
    r"|[\]Pk][^\x07\x1b\n]*(?:\x07|\x1b\\)"  # window titles and marks of the shell
    r"|[()][0-9A-Z]|[=>78Mc])"  # character sets and modes
)
_CHUNK_CHARACTERS = 1_000_000


def read_text(path: Path, max_bytes: int = MAX_BYTES, any_code_page: bool = False) -> str:
    """The file's text with `\\n` line ends, and without a byte-order mark or terminal colours.

    `any_code_page` is for a tool's log, whose figures are ASCII in all of them: other bytes become U+FFFD.
    """
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder. Give a file in it.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 1e6:g} MB. Split the file.")
    text = _decode(data, path, any_code_page)
    del data  # a long log would be in memory once more
    return plain_text(text.lstrip("\ufeff").rstrip("\x1a"))


def plain_text(text: str) -> str:
    """The text with `\\n` line ends and without terminal codes."""
    if "\x1b" in text:
        text = _TERMINAL_CODES.sub("", text)
    if "\r" in text and text.count("\r") == text.count("\r\n"):
        return text.replace("\r\n", "\n")
    return re.sub(r"\r+\n?", _line_ends, text) if "\r" in text else text


def lines_of(text: str) -> Iterator[str]:
    """Each line, without holding a list of them all."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _CHUNK_CHARACTERS) + 1 or len(text)
        yield from text[start:end].removesuffix("\n").split("\n")
        start = end


def _line_ends(match: re.Match[str]) -> str:
    # CR CR LF is one line end converted twice; bare CRs are one line end each.
    return "\n" if match[0].endswith("\n") else "\n" * len(match[0])


def _decode(data: bytes, path: Path, any_code_page: bool) -> str:
    for magic, problem in _CONTAINERS:
        if data.startswith(magic):
            raise InputError(f"{path}: not a text file; it is {problem}")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked(data[:4096])
    binary = f"{path}: holds binary data (zero bytes), not text. Give a text file saved as UTF-8."
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path}: broken {encoding.upper()} at byte {error.start}. Save it as UTF-8.") from None
        if b"\0" in data:
            raise InputError(binary) from None
        if any_code_page:
            return data.removeprefix(codecs.BOM_UTF8).decode("ascii", "replace")
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{data[error.start]:02x} is not UTF-8; the encoding is probably a legacy "
            "code page such as Windows-1252. Save the file as UTF-8."
        ) from None
    if "\0" in text:
        raise InputError(binary)
    return text


def _unmarked(head: bytes) -> str:
    """Mostly-ASCII text in UTF-16 has a zero in every other byte."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
