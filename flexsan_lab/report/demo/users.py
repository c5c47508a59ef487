"""What each real user of a demo got: how long it was served or rejected, and how many of its pings were on time."""

from collections import Counter, defaultdict
from typing import Any

from flexsan_lab.report.demo.board import Frame

_TOTALS = ("id", "deadline_ms", "demand_mbps", "replies", "late", "pings_lost", "datagrams", "datagrams_lost")
_STATES = ("served_s", "waiting_s", "rejected_s")
USER_COLUMNS = (*_TOTALS, "nodes", "time_scale", "on_time_pct", *_STATES, "rejected_for")


def _state(user: dict[str, Any]) -> str:
    if user["split"] is not None:
        return "served_s"
    return "rejected_s" if user["wanted"] is None else "waiting_s"


class UserTotals:
    """Each frame's state is taken to last until the next frame."""

    def __init__(self) -> None:
        self._last: Frame | None = None
        self._seconds: dict[tuple[str, str], float] = defaultdict(float)
        self._causes: dict[str, Counter[str]] = defaultdict(Counter)

    def add(self, frame: Frame) -> None:
        if last := self._last:
            for user in last["real"]:
                self._seconds[user["id"], _state(user)] += frame["elapsed_s"] - last["elapsed_s"]
                if user["wanted"] is None and user.get("cause"):  # release 0.1.0 stored none
                    self._causes[user["id"]][user["cause"]] += 1
        self._last = frame

    def _row(self, user: dict[str, Any]) -> dict[str, Any]:
        name, pings = user["id"], user["replies"] + user["pings_lost"]
        return {
            **{key: user[key] for key in _TOTALS},
            "on_time_pct": round(100 * (user["replies"] - user["late"]) / pings, 2) if pings else None,
            **{state: round(self._seconds[name, state], 1) for state in _STATES},
            "rejected_for": ";".join(cause for cause, _ in self._causes[name].most_common()) or None,
        }

    def rows(self) -> list[dict[str, Any]]:
        return [self._row(user) for user in self._last["real"]] if self._last else []
