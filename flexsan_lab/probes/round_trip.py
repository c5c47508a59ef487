"""Each UE's round trip to the data network, by ping."""

import math
import statistics
from typing import Any

from flexsan_lab.errors import InputError, LabError
from flexsan_lab.lab.parallel import each
from flexsan_lab.lab.topology import Cell
from flexsan_lab.probes.base import Probe, Reading
from flexsan_lab.probes.job import Job
from flexsan_lab.readers.ping import parse_ping
from flexsan_lab.runs.columns import Column

_MOST_LOSS_PCT = 10
_PATIENCE_S = 10  # for the first reply
_PERCENTILES = (5, 25, 75, 95, 99)


def percentile(ascending: list[float], per_cent: int) -> float:
    """The least value that this share of the values does not exceed."""
    return ascending[math.ceil(per_cent * len(ascending) / 100) - 1]


def _figures(rtts: list[float], sent: int) -> dict[str, Any]:
    columns: dict[str, Any] = {"ping_sent": sent, "ping_loss_pct": 100 * (1 - len(rtts) / sent) if sent else None}
    if rtts:
        rtts = sorted(rtts)
        columns |= {"rtt_ms": statistics.median(rtts), "rtt_mean_ms": statistics.fmean(rtts), "rtt_min_ms": rtts[0]}
        columns |= {f"rtt_p{per_cent}_ms": percentile(rtts, per_cent) for per_cent in _PERCENTILES}
    return columns


def _columns(per_ue: bool) -> tuple[Column, ...]:
    return (
        Column("rtt_ms", "Median RTT", "ms", 1, per_ue),
        Column("rtt_mean_ms", "Mean RTT", "ms", 1, per_ue),
        Column("rtt_min_ms", "Least RTT", "ms", 1, per_ue),
        *(Column(f"rtt_p{share}_ms", f"{share}th percentile of RTT", "ms", 1, per_ue) for share in _PERCENTILES),
        Column("ping_sent", "Pings sent", "", 0, per_ue),
        Column("ping_loss_pct", "Pings lost", "%", 1, per_ue),
    )


class RoundTripProbe(Probe):
    COLUMNS = (*_columns(per_ue=False), *_columns(per_ue=True))

    def open(self) -> None:
        lab, window = self.lab, self.window
        count = max(1, int(window.duration_s / window.ping_interval_s))
        argv = ["ping", "-n", "-D", "-i", f"{lab.time.to_wall(window.ping_interval_s):g}", "-c", str(count)]
        argv += ["-W", str(round(lab.time.to_wall(_PATIENCE_S))), "-I", lab.nodes.tunnel, lab.core.data_address]
        self._jobs = each(lambda ue: Job(ue.box, argv), window.ues)

    def collect(self) -> None:
        self._results = {job.box.name: self._finish(job) for job in self._jobs}

    def _finish(self, job: Job) -> tuple[list[float], int]:
        """The round trips, and the number of pings sent."""
        lab = self.lab
        text = job.finish(lab.profile.timeouts.frozen_s, lab.watch.check, lab.time)
        self.window.keep(f"ping-{job.box.name}.txt", text)
        try:
            report = parse_ping(text)
        except InputError:
            report = None
        if report is None or report.sent is None or "packets transmitted" not in text:
            raise LabError(f"ping in {job.box.name} ended without a summary: {text.strip()[-120:]}")
        return [lab.time.to_lab(reply.rtt_ms) for reply in report.replies], report.sent

    def read(self, cell: Cell) -> Reading:
        results = {ue.box.name: self._results[ue.box.name] for ue in self.lab.ues_of(cell)}
        pooled = [rtt for rtts, _ in results.values() for rtt in rtts]
        by_ue = {name: _figures(*result) for name, result in results.items()}
        reading = Reading(_figures(pooled, sum(sent for _, sent in results.values())), by_ue)
        if any((row["ping_loss_pct"] or 0) > _MOST_LOSS_PCT for row in by_ue.values()):
            reading.flags.append("ping_loss")
        return reading
