"""The parsers on what the installed tools print, over loopback."""

import os
import shutil
import socket
import subprocess
import time

import pytest

from flexsan_lab.readers.detect import parse_cpu, parse_iperf
from flexsan_lab.readers.iperf3 import parse_iperf3
from flexsan_lab.readers.pidstat import parse_pidstat
from flexsan_lab.readers.ping import parse_ping


def need(tool):
    if not shutil.which(tool):
        pytest.skip(f"needs {tool}")


def output(*command):
    need(command[0])
    return subprocess.run(command, capture_output=True, text=True, timeout=20).stdout


@pytest.mark.parametrize("command", [("ping", "-D", "-i", "0.2"), ("busybox", "ping")])
def test_ping(command):
    text = output(*command, "-c", "2", "127.0.0.1")
    if "transmitted" not in text:
        pytest.skip("this user may not send pings")
    result = parse_ping(text)
    assert (result.sent, result.received, len(result.replies)) == (2, 2, 2)


@pytest.mark.parametrize("flags", [("-u",), ("-h", "-u", "-r", "-U"), ("-t", "-u", "-d"), ("-h", "--dec=0")])
def test_pidstat(flags):
    result = parse_pidstat(output("pidstat", *flags, "-p", str(os.getpid()), "1", "1"))
    assert [sample.pid for sample in result.samples] == [os.getpid()]
    assert not result.since_boot


@pytest.mark.parametrize("form", [(), ("-J",)])
@pytest.mark.parametrize("flags", [("-P", "2"), ("-u",), ("-u", "-R")])
def test_iperf3_on_both_sides(form, flags):
    need("iperf3")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    listen = ["iperf3", "-s", "-1", "-B", "127.0.0.1", "-p", port, *form]
    with subprocess.Popen(listen, stdout=subprocess.PIPE, text=True) as server:
        try:
            for _ in range(50):
                time.sleep(0.1)
                text = output(
                    "iperf3", "-c", "127.0.0.1", "-p", port, "-t", "1", "-b", "2M", "-l", "1000", *flags, *form
                )
                if text and "unable to connect" not in text:
                    break
            sides = [parse_iperf3(text), parse_iperf3(server.communicate(timeout=10)[0])]
        finally:
            server.kill()
    receiver, sender = sides if "-R" in flags else sides[::-1]
    assert receiver.protocol == sender.protocol == ("UDP" if "-u" in flags else "TCP")
    assert receiver.mbps == pytest.approx(4 if "-P" in flags else 2, rel=0.3)
    assert sum(part.bytes for part in receiver.received_intervals) == pytest.approx(receiver.mbps * 125_000, rel=0.3)
    assert sender.received_intervals == []
    assert sender.mbps == (None if "-R" in flags else pytest.approx(receiver.mbps, rel=0.1))


def test_pidstat_without_an_interval_is_recognised_or_doubted():
    def read(*arguments):
        return parse_pidstat(output("pidstat", "-u", "-p", str(os.getpid()), *arguments))

    assert read().since_boot
    assert "if an interval was given" in read("-h").warnings[0]
    assert not read("-h", "1", "2").warnings


def test_top():
    result = parse_cpu(output("top", "-b", "-n", "2", "-d", "0.2", "-p", str(os.getpid())))
    assert ([process.id for process in result.processes], result.intervals) == ([str(os.getpid())], 2)


def test_pidstat_with_the_table_of_children():
    assert parse_cpu(output("pidstat", "-T", "ALL", "-p", str(os.getpid()), "1", "2")).intervals == 2


def test_iperf_2_on_both_sides():
    need("iperf")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    listen = ["iperf", "-s", "-u", "-B", "127.0.0.1", "-p", port]
    with subprocess.Popen(listen, stdout=subprocess.PIPE, text=True) as server:
        try:
            banner = server.stdout.readline() + server.stdout.readline()
            client = output("iperf", "-c", "127.0.0.1", "-u", "-p", port, "-t", "1", "-b", "2000000")
            if "Server listening on UDP" not in banner:
                pytest.skip("iperf is not iperf 2")
            report = next(line for line in server.stdout if "bits/sec" in line)
        finally:
            server.kill()
    assert parse_iperf(client).mbps == parse_iperf(banner + report).mbps == pytest.approx(2, rel=0.3)
