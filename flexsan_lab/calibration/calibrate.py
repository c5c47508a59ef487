"""Choose the rows, run the fits, and put the model together."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from flexsan_lab.calibration import notes
from flexsan_lab.calibration.delay_fit import fit_delay
from flexsan_lab.calibration.fits import Fitted, fit_cpu, fit_cpu_parts, fit_f1
from flexsan_lab.calibration.model import F1, NODE_OF_SPLIT, Conversion, Cpu, Gap, LoadSaving, Model, Queue
from flexsan_lab.calibration.pooling import check_alike
from flexsan_lab.calibration.queueing import fit_queue
from flexsan_lab.calibration.saving import MATCHED, du_saving, matched_loads
from flexsan_lab.calibration.sources import nodes_of, open_sources, provenance_of
from flexsan_lab.runs.folder import STAND_IN_NOTICE
from flexsan_lab.runs.frames import FACTORS, Run

PAYLOAD_PARTS = ("phy", "transmit", "receive", "packet", "other")  # each has a column NAME_cpu_pct
_FULL = {"saturated", "starved"}
_SCALABLE = {"behind", "ahead", *_FULL}  # dividing by the speed, and using goodput, accounts for these
_MOST_LOAD_SAVINGS = 200
_COLUMNS = [
    *FACTORS, "time_scale", "cell", "window", "nodes", "status", "flags", "flags_implied", "sim_speed",
    "rtt_ms", "rtt_p95_ms", "goodput_mbps", "downlink_mbps", "uplink_mbps",
    *(f"{name}_cpu_pct" for name in ("onboard", "simulator", "payload", *PAYLOAD_PARTS)),
]  # fmt: skip


Source = str | Path | Run


@dataclass(frozen=True)
class Calibration:
    model: Model
    # Those that had rows, of: "gnb", "du", "payload_gnb", "payload_du", "f1", "rtt" and "rtt_p95".
    fits: dict[str, Fitted]
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)  # of all sources, fitted or not


def calibrate(
    paths: Source | Sequence[Source],
    conversion: Conversion | None = None,
    *,
    allow_mixed: bool = False,
    keep_off_pace: bool = False,
) -> Calibration:
    """Fit the CPU cost of each split, the F1 delay and a user's RTT, with 95% intervals.

    Args:
        paths: One or several run folders, CSV tables like summary.csv, or runs that `run_experiment` returned.
        conversion: How cores become GOPS and Mbit/s become MHz when the model is used to plan.
        allow_mixed: Pool unlike labs, and stand-in nodes with others.
        keep_off_pace: Also fit CPU on rows that are flagged only for the simulator's speed or a full radio.

    Returns:
        The `model`, with the `fits` and `rows` behind it. A value that the rows do not determine is None.
        `save_model` writes it.

    Raises:
        InputError: A source cannot be read, has no measured row, or comes from another kind of lab than the rest.
    """
    sources = [paths] if isinstance(paths, str | Path | Run) else paths
    runs = open_sources([source.path if isinstance(source, Run) else source for source in sources], allow_mixed)
    rows = _all_rows(runs)
    measured = rows[rows["status"] == "ok"]
    clean = measured[measured["flags"] == ""]
    fits = _fit_costs(measured, keep_off_pace)
    costed = rows[_in_any(rows, fits)]
    pooled = check_alike(runs, costed, allow_mixed)
    # Scaling cannot undo what a slow simulator does to a round trip. A full cell's queue is the same for both splits.
    full = _flagged_only(measured, _FULL) & (measured["flags"] != "")
    if fit := _fit_with_reserve(
        fit_f1, clean, measured[(measured["flags"] == "") | (full & measured["flags_implied"])]
    ):
        fits["f1"] = fit
    delay, delay_fits = fit_delay(clean, measured[full])
    fits |= delay_fits
    used = _in_any(rows, fits)
    queue, nodes, scales = _queue(fits), nodes_of(runs), costed["time_scale"].unique()
    savings, saving_notes = _savings(rows, fits)
    model = Model.model_validate(
        {
            "nodes": nodes,
            "notice": STAND_IN_NOTICE if nodes in ("stand-in", "mixed") else None,
            "time_scale": scales[0] if len(scales) == 1 else None,
            "pooled": pooled,
            "cpu": {node: fits[node].cost() for node in NODE_OF_SPLIT.values() if node in fits},
            **_payload(fits),
            "f1": dict(zip(F1.model_fields, fits["f1"].estimates, strict=True)) if "f1" in fits else {},
            "queue": queue if isinstance(queue, Queue) else Queue(),
            "delay": delay,
            **savings,
            "conversion": conversion or Conversion(),
            "fits": {name: fit.quality for name, fit in fits.items()},
            "rows": len(rows),
            "rows_left_out": int((~used).sum()),
            "left_out": _causes(rows[~used]),
            "undetermined": notes.find_gaps(fits, delay) + ([queue] if isinstance(queue, Gap) else []),
            "provenance": provenance_of(runs, rows[used]),
        }
    )
    texts = notes.model_notes(model, measured) + notes.source_notes(runs, measured) + notes.fit_notes(fits, clean)
    return Calibration(model.model_copy(update={"notes": texts + saving_notes}), fits, rows)


def _all_rows(runs: Sequence[Run]) -> pd.DataFrame:
    """Only the columns that the fits read, as each fit keeps a copy. `run` is the place of a row's run in `runs`."""
    frames = [run.rows[_COLUMNS].assign(run=place) for place, run in enumerate(runs) if len(run.rows)]
    return pd.concat(frames, ignore_index=True)


