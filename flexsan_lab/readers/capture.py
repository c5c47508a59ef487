"""Take away what terminals, scripts and container logs put around a tool's output."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from io import StringIO

from flexsan_lab.errors import InputError
from flexsan_lab.readers.text import lines_of, plain_text

_RECORD = re.compile(r'^\{(?:"log":|.*"MESSAGE" ?:)', re.MULTILINE)
_SIMPLE_RECORD = re.compile(r'\{"log": ?"([^"\\]*)\\n",.*\}')  # a whole line without escapes: no need to decode it
_BACKSPACES = re.compile("(\b+)")
_CONTROL_KEYS = ("^C", "^Z", "^\\", "\x03", "\x07")
_SCRIPT_LINE = re.compile(r"^Script (?:started|done) on .*", re.MULTILINE)
_PROMPT = r"(?:\([\w.-]+\) )?(?:\[[\w.-]+@[^\]\n]+\] ?[$#]|[\w.-]+@[\w.-]+[: ][^$#%\n]*[$#%]|/\S* [$#]|\$)(?: |$)"

_CLOCK = r"\d\d:\d\d:\d\d(?:[.,]\d+)?"
_DAY_AND_CLOCK = rf"[^\W\d]{{3,5}}\.? [ \d]?\d {_CLOCK}"
_DATED = (
    rf"(?:\d{{4}}[-/]\d\d[-/]\d\d[T _]{_CLOCK}(?:Z| ?[+-]\d\d:?\d\d| UTC)?"  # 2026-03-02T10:00:00Z
    rf"|[^\W\d]{{3}} {_DAY_AND_CLOCK}(?: [AP]M)?(?: [A-Z]{{3,5}})? \d{{4}}"  # Mon Mar  2 10:00:00 UTC 2026
    rf"|{_DAY_AND_CLOCK})"  # Mar  2 10:00:00
)
_UNDATED = rf"(?:{_CLOCK}|\d{{10}}(?:\.\d+)?)"
_NO_PERCENTAGE = r"(?!\s*[\d.]+%)"  # `name: 30.00%` is a row of docker stats, not a label

# Each is taken from the start of a line, in any order. A group names the container or program that wrote the line.
_PREFIXES = (
    rf"(?:{_DATED}|\[ *\d+\.\d+\]) (\S+ [^\s\[]+\[\d+\]):(?: |$)",  # the journal and syslog
    rf"{_DATED} std(?:out|err) F(?: |$)",  # Kubernetes' log files
    rf"(?:{_DATED}|\[{_DATED}\]|\[{_CLOCK}\]):?(?:[ \t]|$)",  # ts, and --timestamps of docker, kubectl and iperf3
    rf"([\w.-]+) +\|{_NO_PERCENTAGE}(?: |$)",  # docker compose
    rf"([\w.-]+@[\w.-]+) +\|{_NO_PERCENTAGE}(?: |$)",  # docker service logs
    r"\[(pod/[^\]\s]+)\](?: |$)",  # kubectl logs --prefix
    _PROMPT,
)
# These two can also be a tool's own words, so they go only where the rest of the file shows that they are not.
_UNDATED_PREFIX = rf"{_UNDATED}:?(?:[ \t]|$)"
_LABEL_PREFIX = rf"(?!iperf3:|ping:|Average:|\[SUM)(\[[A-Za-z][\w./@-]*\]|[A-Za-z][\w.@-]*:){_NO_PERCENTAGE}(?: |$)"
_PIDSTAT_HEADER = re.compile(r"^(.*?)\s(?:UID|USER|PID|TGID)\s.*\sCommand\s*$", re.MULTILINE)
_SAMPLE_CHARACTERS = 20_000


def tool_output(text: str) -> str:
    """The text as the tool printed it. Lines of several containers or programs are sorted into one after another."""
    if _RECORD.search(text[:_SAMPLE_CHARACTERS]):
        text = plain_text(_join_by_source(_messages(text)))
    for key in _CONTROL_KEYS:
        text = text.replace(key, "")
    text = text.replace("\xa0", " ")  # a log copied from a web page or a chat
    if "\b" in text:
        text = _join_by_source(("", _apply_backspaces(line) + "\n") for line in lines_of(text))
    if "Script started on " in text or "Script done on " in text:
        text = _SCRIPT_LINE.sub("", text)
    prefixes = _prefixes_in(_sample(text))
    return _join_by_source(_without_prefixes(text, prefixes)) if prefixes else text


def _messages(text: str) -> Iterator[tuple[str, str]]:
    """The source and text of each record of Docker's json-file log, or of `journalctl -o json`."""
    for number, line in enumerate(lines_of(text), 1):
        if simple := _SIMPLE_RECORD.fullmatch(line):
            yield "", simple[1] + "\n"
            continue
        if not line.startswith("{"):
            continue
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            raise InputError(
                f"line {number}: this record of a JSON log is cut off or broken. Remove the line."
            ) from None
        message = record.get("log", record.get("MESSAGE"))
        if isinstance(message, list) and all(isinstance(byte, int) and 0 <= byte < 256 for byte in message):
            message = bytes(message).decode(errors="replace")  # how the journal keeps control characters
        if not isinstance(message, str):
            raise InputError(f"line {number}: this record of a JSON log holds no text. Remove the line.")
        if "log" in record:
            yield "", message
        else:
            yield str(record.get("CONTAINER_NAME") or record.get("_PID")), message + "\n"


