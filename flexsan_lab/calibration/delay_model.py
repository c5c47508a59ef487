"""The delay part of a model file, and the round trip that it predicts for one user."""

from typing import NamedTuple

from flexsan_lab.calibration.estimates import Estimate
from flexsan_lab.settings import Settings

# IP packets, as a user's shaper counts them.
_PING_BITS = 84 * 8
_DATAGRAM_BITS = 1228 * 8
_PAYLOAD_BITS = 1200 * 8  # of each datagram


class RoundTrip(NamedTuple):
    median_ms: float
    p95_ms: float | None  # None if the rows had no rtt_p95_ms


class DelayLine(Settings):
    """One percentile of the RTT below the knee, in ms: the split's base plus the other terms.

    A term without a value was not seen in the rows. It adds nothing, and a link without a slope adds its own delay.
    """

    gnb_ms: Estimate = Estimate()
    du_ms: Estimate = Estimate()
    f1_slope: Estimate = Estimate()
    feeder_slope: Estimate = Estimate()
    idle_ms: Estimate = Estimate()  # added when the cell carries no traffic
    uplink_ms: Estimate = Estimate()  # added when it carries uplink traffic
    per_ue_ms: Estimate = Estimate()
    per_mbps_ms: Estimate = Estimate()

    def rtt_ms(
        self, split: int, ues: float, total_mbps: float, uplink_mbps: float, f1_rtt_ms: float, feeder_rtt_ms: float
    ) -> float | None:
        base = self.gnb_ms.value if split == 0 else self.du_ms.value
        if base is None:
            return None
        rtt = base + _value(self.feeder_slope, 1) * feeder_rtt_ms
        rtt += _value(self.per_ue_ms, 0) * ues + _value(self.per_mbps_ms, 0) * total_mbps
        if split == 2:
            rtt += _value(self.f1_slope, 1) * f1_rtt_ms
        if total_mbps == 0:
            rtt += _value(self.idle_ms, 0)
        if uplink_mbps > 0:
            rtt += _value(self.uplink_ms, 0)
        return max(rtt, 0.0)


def _value(estimate: Estimate, assumed: float) -> float:
    return assumed if estimate.value is None else estimate.value


class Knee(Settings):
    """Where the radio fills in one direction, in Mbit/s over all UEs."""

    knee_mbps: float  # the highest load for which the model gives an RTT
    capacity_mbps: Estimate  # what the full radio delivered
    rows: int  # saturated rows behind the capacity


class Delay(Settings):
    median: DelayLine = DelayLine()
    p95: DelayLine = DelayLine()
    downlink: Knee | None = None  # None where no row filled the radio
    uplink: Knee | None = None

    def beyond_knee(self, total_mbps: float, uplink_mbps: float) -> bool:
        loads = ((self.downlink, total_mbps - uplink_mbps), (self.uplink, uplink_mbps))
        return any(knee is not None and mbps > knee.knee_mbps for knee, mbps in loads)


def shaper_delay(granted_mbps: float, user_mbps: float) -> tuple[float, float] | None:
    """The median and 95th percentile, in ms, of what a granted rate adds to a ping. None if the user overruns it.

    This is derived, not measured. The ping is serialised once in each direction. Evenly paced datagrams never queue
    behind each other, so the ping waits at most for the rest of one, and only for the share of time that one is sent.
    """
    busy = user_mbps / granted_mbps * _DATAGRAM_BITS / _PAYLOAD_BITS
    if busy >= 1:
        return None
    bits_per_ms = granted_mbps * 1000

    def percentile(share: float) -> float:
        waited = 1 - (1 - share) / busy if busy > 1 - share else 0.0
        return (2 * _PING_BITS + waited * _DATAGRAM_BITS) / bits_per_ms

    return percentile(0.5), percentile(0.95)
