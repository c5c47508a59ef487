"""The constraints, evaluated on a finished plan with none of the solvers' arithmetic."""

import numpy as np

from flexsan_lab.physics import LIGHT_KM_PER_MS
from flexsan_lab.planning.model import SPLITS
from flexsan_lab.planning.plan import REJECTED, Plan

TOLERANCE = 5e-7  # in each constraint's own unit: MHz, Mbit/s or ms


def violations(plan: Plan) -> list[str]:
    """Each broken constraint in words; empty if the plan is feasible."""
    system, users, split, width = plan.system, plan.users, plan.split, plan.bandwidth_mhz
    if split.shape != (len(users),) or width.shape != split.shape:
        return ["format: the plan needs one split and one bandwidth for each user"]
    served = (split == 0) | (split == 2)
    sound = np.where(served, np.isfinite(width) & (width >= 0), (split == REJECTED) & (width == 0))
    if not sound.all():
        return [f"format: user {users.ids[u]!r}: split {split[u]}, {width[u]} MHz" for u in np.flatnonzero(~sound)]
    found = _broken_limits(plan)
    if width.sum() > system.bandwidth_mhz + TOLERANCE:
        found.append(f"bandwidth: {width.sum():.9g} MHz granted of {system.bandwidth_mhz:g}")
    rate = plan.granted_mbps
    for u in np.flatnonzero(served & (rate < users.rate_mbps - TOLERANCE)):
        found.append(f"rate: user {users.ids[u]!r} gets {rate[u]:.9g} Mbit/s of {users.rate_mbps[u]:g}")
    if plan.load_gops >= system.capacity_gops:
        return [*found, f"capacity: {plan.load_gops:.9g} GOPS is not below {system.capacity_gops:g}"]
    with np.errstate(divide="ignore"):
        sending = system.packet_bytes * 8e-3 / rate
    delay = users.distance_km / LIGHT_KM_PER_MS + sending + plan.queue_ms + (split == 2) * system.f1_delay_ms
    for u in np.flatnonzero(served & (delay > users.max_delay_ms + TOLERANCE)):
        found.append(f"delay: user {users.ids[u]!r} waits {delay[u]:.9g} ms, over {users.max_delay_ms[u]:g}")
    return found


def _broken_limits(plan: Plan) -> list[str]:
    users, width, found = plan.users, plan.bandwidth_mhz, []
    if users.closed is not None:
        for split, closed in zip(SPLITS, users.closed, strict=True):
            for u in np.flatnonzero(closed & (plan.split == split)):
                found.append(f"closed split: user {users.ids[u]!r} is on split {split}, which is closed to it")
    if (least := users.least_bandwidth_mhz) is not None:
        for u in np.flatnonzero((plan.split != REJECTED) & (width < least - TOLERANCE)):
            found.append(f"least bandwidth: user {users.ids[u]!r} gets {width[u]:.9g} MHz of {least[u]:g}")
    return found
