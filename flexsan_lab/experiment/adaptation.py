"""Let the cell's link adaptation settle before a point, or before a new path serves its user.

OAI starts a UE at the lowest MCS, raises it only under steady traffic, and lowers it under sparse traffic such as
pings. A load on such a UE first builds a queue, which would drain inside the measured window.
"""

from collections.abc import Callable, Sequence

from flexsan_lab.experiment.design import Experiment, Point
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.topology import Cell, Ue
from flexsan_lab.probes.base import Keep
from flexsan_lab.probes.load import Load, Stream

STEADY_MBPS = 0.5  # over 3 packets in 100 ms, which raises the MCS; and little enough to pass at the lowest
_SLOWEST = 0.3
_BOTH_WAYS = ("downlink", "uplink")


def cold_ues(lab: Lab, rate_mbps: float) -> list[Ue]:
    """The UEs that need a light load before they are offered this rate."""
    return [ue for ue in lab.ues if not ue.adapted] if rate_mbps >= STEADY_MBPS and lab.nodes.adaptation_s else []


def loaded_directions(lab: Lab, experiment: Experiment, point: Point | None) -> tuple[str, ...]:
    """On OAI a ping that finds the uplink at a low MCS needs a second grant, whichever way the point's load goes."""
    both = experiment.protocol == "tcp" or lab.nodes.simulated_radio
    return _BOTH_WAYS if both else experiment.directions(point)


def _load_lightly(
    lab: Lab, ues: Sequence[Ue], ways: Sequence[str], seconds: float, keep: Keep, check: Callable[[], None]
) -> None:
    streams = [Stream(ue.box, ue.address, way, STEADY_MBPS) for ue in ues for way in ways]
    load = Load(lab.data_box, lab.core.data_address, streams, seconds, lab.time)
    load.finish(seconds + lab.profile.timeouts.frozen_s, 0, seconds, keep, check)


def adapt(
    lab: Lab, cell: Cell, experiment: Experiment, rate_mbps: float, keep: Keep, point: Point | None = None
) -> None:
    """Send an unmeasured light load to the UEs that have not just carried a steady one."""
    if cold := cold_ues(lab, rate_mbps):
        # At a fixed time scale the cell may be far behind, and then needs that much longer.
        speed = max(cell.clock.recent_speed() or 1, _SLOWEST) if lab.time_scale_setting != "auto" else 1
        seconds, ways = round(lab.nodes.adaptation_s / speed, 1), loaded_directions(lab, experiment, point)
        _load_lightly(lab, cold, ways, seconds, lambda name, text: keep(f"adaptation-{name}", text), lab.watch.check)
    for ue in lab.ues:
        ue.adapted = rate_mbps >= STEADY_MBPS


def adapt_new_ue(lab: Lab, ue: Ue) -> None:
    """For a live lab, in which another user's fault is no reason to stop."""
    if lab.nodes.adaptation_s:
        _load_lightly(lab, [ue], _BOTH_WAYS, lab.nodes.adaptation_s, lambda *_: None, lambda: None)
