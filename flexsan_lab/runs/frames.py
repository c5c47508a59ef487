"""Runs and tables of measurements as pandas frames: a row for each point and repeat, NaN where a value is missing."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from flexsan_lab.errors import InputError
from flexsan_lab.readers.table import Table, read_table
from flexsan_lab.runs.columns import Column
from flexsan_lab.runs.folder import (
    PASS_ROWS,
    SATURATED_BELOW,
    SPEED_TOLERANCE,
    STAND_IN_NOTICE,
    UE_ROWS,
    Row,
    RunFolder,
    pass_rows,
    ue_rows,
)

# What an experiment sets. Rows that agree on all of these are repeats of one point.
FACTORS = ("split", "ues", "rate_mbps", "f1_rtt_ms", "feeder_rtt_ms", "protocol", "direction", "policy", "change")
MEASURES = (
    "rtt_ms", "goodput_mbps", "onboard_cpu_pct", "sim_speed", "rtt_mean_ms", "rtt_p95_ms", "rtt_min_ms",
    "ping_loss_pct", "ground_cpu_pct", "core_cpu_pct", "ue_cpu_pct", "host_cpu_pct", "attach_s",
    "simulator_cpu_pct", "payload_cpu_pct", "phy_cpu_pct", "transmit_cpu_pct", "receive_cpu_pct", "packet_cpu_pct",
    "other_cpu_pct", "downlink_mbps", "uplink_mbps", "change_s", "silence_ms",
)  # fmt: skip

_NUMBERS = ("split", "ues", "rate_mbps", "f1_rtt_ms", "feeder_rtt_ms", "time_scale", *MEASURES)
_TEXTS = ("nodes", "status", "flags", "protocol", "direction", "cell", "window", "policy", "change")
_ALSO_IN_SUMMARY = re.compile(
    r"backend|shaper|error|attempts|measured_at|raw|ue_restarts|link_drops|ping_sent|tcp_retransmits|load_cpu_pct|"
    r"rtt_p\d+_ms"
)
_LARGEST = 1e12
Blame = Callable[[int, str, str], InputError]


@dataclass(frozen=True)
class Run:
    """A run folder or a table that has been read."""

    path: Path
    meta: dict[str, Any]  # run.json; empty for a table
    rows: pd.DataFrame
    notes: tuple[str, ...] = ()  # what a table holds that no command uses

    def __fspath__(self) -> str:
        """A run can stand wherever its path can."""
        return str(self.path)

    @property
    def name(self) -> str:
        return self.path.resolve().name

    @property
    def kind(self) -> str:
        return str(self.meta.get("kind") or ("attach" if self.rows["attach_s"].notna().any() else "load"))

    @property
    def nodes(self) -> set[str]:
        """Among "oai", "stand-in" and "unknown"."""
        return set(self.rows["nodes"]) or {_declared_nodes(self.meta)}

    @property
    def notice(self) -> str | None:
        return STAND_IN_NOTICE if "stand-in" in self.nodes else self.meta.get("notice")

    @property
    def columns(self) -> list[Column]:
        """What the run's probes declared. Runs of release 0.1.0 and tables declare nothing."""
        try:
            return [Column(**entry) for entry in self.entries("columns")]
        except TypeError:
            raise InputError(f"{self.path / 'run.json'}: columns is damaged. Restore the file from a copy.") from None

    @property
    def own_columns(self) -> list[Column]:
        """The columns of summary.csv that the user's own probes declared."""
        names = [name for probe in self.entries("probes") for name in probe.get("columns") or ()]
        return [c for c in self.columns if c.name in names and not c.per_ue and re.fullmatch(r"\w+", str(c.name))]

    @property
    def ues(self) -> pd.DataFrame:
        """The rows of ues.csv. Empty for a run without them."""
        return pd.DataFrame(ue_rows(RunFolder(self.path).rows().values()) if self.path.is_dir() else [])

    @property
    def pass_steps(self) -> pd.DataFrame:
        """The rows of pass.csv. Empty for a run without them."""
        return pd.DataFrame(pass_rows(RunFolder(self.path).rows().values()) if self.path.is_dir() else [])

    def section(self, *keys: str) -> dict[str, Any]:
        """A nested part of run.json; empty if it is absent."""
        return nested(self.meta, *keys)

    def entries(self, key: str) -> list[dict[str, Any]]:
        """A list of records in run.json; empty if it is absent."""
        listed = self.meta.get(key)
        return [entry for entry in listed if isinstance(entry, dict)] if isinstance(listed, list) else []


def nested(part: Any, *keys: str) -> dict[str, Any]:
    for key in keys:
        part = part.get(key) if isinstance(part, dict) else None
    return part if isinstance(part, dict) else {}


