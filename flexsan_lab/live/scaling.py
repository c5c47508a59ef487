"""`--time-scale auto` for a lab that stays up: measure a trial load once, and take the scale that it suggests."""

import math
from collections.abc import Sequence

from flexsan_lab.experiment.adaptation import adapt
from flexsan_lab.experiment.design import Experiment, Point
from flexsan_lab.experiment.measure import measure_window
from flexsan_lab.experiment.tempo import Tempo, workload
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.topology import Cell
from flexsan_lab.nodes.base import Workload

ASSUMED_MBPS = 2.0  # for each UE; the most that the paper's users ask for
PAIR_COST = 1.5  # of a UE that streams its samples to two cells, in UEs that have one
_FOR_LIVE_USERS = 0.7  # of the fastest scale: it is judged from one cell, and cannot change under their traffic
_TRIAL = Experiment(name="trial", warmup_s=0.4, duration_s=1.5)


class LiveScale:
    """On a lab with a fixed time scale, it only starts what it is asked to."""

    def __init__(self, lab: Lab) -> None:
        self._lab, self._tempo = lab, Tempo(lab.say)

    def _try_load(self, cell: Cell, ues: int) -> None:
        lab, work = self._lab, workload([cell.split], ues, ASSUMED_MBPS)
        self._tempo.hold(lab, work, quietly=True)
        adapt(lab, cell, _TRIAL, ASSUMED_MBPS, lambda *_: None)
        point = Point(1, cell.split, ues, ASSUMED_MBPS, None, None)
        ((columns, _),), usage = measure_window(lab, [cell], _TRIAL, point, lambda *_: None)
        self._tempo.finder.observe(lab, work, usage, columns["sim_speed"] or 1)

    def start_cell(self, split: int, ues: int) -> None:
        """For `up`: one cell with its UEs."""
        lab, work = self._lab, workload([split], ues, ASSUMED_MBPS)
        cell = lab.add_cell(split)
        if lab.nodes.simulated_radio:
            self._tempo.hurry(lab, workload([split], ues, 0))
        lab.add_ues(cell, ues)
        if self._tempo.is_automatic(lab):
            self._try_load(cell, ues)
        self._tempo.hold(lab, work)

    def make_room(self, splits: Sequence[int]) -> None:
        """For `demo` and `apply`: set the scale for users on these splits, and one more path for a change."""
        lab = self._lab
        if not (splits and self._tempo.is_automatic(lab)):
            return
        if not self._tempo.finder.has_measured:
            cell = lab.add_cell(2, "-trial")
            try:
                lab.add_ue("ue-trial", cell)
                self._try_load(cell, 1)
            finally:
                lab.remove_cell(cell)
        self._tempo.hold(lab, self._workload(len(splits) + 1), share=_FOR_LIVE_USERS)

    def _workload(self, paths: int) -> Workload:
        """The UEs that `up` started count as paths too."""
        paths += sum(ue.box.name[2:].isdigit() for ue in self._lab.ues)
        live = self._lab.profile.live
        if live.change == "handover":
            paths = math.ceil(paths * PAIR_COST)
        if live.cells == "shared":
            return workload([0, 2], (paths + 1) // 2, ASSUMED_MBPS)
        return workload([2] * paths, 1, ASSUMED_MBPS)
