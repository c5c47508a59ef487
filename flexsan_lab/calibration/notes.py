"""What a model says about itself: its assumptions, and what the rows leave open."""

from collections.abc import Sequence

import pandas as pd

from flexsan_lab.calibration.delay_model import Delay
from flexsan_lab.calibration.fits import Fitted
from flexsan_lab.calibration.model import COSTS, NODE_OF_SPLIT, Gap, Model
from flexsan_lab.calibration.sources import oai_facts
from flexsan_lab.runs.frames import Run

LOCKSTEP = (
    "OAI's RF simulator runs in lockstep with the cell, so a shortage of CPU slows simulated time instead of queueing "
    "packets"
)
_CPU_FITS = {"gnb": "cpu.gnb", "du": "cpu.du", "payload_gnb": "payload_cpu.gnb", "payload_du": "payload_cpu.du"}


def source_notes(runs: Sequence[Run], measured: pd.DataFrame) -> list[str]:
    notes = [
        f"{run.name} gives no sim_speed: real time is assumed. If the simulator ran free, these costs mean nothing."
        for run in runs
        if len(run.rows) and run.rows["sim_speed"].isna().all() and not run.rows["flags"].str.contains("speed").any()
    ]
    notes += [text.replace(str(run.path), run.name) for run in runs for text in run.notes]  # a model names no folder
    if "unknown" in set(measured["nodes"]):
        notes.append("Some rows do not say whether OAI or stand-in nodes made them. A `nodes` column can.")
    if unnamed := int((measured["cell"] == "").sum()):
        notes.append(
            f"{unnamed} rows name no cell and count as independent. If some shared a cell process, the intervals are "
            "too narrow: add a `cell` column."
        )
    if missing := int((measured["goodput_mbps"].isna() & (measured["rate_mbps"] > 0)).sum()):
        notes.append(f"{missing} rows give no goodput: their offered rate is taken as delivered.")
    if missing := int((measured["rate_mbps"].isna() & measured["goodput_mbps"].notna()).sum()):
        notes.append(f"{missing} rows give no rate_mbps: they are fitted by their goodput.")
    if len(backends := sorted({str(run.meta["backend"]) for run in runs if run.meta.get("backend")})) > 1:
        notes.append(f"The rows come from different backends and are pooled: {', '.join(backends)}.")
    if len({digest for run in runs for digest in oai_facts(run, "nr-softmodem")}) > 1:
        notes.append("The rows come from different builds of OAI and are pooled.")
    if len(protocols := sorted(set(measured["protocol"]) - {""})) > 1:
        notes.append(f"The cost of traffic is pooled over protocols: {', '.join(protocols)}.")
    return notes


def fit_notes(fits: dict[str, Fitted], clean: pd.DataFrame) -> list[str]:
    """`clean` are the unflagged rows."""
    notes = []
    for name, fit in fits.items():
        if flagged := int((fit.rows["flags"] != "").sum()):
            notes.append(f"{name}: {flagged} off-pace or saturated rows are in the fit, by their speed and goodput.")
        if any(estimate.value is not None and estimate.low is None for estimate in fit.estimates):
            cause = "a coefficient rests on one cell" if fit.quality.cells else "no more rows than coefficients"
            notes.append(f"{name}: {cause}, so there is no interval. Add repeats.")
        if fit.quality.outliers > max(2, 0.15 * fit.quality.rows):
            notes.append(f"{name}: {fit.quality.outliers} outliers are many; the model may not suit these data.")
        if not fit.quality.held_out_points:
            notes.append(f"{name}: no point can be predicted from the others, so there is no held-out error.")
        if name in _CPU_FITS:
            notes += _cpu_notes(name, fit, clean)
        elif name == "f1" and (missing := len(clean.index.difference(fit.rows.index))):
            notes.append(f"f1: {missing} unflagged rows lack rtt_ms or f1_rtt_ms, and are not in this fit.")
    return notes


