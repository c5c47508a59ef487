"""Is a slowed lab sound? The same cell at two time scales in turn: its RTT, its CPU, and TCP's goodput.

sudo .venv/bin/python benchmarks/time_scale.py PROFILE rtt|tcp
"""

import statistics
import sys
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from flexsan_lab.experiment.design import Experiment, Point
from flexsan_lab.experiment.measure import measure_load
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.topology import Cell
from flexsan_lab.probes.round_trip import percentile
from flexsan_lab.profile import load_profile
from flexsan_lab.readers.ping import parse_ping

# UEs, the two scales, and the lab seconds of each window. The scales take turns as A B B A, which cancels a drift.
RTT_CASES = ((1, (1, 0.25), 5), (2, (1, 0.25), 3), (6, (0.35, 0.2), 1.5))
# Offered Mbit/s, and the per cent of downlink packets that the feeder loses.
TCP_CASES = ((2, 0), (10, 1), (60, 0))


def measure(lab: Lab, cell: Cell, scale: float, rate_mbps: float, **settings: Any) -> dict[str, Any]:
    lab.set_time_scale(scale)
    raw: dict[str, str] = {}
    point = Point(1, cell.split, len(lab.ues), rate_mbps, None, None)
    columns, flags = measure_load(lab, cell, Experiment(name="benchmark", **settings), point, raw.__setitem__)
    pings = [parse_ping(text) for name, text in raw.items() if name.startswith("ping-")]
    return {**columns, "flags": flags, "rtts": [reply.rtt_ms * scale for ping in pings for reply in ping.replies]}


def round_trips(lab: Lab, cell: Cell) -> Iterator[str]:
    for ues, (fast, slow), seconds in RTT_CASES:
        lab.set_time_scale(1)
        lab.add_ues(cell, ues)
        rows = defaultdict(list)
        for scale in (fast, slow, slow, fast):
            rows[scale].append(measure(lab, cell, scale, 1, warmup_s=0.4, duration_s=seconds))
        for scale, both in rows.items():
            rtts = sorted(rtt for row in both for rtt in row["rtts"])
            cpu = [statistics.fmean(row[f"{name}_cpu_pct"] for row in both) for name in ("onboard", "payload")]
            yield (
                f"{ues} UEs, scale {scale:g}: {len(rtts)} pings, median {statistics.median(rtts):.1f}, mean "
                f"{statistics.fmean(rtts):.1f}, p95 {percentile(rtts, 95):.1f} ms; on-board CPU {cpu[0]:.1f}%, payload "
                f"{cpu[1]:.1f}%; flags {[flag for row in both for flag in row['flags']]}"
            )


def tcp(lab: Lab, cell: Cell) -> Iterator[str]:
    lab.add_ues(cell, 1)
    for rate_mbps, loss_pct in TCP_CASES:
        lab.links.change(lab.profile.links.changed("feeder", "downlink", loss_pct=loss_pct))
        lab.links.push()
        for scale in (1, 0.25):
            row = measure(lab, cell, scale, rate_mbps, warmup_s=1, duration_s=3.9, protocol="tcp")
            yield (
                f"{rate_mbps} Mbit/s offered, {loss_pct}% loss, scale {scale:g}: goodput {row['goodput_mbps']:.2f}, "
                f"median RTT {row['rtt_ms']:.0f} ms, {row['tcp_retransmits']} sent again; flags {row['flags']}"
            )


def main(profile: str, what: str) -> None:
    with Lab(load_profile(profile), time_scale="auto") as lab:
        print(lab.notice or f"OAI, backend {lab.backend.name}")
        for split in (0, 2) if what == "rtt" else (0,):
            lab.set_time_scale(1)
            cell = lab.add_cell(split)
            for line in {"rtt": round_trips, "tcp": tcp}[what](lab, cell):
                print(f"split {split}, {line}", flush=True)
            lab.remove_cell(cell)


if __name__ == "__main__":
    main(*sys.argv[1:])
