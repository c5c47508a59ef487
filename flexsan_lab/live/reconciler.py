"""Compare what is wanted with what runs, and act on the difference alone."""

import contextlib
import itertools
import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from flexsan_lab.errors import FlexsanError, LabError
from flexsan_lab.experiment.adaptation import adapt_new_ue
from flexsan_lab.lab.lab import Lab
from flexsan_lab.live.handover import hand_over, take_over
from flexsan_lab.live.paths import Path, Paths, Terminal
from flexsan_lab.live.same_ue import move
from flexsan_lab.live.wants import Want, require_room

Action = dict[str, Any]  # user, action, and what that action has to tell
_RETRY_S = 3
_MOST_ADAPTING = 8  # new paths whose MCS climbs while the next one launches


@dataclass(eq=False)
class User:
    index: int
    want: Want
    terminal: Terminal | None = None
    path: Path | None = None
    service_ms: float | None = None  # one way, by geometry
    cut: bool = False
    settled_at: float = -math.inf  # its last launch, change of split or cut-off
    failed_at: float = -math.inf
    work: Future[None] | None = None

    @property
    def busy(self) -> bool:
        return self.work is not None and not self.work.done()

    def wait(self) -> None:
        """Until its work is done. One piece of work may hand on to another."""
        done = None
        while (work := self.work) and work is not done:
            work.result()
            done = work

    @property
    def split(self) -> int | None:
        """The split that serves it now."""
        return path.split if (path := self.path) and not self.cut else None


