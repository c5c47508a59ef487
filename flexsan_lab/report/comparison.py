"""Runs side by side, each point set against the same point of the first run."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from flexsan_lab.calibration.cells import cell_numbers
from flexsan_lab.calibration.saving import welch_half_width
from flexsan_lab.errors import InputError
from flexsan_lab.runs.folder import STAND_IN_NOTICE
from flexsan_lab.runs.frames import FACTORS, Run, aggregate, open_run

COMPARED = ("rtt_ms", "attach_s", "change_s", "silence_ms", "sim_speed", "goodput_mbps", "onboard_cpu_pct")


@dataclass(frozen=True)
class Comparison:
    runs: dict[str, Run]  # by label; the first is the baseline
    points: pd.DataFrame  # `aggregate`'s columns, `run`, and MEASURE_change with its _low and _high
    shared: int  # points that the baseline and another run both measured

    @property
    def notice(self) -> str | None:
        labels = [label for label, run in self.runs.items() if "stand-in" in run.nodes]
        return f"{', '.join(labels)}: {STAND_IN_NOTICE}" if labels else None


def compare_runs(paths: Sequence[str | Path]) -> Comparison:
    if len(paths) < 2:
        raise InputError("give two runs or more to compare")
    opened = [open_run(path) for path in paths]
    for run in opened:
        if not (run.rows["status"] == "ok").any():
            raise InputError(f"{run.path}: no measured rows to compare. Finish the run with --resume.")
        if run.kind != opened[0].kind:
            raise InputError(f"{run.path}: a run of kind {run.kind}, but the first is {opened[0].kind}. Give one kind.")
    names = Counter(run.name for run in opened)
    runs = {run.name + (f" #{n}" if names[run.name] > 1 else ""): run for n, run in enumerate(opened, 1)}
    # A table may not record the feeder delay, protocol or direction; match on what every run does record.
    keys = [name for name in FACTORS if all(_recorded(run.rows[name]) for run in opened)]
    frames = [aggregate(run.rows).assign(run=label) for label, run in runs.items()]
    shared = 0
    for index, run in enumerate(opened[1:], 1):
        changes = _changes(opened[0].rows, run.rows, keys)
        frames[index] = frames[index].merge(changes, on=keys, how="left")
        shared += len(changes)
    points = pd.concat(frames, ignore_index=True).sort_values(keys, kind="stable", ignore_index=True)
    return Comparison(runs, points[["run", *points.columns.drop("run")]], shared)


def _recorded(column: pd.Series) -> bool:
    return bool((column.notna() & (column != "")).any())


def _changes(baseline: pd.DataFrame, other: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    def moments(rows: pd.DataFrame) -> pd.DataFrame:
        """Over cells: the rows of one cell process are averaged first."""
        rows = rows[rows["status"] == "ok"]
        cells = rows.assign(cell=cell_numbers(rows)).groupby([*keys, "cell"], dropna=False)[list(COMPARED)].mean()
        groups = cells.reset_index().groupby(keys, dropna=False)
        kinds = ("mean", "var", "count")
        return groups.agg(**{f"{name}_{kind}": (name, kind) for name in COMPARED for kind in kinds}).reset_index()

    both = moments(baseline).merge(moments(other), on=keys, suffixes=("_a", "_b"))
    changes = both[keys].copy()
    for name in COMPARED:
        change = both[f"{name}_mean_b"] - both[f"{name}_mean_a"]
        if change.notna().any():
            variances, counts = (both[[f"{name}_{k}_a", f"{name}_{k}_b"]].to_numpy(float) for k in ("var", "count"))
            half = np.array(list(map(welch_half_width, variances, counts)), dtype=float)
            changes[f"{name}_change"] = change
            changes[f"{name}_change_low"], changes[f"{name}_change_high"] = change - half, change + half
    return changes
