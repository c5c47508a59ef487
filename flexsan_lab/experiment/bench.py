"""Bring a lab to the state that a point needs, changing as little as possible."""

import contextlib
import math
import secrets
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from flexsan_lab import progress
from flexsan_lab.errors import LabError
from flexsan_lab.experiment import change_time
from flexsan_lab.experiment.adaptation import STEADY_MBPS, adapt, cold_ues, loaded_directions
from flexsan_lab.experiment.design import Experiment, Point
from flexsan_lab.experiment.measure import Measured, declared_columns, measure_attach, measure_window
from flexsan_lab.experiment.tempo import Tempo, workload
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.parallel import each
from flexsan_lab.lab.topology import Cell
from flexsan_lab.probes.base import Keep
from flexsan_lab.probes.link_check import check_feeder, check_service
from flexsan_lab.probes.own import OwnProbe
from flexsan_lab.profile.links import Links
from flexsan_lab.runs.columns import Column
from flexsan_lab.runs.folder import Row

# Called just before the window. It may give single UEs their own links, and returns each UE's own rate by name.
SetUsers = Callable[[Sequence[Cell]], Mapping[str, float]]


def links_for(links: Links, points: Sequence[Point], source: str = "the experiment") -> Links:
    """The profile's links with the points' delays. Raises InputError if a link's jitter exceeds such a delay."""
    for point in points:
        for link, rtt_ms in (("f1", point.f1_rtt_ms), ("feeder", point.feeder_rtt_ms)):
            if rtt_ms is not None:
                links = links.with_round_trip(link, rtt_ms, f"{source}: {link}_rtt_ms {rtt_ms:g}, half of it each way")
    return links


def columns_of(experiment: Experiment, own_probes: Sequence[OwnProbe]) -> list[Column]:
    """The columns that its run declares."""
    if experiment.kind == "pass":
        from flexsan_lab.experiment import satellite_pass

        return list(satellite_pass.COLUMNS)
    if experiment.kind == "change":
        return list(change_time.COLUMNS)
    return [] if experiment.kind == "attach" else declared_columns(own_probes)


def rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: rounded(part) for name, part in value.items()}
    if isinstance(value, list):
        return [rounded(part) for part in value]
    return round(value, 4) if isinstance(value, float) else value


