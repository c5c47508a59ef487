import json
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexsan_lab.errors import InputError
from flexsan_lab.readers.detect import describe_log, read_log
from flexsan_lab.readers.iperf3 import parse_iperf3
from flexsan_lab.readers.pidstat import parse_pidstat
from flexsan_lab.readers.ping import parse_ping
from tests.support import cli

PING = """PING 10.0.0.1 (10.0.0.1) 56(84) bytes of data.
[1700000000.5] 64 bytes from 10.0.0.1: icmp_seq=1 ttl=64 time=10.0 ms
[1700000000.6] 64 bytes from 10.0.0.1: icmp_seq=1 ttl=64 time=900 ms (DUP!)
[1700000002.5] no answer yet for icmp_seq=2
[1700000002.6] From 10.0.0.9 icmp_seq=3 Destination Host Unreachable
[1700000002.7] 64 bytes from 10.0.0.1: icmp_seq=2 ttl=64 time=30.0 ms

--- 10.0.0.1 ping statistics ---
3 packets transmitted, 2 received, +1 duplicates, +1 errors, 33.3333% packet loss, time 2003ms
rtt min/avg/max/mdev = 10.000/313.333/900.000/414.9 ms
"""
GERMAN_PING = """PING 10.0.0.1 (10.0.0.1) 56(84) Bytes an Daten.
64 Bytes von 10.0.0.1: icmp_seq=1 ttl=64 Zeit=10,5 ms
64 Bytes von 10.0.0.1: icmp_seq=3 ttl=64 Zeit=29,5 ms

--- 10.0.0.1 Ping-Statistiken ---
3 Pakete übertragen, 2 empfangen, 33,3333% Paketverlust, Zeit 2003ms
"""
WINDOWS_PING = """Pinging 10.0.0.1 with 32 bytes of data:
Reply from 10.0.0.1: bytes=32 time=10ms TTL=64
Reply from 10.0.0.9: Destination host unreachable.
Reply from 10.0.0.1: bytes=32 time=30ms TTL=64

Ping statistics for 10.0.0.1:
    Packets: Sent = 3, Received = 3, Lost = 0 (0% loss),
Approximate round trip times in milli-seconds:
    Minimum = 10ms, Maximum = 30ms, Average = 20ms
"""
PIDSTAT = """Linux 6.1.0 (lab) \t01.02.2026 \t_x86_64_\t(4 CPU)

{t0}   UID      TGID       TID    %usr %system  %guest   %wait    %CPU   CPU  Command
{t1}     0        70         -   30,00   10,00    0,00    0,00   40,00     1  nr-softmodem -O x
{t1}     0         -        71   30,00   10,00    0,00    0,00   40,00     1  |__worker
{t1}     0        70         -   40,00   10,00    0,00    0,00   50,00     1  nr-softmodem -O x

{mean}   UID      TGID       TID    %usr %system  %guest   %wait    %CPU   CPU  Command
{mean}     0        70         -   35,00   10,00    0,00    0,00   45,00     -  nr-softmodem -O x
"""
UDP_TEXT = """Connecting to host 10.0.0.1, port 5201
[ ID] Interval           Transfer     Bitrate         Total Datagrams
[  5]   0.00-1.00   sec   244 KBytes  2.00 Mbits/sec  173
[ ID] Interval           Transfer     Bitrate         Jitter    Lost/Total Datagrams
[  5]   0.00-1.00   sec   244 KBytes  2.00 Mbits/sec  0.000 ms  0/173 (0%)  sender
[  5]   0.00-1.00   sec  61.0 KBytes   500 Kbits/sec  0.250 ms  130/173 (75%)  receiver

iperf Done.
"""


def block(mbps, **more):
    return {"start": 0, "end": 1, "bytes": int(mbps * 125_000), "bits_per_second": mbps * 1e6, **more}


def udp_json(reverse=0, **parts):
    start = {"connecting_to": {}, "test_start": {"protocol": "UDP", "reverse": reverse}}
    return {"start": start, "intervals": [{"sum": block(9, omitted=True)}, {"sum": block(1)}], **parts}


def test_every_reference_file_gives_the_values_of_its_index(shared):
    folder = shared / "tool-output"
    for entry in json.loads((folder / "index.json").read_text()):
        found = read_log(folder / entry["file"], describe_log)
        assert entry["kind"].startswith(found["tool"])
        for name in set(entry["expect"]) - {"summary_avg_ms", "reply_lines", "rows", "average_lines"}:
            assert found[name] == pytest.approx(entry["expect"][name], abs=1e-4), (entry["file"], name)


def test_every_reported_log_gives_the_values_of_its_index(shared):
    folder = shared / "inputs"
    for entry in json.loads((folder / "index.json").read_text()):
        if entry["command"][0] != "inspect":
            continue
        if "refused" in entry["expect"]:
            with pytest.raises(InputError, match=r"holds \d"):
                read_log(folder / entry["file"], describe_log)
            continue
        found = read_log(folder / entry["file"], describe_log)
        assert {name: found[name] for name in entry["expect"]} == entry["expect"], entry["file"]


@pytest.mark.parametrize("text", [PING, GERMAN_PING, WINDOWS_PING])
def test_ping_counts_neither_duplicates_nor_errors(text):
    result = parse_ping(text)
    assert (result.sent, result.received, result.rtt_mean_ms) == (3, 2, 20)


