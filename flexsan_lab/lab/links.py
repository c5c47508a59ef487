"""Where delay goes. No leg is counted twice, and none touches the sample stream.

The feeder is the on-board node's ground interface; with split 2 it carries F1, and F1's own settings add to it.
The service link is the UE's tunnel device, less the delay that the radio already carries.
"""

import contextlib
import socket
import threading
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from flexsan_lab.host.channel import Host
from flexsan_lab.host.spec import Shape
from flexsan_lab.lab.topology import Cell, Ue
from flexsan_lab.labtime import REAL_TIME, LabTime, require_links_can_follow
from flexsan_lab.nodes.overhead import Overhead
from flexsan_lab.profile import Profile
from flexsan_lab.profile.links import DIRECTIONS, Links, LinkSettings

SIGNALLING = [socket.IPPROTO_SCTP, socket.IPPROTO_TCP]  # on the feeder, everything but GTP-U
_CUT = Shape(loss_pct=100)


def _shape(link: LinkSettings, direction: str, geometry_ms: float) -> Shape:
    way = link.one_way(direction)
    delay_ms = geometry_ms if way.delay_ms is None else way.delay_ms
    return Shape(delay_ms, way.jitter_ms or 0.0, way.loss_pct or 0.0, way.rate_mbps)


class LinkControl:
    """Change the attributes here, or a UE's, then `push`. Delays and rates are in lab time."""

    def __init__(self, profile: Profile, tunnel: str, live: bool, time: LabTime = REAL_TIME) -> None:
        self._time = time
        self.settings: Links = profile.links
        self.feeder_ms = self._radio_ms = profile.radio_delay_ms  # by geometry: a gateway under the satellite
        if profile.cell.channel == "leo":  # at the horizon, until a cell's own satellite rises
            self.feeder_ms = round(Overhead(0).delay_ms, 3)
        self.feeder_cut = False
        self._tunnel, self._live = tunnel, live
        self._members: list[Cell | Ue] = []
        self._lock = threading.Lock()

    def feeder(self, split: int, direction: str, geometry_ms: float | None = None) -> Shape:
        shape = _shape(self.settings.feeder, direction, geometry_ms or self.feeder_ms)
        if split == 2:
            shape = shape.then(_shape(self.settings.f1, direction, 0))
        return shape.then(_CUT) if self.feeder_cut else shape

    def feeder_of(self, cell: Cell, direction: str) -> Shape:
        return self.feeder(cell.split, direction, cell.satellite.delay_ms if cell.satellite else None)

    def service(self, ue: Ue, direction: str) -> Shape:
        shape = _shape(self.settings.service, direction, ue.service_ms or self._radio_ms)
        delay_ms = max(0.0, shape.delay_ms - self._radio_ms)
        shape = replace(shape, delay_ms=delay_ms, jitter_ms=min(shape.jitter_ms, delay_ms))
        return shape.then(_CUT if ue.cut else Shape(rate_mbps=ue.granted_mbps))

    def feeder_rtt_ms(self, split: int = 0) -> float:
        return self.feeder(split, "uplink").delay_ms + self.feeder(split, "downlink").delay_ms

    def feeder_rtt_at(self, geometry_ms: float) -> float:
        """With a gateway that is this far away, one way."""
        return sum(_shape(self.settings.feeder, way, geometry_ms).delay_ms for way in DIRECTIONS)

    def service_rtt_ms(self, geometry_ms: float) -> float:
        """Of a UE that is this far away, one way, with the part that the radio carries."""
        return sum(max(_shape(self.settings.service, way, geometry_ms).delay_ms, self._radio_ms) for way in DIRECTIONS)

    def f1_rtt_ms(self, split: int = 2) -> float:
        return round(self.feeder_rtt_ms(split) - self.feeder_rtt_ms(0), 6)

    def longest_rtt_ms(self, settings: Links | None = None) -> float:
        """From a UE to the core with split 2, with all jitter."""
        links = settings or self.settings
        legs = ((links.feeder, self.feeder_ms), (links.f1, 0), (links.service, self._radio_ms))
        shapes = [_shape(link, direction, geometry_ms) for link, geometry_ms in legs for direction in DIRECTIONS]
        return round(sum(shape.delay_ms + shape.jitter_ms for shape in shapes), 3)

    def change(self, settings: Links) -> None:
        """Take new settings, unless their delays are too long for the time scale."""
        require_links_can_follow(self._time.scale, self.longest_rtt_ms(settings))
        self.settings = settings

    def _request(self, member: Cell | Ue) -> tuple[Host, dict[str, Any]]:
        if isinstance(member, Cell):
            box, device = member.onboard, "ground"
            egress, ingress = self.feeder_of(member, "uplink"), self.feeder_of(member, "downlink")
        else:
            box, device = member.box, self._tunnel
            egress, ingress = self.service(member, "uplink"), self.service(member, "downlink")
        return box.host, {"sandbox": box.name, "device": device, "egress": egress, "ingress": ingress}

    def add(self, member: Cell | Ue) -> None:
        """The slow first set-up happens outside the lock, so it never delays a `push`."""
        host, request = self._request(member)
        scale = self._time.scale
        host.call("shape", links=[request], install=self._live, time_scale=scale)
        with self._lock:
            self._members.append(member)
            if (now := self._request(member)[1]) != request or scale != self._time.scale:
                host.call("shape", links=[now], time_scale=self._time.scale)

    @contextlib.contextmanager
    def exempting(self, member: Cell | Ue, protocols: list[int]) -> Iterator[None]:
        """For a while, packets of these IP protocols cross the member's link untouched."""
        host, request = self._request(member)
        link = {key: request[key] for key in ("sandbox", "device")}
        host.call("exempt", protocols=protocols, **link)
        try:
            yield
        finally:
            host.call("exempt", protocols=[], **link)

    def remove(self, member: Cell | Ue) -> None:
        with self._lock:
            if member in self._members:
                self._members.remove(member)

    def push(self, install: bool = False) -> None:
        """Apply the settings. `install` also readies the links that have no work yet, so a later change is quick."""
        with self._lock:
            by_host = defaultdict(list)
            for host, request in map(self._request, self._members):
                by_host[host].append(request)
            for host, requests in by_host.items():
                host.call("shape", links=requests, install=install, time_scale=self._time.scale)
