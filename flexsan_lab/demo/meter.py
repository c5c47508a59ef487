"""A real user's load and probe while it is served: iperf3 towards its terminal, and a ping from it."""

import re
import statistics
from typing import Any

from flexsan_lab.lab.topology import Box
from flexsan_lab.labtime import REAL_TIME, LabTime
from flexsan_lab.live.handover import ping_argv, replies_in
from flexsan_lab.live.paths import ANCHOR, Terminal
from flexsan_lab.probes.job import Job
from flexsan_lab.probes.load import LONGEST_TEST_WALL_S, Stream, start_streams

LOAD_SHARE = 0.8  # of the demand: headers and probes must also fit in a grant that may equal it
_PING_INTERVAL_S = 0.103
_INTERVAL = re.compile(r"([\d.]+) Kbits/sec +[\d.]+ ms +(-?\d+)/(\d+) .*%\) *$", re.M)
_PACING_US = 5000  # by default each sender wakes every millisecond, whatever its rate
_STALE_S = 2.5


class Meter:
    def __init__(self, anchor: Box, demand_mbps: float, deadline_ms: float, time: LabTime = REAL_TIME) -> None:
        self._time = time
        self._anchor, self._rate_mbps, self._deadline_ms = anchor, demand_mbps * LOAD_SHARE, deadline_ms
        self._ping: Job | None = None
        self._load: tuple[Job, ...] = ()
        self._goodput, self._goodput_at = 0.0, -_STALE_S
        self._last_seq = 0
        self.totals = {"replies": 0, "late": 0, "pings_lost": 0, "datagrams": 0, "datagrams_lost": 0}

    def _stop_load(self) -> None:
        for job in self._load:
            job.stop()
        self._load = ()

    def read(self, terminal: Terminal | None) -> dict[str, Any]:
        """What was measured since the last call. Without a terminal the user is not served, and nothing runs."""
        if terminal is None:
            self._stop_load()
            if self._ping:
                self._ping.stop()
            self._ping, self._goodput_at = None, -_STALE_S
            return {"rtt_ms": None, "least_rtt_ms": None, "goodput_mbps": None, **self.totals}
        rtts = self._read_ping(terminal)
        self._read_load(terminal, reachable=bool(rtts))
        return {
            "rtt_ms": round(statistics.median(rtts), 2) if rtts else None,
            "least_rtt_ms": min(rtts, default=None),
            "goodput_mbps": self._goodput if self._time.now() - self._goodput_at < _STALE_S else None,
            **self.totals,
        }

    def _read_ping(self, terminal: Terminal) -> list[float]:
        if self._ping is None:
            self._ping, self._last_seq = Job(terminal.box, ping_argv(_PING_INTERVAL_S, self._time)), 0
        text, running = self._ping.news()
        replies = replies_in(text, self._time)
        for reply in replies:
            ahead = (reply.seq - self._last_seq) % 65536
            if ahead < 32768:
                self.totals["pings_lost"] += ahead - 1
                self._last_seq = reply.seq
            else:  # overtaken on a shorter path, and counted as lost meanwhile
                self.totals["pings_lost"] -= 1
            self.totals["late"] += reply.rtt_ms > self._deadline_ms
        self.totals["replies"] += len(replies)
        if not running:
            self._ping.stop()
            self._ping = None
        return [reply.rtt_ms for reply in replies]

    def _read_load(self, terminal: Terminal, reachable: bool) -> None:
        if not self._load:
            if reachable:
                stream = Stream(terminal.box, terminal.address, "downlink", self._rate_mbps)
                reporting = ["-i", f"{self._time.to_wall(1):g}", "-f", "k", "--forceflush"]
                pacing = ["--pacing-timer", str(round(self._time.to_wall(_PACING_US)))]
                (self._load,) = start_streams(
                    self._anchor, str(ANCHOR), [stream], LONGEST_TEST_WALL_S, reporting, *pacing, time=self._time
                )
            return
        self._load[1].news()  # output that is never read would stay in memory
        text, running = self._load[0].news()
        for wall_kbps, lost, total in _INTERVAL.findall(text):
            self._goodput, self._goodput_at = (
                round(self._time.rate_to_lab(float(wall_kbps) / 1000), 3),
                self._time.now(),
            )
            self.totals["datagrams_lost"] += int(lost)
            self.totals["datagrams"] += int(total)
        if not running:
            self._stop_load()