@pytest.mark.parametrize(
    "text, code_page",
    [
        (GERMAN_PING, "latin-1"),
        (WINDOWS_PING.replace("time=", "время=").replace("ms", "мс"), "cp866"),
        (WINDOWS_PING.replace("time=", "时间=").replace(", ", "\uff0c"), "gbk"),
    ],
    ids=["latin-1", "cp866", "gbk"],
)
def test_a_log_in_a_legacy_code_page_gives_its_figures(tmp_path, text, code_page):
    (tmp_path / "log").write_text(text, code_page)
    result = read_log(tmp_path / "log", parse_ping)
    assert (result.sent, result.received, result.rtt_mean_ms) == (3, 2, 20)


def test_ping_cut_off_or_run_twice():
    cut = parse_ping(PING.partition("---")[0])
    assert (cut.sent, cut.received) == (None, 2)
    assert [(reply.seq, reply.time) for reply in cut.replies] == [(1, 1700000000.5), (2, 1700000002.7)]
    assert (parse_ping(PING * 2).sent, parse_ping(PING * 2).received) == (6, 4)


@pytest.mark.parametrize(
    ("t0", "t1", "mean"),
    [
        ("10:00:00", "10:00:01", "Durchschn.:"),
        ("10:00:00 AM", "10:00:01 AM", "Average:"),
        ("10시 00분 00초", "10시 00분 01초", "평균:"),
        ("# Time", "10:00:01 PM", "Moyenne :"),
    ],
)
def test_pidstat_skips_threads_and_averages_in_any_locale(t0, t1, mean):
    result = parse_pidstat(PIDSTAT.format(t0=t0, t1=t1, mean=mean))
    assert [(sample.pid, sample.cpu_pct) for sample in result.samples] == [(70, 40), (70, 50)]
    assert (result.mean_cpu, result.warnings) == ({"nr-softmodem -O x": 45}, [])


def test_iperf3_text_gives_the_receivers_rate():
    result = parse_iperf3(UDP_TEXT)
    assert (result.protocol, result.mbps, result.sender_mbps, result.jitter_ms) == ("UDP", 0.5, 2, 0.25)
    assert parse_iperf3(UDP_TEXT.partition("[  5]   0.00-1.00   sec  61")[0]).mbps is None


def test_old_udp_json_never_passes_the_rate_sent_for_the_rate_received():
    end = {"sum": block(2, lost_percent=25)}
    assert parse_iperf3(json.dumps(udp_json(reverse=1, end=end))).mbps == pytest.approx(1)
    sender = parse_iperf3(json.dumps(udp_json(end=end)))
    assert (sender.mbps, sender.received_intervals) == (pytest.approx(1.5), [])
    assert "less the reported loss" in sender.warnings[0]


def test_an_old_clients_loss_is_a_share_of_the_omitted_seconds_too():
    test = udp_json(end={"sum": block(6, packets=2250, lost_packets=1500, lost_percent=66.7)})
    test["intervals"][0]["sum"]["packets"] = 750
    assert parse_iperf3(json.dumps(test)).mbps == pytest.approx(3)


def test_an_error_beside_a_full_end_block():
    result = parse_iperf3(json.dumps(udp_json(end={"sum": block(2), "sum_received": block(0)}, error="interrupt")))
    assert (result.error, result.mbps, result.completed) == ("interrupt", None, False)


def test_a_json_stream_even_when_cut_off():
    test = udp_json(reverse=1)
    events = [("start", test["start"]), *(("interval", i) for i in test["intervals"])]
    events.append(("end", {"sum_received": block(1.25)}))
    text = "".join(json.dumps({"event": name, "data": data}) + "\n" for name, data in events)
    assert (parse_iperf3(text).mbps, parse_iperf3(text).completed) == (1.25, True)
    assert (parse_iperf3(text[:-20]).mbps, parse_iperf3(text[:-20]).completed) == (pytest.approx(1), False)


def test_repeated_keys_of_an_old_bidir_test():
    text = json.dumps(udp_json(end={"sum_received": block(3), "again": block(7)})).replace("again", "sum_received")
    assert (parse_iperf3(text).mbps, parse_iperf3(text).mbps_bidir_reverse) == (3, 7)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "empty"), ("hello", "no results"), ('{"a": 1}', "not from iperf3"), ('{"start": {', "cut off"),
     (UDP_TEXT * 2, "2 iperf3 tests")],
)  # fmt: skip
def test_unreadable_logs_are_explained(text, cause):
    with pytest.raises(InputError, match=cause):
        describe_log(text)


SAMPLES = [PING, WINDOWS_PING, UDP_TEXT, PIDSTAT.format(t0="1", t1="2", mean="A:"), json.dumps(udp_json(1), indent=1)]


@given(st.sampled_from(SAMPLES), st.integers(0, 700), st.integers(0, 200), st.text(max_size=4))
def test_a_damaged_log_gives_json_or_an_input_error(sample, start, length, junk):
    try:
        found = describe_log(sample[:start] + junk + sample[start + length :])
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert json.loads(json.dumps(found, allow_nan=False))["tool"] in ("ping", "iperf3", "iperf2", "pidstat")


def test_inspect_prints_one_document(tmp_path):
    (tmp_path / "log").write_text(PING, encoding="utf-16")
    assert json.loads(cli("inspect", tmp_path / "log", "--json").stdout)["rtt_mean_ms"] == 20
    assert "rtt_mean_ms" in cli("inspect", tmp_path / "log").stdout


def test_the_parsers_load_no_numerical_library():
    code = "import sys, flexsan_lab.readers.detect; sys.exit(bool({'numpy', 'pandas'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0