class Bench:
    def __init__(
        self,
        new_lab: Callable[[], Lab],
        on_check: Callable[[dict[str, Any]], None],
        tempo: Tempo | None = None,
        own_probes: Sequence[OwnProbe] = (),
    ) -> None:
        self._own_probes = own_probes
        self._new_lab, self._on_check, self._tempo = new_lab, on_check, tempo or Tempo()
        self._lab: Lab | None = None
        self._cells: dict[int, Cell] = {}  # by split
        self._change_timer: change_time.ChangeTimer | None = None
        self._repeat = 0
        self._directions: tuple[str, ...] = ()  # of the last load
        self._checked: dict[tuple[Any, ...], bool] = {}
        self._radio_checked = False
        self._open = contextlib.ExitStack()

    @property
    def lab(self) -> Lab:
        if self._lab is None:
            self._lab = self._open.enter_context(self._new_lab())
        return self._lab

    def close(self) -> None:
        self._lab, self._cells, self._change_timer = None, {}, None
        self._open.close()

    def cause(self, error: LabError) -> str:
        """A dead node or engine explains more than the probe that tripped over it."""
        cause = str(error)
        if lab := self._lab:
            # Engines first: one that restarts breaks its networks at once, and its containers only later.
            for check in (
                lambda: each(lambda host: host.call("check_engine"), lab.site.hosts.values()),
                lambda: lab.watch.check(fresh=True),
            ):
                try:
                    check()
                except LabError as fault:
                    cause = str(fault)
        return cause

    def _arrange(self, experiment: Experiment, points: Sequence[Point]) -> list[Cell]:
        """The points' cells, with their links set. Their UEs may still be too few."""
        lab, repeat, sizes = self.lab, points[0].repeat, {point.split: point.ues for point in points}
        for split, cell in list(self._cells.items()):
            unwanted = experiment.kind in ("attach", "pass") or (split not in sizes and not experiment.side_by_side)
            if unwanted or repeat != self._repeat or len(lab.ues_of(cell)) > sizes.get(split, points[0].ues):
                lab.remove_cell(self._cells.pop(split))
        self._repeat = repeat
        lab.links.settings = links_for(lab.profile.links, points)
        lab.links.push()
        if experiment.kind == "change":  # its user's path has cells of its own
            return []
        for split in sizes:
            if split not in self._cells:
                self._cells[split] = lab.add_cell(split)
        return [self._cells[split] for split in sizes]

    def _grow(self, sizes: Mapping[Cell, int]) -> bool:
        """Returns whether a UE joined. Cells side by side grow in step."""
        lab, before = self.lab, len(self.lab.ues)
        if lab.nodes.simulated_radio:
            for size in range(min(len(lab.ues_of(cell)) for cell in sizes) + 1, max(sizes.values()) + 1):
                self._tempo.hurry(lab, workload(list(self._cells), size, 0))
                for cell, wanted in sizes.items():
                    lab.add_ues(cell, min(size, wanted))
        else:
            for cell, wanted in sizes.items():
                lab.add_ues(cell, wanted)
        return len(lab.ues) > before

    def _links_ok(self, cell: Cell) -> bool:
        """Each setting is measured back before its first point, and again at each halving of the time scale."""
        lab, ues = self.lab, self.lab.ues_of(cell)
        key = cell.split, lab.links.settings, round(math.log2(lab.time.scale))
        if key not in self._checked:
            progress.stage("check the links' delays")
            probes = [lambda: check_feeder(lab, cell)]
            if ues:
                probes.append(lambda: check_service(lab, ues[0]) or {})
            checks = [first if (first := probe()).get("ok", True) else probe() for probe in probes]  # two tries
            for check in filter(None, checks):
                self._on_check(check)
            self._checked[key] = all(check.get("ok", True) for check in checks)
        return self._checked[key]

    def _measure_load(
        self,
        experiment: Experiment,
        cells: Sequence[Cell],
        points: Sequence[Point],
        keep: Keep,
        set_users: SetUsers | None,
    ) -> tuple[list[Measured], list[bool]]:
        lab, point, directions = self.lab, points[0], experiment.directions(points[0])
        ues = math.ceil(statistics.fmean(each_point.ues for each_point in points))
        work = workload(list(self._cells), ues, point.rate_mbps * len(directions))
        joined = self._grow({cell: each_point.ues for cell, each_point in zip(cells, points, strict=True)})
        self._tempo.look_first(lab, list(self._cells.values()))
        if directions != self._directions:
            self._directions = directions
            for ue in lab.ues:
                ue.adapted = False
        if cold_ues(lab, point.rate_mbps):
            self._tempo.hold(
                lab, replace(work, mbps=STEADY_MBPS * len(loaded_directions(lab, experiment, point))), quietly=True
            )
        elif joined and lab.nodes.simulated_radio:  # the cell ran flat out, which must not count towards its speed
            self._tempo.hold(lab, work)
            lab.watch.await_tick(cells[0].clock, cells[0].onboard.host.call("monotonic"))
        progress.stage("let the radio settle")
        adapt(lab, cells[0], experiment, point.rate_mbps, keep, point)
        self._tempo.hold(lab, work)
        links_ok = [self._links_ok(cell) for cell in cells]
        own_rates_mbps = set_users(cells) if set_users else None
        measured, usage = measure_window(lab, cells, experiment, point, keep, own_rates_mbps, self._own_probes)
        if len(cells) == len(self._cells):
            self._tempo.finder.observe(lab, work, usage, min(columns["sim_speed"] or 1 for columns, _ in measured))
        return measured, links_ok

    def _measure_attach(self, cell: Cell, point: Point) -> tuple[list[Measured], list[bool]]:
        lab = self.lab
        self._grow({cell: point.ues - 1})
        self._tempo.hold(lab, workload([cell.split], point.ues, 0))
        links_ok = self._links_ok(cell)
        measured = measure_attach(lab, cell, point)
        self._tempo.look_first(lab, [cell])
        return [measured], [links_ok]

    def _measure_change(
        self, experiment: Experiment, point: Point, keep: Keep
    ) -> tuple[list[Cell], list[Measured], list[bool]]:
        if self._change_timer is None:
            self._change_timer = change_time.ChangeTimer(self.lab, self._tempo)
            self._open.callback(self._change_timer.close)
        links_ok = self._links_ok(self._change_timer.prepare(point))
        progress.stage(f"measure {point.key}")
        cell, measured = self._change_timer.measure(experiment, point, keep)
        return [cell], [measured], [links_ok]

    def _measure_pass(
        self, experiment: Experiment, cell: Cell, point: Point, keep: Keep
    ) -> tuple[list[Measured], list[bool]]:
        from flexsan_lab.experiment.satellite_pass import measure_pass  # other runs do without numpy

        lab, work = self.lab, workload([cell.split], 1, point.rate_mbps)
        self._tempo.hold(lab, work, quietly=True)
        links_ok = self._links_ok(cell)  # before the UE, as the pass begins with it
        lab.add_ues(cell, 1)
        self._tempo.look_first(lab, [cell])
        self._tempo.hold(lab, work)
        return [measure_pass(lab, lab.ues_of(cell)[0], experiment, point, keep)], [links_ok]

    def measure(self, experiment: Experiment, point: Point, keep: Keep) -> Row:
        return self.measure_together(experiment, [point], keep)[0]

    def measure_together(
        self, experiment: Experiment, points: Sequence[Point], keep: Keep, set_users: SetUsers | None = None
    ) -> list[Row]:
        """One window of `Experiment.windows`: a row for each of its points."""
        cells, lab = self._arrange(experiment, points), self.lab
        if experiment.kind == "attach":
            measured, links_ok = self._measure_attach(cells[0], points[0])
        elif experiment.kind == "change":
            cells, measured, links_ok = self._measure_change(experiment, points[0], keep)
        elif experiment.kind == "pass":
            measured, links_ok = self._measure_pass(experiment, cells[0], points[0], keep)
        else:
            measured, links_ok = self._measure_load(experiment, cells, points, keep, set_users)
        crowded = any(host.call("other_labs") for host in lab.site.hosts.values())
        ended = any("node_ended" in flags for _, flags in measured)
        if not ended:
            lab.watch.check(fresh=True)
        if lab.radio_check and not self._radio_checked:
            self._radio_checked = True
            self._on_check(lab.radio_check)
        shared = {"window": f"window-{secrets.token_hex(4)}"} if len(cells) > 1 else {}
        rows = []
        for cell, (columns, flags), link_ok in zip(cells, measured, links_ok, strict=True):
            if not link_ok:
                flags.append("link_check")
            if crowded:
                flags.append("other_lab")
            if cell.satellite and experiment.kind == "load" and "links_changed" not in flags:
                flags.append("links_changed")
            row = {
                "f1_rtt_ms": lab.links.f1_rtt_ms(2 if points[0].change else cell.split),
                "feeder_rtt_ms": None if cell.satellite else lab.links.feeder_rtt_ms(),
                "flags": ";".join(flags),
                "ue_restarts": sum(ue.restarts for ue in lab.ues_of(cell)),
                "shaper": lab.shapers[cell.onboard.host.name],
                "time_scale": lab.time.scale,
                "cell": cell.id,
            }
            rows.append(rounded(columns | row | shared))
        if ended:
            self.close()
        return rows
