"""Play a saved demo again. It needs no lab and no privileges."""

import threading
from collections.abc import Callable
from pathlib import Path

from flexsan_lab.demo.controls import Control
from flexsan_lab.demo.views import views
from flexsan_lab.errors import InputError
from flexsan_lab.report.demo.board import Board
from flexsan_lab.report.demo.recording import FRAMES, demo_meta, frames, summarise, write_demo_report

__all__ = ["FRAMES", "frames", "replay", "summarise", "write_demo_report"]  # as in release 0.1.0


class _Player:
    """Frames carry lab time, so a slowed demo plays at its true speed."""

    def __init__(self, run: Path, speed: float) -> None:
        self._run, self._speed = run, speed
        about = demo_meta(run)["demo"]
        length_s = max((frame["elapsed_s"] for frame in frames(run)), default=0.0)
        self.board = Board({**about, "length_s": length_s}, "replay")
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
    player = _Player(run, speed)
    with views(player.board, player.control, port, terminal, say):
        player.play()
