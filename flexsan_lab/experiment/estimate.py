"""How long a run will take on the wall clock."""

import math
import os
from collections.abc import Callable, Sequence

from flexsan_lab.experiment.adaptation import STEADY_MBPS
from flexsan_lab.experiment.design import Experiment, Point
from flexsan_lab.experiment.scaling import BUSIEST_HOST
from flexsan_lab.experiment.tempo import workload
from flexsan_lab.labtime import SLOWEST_SCALE, TimeScale
from flexsan_lab.nodes.base import Workload
from flexsan_lab.nodes.oai import Oai
from flexsan_lab.nodes.standins import StandIns

_USUAL_USER_MBPS = 1.25
_CHANGE_S = 2  # with the pings around it


def window_workload(experiment: Experiment, window: Sequence[Point]) -> Workload:
    first = window[0]
    if first.policy:  # the users are shared among its cells
        return workload([point.split for point in window], math.ceil(first.ues / len(window)), _USUAL_USER_MBPS)
    if first.change:
        return workload([0, 2], 1, first.rate_mbps)
    return workload([point.split for point in window], first.ues, first.rate_mbps * len(experiment.directions(first)))


def window_seconds(
    experiment: Experiment, windows: Sequence[Sequence[Point]], oai: bool, scale_for: Callable[[Workload], float]
) -> list[float]:
    """For each window: its length, and usual times for iperf3's hand-shakes and for the nodes that it adds."""
    cell_s, ue_s, handshakes_s = (3, 4.5, 1.0) if oai else (0.4, 0.15, 0.6)
    adaptation_s = (Oai if oai else StandIns).adaptation_s
    sizes: dict[tuple[int, int], int] = {}
    adapted, seconds = set(), []
    for window in windows:
        first, scale = window[0], scale_for(window_workload(experiment, window))
        if experiment.kind == "attach":
            seconds.append(cell_s + ue_s * first.ues + 1 / scale)
            continue
        lab_s, wall_s = experiment.warmup_s + experiment.duration_s + handshakes_s, 0.0
        if first.change:
            lab_s += _CHANGE_S
            wall_s += cell_s + ue_s if first.change == "second_ue" else 0
        for point in window:
            cell = point.repeat, point.split
            wall_s += ue_s * (point.ues - sizes.get(cell, 0)) + (0 if cell in sizes else cell_s)
            sizes[cell] = point.ues
        if (
            first.rate_mbps >= STEADY_MBPS
            and (size := (first.repeat, first.split, first.ues, first.direction)) not in adapted
        ):
            adapted.add(size)
            lab_s += adaptation_s
        seconds.append(wall_s + lab_s / scale)
    return seconds


def usual_scales(experiment: Experiment, oai: bool, time_scale: TimeScale) -> Callable[[Workload], float]:
    """Before anything is measured: the scale that a workload usually gets on this many cores."""
    usual_cores, cores = (Oai if oai else StandIns).usual_cores, len(os.sched_getaffinity(0))
    heaviest = max(usual_cores(window_workload(experiment, window)) for window in experiment.windows())

    def scale_for(work: Workload) -> float:
        if time_scale != "auto":
            return time_scale
        needed = heaviest if experiment.one_time_scale else usual_cores(work)
        return min(1.0, max(SLOWEST_SCALE, BUSIEST_HOST * cores / needed))

    return scale_for


def rough_seconds(experiment: Experiment, oai: bool, time_scale: TimeScale = 1.0) -> float:
    """For --dry-run."""
    return sum(window_seconds(experiment, experiment.windows(), oai, usual_scales(experiment, oai, time_scale)))
