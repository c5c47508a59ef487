"""A small event loop for packet paths. asyncio rounds timers up to a millisecond, which is the whole error budget."""

import heapq
import itertools
import select
from collections.abc import Callable

from flexsan_lab.labtime import LabTime

CATCH_UP_S = 0.020


class Loop:
    """Its timers are in lab time."""

    def __init__(self, time_scale: float = 1.0) -> None:
        self.time = LabTime(time_scale)
        self._epoll = select.epoll()
        self._readers: dict[int, Callable[[], None]] = {}
        self._timers: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self.lost_s = 0.0  # time by which the loop ran later than CATCH_UP_S

    def watch(self, fd: int, reader: Callable[[], None]) -> None:
        self._readers[fd] = reader
        self._epoll.register(fd, select.EPOLLIN)

    def unwatch(self, fd: int) -> None:
        del self._readers[fd]
        self._epoll.unregister(fd)

    def at(self, when: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._timers, (when, next(self._order), action))

    def after(self, seconds: float, action: Callable[[], None]) -> None:
        self.at(self.time.now() + seconds, action)

    def run(self) -> None:
        timers, waiting_on = self._timers, [self._epoll.fileno()]
        while True:
            wait = max(0.0, self.time.to_wall(timers[0][0] - self.time.now())) if timers else None
            if select.select(waiting_on, (), (), wait)[0]:  # select() times out to the microsecond, epoll does not
                for fd, _ in self._epoll.poll(0):
                    if reader := self._readers.get(fd):
                        reader()
            now = self.time.now()
            if timers:
                self.lost_s += max(0.0, now - timers[0][0] - CATCH_UP_S)
            while timers and timers[0][0] <= now:
                heapq.heappop(timers)[2]()