def open_run(path: str | Path) -> Run:
    """Read a run, with its provenance.

    Args:
        path: A run folder, or a CSV table with the columns of summary.csv.

    Returns:
        The run. `rows` is what `load_run` gives, `ues` has a row for each UE, and `meta` is run.json.

    Raises:
        InputError: The path is no run, or a value in it is wrong. The message names the file and the column.
    """
    path = Path(path).expanduser()
    if not path.is_dir():
        if path.name == "run.json" and path.is_file():
            return open_run(path.parent)
        return Run(path, {}, *_from_table(path, {}))
    folder, summary = RunFolder(path), path / "summary.csv"
    meta = {} if summary.is_file() and not (path / "run.json").exists() else folder.read_meta()
    if meta.get("kind") == "demo":
        raise InputError(f"{path}: a live demo's recording has no measured points. Give a run of an experiment.")
    points = folder.rows()
    if not points and summary.is_file():
        return Run(path, meta, *_from_table(summary, meta))

    def blame(row: int, column: str, problem: str) -> InputError:
        return InputError(f"{path / 'points' / list(points)[row]}.json: {column}: {problem}")

    rows = pd.DataFrame(_completed(points, meta)).drop(columns=[UE_ROWS, PASS_ROWS], errors="ignore")
    return Run(path, meta, _tidy(rows, meta, blame))


def _completed(points: dict[str, Row], meta: dict[str, Any]) -> list[Row]:
    """Add what release 0.1.0 did not store: each row's cell, and the delays of a failed repeat."""
    measured = {key.partition("_repeat-")[0]: row for key, row in points.items() if row.get("status") == "ok"}
    # It took a fresh cell for each split and repeat. Nothing is known of the cells behind imported logs.
    own_cells = meta.get("kind") == "load" and meta.get("backend") != "imported"
    rows = []
    for key, row in points.items():
        if row.get("status") == "failed" and (twin := measured.get(key.partition("_repeat-")[0])):
            row = row | {name: twin.get(name) for name in ("f1_rtt_ms", "feeder_rtt_ms") if row.get(name) is None}
        if own_cells and "cell" not in row:
            row = row | {"cell": f"split-{row.get('split')}-repeat-{row.get('repeat')}"}
        rows.append(row)
    return rows


def load_run(path: str | Path) -> pd.DataFrame:
    """Read a run's measurements.

    Args:
        path: A run folder, or a CSV table with the columns of summary.csv.

    Returns:
        A row for each point and repeat, failed and flagged ones too. A value that was not measured is NaN.

    Raises:
        InputError: As `open_run` does.
    """
    return open_run(path).rows


def load_runs(paths: Iterable[str | Path]) -> pd.DataFrame:
    """The rows of several runs, with the path of each in the column `run`."""
    return pd.concat([load_run(path).assign(run=str(path)) for path in paths], ignore_index=True)


