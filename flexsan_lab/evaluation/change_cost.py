"""The planner's cost of a change of split, from a run of `handover-time`."""

import math

from flexsan_lab.errors import InputError
from flexsan_lab.planning import System
from flexsan_lab.profile import Profile
from flexsan_lab.runs.frames import open_run, usable

_SHORTEST_STAY_S = 1


def measured_change_cost(path: str, profile: Profile, system: System) -> tuple[float, str]:
    """The cost in GOPS, and a sentence on where it came from.

    While a change lasts, the payload works for the user in vain (a handover) or twice (a second UE). That is one
    user's load for that long, and a change must earn it back within `live.dwell_s`.
    """
    source, method = f"profile {profile.name}: model.change_cost_from", profile.live.change
    try:
        run = open_run(path)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    rows = usable(run.rows[run.rows["change"] == method])
    if run.kind != "change" or rows.empty:
        raise InputError(
            f"{source}: {path} holds no unflagged change by {method}, which live.change names. "
            "Give the folder of a `flexsan-lab run handover-time`."
        )
    f1_ms = min(rows["f1_rtt_ms"], key=lambda measured: abs(measured - 2 * (profile.links.f1.delay_ms or 0)))
    rows = rows[rows["f1_rtt_ms"] == f1_ms]
    seconds = float(rows.assign(silence_s=rows["silence_ms"] / 1000)[["change_s", "silence_s"]].max(axis=1).median())
    mean_mbps = (profile.model.min_rate_mbps + profile.model.max_rate_mbps) / 2
    band_mhz = mean_mbps / math.log2(1 + 10 ** (profile.orbit.snr_db / 10))
    load_gops = system.gnb.base_gops + system.gnb.gops_per_mhz * band_mhz
    cost_gops = round(load_gops * seconds / max(profile.live.dwell_s, _SHORTEST_STAY_S), 3)
    nodes = " and ".join(sorted(run.nodes))
    return cost_gops, (
        f"A change of split costs {cost_gops:g} GOPS: by {method} it lasted {seconds:.2f} s on {nodes} nodes, at an F1 "
        f"round trip of {f1_ms:g} ms, in the run {run.name}"
    )
