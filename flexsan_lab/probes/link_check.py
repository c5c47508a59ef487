"""Measure a shaped link back: ping across it, less the same ping exempt from the shaping."""

import math
import re
import socket
from dataclasses import dataclass
from typing import Any

from flexsan_lab.errors import LabError
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.topology import Box, Cell, Ue
from flexsan_lab.labtime import REAL_TIME, LabTime
from flexsan_lab.probes.load import PAYLOAD_BYTES, Load, Stream

ONE_WAY_TOLERANCE_MS = {"netem": 0.3, "delay-line": 1.0}
_COUNT = 30
_PING_BITS = 98 * 8
_FRAME_BYTES = PAYLOAD_BYTES + 42
_FASTEST_CHECKED_MBPS = 100


@dataclass(frozen=True)
class Echoes:
    least_ms: float
    mean_ms: float
    deviation_ms: float
    received: int


def echoes(box: Box, address: str, interval_s: float, count: int = _COUNT, time: LabTime = REAL_TIME) -> Echoes:
    """In lab time, from ping's summary, which has microseconds; its reply lines have three digits."""
    argv = ["ping", "-n", "-q", "-c", str(count), "-i", f"{time.to_wall(interval_s):.3f}"]
    argv += ["-W", str(round(time.to_wall(10))), address]
    _, out, err = box.run(argv, time.to_wall(count * interval_s + 30))
    if not (found := re.search(r"(\d+) received.*?= ([\d.]+)/([\d.]+)/[\d.]+/([\d.]+)", out, re.S)):
        raise LabError(f"no ping came back from {address} to {box.name}: {' '.join((err or out).split())[-160:]}")
    least_ms, mean_ms, deviation_ms = (round(time.to_lab(float(found[n])), 4) for n in (2, 3, 4))
    return Echoes(least_ms, mean_ms, deviation_ms, int(found[1]))


def _delay(lab: Lab, member: Cell | Ue, box: Box, peer: str, ways: list[Any]) -> dict[str, Any]:
    jitter_ms = sum(way.jitter_ms for way in ways)
    interval_s = max(0.011, 2 * jitter_ms / 1000)  # closer pings would queue behind each other's jitter
    with lab.links.exempting(member, [socket.IPPROTO_ICMP]):
        plain = echoes(box, peer, 0.011, time=lab.time)
    shaped = echoes(box, peer, interval_s, time=lab.time)
    set_ms = sum(way.delay_ms + (_PING_BITS / way.rate_mbps / 1000 if way.rate_mbps else 0) for way in ways)
    tolerance_ms = 2 * ONE_WAY_TOLERANCE_MS[lab.shapers[box.host.name]]
    if jitter_ms or isinstance(member, Ue):
        measured_ms, method = shaped.mean_ms - plain.mean_ms, "mean"
        tolerance_ms += 4 * math.sqrt(sum(each.deviation_ms**2 / each.received for each in (plain, shaped)))
    else:
        measured_ms, method = shaped.least_ms - plain.least_ms, "least"
    return {
        "time_scale": lab.time.scale,
        "set_rtt_ms": round(set_ms, 3),
        "measured_rtt_ms": round(measured_ms, 3),
        "error_ms": round(measured_ms - set_ms, 3),
        "tolerance_ms": round(tolerance_ms, 3),
        "ok": abs(measured_ms - set_ms) <= tolerance_ms,
        "method": f"{method} of {_COUNT} pings, less that of the unshaped path",
        "set_rtt_deviation_ms": round(math.sqrt(sum(way.jitter_ms**2 / 3 for way in ways)), 3),
        "measured_rtt_deviation_ms": shaped.deviation_ms,
        "set_loss_pct": round(ways[0].then(ways[1]).loss_pct, 3),
        "measured_loss_pct": round(100 * (1 - shaped.received / _COUNT), 1),
    }


def check_feeder(lab: Lab, cell: Cell) -> dict[str, Any]:
    far_end = cell.cu or lab.data_box
    peer = far_end.addresses.get("ground", lab.amf)
    ways = {direction: lab.links.feeder_of(cell, direction) for direction in ("uplink", "downlink")}
    check: dict[str, Any] = {"link": "feeder and F1" if cell.cu else "feeder", "split": cell.split}
    check |= _delay(lab, cell, cell.onboard, peer, list(ways.values()))
    for direction, way in ways.items():
        if way.rate_mbps and way.rate_mbps <= _FASTEST_CHECKED_MBPS and far_end.addresses and not way.loss_pct:
            stream = Stream(cell.onboard, cell.onboard.addresses["ground"], direction, way.rate_mbps * 1.05)
            load = Load(far_end, peer, [stream], 3, lab.time)
            (payload_mbps,) = load.finish(30, 0.6, 2.6, lambda *_: None, lab.watch.check)
            measured_mbps = payload_mbps * _FRAME_BYTES / PAYLOAD_BYTES
            check |= {f"set_{direction}_mbps": way.rate_mbps, f"measured_{direction}_mbps": round(measured_mbps, 3)}
            check["ok"] = check["ok"] and abs(measured_mbps - way.rate_mbps) <= 0.1 * way.rate_mbps + 0.01
    return check


def check_service(lab: Lab, ue: Ue) -> dict[str, Any] | None:
    """Through the radio, whose own spread widens the tolerance. None if the radio carries the whole link."""
    ways = [lab.links.service(ue, direction) for direction in ("uplink", "downlink")]
    if not any(way.delay_ms or way.loss_pct or way.rate_mbps for way in ways):
        return None
    return {"link": "service", "split": ue.cell.split, **_delay(lab, ue, ue.box, lab.core.data_address, ways)}