def _flagged_only(rows: pd.DataFrame, allowed: set[str]) -> pd.Series:
    """The rows with no flag outside `allowed`."""
    return rows["flags"].isin([flags for flags in rows["flags"].unique() if set(flags.split(";")) <= {"", *allowed}])


def _in_any(rows: pd.DataFrame, fits: dict[str, Fitted]) -> pd.Series:
    used = pd.Series(False, index=rows.index)
    for fit in fits.values():
        used |= rows.index.isin(fit.rows.index)
    return used


def _fit_costs(measured: pd.DataFrame, keep_off_pace: bool) -> dict[str, Fitted]:
    scalable = _flagged_only(measured, _SCALABLE)
    first = scalable if keep_off_pace else measured["flags"] == ""
    wider = first | (scalable & measured["flags_implied"])
    fits = {}
    for prefix, column in (("", "onboard_cpu_pct"), ("payload_", "payload_cpu_pct")):
        for split, node in NODE_OF_SPLIT.items():
            mine = measured["split"] == split
            if fit := _fit_with_reserve(
                partial(fit_cpu, column=column), measured[mine & first], measured[mine & wider]
            ):
                fits[prefix + node] = fit
    return fits


def _fit_with_reserve(
    fit: Callable[[pd.DataFrame], Fitted | None], first: pd.DataFrame, wider: pd.DataFrame
) -> Fitted | None:
    """A table without a flags column may consist mostly of off-pace rows: use them if the rest will not do."""
    chosen = fit(first)
    enough = chosen is not None and 3 * len(first) >= len(wider)
    if len(wider) == len(first) or (enough and chosen and chosen.determined == len(chosen.estimates)):
        return chosen
    other = fit(wider)
    return other if other and (not enough or not chosen or other.determined > chosen.determined) else chosen


def _payload(fits: dict[str, Fitted]) -> dict[str, Any]:
    """The model's keys for the payload, its parts and the simulator."""
    wholes = {node: fits[f"payload_{node}"] for node in NODE_OF_SPLIT.values() if f"payload_{node}" in fits}
    if not wholes:
        return {}
    payload = Cpu(**{node: fit.cost() for node, fit in wholes.items()})
    parts: dict[str, dict[str, Any]] = {}
    for node, whole in wholes.items():
        for column, cost in fit_cpu_parts(whole, [f"{name}_cpu_pct" for name in ("simulator", *PAYLOAD_PARTS)]).items():
            parts.setdefault(column.removesuffix("_cpu_pct"), {})[node] = cost
    return {
        "payload_cpu": payload,
        "simulator_cpu": parts.pop("simulator", None),
        "payload_parts": parts,
        "plans_with": "payload" if payload.gnb.values() and payload.du.values() else "total",
    }


def _savings(rows: pd.DataFrame, fits: dict[str, Fitted]) -> tuple[dict[str, Any], list[str]]:
    """The model's keys for what the DU saves, and notes on them."""
    total, payload = (
        matched_loads(rows.drop(index=_outliers(fits, prefix)), column)
        for prefix, column in (("", "onboard_cpu_pct"), ("payload_", "payload_cpu_pct"))
    )
    by_load: dict[tuple[Any, ...], dict[str, Any]] = {}
    for key, loads in (("total_pct", total), ("payload_pct", payload)):
        for place, load in enumerate(loads.head(_MOST_LOAD_SAVINGS).to_dict("records")):
            settings = {name: None if pd.isna(load[name]) else load[name] for name in MATCHED}
            counts = {"paired": load["paired"], "gnb_cells": load["count_gnb"], "du_cells": load["count_du"]}
            by_load.setdefault(tuple(settings.values()), settings | counts)[key] = du_saving(loads.iloc[[place]])
    texts = []
    if len(total) > _MOST_LOAD_SAVINGS:
        texts.append(f"du_saving_by_load lists the first {_MOST_LOAD_SAVINGS} of {len(total)} loads.")
    if total["paired"].any():
        texts.append(
            f"The DU's saving is paired by window at {total['paired'].sum()} of {len(total)} loads. There, a row "
            "counts only with its partner, and the interval is over pairs of cells."
        )
    keys = {
        "du_saving_pct": du_saving(total),
        "du_payload_saving_pct": du_saving(payload),
        "du_saving_by_load": [LoadSaving(**load) for load in by_load.values()],
    }
    return keys, texts


def _outliers(fits: dict[str, Fitted], prefix: str) -> list[int]:
    frames = [fits[prefix + node].rows for node in NODE_OF_SPLIT.values() if prefix + node in fits]
    return [index for rows in frames for index in rows.index[rows["outlier"]]]


def _queue(fits: dict[str, Fitted]) -> Queue | Gap:
    name = "queue.constant_ms_pct"
    cure = "cost-sweep, with loads that bring the on-board node near its CPU limit at real-time speed"
    frames = [fits[node].rows for node in NODE_OF_SPLIT.values() if node in fits]
    if not frames:
        return Gap(name=name, reason="there is no CPU fit", experiment=cure)
    rows = pd.concat(frames)
    if (rows["nodes"] == "oai").all():
        return Gap(name=name, reason=notes.LOCKSTEP, experiment="cost-sweep on a radio that has its own clock")
    queue = fit_queue(rows[(rows["flags"] == "") & (rows["nodes"] != "oai")].rename(columns={"fitted": "load_pct"}))
    return Gap(name=name, reason=queue, experiment=cure) if isinstance(queue, str) else queue


def _causes(rows: pd.DataFrame) -> dict[str, int]:
    causes = rows["flags"].replace("", "missing values").where(rows["status"] == "ok", "failed")
    return dict(Counter(causes).most_common())
