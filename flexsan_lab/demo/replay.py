"""A saved demo: play it again, or sum it up as a report. Neither needs a lab or privileges."""

import json
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from flexsan_lab.demo.board import Board, Frame
from flexsan_lab.demo.controls import Control
from flexsan_lab.demo.server import page
from flexsan_lab.demo.views import views
from flexsan_lab.errors import InputError
from flexsan_lab.files import write_atomic, write_csv
from flexsan_lab.runs.folder import RunFolder

FRAMES = "frames.jsonl"
_CHANGE_COLUMNS = (
    "elapsed_s", "user", "from_split", "split", "launch_s", "gap_ms", "lost", "rtt_before_ms", "rtt_after_ms", "nodes",
    "time_scale",
)  # fmt: skip
_TOTALS = ("id", "deadline_ms", "demand_mbps", "replies", "late", "pings_lost", "datagrams", "datagrams_lost")


def _meta(run: Path) -> dict[str, Any]:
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


class _Player:
    """Frames carry lab time, so a slowed demo plays at its true speed."""

    def __init__(self, run: Path, speed: float) -> None:
        self._run, self._speed = run, speed
        length_s = max((frame["elapsed_s"] for frame in frames(run)), default=0.0)
        self.board = Board({**_meta(run)["demo"], "length_s": length_s}, "replay")
        self._length_s = length_s
        self._paused = self._steered = False
        self._seek_s: float | None = None
        self._changed = threading.Condition()

    def control(self, asked: Control) -> None:
        if not asked.model_dump(exclude_none=True).keys() <= {"paused", "seek_s"}:
            raise InputError("a replay can only be paused, or moved to another time")
        with self._changed:
            self._steered = True
            if asked.paused is not None:
                self._paused = asked.paused
                self.board.show_paused(asked.paused)
            if asked.seek_s is not None:
                self._seek_s = min(asked.seek_s, self._length_s)
            self._changed.notify()

    def _play_from(self, start_s: float) -> None:
        """Returns at the end, or when the presenter seeks."""
        self.board.clear()
        shown_s = None
        for frame in frames(self._run):
            if shown_s is not None and frame["elapsed_s"] > start_s:
                wait_s = (frame["elapsed_s"] - shown_s) / self._speed
                self._changed.wait_for(lambda: self._seek_s is not None, wait_s)
                self._changed.wait_for(lambda: self._seek_s is not None or not self._paused)  # as long as they like
                if self._seek_s is not None:
                    return
            shown_s = frame["elapsed_s"]
            self.board.push({**frame, "controls": {**frame["controls"], "paused": self._paused}})

    def play(self) -> None:
        """Once the presenter has used a control, the replay stays open at its end until Ctrl-C."""
        with self._changed:
            self._play_from(0)
            while self._steered:
                self._changed.wait_for(lambda: self._seek_s is not None)
                start_s, self._seek_s = self._seek_s or 0.0, None
                self._play_from(start_s)


def replay(run: Path, speed: float, port: int, terminal: bool, say: Callable[[str], None]) -> None:
    _meta(run)
    player = _Player(run, speed)
    with views(player.board, player.control, port, terminal, say):
        player.play()


def summarise(run: Path) -> tuple[dict[str, Any], Board]:
    meta = _meta(run)
    board, changes, failed, last = Board(meta["demo"], "report", history=None, log=None), [], 0, None
    for last in frames(run):
        board.push(last)
        changes += [event for event in last["events"] if event.get("action") == "changed"]
        failed += sum(event.get("action") == "failed" for event in last["events"])
    origin = {"nodes": meta["nodes"], "time_scale": meta.get("time_scale", 1.0)}
    return {
        **{key: meta.get(key) for key in ("status", "backend", "notice")},
        **origin,
        "elapsed_s": last and last["elapsed_s"],
        "link_clock": last and last["link_clock"],
        "deadlines": meta["demo"].get("deadlines", "model"),
        "changes": [{key: {**event, **origin}[key] for key in _CHANGE_COLUMNS} for event in changes],
        "failed_actions": failed,
        "longest_gap_ms": max((event["gap_ms"] for event in changes if event["gap_ms"] is not None), default=None),
        "users": [{**{key: user[key] for key in _TOTALS}, **origin} for user in (last or {}).get("real", [])],
    }, board


def write_demo_report(run: Path) -> Path:
    """The page as it last stood, with the whole history and log; and changes.csv and users.csv."""
    summary, board = summarise(run)
    write_csv(run / "changes.csv", _CHANGE_COLUMNS, summary["changes"])
    write_csv(run / "users.csv", (*_TOTALS, "nodes", "time_scale"), summary["users"])
    write_atomic(run / "report.html", page(board.state()))
    return run / "report.html"
