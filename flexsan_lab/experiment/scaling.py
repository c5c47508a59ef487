"""Choose the fastest time scale that the machines can hold, from the CPU that the lab has used so far."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.topology import Cell
from flexsan_lab.labtime import slowest_scale
from flexsan_lab.nodes.base import Workload
from flexsan_lab.probes import cpu
from flexsan_lab.probes.speed import speed_between

# A cell and its UEs wait for each other in every slot, so they fall behind well before the cores are full.
BUSIEST_HOST = 0.75  # share of its cores
_BUSIEST_THREAD = 0.6  # share of one core
_LEAST_ROOM = 0.2  # share of the cores that the lab counts on, however busy other programs are
_CAUTION, _MOST_CAUTION = 0.9, 0.5  # the scale is multiplied by the first for each recent miss, down to the second
_RECENT_WINDOWS = 8  # a shared machine has slow spells, and they pass


def rounded_down(scale: float) -> float:
    """To two digits, and at most 1."""
    step = 10 ** (math.floor(math.log10(scale)) - 1)
    return min(1.0, round(math.floor(scale / step + 1e-9) * step, 6))


@dataclass(frozen=True)
class _Limit:
    """The part of the lab that has the least CPU to spare."""

    fastest: float  # may be above 1
    cores_needed: float  # in real time
    what: str  # a sentence with a place for `cores_needed`


class ScaleFinder:
    """It remembers each workload that it has seen, and judges a new one by the most similar."""

    def __init__(self) -> None:
        self._limits: dict[Workload, _Limit] = {}
        self._windows = 0  # begun so far; another try of one is not counted
        self._misses: list[int] = []  # the numbers of those that fell behind

    @property
    def has_measured(self) -> bool:
        return bool(self._limits)

    def observe(self, lab: Lab, work: Workload, usage: cpu.Usage, speed: float) -> None:
        """Learn from a window in which the slowest cell ran at this speed."""
        limits = []
        for host, facts in lab.site.facts.items():
            names = [name for name, box in list(lab.programs.items()) if box.host.name == host]
            ours = sum(usage.nodes.get(name, 0.0) for name in names) / 100
            others = lab.time.rate_to_wall(max(0.0, usage.hosts[host] / 100 - ours))
            cores = facts["cores"]
            room = max(min(BUSIEST_HOST * cores, BUSIEST_HOST * facts["machine_cores"] - others), _LEAST_ROOM * cores)
            what = f"in real time the nodes would need {{:.1f}} cores of host {host}, which has {cores}"
            if room < 0.55 * cores:
                what += " and is busy with other programs"
            limits.append(_Limit(room * speed / max(ours, 1e-6), ours / speed, what))
        for node, threads in usage.threads.items():
            busiest = max(thread.user_pct + thread.system_pct for thread in threads) / 100
            what = f"in real time one thread of {node} would need {{:.1f}} cores"
            limits.append(_Limit(_BUSIEST_THREAD * speed / max(busiest, 1e-6), busiest / speed, what))
        self._limits.pop(work, None)  # the newest comes last
        self._limits[work] = min(limits, key=lambda limit: limit.fastest)

    def observe_idle(self, lab: Lab, cells: Sequence[Cell]) -> None:
        """A first measurement, of cells that carry no load."""
        for cell in cells:
            lab.watch.await_tick(cell.clock)
        names = [cell.onboard.name for cell in cells]
        before = cpu.read(lab, names)
        lab.watch.pause(0.3)
        usage = cpu.between(before, cpu.read(lab, names), lab.time)
        span = usage.spans[cells[0].onboard.host.name]
        speeds = [speed_between(lab, cell, *span).columns["sim_speed"] or 1.0 for cell in cells]
        work = Workload(tuple(sorted(cell.split for cell in cells)), len(lab.ues_of(cells[0])), 0)
        self.observe(lab, work, usage, min(speeds))

    def next_window(self) -> None:
        self._windows += 1

    def fell_behind(self) -> None:
        """Leave more CPU spare for the next few windows."""
        self._misses.append(self._windows)

    def choose(self, lab: Lab, work: Workload, share: float = 1.0) -> tuple[float, str]:
        """That share of the fastest scale that should hold, and why it is not faster."""
        limit = self._limit(lab, work)
        slowest = slowest_scale(lab.links.longest_rtt_ms())
        recent_misses = sum(self._windows - window <= _RECENT_WINDOWS for window in self._misses)
        caution = max(_CAUTION**recent_misses, _MOST_CAUTION)
        return max(rounded_down(limit.fastest * caution * share), slowest), limit.what.format(limit.cores_needed)

    def _limit(self, lab: Lab, work: Workload) -> _Limit:
        usual = lab.nodes.usual_cores
        if not self._limits:
            cores = min(facts["cores"] for facts in lab.site.facts.values())
            return _Limit(BUSIEST_HOST * cores / usual(work), usual(work), "such nodes usually need {:.1f} cores")
        nearest = min(reversed(self._limits), key=lambda seen: _distance(seen, work, usual(seen) / usual(work)))
        known, growth = self._limits[nearest], usual(work) / usual(nearest)
        return _Limit(known.fastest / growth, known.cores_needed * growth, known.what)


def _distance(seen: Workload, work: Workload, ratio: float) -> float:
    """The other split costs about the same, so it is only a little further away."""
    return abs(math.log(ratio)) + (0.05 if seen.splits != work.splits else 0)
