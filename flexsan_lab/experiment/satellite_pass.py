"""Record one UE from horizon to horizon under a moving satellite. A link that fails is a result, and no fault."""

import contextlib
import itertools
import statistics
from dataclasses import replace
from typing import Any

from flexsan_lab import progress
from flexsan_lab.errors import LabError
from flexsan_lab.experiment.design import Experiment, Point
from flexsan_lab.experiment.measure import Measured
from flexsan_lab.experiment.pass_steps import Mark, Pings, goodput_mbps, steps_of_pass
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.satellite import Satellite
from flexsan_lab.lab.topology import Ue
from flexsan_lab.live.handover import replies_in
from flexsan_lab.nodes.oai_radio import channel_reports, own_rnti, radio_reports
from flexsan_lab.nodes.overhead import Overhead
from flexsan_lab.probes.base import Keep
from flexsan_lab.probes.job import Job
from flexsan_lab.probes.load import Stream
from flexsan_lab.probes.open_load import OpenLoad
from flexsan_lab.probes.radio import radio_figures
from flexsan_lab.probes.speed import speed_between
from flexsan_lab.readers.iperf3_result import Interval
from flexsan_lab.runs.columns import Column
from flexsan_lab.runs.folder import PASS_ROWS

COLUMNS = (
    Column("link_held_pct", "Steps in which the link held", "%"),
    Column("first_s", "First second recorded", "s of the pass"),
    Column("last_s", "Last second recorded", "s of the pass"),
)
_STEP_S = 5
_LEAST_STEPS = 4  # a short pass has shorter ones
_LAST_REPLIES_S = 1  # a ping that is not back by then counts as lost
_TRAFFIC_BYTES = 12_000


def _mark(lab: Lab, ue: Ue, satellite: Satellite) -> Mark:
    return Mark(satellite.pass_s, lab.time.to_lab(ue.box.host.call("now")), ue.cell.onboard.host.call("monotonic"))


def _fly(lab: Lab, ue: Ue, satellite: Satellite, until_s: float) -> tuple[list[Mark], str | None]:
    """A mark after each step, and the fault of the UE or its cell if that ended the pass."""
    marks = [_mark(lab, ue, satellite)]
    steps = max(_LEAST_STEPS, round((until_s - marks[0].pass_s) / _STEP_S))
    for step in range(1, steps + 1):
        end_s = marks[0].pass_s + (until_s - marks[0].pass_s) * step / steps
        progress.stage(f"pass at {satellite.pass_s:.0f} s, elevation {Overhead(satellite.pass_s).elevation_deg:.0f}°")
        try:
            while (left_s := end_s - satellite.pass_s) > 0:  # it ends, as a radio that stands still is a fault
                lab.watch.pause(min(left_s, 1))
        except LabError:
            faults = [lab.watch.faults.get(box.name) for box in (ue.box, ue.cell.onboard)]
            if len(marks) == 1 or lab.watch.broken or not any(faults):
                raise
            return marks, next(filter(None, faults))
        marks.append(_mark(lab, ue, satellite))
    return marks, None


def measure_pass(lab: Lab, ue: Ue, experiment: Experiment, point: Point, keep: Keep) -> Measured:
    """If the result has the flag `node_ended`, the lab is of no further use."""
    cell, time, satellite, data = ue.cell, lab.time, ue.cell.satellite, lab.core.data_address
    assert satellite is not None
    with lab.watch.hearing(ue.box.name, cell.onboard.name) as heard, contextlib.ExitStack() as stack:
        argv = ["ping", "-n", "-D", "-i", f"{time.to_wall(experiment.ping_interval_s):g}", "-I", lab.nodes.tunnel, data]
        lab.watch.await_tick(cell.clock)
        load = None
        if point.rate_mbps:
            stream = Stream(ue.box, ue.address, experiment.direction, point.rate_mbps, experiment.protocol)
            load = stack.enter_context(OpenLoad(lab.data_box, data, stream, 1, time))
            waiting = {"device": lab.nodes.tunnel, "more_bytes": _TRAFFIC_BYTES, "timeout_s": time.to_wall(10)}
            ue.box.host.call("await_traffic", deadline_s=time.to_wall(10) + 30, sandboxes=[ue.box.name], **waiting)
        began = _mark(lab, ue, satellite)
        ping = Job(ue.box, argv)
        stack.callback(ping.stop)
        lab.watch.pause(experiment.warmup_s)
        if satellite.pass_s == 0:
            raise LabError(
                f"the log of {cell.onboard.name} does not say where the satellite is. Use OAI 2026.w11, and remove "
                "any option that quietens its log from oai.gnb_options.",
                lasting=True,
            )
        if satellite.pass_s >= experiment.duration_s - 2 * _LAST_REPLIES_S:
            raise LabError(
                f"the UE was ready {satellite.pass_s:.0f} s into the pass. Give a longer --duration.", lasting=True
            )
        marks, ended_by = _fly(lab, ue, satellite, experiment.duration_s - _LAST_REPLIES_S)
        lab.watch.ready.discard(ue.box.name)  # it may not outlive the satellite's jump back to the first horizon
        time.sleep(_LAST_REPLIES_S)
        keep(f"ping-{ue.box.name}.txt", printed := ping.stop(grace_s=2))
        intervals = load.stop(keep) if load else []
        if not ended_by:
            lab.watch.await_tick(cell.clock, marks[-1].cell_s)
    pings = Pings.of(replies_in(printed, time), began.lab_s, marks[-1].lab_s, experiment.ping_interval_s)
    received = [replace(part, start_s=part.start_s + began.lab_s, end_s=part.end_s + began.lab_s) for part in intervals]
    steps = steps_of_pass(marks, pings, received, point.rate_mbps, channel_reports(heard[ue.box.name]))
    reports, rntis = radio_reports(heard[cell.onboard.name]), dict.fromkeys(map(own_rnti, heard[ue.box.name]))
    for step, (start, end) in zip(steps, itertools.pairwise(marks), strict=True):
        step["feeder_rtt_ms"] = lab.links.feeder_rtt_at(Overhead(step["pass_s"]).delay_ms)
        step["sim_speed"] = cell.clock.speed(start.cell_s, end.cell_s)
        during = [report for report in reports if start.cell_s <= report.host_s <= end.cell_s]
        for rnti in filter(None, rntis):
            step |= radio_figures(during, rnti, start.cell_s, end.cell_s)
    return _summary(lab, ue, marks, steps, pings, received, ended_by)


def _summary(
    lab: Lab, ue: Ue, marks: list[Mark], steps: list[dict[str, Any]], pings: Pings, received: list[Interval],
    ended_by: str | None,
) -> Measured:  # fmt: skip
    first, last = marks[0], marks[-1]
    held = [step["link_held"] for step in steps if step["link_held"] is not None]
    columns: dict[str, Any] = {
        **pings.figures(first.lab_s, last.lab_s),
        "goodput_mbps": goodput_mbps(received, first.lab_s, last.lab_s),
        "link_held_pct": 100 * statistics.fmean(held) if held else None,
        "first_s": first.pass_s,
        "last_s": last.pass_s,
        PASS_ROWS: steps,
    }
    if ended_by:  # a cell without its UE runs free, so its last step says nothing of the speed
        speeds = [step["sim_speed"] for step in steps[:-1] if step["sim_speed"]]
        columns |= {"sim_speed": statistics.fmean(speeds) if speeds else None, "ended_by": ended_by}
        return columns, ["node_ended"]
    speed = speed_between(lab, ue.cell, first.cell_s, last.cell_s)
    return columns | speed.columns, speed.flags
