"""Read a log file, with its name in every error, and tell which tool wrote it."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from flexsan_lab.errors import InputError
from flexsan_lab.readers.capture import tool_output
from flexsan_lab.readers.cpu_result import CpuResult
from flexsan_lab.readers.docker_stats import is_docker_stats, parse_docker_stats
from flexsan_lab.readers.iperf2 import is_iperf2, parse_iperf2
from flexsan_lab.readers.iperf3 import parse_iperf3
from flexsan_lab.readers.iperf3_result import Iperf3Result
from flexsan_lab.readers.pidstat import parse_pidstat
from flexsan_lab.readers.ping import PingResult, parse_ping
from flexsan_lab.readers.text import lines_of, read_text
from flexsan_lab.readers.top import is_top, parse_top

T = TypeVar("T")

_TOOL_NAMES = "ping, iperf3, iperf 2, pidstat, top or docker stats"
_PIDSTAT = re.compile(r"\b(?:PID|TGID)\s.*\sCommand\s*$|^\S+(?: [AP]M)?(?: +\d+){2}(?: +\d+[.,]\d\d){4}", re.MULTILINE)
_IPERF3 = re.compile(r'"intervals"|"event"|s/sec\b|^iperf3: |Connecting to host ', re.MULTILINE)
_JSON = re.compile(r"\s*\[?\s*\{")
_DETAILS = ("samples", "processes", "received_intervals", "replies")  # too long to print
_PARSERS_OF_CPU: dict[str, Callable[[str], CpuResult]] = {
    "pidstat": parse_pidstat,
    "top": parse_top,
    "docker stats": parse_docker_stats,
}


def read_log(path: Path, parse: Callable[[str], T]) -> T:
    """What `parse` makes of the tool's own output in the file, without prompts, time stamps and the like."""
    text = read_text(path, any_code_page=True)
    try:
        text = tool_output(text)
        return parse(text)
    except InputError as error:
        doubt = " Part of it is not UTF-8; save it as that." if "\ufffd" in text else ""
        raise InputError(f"{path}: {error}{doubt}") from None


def parse_iperf(text: str) -> Iperf3Result:
    """Output of iperf3 or of iperf 2."""
    if not is_iperf2(text):
        return parse_iperf3(text)
    if re.search(r'Connecting to host |Accepted connection from |"test_start"', text):
        raise InputError("holds tests of both iperf3 and iperf 2. Save each test in a file of its own.")
    return parse_iperf2(text)


def parse_cpu(text: str) -> CpuResult:
    """Output of pidstat, `top -b` or `docker stats`."""
    tools = _cpu_tools_in(text)
    if not tools:
        raise InputError("not output of pidstat, top -b or docker stats. Record with `pidstat -u -p PID 1`.")
    result = _PARSERS_OF_CPU[tools[0]](text)
    result.warnings.extend(_not_read(tools))
    return result


def describe_log(text: str) -> dict[str, Any]:
    """What `inspect` prints."""
    if not text or text.isspace():
        raise InputError(f"the file is empty. Give the saved output of {_TOOL_NAMES}.")
    tools = _tools_in(text)
    result: CpuResult | Iperf3Result | PingResult
    if tools[0] in _PARSERS_OF_CPU:
        result = _PARSERS_OF_CPU[tools[0]](text)
    elif tools[0] != "ping":
        result = parse_iperf(text)
    else:
        try:
            result = parse_ping(text)
        except InputError:
            raise InputError(f"holds no results of {_TOOL_NAMES}. Save all that the tool prints.") from None
    result.warnings.extend(_not_read(tools))
    return {"tool": tools[0], **{field: value for field, value in vars(result).items() if field not in _DETAILS}}


def _cpu_tools_in(text: str) -> list[str]:
    found = {"pidstat": bool(_PIDSTAT.search(text)), "top": is_top(text), "docker stats": is_docker_stats(text)}
    return [tool for tool, is_there in found.items() if is_there]


def _tools_in(text: str) -> list[str]:
    """ping is the last resort, since a translated ping has no word to know it by."""
    has_ping = any(word in text for word in (" bytes from ", "icmp_seq=", "packets transmitted", " TTL="))
    if has_ping:  # a long log is nearly all replies, which need no search for other tools
        text = "\n".join(line for line in lines_of(text) if "seq=" not in line and " TTL=" not in line)
    tools = _cpu_tools_in(text)
    if is_iperf2(text):
        tools.append("iperf2")
    elif _IPERF3.search(text) or (not tools and _JSON.match(text)):
        tools.append("iperf3")
    if has_ping or not tools:
        tools.append("ping")
    return tools


def _not_read(tools: list[str]) -> list[str]:
    return [
        f"The file also holds output of {other}, but these figures are of {tools[0]}. Save each in a file of its own."
        for other in tools[1:]
    ]