class Reconciler:
    """`step` returns at once: rates and cuts take effect with the next push of the links, and launches run behind.

    A user keeps a split, or stays cut off, for at least `dwell_s`. Cutting off, and an urgent change, never wait.
    """

    def __init__(self, lab: Lab, report: Callable[[Action], None], dwell_s: float) -> None:
        self._lab, self._report, self._dwell_s = lab, report, dwell_s
        self.paths = Paths(lab)
        self.users: dict[str, User] = {}
        # On OAI a launch takes most of a core, and each cell must keep lab time meanwhile.
        self._launching = ThreadPoolExecutor(1 if lab.nodes.simulated_radio else 2)
        self._adapting = ThreadPoolExecutor(_MOST_ADAPTING)
        self._lock = threading.RLock()

    def _tell(self, user: User, action: str, **details: Any) -> None:
        self._report({"user": user.want.id, "action": action, **details})

    def step(self, wants: Sequence[Want]) -> None:
        """A user who is not listed is rejected."""
        with self._lock:
            listed = {want.id: want for want in wants}
            for want in wants:
                if want.split is not None and want.id not in self.users:
                    taken = {user.index for user in self.users.values()}
                    self.users[want.id] = User(next(n for n in itertools.count() if n not in taken), want)
            for name, user in self.users.items():
                user.want = listed.get(name, Want(name, None))
                self._meter(user)
                if not user.busy and self._differs(user):
                    self._start(self._launching, user, partial(self._converge, user))

    def _start(self, pool: ThreadPoolExecutor, user: User, task: Callable[[], None]) -> None:
        def run() -> None:
            try:
                task()
            except (FlexsanError, OSError) as error:
                user.failed_at = self._lab.time.now()
                self._tell(user, "failed", cause=str(error), split=user.split)

        with self._lock:
            user.work = pool.submit(run)

    def _dwelt(self, user: User) -> bool:
        return self._lab.time.now() - user.settled_at >= self._dwell_s

    def _has_gone_cold(self, user: User) -> bool:
        """OAI lowers the MCS of a path that is cut off, so its user's first pings would be late."""
        return user.cut and bool(self._lab.nodes.adaptation_s)

    def _meter(self, user: User) -> None:
        if (path := user.path) is None:
            return
        rejected = user.want.split is None
        if rejected and not user.cut:
            user.cut, user.settled_at = True, self._lab.time.now()
            self._tell(user, "cut off")
        elif user.cut and not rejected and self._dwelt(user) and not self._has_gone_cold(user):
            user.cut = False
            self._tell(user, "readmitted", split=path.split)
        path.ue.cut, path.ue.service_ms = user.cut, user.service_ms
        if not rejected:
            path.ue.granted_mbps = user.want.rate_mbps

    def fault(self, user: User) -> str | None:
        faults, path = self._lab.watch.faults, user.path
        return next(filter(None, map(faults.get, path.nodes)), path.broken) if path else None

    def _differs(self, user: User) -> bool:
        if user.want.split is None:
            return user.path is not None and self._dwelt(user)
        if self._lab.links.feeder_cut or self._lab.time.now() - user.failed_at < max(_RETRY_S, self._dwell_s):
            return False
        if user.path is None or self.fault(user):
            return True
        if self._has_gone_cold(user):
            return self._dwelt(user)
        return user.path.split != user.want.split and (self._dwelt(user) or user.want.urgent)

    def _converge(self, user: User) -> None:
        if not self._differs(user):  # the plan moved on while this waited its turn
            return
        split, fault = user.want.split, self.fault(user)
        unusable = split is None or self._has_gone_cold(user)
        if user.path and user.path.ue.cell.partner and split is not None and not (fault or unusable):
            if split != user.path.split:
                self._move(user, user.path, split)
            if not (fault := self.fault(user)):
                return
        if user.path and (fault or unusable):
            with self._lock:
                old, user.path, user.cut = user.path, None, False
            self.paths.remove(old)
            self._tell(user, "removed", **({"cause": fault} if fault else {}))
        if split is not None:
            self._launch(user, split)

    def _move(self, user: User, old: Path, split: int) -> None:
        """If this leaves the user without service, it returns all the same, so that a new path is launched at once."""
        from_split = old.split
        try:
            new, details = move(self._lab, self.paths, old, split)
        except LabError as error:
            if not self.fault(user):
                raise
            return self._tell(user, "failed", cause=str(error), split=None)
        with self._lock:
            user.path, user.settled_at = new, self._lab.time.now()
            self._meter(user)
        if new is not old:
            self.paths.remove(old)
        self._tell(user, "changed", split=split, from_split=from_split, **details)

    def _launch(self, user: User, split: int) -> None:
        began = self._lab.time.now()
        user.terminal = user.terminal or self.paths.add_terminal(user.index)
        new = self.paths.make(user.terminal, split)
        serve = partial(self._serve, user, new, round(self._lab.time.now() - began, 2))
        if user.path:  # a change keeps its turn, as the machines have room for one spare path
            serve()
        else:
            self._start(self._adapting, user, serve)

    def _serve(self, user: User, new: Path, launch_s: float) -> None:
        old, split = user.path, new.split
        details: Action = {"split": split, "launch_s": launch_s}
        try:
            adapt_new_ue(self._lab, new.ue)
            new.ue.service_ms, new.ue.granted_mbps = user.service_ms, user.want.rate_mbps
            self._lab.links.push()
            if old and user.want.split != split:
                self.paths.remove(new)
                return self._tell(user, "kept", split=old.split, cause="the plan changed while the new path attached")
            if old:
                gap = hand_over(self._lab, self.paths, old, new)
                details |= {"from_split": old.split, "method": "second_ue", **asdict(gap)}
            else:
                take_over(self.paths, new)
        except FlexsanError:
            with contextlib.suppress(FlexsanError):
                self.paths.remove(new)
            raise
        with self._lock:
            user.path, user.settled_at = new, self._lab.time.now()
            self._meter(user)
        if old:
            self.paths.remove(old)
        self._tell(user, "changed" if old else "launched", **details)

    def apply(self, wants: Sequence[Want]) -> None:
        """One whole step, to its end. Every launch has its own deadlines."""
        require_room(self._lab, [want.split for want in wants if want.split is not None])
        self._lab.watch.look()
        rates = {name: user.path.ue.granted_mbps for name, user in self.users.items() if user.path}
        for user in self.users.values():
            user.failed_at = -math.inf
        # Those who leave go first, so that old and new users never need room at the same time.
        for part in ([want for want in wants if want.id in self.users], wants):
            self.step(part)
            self._lab.links.push()
            for user in list(self.users.values()):
                user.wait()
                if user.want.split is None and user.path is None:
                    self._forget(user)
        for name, was in rates.items():
            if (kept := self.users.get(name)) and kept.path and kept.path.ue.granted_mbps != was:
                self._tell(kept, "rate", granted_mbps=kept.path.ue.granted_mbps)

    def _forget(self, user: User) -> None:
        if user.terminal:
            self._lab.remove_box(user.terminal.box)
        del self.users[user.want.id]

    def describe(self) -> list[dict[str, Any]]:
        return [
            {
                "id": name,
                "split": user.split,
                "granted_mbps": user.path and user.path.ue.granted_mbps,
                "terminal": user.terminal and user.terminal.box.name,
                "address": user.terminal and user.terminal.address,
                "nodes": user.path.nodes if user.path else [],
            }
            for name, user in list(self.users.items())
        ]

    def stop(self) -> None:
        """Launch nothing more. What is under way ends when the lab closes."""
        self._report = lambda _: None
        for pool in (self._launching, self._adapting):
            pool.shutdown(wait=False, cancel_futures=True)
