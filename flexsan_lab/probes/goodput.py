"""The load on each UE, and how much of it arrives."""

import statistics
from collections import defaultdict
from typing import Any

from flexsan_lab.errors import LabError
from flexsan_lab.lab.parallel import each
from flexsan_lab.lab.topology import Cell
from flexsan_lab.probes import cpu
from flexsan_lab.probes.base import Probe, Reading
from flexsan_lab.probes.load import PAYLOAD_BYTES, Load, Stream
from flexsan_lab.runs.columns import Column
from flexsan_lab.runs.folder import SATURATED_BELOW

OUTLAST_S = 0.1  # by which the load outlasts the window
_BUSY_SENDER_PCT = 50  # of a core, on the wall clock


class GoodputProbe(Probe):
    COLUMNS = (
        Column("goodput_mbps", "Goodput", "Mbit/s a UE", 2),
        Column("downlink_mbps", "Downlink goodput", "Mbit/s a UE", 2),
        Column("uplink_mbps", "Uplink goodput", "Mbit/s a UE", 2),
        Column("tcp_retransmits", "TCP segments sent again", "", 0),
        Column("load_cpu_pct", "iperf3 CPU", "% of a core"),
        Column("goodput_mbps", "Goodput", "Mbit/s", 2, per_ue=True),
        Column("downlink_mbps", "Downlink goodput", "Mbit/s", 2, per_ue=True),
        Column("uplink_mbps", "Uplink goodput", "Mbit/s", 2, per_ue=True),
        Column("starved", "Got too little of its load", "1 or 0", 0, per_ue=True),
    )
    _load: Load | None = None

    def prepare(self) -> None:
        """Returns once every UE's traffic flows, which is some round trips after iperf3 starts."""
        lab, window = self.lab, self.window
        if not window.rate_mbps:
            return
        self._streams = [
            Stream(
                ue.box, ue.address, direction, window.own_rates_mbps.get(ue.box.name, window.rate_mbps), window.protocol
            )
            for ue in window.ues
            for direction in window.directions
        ]
        seconds = window.warmup_s + window.duration_s + OUTLAST_S
        self._load = Load(lab.data_box, lab.core.data_address, self._streams, seconds, lab.time)
        self._await_traffic()

    def _await_traffic(self) -> None:
        lab, by_host = self.lab, defaultdict(list)
        for ue in self.window.ues:
            by_host[ue.box.host].append(ue.box.name)
        grace_s = lab.profile.timeouts.frozen_s
        wall_s, more_bytes = lab.time.to_wall(grace_s), (len(self.window.directions) + 1) * PAYLOAD_BYTES + 600
        flowing = each(
            lambda host: host.call(
                "await_traffic", deadline_s=wall_s + 30, sandboxes=by_host[host], device=lab.nodes.tunnel,
                more_bytes=more_bytes, timeout_s=wall_s,
            ),
            by_host,
        )  # fmt: skip
        if not all(flowing):
            lab.watch.check(fresh=True)
            raise LabError(f"iperf3 hung: no traffic flowed within {grace_s:g} s of its start")

    def _read_cpu(self) -> cpu.Reading:
        return cpu.read(self.lab, jobs=[job.name for jobs in self._load.jobs for job in jobs]) if self._load else {}

    def open(self) -> None:
        self._cpu_before = self._read_cpu()

    def close(self) -> None:
        self._cpu = cpu.between(self._cpu_before, self._read_cpu(), self.lab.time).jobs

    def collect(self) -> None:
        if self._load:
            lab, start_s = self.lab, self.window.warmup_s
            span = start_s, start_s + self.window.duration_s
            self._rates = self._load.finish(lab.profile.timeouts.frozen_s, *span, self.window.keep, lab.watch.check)

    def read(self, cell: Cell) -> Reading:
        if self._load is None:
            return Reading()
        window, boxes = self.window, [ue.box for ue in self.lab.ues_of(cell)]
        mine = [index for index, stream in enumerate(self._streams) if stream.client in boxes]
        by_ue = {box.name: self._goodputs([i for i in mine if self._streams[i].client is box]) for box in boxes}
        # A window holds a whole number of packets, so a UE may be one short without being starved.
        packet_mbps = PAYLOAD_BYTES * 8e-6 / window.duration_s
        enough_mbps = {index: SATURATED_BELOW * self._streams[index].rate_mbps for index in mine}
        starved = {self._streams[i].client.name for i in mine if self._rates[i] + packet_mbps < enough_mbps[i]}
        for name, row in by_ue.items():
            row["starved"] = int(name in starved)
        reading = Reading(self._goodputs(mine), by_ue)
        if reading.columns["goodput_mbps"] < statistics.fmean(enough_mbps.values()):
            reading.flags.append("saturated")
        if starved:
            reading.flags.append("starved")
        costs = [self._cpu.get(job.name) for index in mine for job in self._load.jobs[index]]
        reading.columns["load_cpu_pct"] = cpu.total(costs)
        if any(self.lab.time.rate_to_wall(cost or 0) > _BUSY_SENDER_PCT for cost in costs):
            reading.flags.append("load_cpu")
        if window.protocol == "tcp":
            resent = reading.columns["tcp_retransmits"] = cpu.total([self._load.retransmits[index] for index in mine])
            # While TCP keeps up with its offered rate and loses nothing, none of its timers decides anything.
            if self.lab.time.scale < 1 and (starved or resent != 0):
                reading.flags.append("tcp_timers")
        return reading

    def _goodputs(self, indexes: list[int]) -> dict[str, Any]:
        columns: dict[str, Any] = {"goodput_mbps": statistics.fmean(self._rates[index] for index in indexes)}
        if len(self.window.directions) > 1:
            for direction in self.window.directions:
                rates = (self._rates[index] for index in indexes if self._streams[index].direction == direction)
                columns[f"{direction}_mbps"] = statistics.fmean(rates)
        return columns
