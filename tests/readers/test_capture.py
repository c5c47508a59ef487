"""What surrounds a tool's output must not change its figures."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexsan_lab.errors import InputError
from flexsan_lab.readers.detect import describe_log, read_log
from tests.readers import samples
from tests.readers.test_logs import UDP_TEXT, WINDOWS_PING, block, udp_json

PIDSTAT = samples.pidstat({"gnb": [30, 50], "upf": [8, 0]})
LOGS = {
    "ping": samples.ping([10, 30]),
    "Windows ping": WINDOWS_PING,
    "iperf3 text": UDP_TEXT,
    "iperf3 JSON": json.dumps(udp_json(end={"sum_received": block(1)}), indent="\t") + "\n",
    "iperf 2": samples.IPERF2_CLIENT,
    "pidstat": PIDSTAT,
    "pidstat -h": samples.pidstat({"gnb": [30, 50]}, averages=False)
    .replace("10:00:00      UID", "# Time      UID")
    .replace("10:00:01      UID", "# Time      UID"),
    "top": samples.top([30, 50]),
    "docker stats": samples.docker_stats([30, 50]),
}
PREFIXES = [
    "Mar  2 10:00:00 ",
    "Mon Mar  2 10:00:00 2026 ",
    "00:00:07 ",
    "1772445600.123456 ",
    "[2026-03-02 10:00:00] ",
    "2026-03-02T10:00:00.123456789Z ",
    "2026-03-02T10:00:00.123456789Z stdout F ",
    "oai-ue-1  | ",
    "\x1b[36moai-ue-1  | \x1b[0m2026-03-02T10:00:00.123456789Z ",
    "ue.1.x7@lab    | ",
    "Mar 02 10:00:00 lab measure[812]: ",
    "2026-03-02T10:00:00+0100 lab measure[812]: ",
    "[pod/ue-0/tools] 2026-03-02T10:00:00.123456789Z ",
    "ue1: ",
    "[ue1] ",
]


def read(folder, text):
    (folder / "log").write_bytes(text.encode())
    return read_log(folder / "log", describe_log)


def prefixed(text, prefix):
    return [prefix + line for line in text.splitlines(keepends=True)]


def in_a_terminal(text):
    prompt = "\x1b]0;me@lab: ~\x07\x1b[?2004h[me@lab ~]$ "
    session = f"Script started on 2026-03-02\n{prompt}measx\b \bure\n^C{text}{prompt}exit\nScript done on 2026-03-02\n"
    return session.replace("\n", "\r\n")


def as_json_file(text):
    pieces = [piece for line in text.splitlines(keepends=True) for piece in (line[:50], line[50:]) if piece]
    return "".join(json.dumps({"log": piece, "stream": "stdout", "time": "2026"}) + "\n" for piece in pieces)


def as_journal(text):
    return "".join(json.dumps({"_PID": "8", "MESSAGE": line}) + "\n" for line in text.splitlines())


def with_corrections(text):
    return text.replace("0", "9\b0")


def from_a_web_page(text):
    return text.replace(" ", "\xa0")


@pytest.mark.parametrize("name", LOGS)
def test_a_prefix_on_every_line_changes_nothing(tmp_path, name):
    expected = describe_log(LOGS[name])
    for prefix in ["", *PREFIXES]:
        assert read(tmp_path, "".join(prefixed(LOGS[name], prefix))) == expected, prefix


@pytest.mark.parametrize("name", LOGS)
@pytest.mark.parametrize("wrap", [in_a_terminal, as_json_file, as_journal, with_corrections, from_a_web_page])
def test_a_recording_changes_nothing(tmp_path, name, wrap):
    assert read(tmp_path, wrap(LOGS[name])) == describe_log(LOGS[name])


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.sampled_from(list(LOGS.values())), st.lists(st.integers(0, 40), max_size=6))
def test_another_containers_lines_change_nothing(tmp_path_factory, log, places):
    lines = prefixed(log, "ue-1   | ")
    for place in places:
        lines.insert(place, "amf-1  | [info] 3 UEs are registered\n")
    assert read(tmp_path_factory.mktemp("log"), "".join(lines)) == describe_log(log)


def test_a_json_log_that_is_cut_off_names_the_line(tmp_path):
    with pytest.raises(InputError, match=r"line 2: .*cut off"):
        read(tmp_path, as_json_file(LOGS["ping"])[:130])


def test_a_second_tool_is_named_and_a_stray_percentage_is_none():
    found = describe_log(LOGS["ping"] + UDP_TEXT)
    assert (found["tool"], found["mbps"]) == ("iperf3", 0.5)
    assert "also holds output of ping" in found["warnings"][0]
    assert describe_log(LOGS["ping"] + "loss: 0.00%\n") == describe_log(LOGS["ping"])


@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    st.sampled_from(list(LOGS.values())), st.integers(0, 700), st.integers(0, 99), st.text("0-. \n%{[\b", max_size=4)
)
def test_a_damaged_log_gives_json_or_an_input_error(tmp_path_factory, log, start, length, junk):
    try:
        found = read(tmp_path_factory.getbasetemp(), log[:start] + junk + log[start + length :])
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert json.loads(json.dumps(found, allow_nan=False)) == found
