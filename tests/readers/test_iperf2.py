import pytest

from flexsan_lab.errors import InputError
from flexsan_lab.readers.detect import describe_log, parse_iperf
from tests.readers.samples import IPERF2_CLIENT, IPERF2_SERVER, IPERF3_SERVER

SERVER_LINES = IPERF2_SERVER.splitlines(keepends=True)


def test_a_udp_client_gives_the_rate_in_the_servers_report():
    found = describe_log(IPERF2_CLIENT)
    fields = ("tool", "protocol", "mbps", "sender_mbps", "jitter_ms", "completed", "warnings")
    assert [found[name] for name in fields] == ["iperf2", "UDP", 1.5, 2, 0.25, True, []]


def test_the_rate_sent_never_passes_for_the_rate_received():
    no_report = IPERF2_CLIENT.partition("[  1] Server")[0] + "[  1] WARNING: did not receive ack of last datagram\n"
    tcp_client = IPERF2_SERVER.replace("Server listening on", "Client connecting to 10.0.0.1,")
    for result in map(parse_iperf, (no_report, tcp_client)):
        assert (result.mbps, result.sender_mbps) == (None, 2)
        assert "receiver's" in result.warnings[-1]
    assert "which end" in parse_iperf(SERVER_LINES[-1]).warnings[0]


def test_a_server_gives_its_summary_or_else_its_intervals():
    whole, cut = parse_iperf(IPERF2_SERVER), parse_iperf("".join(SERVER_LINES[:-1]))
    assert (whole.protocol, whole.mbps, whole.completed, len(whole.received_intervals)) == ("TCP", 2, True, 2)
    assert (cut.mbps, cut.completed) == (pytest.approx(2), False)


def test_parallel_streams_are_added():
    doubled = [line + line.replace("[  4]", "[  5]") for line in SERVER_LINES[1:]]
    assert parse_iperf(SERVER_LINES[0] + "".join(doubled)).mbps == 4


def test_a_refused_connection_is_the_error():
    result = parse_iperf("Client connecting to 10.0.0.1, TCP port 5001\ntcp connect failed: Connection refused\n")
    assert (result.mbps, result.error, result.completed) == (None, "tcp connect failed: Connection refused", False)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (IPERF2_CLIENT * 2, "2 iperf 2 tests"),
        (IPERF2_SERVER + "".join(SERVER_LINES[1:]).replace("[  4]", "[  5]"), "2 iperf 2 tests"),
        (SERVER_LINES[1].replace("10.0.0.2", "10.0.0.3") + IPERF2_SERVER, "2 iperf 2 tests"),
        (SERVER_LINES[-1] * 2, "2 iperf 2 tests"),
        (IPERF2_CLIENT + IPERF2_SERVER, "both directions"),
        (IPERF2_CLIENT + IPERF3_SERVER, "both iperf3 and iperf 2"),
        ("20260302100000,10.0.0.2,40000,10.0.0.1,5001,1,0.0-2.0,500000,2000000\n", "without -y C"),
    ],
    ids=["twice", "two in turn", "two peers", "summaries", "both ends", "both tools", "CSV"],
)
def test_an_ambiguous_log_names_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        describe_log(text)
