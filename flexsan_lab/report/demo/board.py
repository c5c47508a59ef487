"""What the views show: the newest frame, a bounded history and the log. A live demo and a replay feed it alike."""

import threading
from collections import deque
from typing import Any

Frame = dict[str, Any]


class Board:
    def __init__(self, about: dict[str, Any], mode: str, history: int | None = 600, log: int | None = 60) -> None:
        """`mode` is live, replay or report."""
        self._about, self._mode = about, mode
        self._frame: Frame | None = None
        self._history: deque[list[Any]] = deque(maxlen=history)
        self._log: deque[dict[str, Any]] = deque(maxlen=log)
        self._lock = threading.Lock()

    def push(self, frame: Frame) -> None:
        plan = frame["plan"]
        shares = [round(100 * admitted / max(plan["users"], 1), 1) for admitted in plan["admitted"].values()]
        with self._lock:
            self._frame = frame
            self._history.append([frame["elapsed_s"], shares, [user["rtt_ms"] for user in frame["real"]]])
            self._log.extend(frame["events"])

    def clear(self) -> None:
        with self._lock:
            self._history.clear()
            self._log.clear()

    def show_paused(self, paused: bool) -> None:
        with self._lock:
            if self._frame:
                self._frame = {**self._frame, "controls": {**self._frame["controls"], "paused": paused}}

    def state(self) -> dict[str, Any]:
        with self._lock:
            shown = {"frame": self._frame, "history": list(self._history), "log": list(self._log)}
        return {"mode": self._mode, "about": self._about, **shown}
