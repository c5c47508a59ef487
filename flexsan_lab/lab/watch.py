"""Keep an eye on running nodes: copy their logs, read the cells' clocks, and name what has failed."""

import contextlib
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from flexsan_lab.errors import FlexsanError, LabError
from flexsan_lab.files import append, make_folder
from flexsan_lab.lab.clock import CellClock
from flexsan_lab.lab.site import Site
from flexsan_lab.lab.stages import ending, evidence, printable
from flexsan_lab.labtime import REAL_TIME, LabTime
from flexsan_lab.nodes.base import Nodes, SimCard, stamp
from flexsan_lab.urgency import favour_thread

_EVERY_S = 0.5


class Watch:
    def __init__(
        self,
        site: Site,
        nodes: Nodes,
        sim: SimCard,
        log_dir: Path | None,
        after: Callable[[], None],
        time: LabTime = REAL_TIME,
    ) -> None:
        self._time = time
        self.listeners: list[Callable[[str, list[str]], None]] = []  # each gets a node's name and its new lines
        self._site, self._nodes, self._sim, self._log_dir, self._after = site, nodes, sim, log_dir, after
        self.ready: set[str] = set()  # nodes whose failure is a fault; one that is starting has its own watcher
        self.clocks: dict[str, CellClock] = {}
        self.faults: dict[str, str] = {}
        self.broken: Exception | None = None  # a fault of the whole lab
        self._tails: dict[str, deque[str]] = defaultdict(lambda: deque(maxlen=40))
        self._lock, self._over = threading.Lock(), threading.Event()
        threading.Thread(target=self._run, daemon=True).start()

    def _run(self) -> None:
        favour_thread()
        while not self._over.wait(_EVERY_S) and not self.broken:
            self.look()

    def look(self) -> None:
        with self._lock:
            try:
                for host in self._site.hosts.values():
                    self._digest(host.call("poll", deadline_s=60))
                self._notice_stalls()
                self._after()
            except (FlexsanError, OSError) as error:
                self.broken = self.broken or error

    def _digest(self, news: dict) -> None:
        for name, text in news["logs"].items():
            self.record(name, text)
        for name, code in news["ended"].items():
            why = evidence(self._nodes, self._tails[name], code, "it crashed or was killed")
            self._fault(name, f"{name} {ending(code)}. {why}")
        for name in news["suspended"]:
            self._fault(name, f"{name} froze: it was suspended")
        if news["broken"]:
            raise LabError(news["broken"])
        for name in news["flooding"]:
            first_lines = news["logs"][name].strip().split("\n", 2)[:2]
            line = printable(max(first_lines, key=len))  # the first may be the rest of one that was read before
            raise LabError(f"{name} floods its log: {self._sim.redact(line)[:200]}")

    def _notice_stalls(self) -> None:
        limit_s = self._site.profile.timeouts.frozen_s
        for name, clock in list(self.clocks.items()):
            if self._time.now() - clock.heard > limit_s:
                self._fault(name, f"{name} froze, or one of its UEs did: its clock has stood still for {limit_s:g} s")

    def _fault(self, name: str, message: str) -> None:
        if name in self.ready:
            self.faults.setdefault(name, message)

    def record(self, name: str, text: str) -> None:
        if not text:
            return
        lines, text = text.splitlines(), self._sim.redact(text)
        self._tails[name].extend(text.splitlines())
        for listener in list(self.listeners):
            listener(name, lines)
        if clock := self.clocks.get(name):
            for line in lines:
                if (simulated_s := self._nodes.clock(line, clock.simulated_s)) is not None and (at := stamp(line)):
                    clock.add(at, simulated_s)
        if self._log_dir:
            make_folder(self._log_dir)
            append(self._log_dir / f"{name}.log", text, 0o600)

    @contextlib.contextmanager
    def hearing(self, *names: str) -> Iterator[dict[str, list[str]]]:
        """The lines that these nodes log from now until the block ends, by node. Call `look` for the newest."""
        heard: dict[str, list[str]] = {name: [] for name in names}

        def hear(name: str, lines: list[str]) -> None:
            if name in heard:
                heard[name] += lines

        self.look()
        self.listeners.append(hear)
        try:
            yield heard
        finally:
            self.listeners.remove(hear)

    def forget(self, name: str) -> None:
        self.ready.discard(name)
        for table in (self.faults, self.clocks, self._tails):
            table.pop(name, None)

    def check(self, fresh: bool = False, only: Iterable[str] | None = None) -> None:
        """Raise the lab's fault, or the first among the nodes (all, or `only` these). `fresh` asks the hosts now."""
        if fresh and not self.broken:
            self.look()
        if self.broken:
            raise self.broken
        for name in list(self.faults if only is None else only):
            if message := self.faults.get(name):
                raise LabError(message)

    def pause(self, seconds: float) -> None:
        """Let lab time pass. A fault ends the wait."""
        deadline = self._time.deadline(seconds)
        while not deadline.passed:
            REAL_TIME.sleep(min(deadline.left_wall_s, _EVERY_S))
            self.check()

    def await_tick(self, clock: CellClock, host_s: float = 0) -> None:
        """Wait until a cell's clock is known up to `host_s`. If it stands still, that fault ends the wait."""
        self.check(fresh=True)
        while not clock.covers(host_s):
            REAL_TIME.sleep(min(self._time.to_wall(0.1), _EVERY_S))
            self.check(fresh=True)

    def stop(self) -> None:
        self._over.set()
