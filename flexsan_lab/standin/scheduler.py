"""A round-robin scheduler of 1 ms slots for one direction of a cell."""

import math
from collections import defaultdict
from collections.abc import Callable

from flexsan_lab.eventloop import CATCH_UP_S, Loop
from flexsan_lab.standin.rlc import Segmenter

SLOT_S = 0.001


class Scheduler:
    """It sleeps while no queue holds data, so an idle stand-in cell costs almost nothing, unlike a real one."""

    def __init__(self, loop: Loop, slot_bytes: int, delay_s: float, deliver: Callable[[int, bytes], None]) -> None:
        self._loop, self._slot_bytes, self._delay_s, self._deliver = loop, slot_bytes, delay_s, deliver
        self._queues: dict[int, Segmenter] = defaultdict(Segmenter)
        self._waiting: dict[int, Segmenter] = {}
        self._next_slot = 0

    def push(self, teid: int, packet: bytes) -> None:
        ready_at = self._loop.time.now() + self._delay_s
        if not self._waiting:
            self._next_slot = max(self._next_slot, math.ceil(ready_at / SLOT_S))
            self._loop.at(self._next_slot * SLOT_S, self._run)
        self._queues[teid].push(packet, ready_at)
        self._waiting[teid] = self._queues[teid]

    def _run(self) -> None:
        now = self._loop.time.now()
        self._next_slot = max(self._next_slot, math.ceil((now - CATCH_UP_S) / SLOT_S))
        while self._waiting and self._next_slot * SLOT_S <= now:
            self._fill(self._next_slot * SLOT_S)
            self._next_slot += 1
        if self._waiting:
            self._loop.at(self._next_slot * SLOT_S, self._run)

    def _fill(self, slot_time: float) -> None:
        room = self._slot_bytes
        for teid, queue in list(self._waiting.items()):
            if block := queue.block(room, slot_time):
                room -= len(block)
                del self._waiting[teid]
                if queue.backlog:
                    self._waiting[teid] = queue  # to the back of the line
                self._deliver(teid, block)