def _cpu_notes(name: str, fit: Fitted, clean: pd.DataFrame) -> list[str]:
    notes = [
        f"{_CPU_FITS[name]}.{field} cannot be told from zero. More repeats or a wider range would narrow it."
        for field, estimate in zip(COSTS, fit.estimates, strict=True)
        if estimate.low is not None and estimate.high is not None and estimate.low < 0 < estimate.high
    ]
    same_split = clean.index[clean["split"] == fit.rows["split"].iloc[0]]
    if missing := len(same_split.difference(fit.rows.index)):
        notes.append(f"{name}: {missing} unflagged rows lack this CPU reading or any traffic, and are not in this fit.")
    directions = set(fit.rows["direction"][fit.rows["total_mbps"] > 0])
    if not fit.by_direction and directions - {""} and (len(directions) > 1 or "both" in directions):
        stated = ", ".join(sorted(direction or "not stated" for direction in directions))
        notes.append(f"{name}: the cost of traffic is pooled over directions: {stated}. Measure each alone to part it.")
    return notes


def model_notes(model: Model, measured: pd.DataFrame) -> list[str]:
    notes = []
    if model.pooled:
        notes.append(f"Unlike labs are pooled on request. They differ in {' and '.join(model.pooled)}.")
    if model.plans_with == "payload":
        notes.append("Plans use payload_cpu, which leaves out the RF simulator. cpu is the total.")
    elif model.payload_cpu:
        notes.append("The rows do not determine every cost of the payload, so plans use the total, simulator included.")
    else:
        notes.append("No row gives payload_cpu_pct, so plans use the total on-board CPU, simulator included.")
    if model.time_scale not in (None, 1):
        notes.append(f"The costs hold at time scale {model.time_scale:g}. They are lower at faster scales.")
    if (measured["nodes"] == "oai").any():
        notes.append(
            f"The paper's M/M/1 queue on CPU cannot be seen in OAI's rows, and is not fitted to them: {LOCKSTEP}."
        )
    if model.queue.constant_ms_pct.value is not None:
        notes.append("The queue's intervals take rows as independent, even those of one cell.")
    if model.delay:
        notes += _delay_notes(model.delay, measured)
    return notes


def _delay_notes(delay: Delay, measured: pd.DataFrame) -> list[str]:
    notes = ["The delay that a granted rate adds is derived for evenly paced datagrams at a shaper, not measured."]
    unseen = [name for name, knee in (("downlink", delay.downlink), ("uplink", delay.uplink)) if knee is None]
    if unseen:
        notes.append(
            f"No row shows where the {' or the '.join(unseen)} fills, so the delay model knows no knee there. Do not "
            "trust it at loads far above those measured."
        )
    if measured["feeder_rtt_ms"].isna().any():
        notes.append("Some rows give no feeder_rtt_ms: any feeder delay that they had is part of the base RTT.")
    return notes


def find_gaps(fits: dict[str, Fitted], delay: Delay | None) -> list[Gap]:
    gaps = []
    for split, node in NODE_OF_SPLIT.items():
        gaps += _cpu_gaps(node, fits.get(node), split)
        if "payload_gnb" in fits or "payload_du" in fits:
            gaps += _cpu_gaps(f"payload_{node}", fits.get(f"payload_{node}"), split)
    fit = fits.get("f1")
    reasons = {
        "offset_ms": "it needs both splits at one load, and the slope or a point with no F1 delay",
        "slope": "split 2 was not measured at two F1 delays under one load",
    }
    for index, (field, reason) in enumerate(reasons.items()):
        if fit is None or fit.estimates[index].value is None:
            why = reason if fit else "no unflagged row of split 2 has an RTT and its f1_rtt_ms"
            gaps.append(Gap(name=f"f1.{field}", reason=why, experiment="f1-sweep"))
    for split, node in NODE_OF_SPLIT.items():
        if delay is None or getattr(delay.median, f"{node}_ms").value is None:
            reason = f"no unflagged row of split {split} below the knee has an RTT"
            gaps.append(Gap(name=f"delay.median.{node}_ms", reason=reason, experiment="rtt-sweep"))
    return gaps


def _cpu_gaps(name: str, fit: Fitted | None, split: int) -> list[Gap]:
    if fit is None:
        reason = f"no unflagged row of split {split} has a CPU reading"
    elif fit.rows["ues"].nunique() > 1:
        reason = "traffic does not vary apart from the number of UEs"
    elif fit.rows["rate_mbps"].nunique() > 1:
        reason = "the number of UEs never varies"
    else:
        reason = "the number of UEs never varies, nor does the rate"
    return [
        Gap(name=f"{_CPU_FITS[name]}.{field}", reason=reason, experiment="cost-sweep")
        for index, field in enumerate(COSTS)
        if fit is None or fit.estimates[index].value is None
    ]
