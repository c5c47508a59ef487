"""Output of ping: iputils, busybox, GNU inetutils, BSD and macOS, and Windows."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from statistics import fmean

from flexsan_lab.errors import InputError
from flexsan_lab.readers.text import lines_of

_NUMBER = r"\d+(?:[.,]\d+)?"
_MS = r"(?:ms|мс|毫秒|ミリ秒|\ufffd+)"  # U+FFFD: a letter of an unknown code page
# Most lines of most logs. This is a shortcut: the general patterns below read such a line alike.
_USUAL_REPLY = re.compile(
    r"(?:\[(\d+\.\d+)\] )?\d+ bytes from (\S+(?: \(\S+\))?): (?:icmp_)?seq=(\d+) ttl=\d+ time=(\d+(?:\.\d+)?) ms"
)
# Translations change the words, so a reply is known by its shape: a sequence number, then a time in milliseconds.
_REPLY = re.compile(rf"(?:seq|req)=(\d+)\b.*?[=<] ?({_NUMBER}) ?{_MS}(.*)", re.IGNORECASE)
_WINDOWS_REPLY = re.compile(rf": .*?([=<])({_NUMBER}) ?{_MS}(?: TTL=\d+)?$", re.IGNORECASE)
_ADDRESS = re.compile(r"\d+\.\d+\.\d+\.\d+|[\da-f:]*::[\da-f:]*[\da-f]|(?:[\da-f]{1,4}:){7}[\da-f]{1,4}")
_STAMP = re.compile(rf"\[({_NUMBER})\]")
_HEADER = re.compile(r"(?:^|\s)PING6?(?: \S+ ?)?\(.*\d|^Pinging \S+ .*with ")
_TOTALS = re.compile(r"(\d+) [^\d,\n]+, (\d+) [^\d,\n]+,.*%")
_TRANSLATED_TOTALS = re.compile(r"\D*(\d+)\D+(\d+)\D.*%.*")
_COMMA = r"(?:[,\uff0c]|\ufffd(?=.*%))"  # in a line without the loss, an unknown letter is a time's unit
_WINDOWS_TOTALS = re.compile(rf"= (\d+){_COMMA}[^=]+= (\d+){_COMMA}[^=]+= \d+")
_AVERAGE = re.compile(rf"\w/\w+/\w.* = {_NUMBER}/({_NUMBER})/{_NUMBER}")
_BAD_COPY = re.compile(r"DUP|[(\uff08].*[!\uff01][)\uff09]", re.IGNORECASE)
_SEQUENCE_NUMBERS = 65_536
_MOST_AT_ONCE = 64  # pings whose summaries may be mixed line by line


@dataclass(frozen=True, slots=True)
class Reply:
    seq: int
    rtt_ms: float
    time: float | None  # seconds since the epoch, from -D


@dataclass(frozen=True)
class PingResult:
    sent: int | None  # None when ping was cut off before its summary
    received: int
    replies: list[Reply]
    rtt_mean_ms: float | None
    duplicates: int
    warnings: list[str]


@dataclass(slots=True)
class _Summary:
    sent: int
    received: int
    has_duplicates: bool = False
    average: float | None = None


@dataclass(slots=True)
class _Group:
    """Lines up to the point where every ping that began has given its summary: one run, or several that overlap."""

    headers: int = 0
    replies: list[Reply] = field(default_factory=list)
    senders: list[str] = field(default_factory=list)  # who sent each reply
    summaries: list[_Summary] = field(default_factory=list)
    duplicates: int = 0

    @property
    def ended(self) -> bool:
        return len(self.summaries) >= max(self.headers, 1)

    @property
    def summed_received(self) -> int:
        return sum(summary.received for summary in self.summaries)

    @property
    def runs(self) -> int:
        """ping marks its duplicates, so a sequence number that comes again without a mark is from another run."""
        uses = Counter(reply.seq for reply in self.replies)
        wrapped = max(uses, default=0) > 0.99 * _SEQUENCE_NUMBERS
        return max(self.headers, len(self.summaries), 1 if wrapped else max(uses.values(), default=1))

    def drop_unmarked_duplicates(self) -> None:
        """Replies of further hosts to one broadcast or multicast ping are the only duplicates without a mark."""
        if self.headers > 1 or len(self.summaries) > 1:
            return
        if self.summaries:
            broadcast = self.summaries[0].has_duplicates and len(self.replies) > self.summed_received
        else:
            broadcast = self.headers == 1 and len(set(self.senders)) > 1
        if not broadcast:
            return
        last_seen: dict[int, int] = {}
        kept = []
        for index, reply in enumerate(self.replies):
            if index - last_seen.get(reply.seq, -_SEQUENCE_NUMBERS) > 1000:  # the numbers come round in a long run
                kept.append(index)
                last_seen[reply.seq] = index
        self.duplicates += len(self.replies) - len(kept)
        self.replies = [self.replies[index] for index in kept]
        self.senders = [self.senders[index] for index in kept]

    def mean_and_weight(self) -> tuple[float, int]:
        """ping's own average counts duplicates, so it serves only where reply lines are missing."""
        averaged = [(summary.average, summary.received) for summary in self.summaries if summary.average is not None]
        weight = sum(count for _, count in averaged)
        if weight > len(self.replies) and not (self.duplicates and self.replies):
            return sum(average * count for average, count in averaged) / weight, weight
        return (fmean(reply.rtt_ms for reply in self.replies) if self.replies else 0.0), len(self.replies)