def usable(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that were measured and carry no flag."""
    return rows[(rows["status"] == "ok") & (rows["flags"] == "")]


def stage_columns(rows: pd.DataFrame) -> list[str]:
    return [name for name in rows.columns if name.startswith("stage_") and name.endswith("_s")]


def aggregate(rows: pd.DataFrame, more_measures: Iterable[str] = ()) -> pd.DataFrame:
    """For each point, each measure's mean over repeats and its 95% t-interval (`_low`, `_high`; NaN for one repeat).

    Flagged repeats are included and counted; failed ones are only counted.
    """
    ok = rows["status"] == "ok"
    groups = rows.assign(repeats=ok, failed=~ok, flagged=ok & (rows["flags"] != "")).groupby(
        list(FACTORS), dropna=False
    )
    columns = {
        "nodes": groups["nodes"].agg(union),
        **{name: groups[name].sum().astype(int) for name in ("repeats", "failed", "flagged")},
        "flags": groups["flags"].agg(union),
    }
    for name in dict.fromkeys([*MEASURES, "cpu_per_sim_s_pct", "time_scale", *stage_columns(rows), *more_measures]):
        if name in rows and pd.api.types.is_numeric_dtype(rows[name]) and rows[name].notna().any():
            mean, count = groups[name].mean(), groups[name].count()
            half = groups[name].sem() * stdtrit(np.maximum(count - 1, 1), 0.975)
            columns |= {name: mean, f"{name}_low": mean - half, f"{name}_high": mean + half}
    return pd.DataFrame(columns).reset_index()


def implied_flags(rows: pd.DataFrame) -> pd.Series:
    """The flags that a row's own figures call for."""
    tests = {
        "behind": rows["sim_speed"] < 1 - SPEED_TOLERANCE,
        "ahead": rows["sim_speed"] > 1 + SPEED_TOLERANCE,
        "speed_unknown": rows["sim_speed"].isna() & bool(rows["sim_speed"].notna().any()),
        "saturated": rows["goodput_mbps"] < SATURATED_BELOW * rows["rate_mbps"],
    }
    hits = zip(*(test & (rows["status"] == "ok") for test in tests.values()), strict=True)
    flags = [";".join(name for name, hit in zip(tests, row, strict=True) if hit) for row in hits]
    return pd.Series(flags, index=rows.index, dtype=str)


def union(cells: pd.Series) -> str:
    """Lists that are joined by semicolons, such as flags, as one."""
    return ";".join(sorted({part for cell in set(cells) for part in cell.split(";") if part}))


def _declared_nodes(meta: dict[str, Any]) -> str:
    return str(meta.get("nodes") or ("stand-in" if meta.get("backend") == "emulated" else "unknown"))


def _from_table(path: Path, meta: dict[str, Any]) -> tuple[pd.DataFrame, tuple[str, ...]]:
    table = read_table(path, ["split", "ues"])
    numbers = [name for name in table.columns if name in (*_NUMBERS, "repeat") or name.startswith("stage_")]
    columns = {name: _column(table, name, name in numbers) for name in table.columns if name}
    known = [name for name in columns if name in (*numbers, *_TEXTS) or _ALSO_IN_SUMMARY.fullmatch(name)]
    return _tidy(pd.DataFrame(columns), meta, table.error), tuple(table.ignored(known))


def _column(table: Table, name: str, numeric: bool) -> pd.Series:
    if numeric or name in ("ping_sent", "ue_restarts", "attempts"):
        return pd.Series(table.numbers(name), dtype=float)
    return pd.Series(table.texts(name), dtype=str)


def _tidy(rows: pd.DataFrame, meta: dict[str, Any], blame: Blame) -> pd.DataFrame:
    """Give the frame every known column with its type, and refuse values that no measurement can have."""

    def refuse(wrong: Any, column: str, cure: str) -> None:
        if wrong.any():
            row = int(np.argmax(np.asarray(wrong)))
            value = rows[column].iloc[row]
            shown = "an empty cell" if pd.isna(value) else f"{value:g}" if isinstance(value, float) else f"'{value}'"
            raise blame(row, column, f"{shown} is not allowed. {cure}")

    has_flags = "flags" in rows
    rows = rows.reindex(columns=list(dict.fromkeys([*rows.columns, *_NUMBERS, *_TEXTS])))
    for name in _TEXTS:
        rows[name] = rows[name].astype(object).where(rows[name].notna(), "").astype(str).str.strip().str.lower()
    rows["status"] = rows["status"].replace("", "ok")
    rows["nodes"] = rows["nodes"].replace("", _declared_nodes(meta))
    refuse(~rows["status"].isin(["ok", "failed"]), "status", "Write ok or failed.")
    refuse(~rows["nodes"].isin(["oai", "stand-in", "unknown"]), "nodes", "Write oai or stand-in.")
    if "backend" in rows:
        rows.loc[rows["backend"].astype(str).str.lower() == "emulated", "nodes"] = "stand-in"
    for name in (*_NUMBERS, *stage_columns(rows)):
        values = pd.to_numeric(rows[name], errors="coerce").astype(float)
        refuse(values.isna() & rows[name].notna(), name, "Write a number.")
        refuse((values < 0) | (values > _LARGEST), name, "Write a measured value of 0 or more, or leave it empty.")
        rows[name] = values
    refuse(~rows["split"].isin([0, 2]), "split", "Write 0 (gNB on board) or 2 (DU on board).")
    refuse(rows["ues"].isna() | (rows["ues"] % 1 != 0), "ues", "Write the number of UEs.")
    refuse(rows["sim_speed"] == 0, "sim_speed", "Write a speed above 0 (1 is real time), or leave it empty.")
    scales = rows["time_scale"]
    refuse((scales == 0) | (scales > 1), "time_scale", "Write a scale above 0 and at most 1, or leave it empty for 1.")
    rows.loc[scales.isna() & (rows["status"] == "ok"), "time_scale"] = 1.0
    rows = rows.astype({"split": int, "ues": int})
    rows.loc[(rows["split"] == 0) & rows["f1_rtt_ms"].isna(), "f1_rtt_ms"] = 0.0
    rows.loc[rows["status"] == "failed", [*MEASURES, *stage_columns(rows)]] = np.nan
    if not has_flags:
        rows["flags"] = implied_flags(rows)
    rows["flags_implied"] = not has_flags
    rows["cpu_per_sim_s_pct"] = rows["onboard_cpu_pct"] / rows["sim_speed"]
    return rows
