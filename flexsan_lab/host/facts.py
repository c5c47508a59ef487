"""What a host is and has: the provenance of a run, and the input of `doctor`."""

import contextlib
import hashlib
import os
import platform
import re
import socket
import subprocess
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import psutil

from flexsan_lab import __version__
from flexsan_lab.host.namespace import SEARCH_PATH

_VERSION_FLAGS = {"ip": "-V", "tc": "-V", "ping": "-V", "iperf3": "--version", "pidstat": "-V", "setpriv": "--version"}


def _output(argv: list[str]) -> str | None:
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
        done = subprocess.run(argv, capture_output=True, text=True, timeout=10, env={"PATH": SEARCH_PATH})
        return done.stdout + done.stderr
    return None


def _version(tool: str) -> str | None:
    text = _output([tool, _VERSION_FLAGS[tool]])
    return text and text.strip().splitlines()[0]


def iperf3_spins() -> bool:
    """Whether this iperf3 is one that keeps a core busy while it waits to send the next packet."""
    return bool(re.match(r"iperf 3\.1[67]\b", _version("iperf3") or ""))


def unloadable(libraries: list[str], library_path: str | None) -> list[str]:
    """Those of the libraries, and of the ones that they need, that the dynamic loader cannot load. None is run."""
    env = {"PATH": SEARCH_PATH, "LD_TRACE_LOADED_OBJECTS": "1", "LD_PRELOAD": " ".join(libraries)}
    env["LD_LIBRARY_PATH"] = os.environ.get("LD_LIBRARY_PATH", "") if library_path is None else library_path
    with tempfile.TemporaryDirectory() as empty:  # as a node's own folder is, so that a relative path finds nothing
        done = subprocess.run(["true"], capture_output=True, text=True, timeout=10, env=env, cwd=empty)
    refused = re.findall(r"object '(.+?)' from LD_PRELOAD cannot be preloaded", done.stderr)
    return list(dict.fromkeys([*refused, *re.findall(r"(\S+) => not found", done.stdout)]))


def _has_sctp() -> bool:
    try:
        socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_SCTP).close()
    except OSError:
        return False
    return True


def sha256(path: str) -> str:
    digest = hashlib.sha256()
    with open(path, "rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()


def search(blocks: Iterable[bytes], patterns: Sequence[str]) -> list[str]:
    """The first match of each pattern in a file that comes in blocks. A match is at most 200 bytes long."""
    found: dict[str, str] = {}
    text = b""
    for block in blocks:
        text = text[-200:] + block
        for pattern in patterns:
            if pattern not in found and (match := re.search(pattern.encode(), text)):
                found[pattern] = match[0].decode(errors="replace")
    return list(found.values())


def describe() -> dict[str, Any]:
    cpuinfo = Path("/proc/cpuinfo").read_text()
    model = re.search(r"^model name\s*: (.*)", cpuinfo, re.M)
    routes = _output(["ip", "-4", "route"]) or ""
    mtus = {name: stats.mtu for name, stats in psutil.net_if_stats().items()}
    return {
        "flexsan_lab": __version__,
        "root": os.geteuid() == 0,
        "cpu": model[1] if model else platform.machine(),
        "machine": platform.machine(),
        "avx2": platform.machine() == "x86_64" and " avx2" in cpuinfo,
        "cores": len(os.sched_getaffinity(0)),
        "machine_cores": psutil.cpu_count() or 1,
        "memory_gb": round(psutil.virtual_memory().total / 2**30, 1),
        "free_gb": round(psutil.virtual_memory().available / 2**30, 1),
        "kernel": platform.release(),
        "sctp": _has_sctp(),
        "tun": os.path.exists("/dev/net/tun"),
        "tools": {tool: _version(tool) for tool in _VERSION_FLAGS},
        "routes": [{"to": to, "device": dev} for to, dev in re.findall(r"^([\d./]+) .*?dev (\S+)", routes, re.M)],
        "mtu_by_address": {
            entry.address: mtus.get(name)
            for name, entries in psutil.net_if_addrs().items()
            for entry in entries
            if entry.family == socket.AF_INET
        },
    }