class _Reader:
    def __init__(self) -> None:
        self.groups: list[_Group] = []
        self.warnings: list[str] = []
        self._after_dashes = False

    def read(self, line: str) -> None:
        if usual := _USUAL_REPLY.fullmatch(line):
            stamp, sender, seq, rtt = usual.groups()
            self._add(Reply(_whole(seq), _decimal(rtt), float(stamp) if stamp else None), sender)
        elif not line or len(line) > 1000:
            return
        elif _HEADER.search(line):
            self._open_group().headers += 1
            self._after_dashes = False
        elif reply := _REPLY.search(line):
            self._read_reply(line, reply)
        elif ", " not in line and (windows := _WINDOWS_REPLY.search(line)):
            self._add(Reply(len(self._open_group().replies) + 1, _decimal(windows[2]), None), line[: windows.start(1)])
            if windows[1] == "<" and not self.warnings:
                self.warnings.append("Times given as '<1ms' count as 1 ms.")
        else:
            self._read_summary(line)

    def _open_group(self) -> _Group:
        if not self.groups or (self.groups[-1].summaries and self.groups[-1].ended):
            self.groups.append(_Group())
        return self.groups[-1]

    def _add(self, reply: Reply, sender: str) -> None:
        group = self._open_group()
        group.replies.append(reply)
        group.senders.append(_address(sender))

    def _read_reply(self, line: str, reply: re.Match[str]) -> None:
        if _BAD_COPY.search(reply[3]):
            self._open_group().duplicates += 1
        else:
            stamp = _STAMP.match(line)
            time = _decimal(stamp[1]) if stamp else None
            self._add(Reply(_whole(reply[1]), _decimal(reply[2]), time), line[: reply.start()])

    def _read_summary(self, line: str) -> None:
        totals = _TOTALS.search(line) if "transmitted" in line.lower() else None
        if not totals and self._after_dashes and self.groups:
            totals = _TRANSLATED_TOTALS.fullmatch(line)
        self._after_dashes = line.startswith("---")
        summaries = self.groups[-1].summaries if self.groups else []
        if totals:
            self._open_group().summaries.append(_Summary(int(totals[1]), int(totals[2]), "+" in line))
        elif average := _AVERAGE.search(line):
            waiting = [
                summary for summary in summaries[-_MOST_AT_ONCE:] if summary.average is None and summary.received
            ]
            if waiting:
                waiting[0].average = _decimal(average[1])
        elif self.groups and (windows := _WINDOWS_TOTALS.search(line)):
            # Windows counts "host unreachable" as received.
            group = self._open_group()
            group.summaries.append(_Summary(int(windows[1]), len(group.replies) - group.summed_received))
        elif line == "Control-Break" and summaries:
            summaries.pop()  # Windows gave the totals so far, and goes on


def parse_ping(text: str) -> PingResult:
    """Several runs in one text are pooled, whether they follow each other or overlap."""
    reader = _Reader()
    for line in lines_of(text):
        reader.read(line.strip())
    if not reader.groups:
        raise InputError("not ping output: it has no PING header, reply or summary. Save all that ping prints.")
    for group in reader.groups:
        group.drop_unmarked_duplicates()
    return _combine(reader.groups, reader.warnings)


# A long log repeats its values. Sharing one object for each saves time and most of the memory.
@lru_cache(_SEQUENCE_NUMBERS)
def _whole(text: str) -> int:
    return int(text[:18])


@lru_cache(_SEQUENCE_NUMBERS)
def _decimal(text: str) -> float:
    return float(text.replace(",", "."))


@lru_cache(1024)
def _address(text: str) -> str:
    found = _ADDRESS.findall(text)
    return found[-1] if found else ""


def _combine(groups: list[_Group], warnings: list[str]) -> PingResult:
    replies = [reply for group in groups for reply in group.replies]
    received = sum(max(group.summed_received, len(group.replies)) for group in groups)
    sent = None
    if all(group.ended and len(group.replies) <= group.summed_received for group in groups):
        sent = sum(summary.sent for group in groups for summary in group.summaries)
    else:
        warnings.append("ping was cut off before its summary, so the number sent is unknown.")
    if len(replies) < received:
        warnings.append("Reply lines are missing, so the mean is ping's own where it gives one.")
    if (runs := sum(group.runs for group in groups)) > 1:
        warnings.append(f"The file holds {runs} runs of ping; they are pooled.")
    means = [group.mean_and_weight() for group in groups]
    total = sum(weight for _, weight in means)
    mean = sum(value * weight for value, weight in means) / total if total else None
    duplicates = sum(group.duplicates for group in groups)
    return PingResult(sent, received, replies, mean, duplicates, warnings + _several_senders(groups))


def _several_senders(groups: list[_Group]) -> list[str]:
    if len({sender for group in groups for sender in group.senders} - {""}) < 2:
        return []
    rtts = defaultdict(list)
    for group in groups:
        for sender, reply in zip(group.senders, group.replies, strict=True):
            rtts[sender or "others"].append(reply.rtt_ms)
    listed = ", ".join(f"{sender} has {fmean(values):.4g} ms" for sender, values in list(rtts.items())[:8])
    return [f"The mean pools replies from {len(rtts)} addresses: {listed}."]
