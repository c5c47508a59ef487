"""The tables of a report."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from flexsan_lab.profile.changes import Change
from flexsan_lab.report.figures import stage_name
from flexsan_lab.report.page import SPLIT_NAMES, Section, number, plain, records, with_interval
from flexsan_lab.runs.columns import Column
from flexsan_lab.runs.frames import Run
from flexsan_lab.settings import validate

FACTOR_TITLES = {
    "ues": "UEs",
    "rate_mbps": "Offered Mbit/s a UE",
    "f1_rtt_ms": "F1 RTT ms",
    "feeder_rtt_ms": "Feeder RTT ms",
    "protocol": "Protocol",
    "direction": "Direction",
    "policy": "Policy",
    "change": "Method",
}
MEASURE_TITLES = {
    "rtt_ms": ("RTT ms", 1),
    "attach_s": ("Attach s", 3),
    "change_s": ("Time of the change s", 2),
    "silence_ms": ("Silence ms", 0),
    "sim_speed": ("Simulator speed", 3),
    "time_scale": ("Time scale", 2),
    "goodput_mbps": ("Goodput Mbit/s a UE", 2),
    "onboard_cpu_pct": ("On-board CPU %", 1),
    "cpu_per_sim_s_pct": ("CPU % a simulated second", 1),
    "ground_cpu_pct": ("CU CPU %", 1),
}
_FLAGS = {
    "behind": "the simulator ran under 0.98 of lab time, which stretches the radio's part of the RTT",
    "ahead": "the simulator ran over 1.02 of lab time, which shortens RTT and raises CPU",
    "speed_unknown": "the simulator's speed was not read",
    "saturated": "goodput was under 90% of the offered rate",
    "starved": "at least one UE got under 90% of its offered rate",
    "tcp_timers": "TCP lost segments or fell short of its rate on a slowed lab, where its timers run too fast",
    "load_cpu": "an iperf3 process used over half a core, which the nodes then lacked",
    "link_check": "a link's measured delay or rate was outside its tolerance",
    "ping_loss": "a UE lost many pings, so the median covers only those answered",
    "links_changed": "the experiment or a moving satellite changed a link, so no one delay held for the whole window",
    "handover_failed": "the handover failed, so these are the figures of a new registration",
    "node_ended": "the UE or its cell ended during the pass, so the rest of it is missing",
    "other_lab": "another lab was running on the machine",
}


def points_section(points: pd.DataFrame, stages: Sequence[str], by: Sequence[str] = ()) -> Section:
    factors = [name for name in FACTOR_TITLES if points[name].nunique() > 1 or name == "ues" or _is_set(points, name)]
    titles = MEASURE_TITLES | {stage: (f"{stage_name(stage)} s", 3) for stage in stages}
    measures = {name: title for name, title in titles.items() if name in points}
    rows = [
        [
            *(point[name] for name in by),
            SPLIT_NAMES[point["split"]].split()[0],
            *(plain(point[name]) for name in factors),
            *(with_interval(point, name, digits) for name, (_, digits) in measures.items()),
            f"{point['repeats']}" + (f" and {point['failed']} failed" if point["failed"] else ""),
            f"{point['flags'].replace(';', ', ')} ({point['flagged']})" if point["flagged"] else None,
        ]
        for point in records(points)
    ]
    flags = sorted({flag for cell in points["flags"] for flag in cell.split(";") if flag in _FLAGS})
    return Section(
        "Every point",
        "Mean over repeats ± half its 95% t-interval; one repeat gives no interval. Flagged repeats are included "
        "here and left out of calibration. CPU 100 is one core.",
        [*map(str.title, by), "On board", *map(FACTOR_TITLES.__getitem__, factors), *(t for t, _ in measures.values()),
         "Repeats", "Flags (repeats)"],
        rows,
        list((points["flagged"] > 0) | (points["failed"] > 0)),
        [f"{flag}: {_FLAGS[flag]}." for flag in flags],
        folded=True,
    )  # fmt: skip


def _is_set(points: pd.DataFrame, name: str) -> bool:
    return name.endswith(("_ms", "_mbps")) and bool(points[name].notna().any())


def _factors_shown(rows: pd.DataFrame) -> list[str]:
    return [
        name
        for name in FACTOR_TITLES
        if name in rows and rows[name].nunique() > (0 if name in ("ues", "rate_mbps") else 1)
    ]


def measures_section(points: pd.DataFrame, declared: Sequence[Column]) -> Section:
    """What the probes measured beyond the main table."""
    columns = [column for column in declared if column.name in points and column.name not in MEASURE_TITLES]
    factors = _factors_shown(points)
    rows = [
        [
            point["split"],
            *(plain(point[name]) for name in factors),
            *(with_interval(point, c.name, c.digits) for c in columns),
        ]
        for point in records(points)
    ]
    titles = ["Split", *(FACTOR_TITLES[name] for name in factors), *map(Column.heading, columns)]
    return Section("More measures of every point", columns=titles, rows=rows if columns else [], folded=True)


def ues_section(run: Run) -> Section:
    ues = run.ues
    if ues.empty:
        return Section("Each UE")
    columns = [column for column in run.columns if column.per_ue and column.name in ues]
    factors = [*_factors_shown(ues), "repeat", "ue"]
    titles = FACTOR_TITLES | {"repeat": "Repeat", "ue": "UE"}
    rows = records(ues)
    return Section(
        "Each UE",
        "The rows of ues.csv. Starved UEs are shaded.",
        ["Split", *(titles[name] for name in factors), *map(Column.heading, columns)],
        [
            [row["split"], *(plain(row[name]) for name in factors), *(number(row[c.name], c.digits) for c in columns)]
            for row in rows
        ],
        [bool(row.get("starved")) for row in rows],
        folded=True,
    )


def fell_behind_section(run: Run) -> Section:
    keys = ("point", "attempt", "time_scale", "sim_speed")
    return Section(
        "Measured again",
        "The simulator fell behind in these attempts, so their figures were not kept.",
        ["Point", "Attempt", "Time scale", "Simulator speed"],
        [[plain(entry.get(key)) for key in keys] for entry in run.entries("fell_behind")],
        folded=True,
    )


def links_section(run: Run) -> Section:
    checks = run.entries("link_checks")
    keys = ("link", "split", "time_scale", "set_rtt_ms", "measured_rtt_ms", "error_ms", "tolerance_ms", "method")
    verdicts = {True: "yes", False: "NO", None: None}
    return Section(
        "Link checks",
        "Each link's delay, measured back before the points that use it.",
        [
            "Link",
            "Split",
            "Time scale",
            "Set RTT ms",
            "Measured ms",
            "Error ms",
            "Tolerance ms",
            "Method",
            "Within tolerance",
        ],
        [[*(plain(check.get(key)) for key in keys), verdicts.get(check.get("ok"))] for check in checks],
        [check.get("ok") is False for check in checks],
        folded=all(check.get("ok") is not False for check in checks),
    )


def faults_section(run: Run) -> Section:
    keys = ("point", "attempt", "time", "cause")
    rows: list[list[Any]] = [[plain(fault.get(key)) for key in keys] for fault in run.entries("faults")]
    causes = {row[-1] for row in rows}
    for row in records(run.rows[run.rows["status"] == "failed"]):
        if row.get("error") not in causes:
            point = ", ".join(f"{name} {plain(row.get(name))}" for name in ("split", "ues", "rate_mbps", "repeat"))
            rows.append([point, plain(row.get("attempts")), None, plain(row.get("error"))])
    return Section("Faults", "A point that never succeeded has no measurements.", [*map(str.title, keys)], rows)


def changes_section(run: Run) -> Section:
    """What the experiment did to the links during each window."""
    listed = run.section("experiment").get("changes")
    changes = [validate(Change, entry, run.path / "run.json") for entry in (listed if isinstance(listed, list) else ())]
    text = "Times count from the start of each window. Delays are one way."
    return Section("Changes during each point", text, items=[change.describe() for change in changes])


def caveats_section(run: Run) -> Section:
    return Section("Caveats", items=[str(text) for text in run.section("provenance").get("caveats") or []])


def provenance_sections(run: Run) -> list[Section]:
    keys = ("backend", "backend_reason", "nodes", "time_scale", "status", "started", "finished")
    origin = {key: run.meta.get(key) for key in keys} | run.section("provenance")
    origin.pop("caveats", None)
    settings = {"experiment": run.section("experiment"), "profile": run.section("profile")}
    return [
        Section("Provenance", columns=["Item", "Value"], rows=list(_flatten(origin)), folded=True),
        Section("Experiment and profile", columns=["Setting", "Value"], rows=list(_flatten(settings)), folded=True),
    ]


def _flatten(tree: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str | None]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        elif any(secret in key for secret in ("password", "secret")) or key in ("key", "k", "opc", "op"):
            continue  # a report is passed around
        elif value not in (None, []):
            yield f"{prefix}{key}", ", ".join(map(str, value)) if isinstance(value, list) else plain(value)