def _apply_backspaces(line: str) -> str:
    kept = ""
    for part in _BACKSPACES.split(line):
        kept = kept[: -len(part)] if part.startswith("\b") else kept + part
    return kept


def _sample(text: str) -> str:
    """Whole lines from the start, the middle and the end: enough to tell how a long log is framed."""
    if len(text) <= 10 * _SAMPLE_CHARACTERS:
        return text
    starts = (0, len(text) // 2, len(text) - _SAMPLE_CHARACTERS)
    return "\n".join(line for start in starts for line in text[start : start + _SAMPLE_CHARACTERS].split("\n")[1:-1])


def _prefixes_in(sample: str) -> list[re.Pattern[str]]:
    """The prefixes that the lines carry, outermost first."""
    found: list[re.Pattern[str]] = []
    while len(found) < len(_PREFIXES) and (prefix := _outer_prefix(sample)):
        found.append(re.compile(prefix))
        sample = "".join(line for _, line in _without_prefixes(sample, found[-1:]))
    return found


def _outer_prefix(sample: str) -> str | None:
    for prefix in _PREFIXES:
        if re.search(f"^{prefix}", sample, re.MULTILINE):
            return prefix
    lines = [line for line in sample.split("\n") if line.strip()]
    labelled = sum(bool(re.match(_LABEL_PREFIX, line)) for line in lines)
    if labelled > 1 and labelled >= 0.8 * len(lines) and _keeps_pidstat_times(_LABEL_PREFIX, sample):
        return _LABEL_PREFIX
    if re.search(f"^{_UNDATED_PREFIX}", sample, re.MULTILINE) and _keeps_pidstat_times(_UNDATED_PREFIX, sample):
        return _UNDATED_PREFIX
    return None


def _keeps_pidstat_times(prefix: str, sample: str) -> bool:
    """pidstat starts its own lines with a time. A prefix is foreign only if a header has that time behind it."""
    header = _PIDSTAT_HEADER.search(sample) if "Command" in sample else None
    if not header:
        return not re.search(r"^\S+(?: [AP]M)?(?: +\d+){1,2}(?: +\d+[.,]\d\d){4}", sample, re.MULTILINE)
    found = re.match(prefix, header[1])
    return bool(found and re.search(r"\d|Time", header[1][found.end() :]))


def _without_prefixes(text: str, prefixes: list[re.Pattern[str]]) -> Iterator[tuple[str, str]]:
    for line in lines_of(text):
        source = ""
        for prefix in prefixes:
            if found := prefix.match(line):
                line = line[found.end() :]
                if prefix.groups:
                    source += found[1]
        yield source, line + "\n"


def _join_by_source(pieces: Iterable[tuple[str, str]]) -> str:
    sources: dict[str, StringIO] = defaultdict(StringIO)
    for source, piece in pieces:
        sources[source].write(piece)
    return "".join(written.getvalue() for written in sources.values())
