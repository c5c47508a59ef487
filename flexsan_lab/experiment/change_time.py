"""What a change of split costs a user with load: its time, its silence, and the packets that are lost."""

import contextlib

from flexsan_lab.errors import LabError
from flexsan_lab.experiment.design import Experiment, Point
from flexsan_lab.experiment.measure import Measured
from flexsan_lab.experiment.tempo import Tempo, workload
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.topology import Cell
from flexsan_lab.live.paths import ANCHOR, Path
from flexsan_lab.live.reconciler import Action, Reconciler
from flexsan_lab.live.wants import Want
from flexsan_lab.probes.base import Keep
from flexsan_lab.probes.load import Stream
from flexsan_lab.probes.open_load import OpenLoad
from flexsan_lab.probes.speed import speed_between
from flexsan_lab.runs.columns import Column

COLUMNS = (
    Column("change_s", "Time of the change", "s", 3),
    Column("silence_ms", "Longest silence", "ms", 0),
    Column("pings_lost", "Pings lost"),
    Column("datagrams_lost", "Datagrams lost"),
    Column("rtt_before_ms", "RTT before", "ms"),
    Column("rtt_after_ms", "RTT after", "ms"),
)
_USER = "user"
_REPORT_EVERY_S = 0.5


class ChangeTimer:
    """It keeps one user in service, and changes its split as `apply` would."""

    def __init__(self, lab: Lab, tempo: Tempo) -> None:
        self._lab, self._tempo = lab, tempo
        self._actions: list[Action] = []
        self._reconciler = Reconciler(lab, self._actions.append, dwell_s=0)
        self._series: tuple[int, str | None] | None = None

    def close(self) -> None:
        self._reconciler.stop()

    @property
    def _path(self) -> Path:
        path = self._reconciler.users[_USER].path
        assert path is not None
        return path

    def _serve(self, split: int | None) -> None:
        self._actions.clear()
        self._reconciler.apply([Want(_USER, split)])
        if failed := next((action for action in self._actions if action["action"] == "failed"), None):
            raise LabError(failed["cause"])

    def prepare(self, point: Point) -> Cell:
        """Serve the user on the split that it is to leave. Each method and repeat has fresh cells."""
        lab, user = self._lab, self._reconciler.users.get(_USER)
        leaving, work = 2 - point.split, workload([0, 2], 1, point.rate_mbps)
        # A point measures a handover, so neither it nor the way to its start may be the one too many.
        left = user.path.ue.handovers_left if user and user.path else None
        worn_out = left is not None and left < (1 if self._path.split == leaving else 2)
        if worn_out or self._series != (point.repeat, point.change):
            self._serve(None)
            self._series = point.repeat, point.change
            self._reconciler.paths.cells.in_pairs = point.change == "handover"
        self._tempo.hold(lab, work, quietly=True)
        self._serve(leaving)
        self._tempo.look_first(lab, self._path.ue.cell.with_partner)
        self._tempo.hold(lab, work)
        return self._path.ue.cell

    def measure(self, experiment: Experiment, point: Point, keep: Keep) -> tuple[Cell, Measured]:
        """The cell that serves the user afterwards, and the figures."""
        lab, terminal, before = self._lab, self._path.terminal, self._path.ue.cell
        with contextlib.ExitStack() as stack:
            load = None
            if point.rate_mbps:
                stream = Stream(terminal.box, terminal.address, experiment.direction, point.rate_mbps)
                anchor = self._reconciler.paths.anchor
                load = stack.enter_context(OpenLoad(anchor, str(ANCHOR), stream, _REPORT_EVERY_S, lab.time))
            lab.watch.pause(experiment.warmup_s)
            lab.watch.await_tick((before.partner or before).clock)
            start_s = before.onboard.host.call("monotonic")
            self._serve(point.split)
            change = self._actions[-1]
            if change["action"] != "changed":
                raise LabError(f"the user's path had to be launched again: {self._actions[0].get('cause')}")
            cell = self._path.ue.cell
            if not cell.partner:  # the new cell's clock is known only from its start
                lab.watch.await_tick(cell.clock)
                start_s = cell.onboard.host.call("monotonic")
            lab.watch.pause(experiment.duration_s)
            end_s = cell.onboard.host.call("monotonic")
            received = load.stop(keep) if load else []
        lost = [part.lost for part in received if part.lost is not None]
        speed = speed_between(lab, cell, start_s, end_s)
        if change["method"] == "registration":
            lab.say(f"{point.key}: {change['cause']}")
            speed.flags.append("handover_failed")
        columns = {
            "change_s": change["handover_ms"] / 1000 if "handover_ms" in change else change["launch_s"],
            "silence_ms": change["gap_ms"],
            "pings_lost": change["lost"],
            "datagrams_lost": sum(lost) if lost else None,
            "rtt_before_ms": change["rtt_before_ms"],
            "rtt_after_ms": change["rtt_after_ms"],
        }
        return cell, (columns | speed.columns, speed.flags)
