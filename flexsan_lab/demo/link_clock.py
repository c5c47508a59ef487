"""Move along the pass, and set every link's delay each 100 lab ms. It has its own thread and waits for no launch."""

import threading
from collections import Counter
from collections.abc import Callable
from typing import Any

from flexsan_lab.errors import FlexsanError
from flexsan_lab.labtime import REAL_TIME, LabTime
from flexsan_lab.orbit import SLOT_S
from flexsan_lab.urgency import make_thread_urgent

_ON_TIME_MS = 10


class LinkClock:
    """`update(slot)` returns when the links have been set. `position` counts slots, and runs on through laps."""

    def __init__(self, update: Callable[[int], None], position: float, speed: float, time: LabTime = REAL_TIME) -> None:
        self._update, self._speed, self._time = update, speed, time
        self.position, self.paused = position, False
        self.failure: FlexsanError | None = None
        self._lateness: Counter[int] = Counter()  # tenths of a millisecond, capped, so that its size is bounded
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self) -> None:
        make_thread_urgent()
        due = self._time.now() + SLOT_S
        while not self._over.wait(max(0.0, self._time.to_wall(due - self._time.now()))):
            if not self.paused:
                self.position += self._speed
            try:
                self._update(int(self.position))
            except FlexsanError as error:
                self.failure = error
                return
            self._lateness[min(int((self._time.now() - due) * 10_000), 10_000)] += 1
            due += SLOT_S

    def punctuality(self) -> dict[str, Any]:
        """From each slot's time until its hosts had taken every link's new delay."""
        counts = sorted(dict(self._lateness).items())
        total = sum(count for _, count in counts)
        seen, p99_ms = 0, None
        for tenths, count in counts:
            seen += count
            if p99_ms is None and seen >= 0.99 * total:
                p99_ms = (tenths + 1) / 10
        on_time = sum(count for tenths, count in counts if tenths < _ON_TIME_MS * 10)
        return {
            "updates": total,
            "within_10_ms_pct": round(100 * on_time / total, 2) if total else None,
            "p99_ms": p99_ms,
        }

    def stop(self) -> None:
        self._over.set()
        self._thread.join(2)
