"""Several runs of ping or iperf3 in one file."""

import json
from statistics import fmean

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexsan_lab.errors import InputError
from flexsan_lab.readers.iperf3 import parse_iperf3
from flexsan_lab.readers.ping import parse_ping
from tests.readers.samples import IPERF3_SERVER, ping
from tests.readers.test_logs import UDP_TEXT, WINDOWS_PING, block, udp_json

JSON = json.dumps(udp_json(end={"sum_received": block(1)}), indent=1) + "\n"
SUMMARY = "".join(line for line in UDP_TEXT.splitlines(keepends=True) if line.endswith(("sender\n", "receiver\n")))


def test_a_loop_of_single_pings_has_no_duplicates():
    result = parse_ping("".join(ping([rtt]).splitlines(keepends=True)[1] for rtt in (20, 40, 90)))
    assert (result.sent, result.received, result.rtt_mean_ms, result.duplicates) == (None, 3, 50, 0)
    assert "3 runs" in result.warnings[-1]


@settings(derandomize=True, max_examples=100)
@given(st.lists(st.lists(st.integers(1, 500), min_size=1, max_size=4), min_size=1, max_size=3), st.randoms())
def test_pings_mixed_in_any_order_are_pooled(runs, chance):
    waiting = [ping(rtts, chance.choice(["10.0.0.1", "10.0.0.2"])).splitlines(keepends=True) for rtts in runs]
    text = ""
    while any(waiting):
        text += chance.choice([lines for lines in waiting if lines]).pop(0)
    result, rtts = parse_ping(text), [rtt for run in runs for rtt in run]
    assert (result.sent, result.received, result.duplicates) == (len(rtts), len(rtts), 0)
    assert result.rtt_mean_ms == pytest.approx(fmean(rtts))


def test_the_mean_of_each_address_is_given():
    warning = parse_ping(ping([10]) + ping([90], "10.0.0.2")).warnings[-1]
    assert "10.0.0.1 has 10 ms, 10.0.0.2 has 90 ms" in warning


def test_further_replies_to_a_broadcast_are_duplicates():
    lines = ping([10]).replace("1 received,", "1 received, +1 duplicates,").splitlines(keepends=True)
    lines.insert(2, "64 bytes from 10.0.0.7: icmp_seq=1 ttl=64 time=70 ms\n")
    result = parse_ping("".join(lines))
    assert (result.sent, result.received, result.rtt_mean_ms, result.duplicates) == (1, 1, 10, 1)


def test_a_scripts_title_is_no_run():
    assert parse_ping("== PING from ue1 ==\nPinging ue1\n" + ping([10])).sent == 1


def test_windows_totals_so_far_are_not_added():
    more = "Control-Break\nReply from 10.0.0.1: bytes=32 time=50ms TTL=64\n"
    result = parse_ping(WINDOWS_PING + more + "    Packets: Sent = 4, Received = 4, Lost = 0 (0% loss),\n")
    assert (result.sent, result.received, result.rtt_mean_ms) == (4, 3, 30)


def test_sequence_numbers_that_come_round_are_one_run():
    text = "".join(f"64 bytes from 10.0.0.1: icmp_seq={n % 65_536} ttl=64 time=5 ms\n" for n in range(65_540))
    result = parse_ping(text)
    assert (result.received, result.duplicates, len(result.warnings)) == (65_540, 0, 1)


@pytest.mark.parametrize(
    "text",
    [
        SUMMARY * 2,
        "[  5]   0.00-1.00   sec  1 MBytes  8 Mbits/sec\n[  5]   0.00-1.00   sec  2 MBytes  16 Mbits/sec\n",
        (UDP_TEXT + "Server output:\n" + IPERF3_SERVER) * 2,
        UDP_TEXT + JSON,
        JSON + UDP_TEXT,
        JSON.strip() * 2,
    ],
    ids=["summaries", "intervals", "server output", "text then JSON", "JSON then text", "JSON on one line"],
)
def test_two_iperf3_tests_are_refused(text):
    with pytest.raises(InputError, match="holds 2 iperf3 tests"):
        parse_iperf3(text)


def test_a_summary_alone_does_not_blame_the_link():
    result = parse_iperf3(SUMMARY)
    assert result.mbps == 0.5
    assert "only the summary" in result.warnings[0]


def test_a_server_stopped_after_its_test_has_finished_it():
    events = [
        ("start", {"accepted_connection": {}, "test_start": {"protocol": "TCP"}}),
        ("end", {"sum_received": block(2)}),
        ("error", "interrupt - the server has terminated"),
    ]
    stream = "".join(json.dumps({"event": name, "data": data}) + "\n" for name, data in events)
    text = IPERF3_SERVER + "Server listening on 5201 (test #2)\niperf3: interrupt - the server has terminated\n"
    for result in map(parse_iperf3, (text, stream)):
        assert (result.mbps, result.error, result.completed) == (2, None, True)
        assert "Outside this test" in result.warnings[0]


def test_a_failed_attempt_before_the_test_is_not_its_error():
    result = parse_iperf3("iperf3: error - unable to connect to server: Connection refused\n" + UDP_TEXT)
    assert (result.mbps, result.error, result.completed) == (0.5, None, True)


def test_an_interval_that_an_interrupt_repeats_counts_once():
    lines = IPERF3_SERVER.splitlines(keepends=True)
    result = parse_iperf3("".join([*lines[:5], lines[4], "iperf3: the client has terminated\n"]))
    assert (result.mbps, result.error) == (pytest.approx(2), "the client has terminated")


def test_retransmits_are_the_tcp_senders():
    text = (
        "[  5]   0.00-1.00   sec  1 MBytes  8 Mbits/sec   17             sender\n"
        "[  5]   0.00-1.00   sec  1 MBytes  8 Mbits/sec                  receiver\n"
    )
    document = udp_json(end={"sum_sent": block(1, retransmits=17), "sum_received": block(1)})
    assert parse_iperf3(text).retransmits == parse_iperf3(json.dumps(document)).retransmits == 17
    assert parse_iperf3(UDP_TEXT).retransmits is parse_iperf3(JSON).retransmits is None
