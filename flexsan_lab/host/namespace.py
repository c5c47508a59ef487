"""A network namespace, held by a thread that lives in it.

It has no name in /run/netns, and its processes get SIGKILL when that thread ends. So even a killed agent leaves no
namespace, link or process behind.
"""

import contextlib
import ctypes
import errno
import os
import re
import shutil
import socket
import subprocess
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from concurrent.futures import TimeoutError as FutureTimeout
from pathlib import Path
from typing import Any, TypeVar

from flexsan_lab import verbose
from flexsan_lab.errors import InputError, LabError
from flexsan_lab.urgency import favour_thread

T = TypeVar("T")
_CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)
_CALL_TIMEOUT_S = 30
_ECHO_TIMEOUT_S = 10
_MOST_ANSWER_PARTS = 20
# OAI takes real-time priorities and locks its memory when it may. Its containers may not, so neither do processes.
_CONFINE = ["setpriv", "--pdeathsig", "KILL", "--bounding-set", "-sys_nice,-ipc_lock"]
_KERNEL_LACKS = re.compile(r"Unknown device type|kind is unknown|Failed to load TC action|Operation not supported")
SEARCH_PATH = os.environ.get("PATH", os.defpath) + ":/usr/local/sbin:/usr/sbin:/sbin"


def _check(result: int, what: str) -> None:
    if result:
        number = ctypes.get_errno()
        message = f"cannot {what}: {os.strerror(number)}. Lab commands need root (sudo)."
        raise LabError(message, lasting=number == errno.EPERM)


class Namespace:
    def __init__(self, join: str | None = None) -> None:
        """A new namespace, or the one at the path `join`."""
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="namespace", initializer=favour_thread)
        self._netlink: Any = None
        self.thread_id = self.call(lambda: self._enter(join))

    @staticmethod
    def _enter(join: str | None) -> int:
        if join is None:
            _check(_libc.unshare(_CLONE_NEWNET), "make a network namespace")
        else:
            with open(join) as file:
                _check(_libc.setns(file.fileno(), _CLONE_NEWNET), f"enter {join}")
        return threading.get_native_id()

    @property
    def path(self) -> str:
        return f"/proc/{os.getpid()}/task/{self.thread_id}/ns/net"

    def call(self, function: Callable[[], T]) -> T:
        try:
            return self._thread.submit(function).result(_CALL_TIMEOUT_S)
        except FutureTimeout:
            raise LabError(f"a network operation took more than {_CALL_TIMEOUT_S} s") from None

    def netlink(self, function: Callable[[Any], T]) -> T:
        """Call `function` with this namespace's pyroute2 handle, which only its own thread may use."""

        def inside() -> T:
            if self._netlink is None:
                from pyroute2 import IPRoute

                self._netlink = IPRoute(groups=0)
            return function(self._netlink)

        return self.call(inside)

    def spawn(self, argv: Sequence[str], env: Mapping[str, str] | None = None, **options: Any) -> subprocess.Popen[str]:
        if not shutil.which(argv[0], path=SEARCH_PATH):
            raise InputError(f"{argv[0]}: no such program. `flexsan-lab doctor` lists what to install.")
        verbose.step(f"$ {verbose.command_line(argv, env)}")
        environment = {**os.environ, "PATH": SEARCH_PATH, "LC_ALL": "C", **(env or {})}
        options = {"stdin": subprocess.DEVNULL, "start_new_session": True, "errors": "replace", **options}
        return self.call(lambda: subprocess.Popen([*_CONFINE, "--", *argv], env=environment, text=True, **options))

    def run(self, argv: Sequence[str], timeout_s: float, stdin: str = "") -> tuple[int, str, str]:
        pipe = subprocess.PIPE
        with self.spawn(argv, stdin=pipe, stdout=pipe, stderr=pipe) as process:
            try:
                out, err = process.communicate(stdin, timeout_s)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, 9)
                raise LabError(f"{argv[0]} did not end within {timeout_s:g} s") from None
        return process.returncode, out, err

    def batch(self, tool: str, lines: Sequence[str]) -> None:
        """Run `ip` or `tc` commands in one process."""
        for line in lines:
            verbose.step(f"{tool} {line}")
        code, _, err = self.run([tool, "-batch", "-"], _CALL_TIMEOUT_S, "\n".join(lines) + "\n")
        if code:
            message = f"{tool} failed: {' '.join(err.split())} (commands: {'; '.join(lines)})"
            raise LabError(message, lasting=bool(_KERNEL_LACKS.search(err)))

    def quieten(self) -> None:
        """No IPv6 chatter on new devices, and no reverse-path filter: a UE's old and new paths overlap."""

        def write() -> None:
            for key, value in (
                ("ipv6/conf/default/disable_ipv6", "1"),
                ("ipv4/conf/all/rp_filter", "0"),
                ("ipv4/conf/default/rp_filter", "0"),
            ):
                with contextlib.suppress(OSError):
                    Path("/proc/sys/net", key).write_text(value)

        self.call(write)

    def echo(self, port: int, text: str) -> None:
        with self.call(lambda: socket.socket(socket.AF_INET, socket.SOCK_DGRAM)) as sender:
            sender.settimeout(_ECHO_TIMEOUT_S)
            sender.connect(("127.0.0.1", port))
            sender.send(text.encode())
            sender.recv(64)

    def command(self, port: int, line: str) -> None:
        """Returns once the listener has answered and closed the connection."""
        with self.call(lambda: socket.socket(socket.AF_INET, socket.SOCK_STREAM)) as sender:
            sender.settimeout(_ECHO_TIMEOUT_S)
            sender.connect(("127.0.0.1", port))
            sender.sendall(line.encode() + b"\n")
            sender.shutdown(socket.SHUT_WR)
            # OAI may answer in parts, and must not find the connection closed between them.
            for _ in range(_MOST_ANSWER_PARTS):
                if not sender.recv(4096):
                    return

    def _table(self, name: str) -> list[list[str]]:
        with contextlib.suppress(FileNotFoundError), open(f"/proc/{self.thread_id}/net/{name}") as table:
            return [line.replace(":", " ").split() for line in table]
        return []

    def carried_bytes(self, device: str) -> int:
        return sum(int(row[1]) + int(row[9]) for row in self._table("dev") if row[0] == device)

    def listening_ports(self) -> set[int]:
        return {int(row[2], 16) for row in self._table("tcp")[1:] if row[5] == "0A"}

    def close(self) -> None:
        if self._netlink is not None:
            self.call(self._netlink.close)
        self._thread.shutdown(wait=False)
