"""The run folder. Every file is replaced atomically, so a kill at any moment leaves a folder that opens."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from flexsan_lab.errors import InputError
from flexsan_lab.files import make_folder, write_csv, write_json
from flexsan_lab.secrecy import hidden

FORMAT_VERSION = 1
STAND_IN_NOTICE = "Built-in lab: stand-in nodes, not OAI. These figures say nothing about a real 5G stack."
SPEED_TOLERANCE = 0.02  # further from lab time, a point is flagged behind or ahead
SATURATED_BELOW = 0.9  # of the offered rate

Row = dict[str, Any]

# The leading columns of summary.csv; any other key of a row follows them. docs/formats.md defines each.
COLUMNS = (
    "split", "ues", "rate_mbps", "f1_rtt_ms", "rtt_ms", "goodput_mbps", "onboard_cpu_pct", "sim_speed",
    "repeat", "nodes", "status", "flags", "feeder_rtt_ms", "protocol", "direction", "time_scale", "cell",
)  # fmt: skip
UE_ROWS = "ue_rows"  # in a point's file: its rows of ues.csv
PASS_ROWS = "pass_rows"  # and of pass.csv
# What rows hold besides the columns that probes declare. A user's probe cannot take these names.
RESERVED_COLUMNS = (
    *COLUMNS, UE_ROWS, PASS_ROWS, "change",
    "backend", "shaper", "error", "attempts", "measured_at", "raw", "window", "ue_restarts", "ue",
    "policy", "admitted", "served", "budget_pct", "predicted_payload_cpu_pct", "attach_s", "cpu_per_sim_s_pct",
    "flags_implied", "run", "repeats", "failed", "flagged", "notice",
)  # fmt: skip
# The columns of its point that a row of ues.csv or pass.csv repeats.
_POINT_COLUMNS = (
    "split", "ues", "rate_mbps", "f1_rtt_ms", "feeder_rtt_ms", "protocol", "direction", "repeat", "nodes",
    "time_scale", "cell", "flags", "policy",
)  # fmt: skip


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def refuse_links_out(self) -> None:
        """Root must not read or write elsewhere on the word of a folder that anyone may have made."""
        if os.geteuid():
            return
        inside = self.path.resolve()
        for folder, folders, files in os.walk(self.path):
            for entry in (Path(folder, name) for name in (*folders, *files)):
                if entry.is_symlink() and not Path(os.path.realpath(entry)).is_relative_to(inside):
                    raise InputError(
                        f"{entry} is a symbolic link that leads out of the run folder, and root does not follow such "
                        "links. Remove it, or put a copy of its target in its place."
                    )

    def read_meta(self) -> dict[str, Any]:
        file = self.path / "run.json"
        if os.path.lexists(file):
            self.refuse_links_out()
        if not file.is_file():
            raise InputError(f"{self.path}: not a run folder (it has no run.json). Give the folder that --out named.")
        meta = _read_object(file)
        version = meta.get("format_version")
        if version != FORMAT_VERSION:
            raise InputError(
                f"{file}: format_version is {version!r} and this release reads {FORMAT_VERSION}. Upgrade flexsan-lab."
            )
        return _without_secrets(meta)

    def write_meta(self, meta: Mapping[str, Any]) -> None:
        make_folder(self.path)
        write_json(self.path / "run.json", {"format_version": FORMAT_VERSION, **meta})

    def rows(self) -> dict[str, Row]:
        """The finished points by key. These files are the record; summary.csv is made from them."""
        return {file.stem: _read_object(file) for file in sorted((self.path / "points").glob("*.json"))}

    def save_row(self, key: str, row: Row) -> None:
        make_folder(self.path / "points")
        write_json(self.path / "points" / f"{key}.json", row)

    def write_summary(self, rows: Mapping[str, Row]) -> None:
        """summary.csv; ues.csv if the points have a row for each UE; and pass.csv if they have one for each step."""
        points = [rows[key] for key in sorted(rows)]
        names = dict.fromkeys([*COLUMNS, *(name for row in rows.values() for name in row)])
        write_csv(self.path / "summary.csv", [name for name in names if name not in (UE_ROWS, PASS_ROWS)], points)
        for file, parts in (("ues.csv", ue_rows(points)), ("pass.csv", pass_rows(points))):
            if parts:
                write_csv(self.path / file, list(dict.fromkeys(name for row in parts for name in row)), parts)


def _inner_rows(points: Iterable[Row], key: str) -> list[Row]:
    return [
        {name: point[name] for name in _POINT_COLUMNS if name in point} | row
        for point in points
        for row in point.get(key, ())
    ]


def ue_rows(points: Iterable[Row]) -> list[Row]:
    """A row for each UE of each point, with the point's factors."""
    return _inner_rows(points, UE_ROWS)


def pass_rows(points: Iterable[Row]) -> list[Row]:
    """A row for each step of each pass, with the point's factors."""
    return _inner_rows(points, PASS_ROWS)


def _without_secrets(meta: dict[str, Any]) -> dict[str, Any]:
    """Release 0.1.0 stored the values of a profile's `env` settings."""
    profile = meta.get("profile")
    for section in profile.values() if isinstance(profile, dict) else ():
        if isinstance(section, dict) and isinstance(section.get("env"), dict):
            section["env"] = hidden(section["env"])
    return meta


def _read_object(file: Path) -> dict[str, Any]:
    try:
        document = json.loads(file.read_bytes())
    except ValueError as error:
        raise InputError(f"{file}: not JSON ({error}). Restore the file from a copy.") from None
    if not isinstance(document, dict):
        raise InputError(f"{file}: expected a JSON object. Restore the file from a copy.")
    return document
