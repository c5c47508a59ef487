"""Measure one point on a lab that stands ready for it."""

import contextlib
import itertools
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from flexsan_lab import progress
from flexsan_lab.experiment.adaptation import adapt
from flexsan_lab.experiment.design import Experiment, Point
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.parallel import each
from flexsan_lab.lab.topology import Cell
from flexsan_lab.probes.base import Keep, Probe, Window
from flexsan_lab.probes.cpu import CpuProbe, Usage
from flexsan_lab.probes.drops import DropProbe
from flexsan_lab.probes.goodput import GoodputProbe
from flexsan_lab.probes.own import OwnProbe
from flexsan_lab.probes.radio import RadioProbe
from flexsan_lab.probes.round_trip import RoundTripProbe
from flexsan_lab.probes.speed import SpeedProbe, speed_between
from flexsan_lab.profile.changes import Step, steps
from flexsan_lab.runs.columns import Column
from flexsan_lab.runs.folder import UE_ROWS

Measured = tuple[dict[str, Any], list[str]]  # columns, flags

# The load is the last to be prepared that takes time, so the warm-up begins when its traffic does.
PROBES: tuple[type[Probe], ...] = (DropProbe, RadioProbe, CpuProbe, GoodputProbe, SpeedProbe, RoundTripProbe)


def declared_columns(own_probes: Sequence[OwnProbe] = ()) -> list[Column]:
    return [column for probe in (*PROBES, *(own.kind for own in own_probes)) for column in probe.COLUMNS]


def measure_window(
    lab: Lab,
    cells: Sequence[Cell],
    experiment: Experiment,
    point: Point,
    keep: Keep,
    own_rates_mbps: Mapping[str, float] | None = None,
    own_probes: Sequence[OwnProbe] = (),
) -> tuple[list[Measured], Usage]:
    """Every probe over the same window: the figures of each cell, and the CPU of the whole lab."""
    for cell in cells:
        lab.watch.await_tick(cell.clock)
    window = Window(
        lab, cells, keep, experiment.warmup_s, experiment.duration_s, point.rate_mbps, experiment.protocol,
        experiment.directions(point), experiment.ping_interval_s, experiment.cpu_tool, own_rates_mbps or {},
    )  # fmt: skip
    probes = [own.start(window) for own in own_probes] + [kind(window) for kind in PROBES]
    schedule = steps(experiment.changes, lab.links.settings, lab.profile.radio_delay_ms)
    if schedule:
        lab.links.push(install=True)
    progress.stage(f"measure {point.key}")
    with contextlib.ExitStack() as stack:
        for probe in probes:
            stack.callback(probe.release)
            probe.prepare()
        lab.watch.pause(experiment.warmup_s)
        began = lab.time.now()
        for probe in probes:
            probe.open()
        with _changing_links(lab, schedule, began, keep):
            lab.watch.pause(began + experiment.duration_s - lab.time.now())
            for probe in probes:
                probe.close()
        for probe in probes:
            probe.collect()
        # A node that froze unseen during the window is still frozen now.
        each(lambda ue: lab.prove(ue, lab.profile.timeouts.frozen_s), window.ues)
        usage = next(probe.usage for probe in probes if isinstance(probe, CpuProbe))
        measured = [_gather(probes, cell) for cell in cells]
    if schedule:
        measured = [(columns, [*flags, "links_changed"]) for columns, flags in measured]
    return measured, usage


@contextlib.contextmanager
def _changing_links(lab: Lab, schedule: Sequence[Step], began: float, keep: Keep) -> Iterator[None]:
    """Take each step at its time, and then enter the block. After it, the links are as they were."""
    before, taken = lab.links.settings, []
    try:
        for step in schedule:
            lab.watch.pause(began + step.at_s - lab.time.now())
            lab.links.change(step.links)
            lab.links.push()
            taken.append({"planned_s": step.at_s, "taken_s": round(lab.time.now() - began, 4)})
        yield
    finally:
        lab.links.settings = before
    if schedule:
        lab.links.push()
        keep("changes.json", json.dumps(taken))


def _gather(probes: Sequence[Probe], cell: Cell) -> Measured:
    columns: dict[str, Any] = {}
    by_ue: dict[str, dict[str, Any]] = defaultdict(dict)
    flags: list[str] = []
    for probe in reversed(probes):  # which puts RTT and goodput first
        reading = probe.read(cell)
        columns |= reading.columns
        flags += reading.flags
        for name, row in reading.by_ue.items():
            by_ue[name] |= row
    names = sorted(by_ue, key=lambda name: (len(name), name))
    return columns | {UE_ROWS: [{"ue": name, **by_ue[name]} for name in names]}, flags


def measure_load(lab: Lab, cell: Cell, experiment: Experiment, point: Point, keep: Keep) -> Measured:
    """One cell's figures at the lab's present time scale, after its link adaptation has settled."""
    lab.watch.await_tick(cell.clock)
    adapt(lab, cell, experiment, point.rate_mbps, keep, point)
    return measure_window(lab, [cell], experiment, point, keep)[0][0]


def measure_attach(lab: Lab, cell: Cell, point: Point) -> Measured:
    """The last UE's attach, from its connection to the radio until its tunnel, by the times in its own log."""
    lab.add_ues(cell, point.ues - 1)
    lab.watch.await_tick(cell.clock)
    start_s = cell.onboard.host.call("monotonic")
    lab.add_ues(cell, point.ues)
    end_s = cell.onboard.host.call("monotonic")
    ue = lab.ues[-1]
    times = list(ue.stages.items())
    columns: dict[str, Any] = {"attach_s": lab.time.to_lab(times[-1][1] - times[0][1])}
    for (_, before), (name, at) in itertools.pairwise(times):
        columns[f"stage_{name}_s"] = lab.time.to_lab(at - before)
    if ue.box.host is cell.onboard.host:  # one clock: leave out the UE's own start-up
        start_s, end_s = times[0][1], times[-1][1]
    speed = speed_between(lab, cell, start_s, end_s)
    if ue.shielded:
        speed.flags.append("f1c_shielded")
    return columns | speed.columns, speed.flags
