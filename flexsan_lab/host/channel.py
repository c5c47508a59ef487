"""The controller's end of the channel to one host's agent."""

import contextlib
import itertools
import json
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future
from concurrent.futures import TimeoutError as FutureTimeout
from functools import cached_property
from typing import Any, Protocol

from flexsan_lab import verbose
from flexsan_lab.errors import FlexsanError, InputError, LabError
from flexsan_lab.host.spec import Program
from flexsan_lab.host.state import child_options
from flexsan_lab.profile.hosts import HostSettings
from flexsan_lab.urgency import make_thread_urgent

_HEARTBEAT_S = 1
SILENCE_S = 12  # after this long without a word, each end of an SSH link takes the other for gone
_CLEAN_UP_S = 90
# These only look, many times a second, so the log of steps leaves them out. The last carries secrets.
_UNLOGGED = {"now", "monotonic", "poll", "read", "wait", "drain", "messages", "cpu", "pull_progress", "keep_out"}


def _error(reply: dict[str, Any], where: str) -> FlexsanError:
    if reply["input"]:
        return InputError(where + reply["error"])
    return LabError(where + reply["error"], lasting=reply.get("lasting", False))


def _describe(arguments: dict[str, Any]) -> str:
    """The agent logs the commands themselves. A program's files and variables could hold secrets."""
    shown = {name: value for name, value in arguments.items() if name not in ("argv", "lines")}
    return " ".join(f"{name}={value.name if isinstance(value, Program) else value}" for name, value in shown.items())


class Pipe(Protocol):
    """A running agent's three streams."""

    def send(self, data: bytes) -> None: ...
    def replies(self) -> Iterable[bytes]: ...
    def complaints(self) -> Iterable[bytes]: ...
    def finish(self, timeout_s: float) -> bool:
        """Close the agent's input, wait for its end, and say whether it cleaned up."""


class LocalPipe:
    def __init__(self, arguments: list[str]) -> None:
        pipe = subprocess.PIPE
        # Its own session: Ctrl-C reaches the controller alone, which then closes this channel.
        self._process: Any = subprocess.Popen(
            [sys.executable, *arguments],
            stdin=pipe,
            stdout=pipe,
            stderr=pipe,
            start_new_session=True,
            **child_options(),
        )

    def send(self, data: bytes) -> None:
        self._process.stdin.write(data)
        self._process.stdin.flush()

    def replies(self) -> Iterable[bytes]:
        return self._process.stdout

    def complaints(self) -> Iterable[bytes]:
        return self._process.stderr

    def finish(self, timeout_s: float) -> bool:
        with contextlib.suppress(OSError):
            self._process.stdin.close()
        try:
            return self._process.wait(timeout_s) == 0
        except subprocess.TimeoutExpired:
            self._process.kill()
            return False


class Host:
    """`call` runs a method of `agent.Agent` there. Any thread may call."""

    def __init__(self, name: str, settings: HostSettings, lab: str) -> None:
        self.name, self.remote = name, settings.ssh is not None
        options = {"lab": lab, "host": name, "docker_host": settings.docker_host, "verbose": verbose.wanted()}
        verbose.step(f"{name}: start the agent" + (f" over SSH to {settings.ssh}" if self.remote else ""))
        arguments = ["-m", "flexsan_lab.host", json.dumps({**options, "silence_s": SILENCE_S if self.remote else None})]
        if self.remote:
            from flexsan_lab.host.ssh import SshPipe

            self._pipe: Pipe = SshPipe(name, settings, arguments)
        else:
            self._pipe = LocalPipe(arguments)
        self._ids, self._lock = itertools.count(), threading.Lock()
        self._waiting: dict[int, Future[Any]] = {}
        self._complaints: deque[str] = deque(maxlen=3)
        self._lost: str | None = None
        self._answered = False
        self._over = threading.Event()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        threading.Thread(target=self._read, daemon=True).start()
        threading.Thread(target=self._beat, daemon=True).start()

    def call(self, method: str, /, deadline_s: float = 90, **arguments: Any) -> Any:
        if verbose.wanted() and method not in _UNLOGGED:
            verbose.step(f"{self.name}: {method} {_describe(arguments)}".rstrip())
        number, future = next(self._ids), Future[Any]()
        self._waiting[number] = future
        try:
            if self._lost:
                raise LabError(self._lost)
            request = json.dumps({"id": number, "method": method, "arguments": arguments}, default=vars)
            with self._lock, contextlib.suppress(OSError, ValueError):  # the reader names the cause
                self._pipe.send(request.encode() + b"\n")
            return future.result(deadline_s)
        except FutureTimeout:
            raise LabError(f"host {self.name} did not answer '{method}' within {deadline_s:g} s") from None
        finally:
            self._waiting.pop(number, None)

    @cached_property
    def iperf3_spins(self) -> bool:
        return self.call("iperf3_spins")

    def _read(self) -> None:
        make_thread_urgent()
        with contextlib.suppress(OSError):
            for line in self._pipe.replies():
                if line.startswith(b'{"id"') and line.endswith(b"\n"):  # a remote shell may greet first
                    self._deliver(json.loads(line))
        self._listener.join(1)
        said = f": {self._complaints[-1]}" if self._complaints else ""
        if self.remote and not self._answered:
            self._lose(
                f"flexsan-lab did not start on host {self.name}{said}. Install it there, set hosts.{self.name}.python "
                "to its interpreter, and log in as root or as a user with password-free sudo."
            )
        self._lose(f"{'the SSH link to' if self.remote else 'the agent on'} host {self.name} has ended{said}")

    def _deliver(self, reply: dict[str, Any]) -> None:
        self._answered = True
        if "step" in reply:
            return verbose.step(f"{self.name}: {reply['step']}")
        if (future := self._waiting.pop(reply["id"], None)) is None:
            return
        if "error" in reply:
            where = f"host {self.name}: " if self.remote else ""
            future.set_exception(_error(reply, where))
        else:
            future.set_result(reply["result"])

    def _listen(self) -> None:
        with contextlib.suppress(OSError):
            self._complaints.extend(line.decode(errors="replace").strip() for line in self._pipe.complaints())

    def _beat(self) -> None:
        while self.remote and not self._over.wait(_HEARTBEAT_S):
            try:
                self.call("now", deadline_s=SILENCE_S if self._answered else 60)
            except LabError:
                self._lose(f"the SSH link to host {self.name} has been silent for {SILENCE_S} s")
                self._pipe.finish(0)

    def _lose(self, why: str) -> None:
        self._lost = self._lost or why
        self._over.set()
        for number in list(self._waiting):
            if future := self._waiting.pop(number, None):
                future.set_exception(LabError(self._lost))

    def close(self) -> str | None:
        """The agent removes all that it made. Returns what went wrong, if it is not known to have done so."""
        verbose.step(f"{self.name}: remove the lab and end the agent")
        was_lost = self._lost
        self._lose(f"the lab on host {self.name} is closed")
        if self._pipe.finish(0 if was_lost and self.remote else _CLEAN_UP_S):
            return None
        self._listener.join(1)
        return was_lost or (self._complaints[-1] if self._complaints else f"host {self.name} did not clean up in time")
