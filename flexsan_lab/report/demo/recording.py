"""Read a saved demo, and sum it up as a report."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from flexsan_lab.errors import InputError
from flexsan_lab.files import write_atomic, write_csv
from flexsan_lab.report.demo.board import Board, Frame
from flexsan_lab.report.demo.page import page
from flexsan_lab.report.demo.users import USER_COLUMNS, UserTotals
from flexsan_lab.runs.folder import SPEED_TOLERANCE, RunFolder

FRAMES = "frames.jsonl"
_CHANGE_COLUMNS = (
    "elapsed_s", "user", "from_split", "split", "launch_s", "gap_ms", "lost", "rtt_before_ms", "rtt_after_ms", "nodes",
    "time_scale", "method", "handover_ms",
)  # fmt: skip
# A handover has no launch, and the other methods no handover. Release 0.1.0 knew only one method.
_CHANGE_DEFAULTS = {"method": "second_ue", "launch_s": None, "handover_ms": None}


def demo_meta(run: Path) -> dict[str, Any]:
    meta = RunFolder(run).read_meta()
    if meta.get("kind") != "demo":
        raise InputError(f"{run} is a measurement, not a demo. Open it with `flexsan-lab report`.")
    return meta


def frames(run: Path) -> Iterator[Frame]:
    """A last line that a kill cut short is passed over."""
    with open(run / FRAMES, "rb") as file:
        for number, line in enumerate(file, 1):
            try:
                frame = json.loads(line)
                if not (isinstance(frame, dict) and {"elapsed_s", "plan", "real", "events"} <= frame.keys()):
                    raise ValueError
            except ValueError:
                if line.endswith(b"\n"):
                    raise InputError(f"{run / FRAMES}, line {number}: not a frame. Remove that line.") from None
            else:
                yield frame


def summarise(run: Path) -> tuple[dict[str, Any], Board]:
    meta = demo_meta(run)
    board, changes, failed, last = Board(meta["demo"], "report", history=None, log=None), [], 0, None
    users, behind = UserTotals(), []
    for last in frames(run):
        board.push(last)
        users.add(last)
        if speeds := [cell["speed"] for cell in last.get("cells", []) if cell["speed"] is not None]:
            behind.append(min(speeds) < 1 - SPEED_TOLERANCE)
        changes += [event for event in last["events"] if event.get("action") == "changed"]
        failed += sum(event.get("action") == "failed" for event in last["events"])
    origin = {"nodes": meta["nodes"], "time_scale": meta.get("time_scale", 1.0)}
    return {
        **{key: meta.get(key) for key in ("status", "backend", "notice")},
        **origin,
        "elapsed_s": last and last["elapsed_s"],
        "link_clock": last and last["link_clock"],
        "behind_pct": round(100 * sum(behind) / len(behind), 1) if behind else None,
        "deadlines": meta["demo"].get("deadlines", "model"),
        "changes": [{key: (_CHANGE_DEFAULTS | event | origin)[key] for key in _CHANGE_COLUMNS} for event in changes],
        "failed_actions": failed,
        "longest_gap_ms": max((event["gap_ms"] for event in changes if event["gap_ms"] is not None), default=None),
        "users": [user | origin for user in users.rows()],
    }, board


def write_demo_report(run: Path) -> Path:
    """The page as it last stood, with the whole history and log; and changes.csv and users.csv."""
    summary, board = summarise(run)
    write_csv(run / "changes.csv", _CHANGE_COLUMNS, summary["changes"])
    write_csv(run / "users.csv", USER_COLUMNS, summary["users"])
    write_atomic(run / "report.html", page(board.state()))
    return run / "report.html"
