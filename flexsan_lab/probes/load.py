"""iperf3 loads. Each stream has its own one-off server, so both ends' reports are kept and the receiver's is read."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flexsan_lab.errors import InputError, LabError
from flexsan_lab.lab.parallel import each
from flexsan_lab.lab.topology import Box
from flexsan_lab.labtime import REAL_TIME, LabTime
from flexsan_lab.probes.base import Keep
from flexsan_lab.probes.job import Job
from flexsan_lab.readers.iperf3 import parse_iperf3
from flexsan_lab.readers.iperf3_result import Iperf3Result, received_between

PAYLOAD_BYTES = 1200  # fits every tunnel unfragmented, and keeps slow TCP from going in 128 KiB bursts
LONGEST_TEST_WALL_S = 86_400  # iperf3's limit
_LONGEST_INTERVAL_WALL_S = 60  # iperf3's limit
_SEND_INPUT = ["-F", "/dev/stdin"]
_ports = itertools.cycle(range(20_000, 30_000))


@dataclass(frozen=True)
class Stream:
    client: Box
    client_address: str  # bound, so that the traffic cannot take another way
    direction: str  # downlink: the server sends
    rate_mbps: float  # in lab time
    protocol: str = "udp"

    def raw_file(self, side: str) -> str:
        """The name under which the report of its client or its server is kept."""
        return f"iperf3-{self.client.name}-{self.direction}-{side}.json"


@dataclass(frozen=True)
class _Ends:
    """The two iperf3 processes of a stream."""

    client: Box
    client_address: str
    server: Box
    server_address: str
    server_sends: bool
    feed: tuple[int, float] | None  # for the sender, if its own pacing would keep a core busy


def _ends(server: Box, address: str, stream: Stream, time: LabTime) -> _Ends:
    near, far, downlink = (stream.client, stream.client_address), (server, address), stream.direction == "downlink"
    if not (server if downlink else stream.client).host.iperf3_spins:
        return _Ends(*near, *far, downlink, None)
    feed = PAYLOAD_BYTES, time.rate_to_wall(stream.rate_mbps) * 1e6 / (8 * PAYLOAD_BYTES)
    if downlink or stream.protocol == "tcp":
        return _Ends(*near, *far, downlink, feed)
    # Only a server sends its input as UDP, so the ends change places. An external core may let no connection in.
    return _Ends(*far, *near, True, feed) if server.addresses else _Ends(*near, *far, False, None)


def start_streams(
    server: Box, address: str, streams: Sequence[Stream], seconds: int, reporting: Sequence[str], *client_options: str,
    time: LabTime = REAL_TIME,
) -> list[tuple[Job, Job]]:  # fmt: skip
    """Client and server of each stream. `seconds` and the options go to iperf3 as they are, so they are wall time."""
    plans = [(stream, _ends(server, address, stream, time), next(_ports)) for stream in streams]

    def listen(plan: tuple[Stream, _Ends, int]) -> Job:
        _, ends, port = plan
        argv = ["iperf3", "-s", "-1", "-B", ends.server_address, "-p", str(port), *reporting]
        if ends.feed and ends.server_sends:
            return Job(ends.server, [*argv, *_SEND_INPUT], ends.feed)
        return Job(ends.server, argv)

    def connect(plan: tuple[Stream, _Ends, int]) -> Job:
        stream, ends, port = plan
        bits_per_s = 0 if ends.feed else max(1, round(time.rate_to_wall(stream.rate_mbps) * 1e6))
        argv = ["iperf3", "-c", ends.server_address, "-p", str(port), "-B", ends.client_address, "-t", str(seconds)]
        argv += ["-b", str(bits_per_s), "-l", str(PAYLOAD_BYTES), *reporting]
        argv += [
            "--connect-timeout",
            str(round(time.to_wall(15_000))),
            "--pacing-timer",
            str(round(time.to_wall(1000))),
        ]
        argv += client_options
        if stream.protocol == "udp":
            argv.append("-u")
        if ends.server_sends:
            return Job(ends.client, [*argv, "-R"])
        return Job(ends.client, [*argv, *_SEND_INPUT] if ends.feed else argv, ends.feed)

    servers = each(listen, plans)
    for box in dict.fromkeys(ends.server for _, ends, _ in plans):
        if not box.call("await_listening", ports=[port for _, ends, port in plans if ends.server is box]):
            said = " ".join(" ".join(job.stop() for job in servers).split())
            raise LabError(f"iperf3 did not listen in {box.name}: {said[-200:]}")
    return list(zip(each(connect, plans), servers, strict=True))


class Load:
    """Times and rates are in lab time."""

    def __init__(
        self, server: Box, address: str, streams: Sequence[Stream], seconds: float, time: LabTime = REAL_TIME
    ) -> None:
        self._streams, self._time = streams, time
        wall_s = math.ceil(round(time.to_wall(seconds), 6))  # iperf3 counts whole seconds
        if wall_s > LONGEST_TEST_WALL_S:
            raise InputError(
                f"a load of {seconds:g} s at a time scale of {time.scale:g} lasts longer than the day that iperf3 "
                "allows. Give a shorter --duration or a faster --time-scale."
            )
        interval_wall_s = min(time.to_wall(0.2 if seconds < 5 else 1), _LONGEST_INTERVAL_WALL_S)
        self._jobs = start_streams(server, address, streams, wall_s, ["-J", "-i", f"{interval_wall_s:g}"], time=time)
        self.retransmits: list[int | None] = []  # of each TCP stream over its whole test, once it is finished

    @property
    def jobs(self) -> list[tuple[Job, Job]]:
        """Client and server of each stream."""
        return self._jobs

    def finish(
        self, within_s: float, start_s: float, end_s: float, keep: Keep, check: Callable[[], None]
    ) -> list[float]:
        """Mbit/s that each stream's receiver got between those seconds of the test."""
        rates = []
        for stream, jobs in zip(self._streams, self._jobs, strict=True):
            reports = [
                self._report(stream, side, job.finish(within_s, check, self._time), keep)
                for side, job in zip(("client", "server"), jobs, strict=True)
            ]
            receiver, sender = reports if reports[0].reverse else reversed(reports)
            if not receiver.received_intervals:
                raise LabError(f"the iperf3 receiver of {stream.client.name} reported no interval")
            received, _ = received_between(
                receiver.received_intervals, self._time.to_wall(start_s), self._time.to_wall(end_s)
            )
            rates.append(received * 8e-6 / (end_s - start_s))
            self.retransmits.append(sender.retransmits)
        return rates

    @staticmethod
    def _report(stream: Stream, side: str, text: str, keep: Keep) -> Iperf3Result:
        keep(stream.raw_file(side), text)
        try:
            report = parse_iperf3(text)
        except InputError:
            raise LabError(f"the iperf3 {side} of {stream.client.name} ended without a report") from None
        if report.error:  # its exit status is 0 all the same
            raise LabError(f"the iperf3 {side} of {stream.client.name} failed: {report.error}")
        return report
