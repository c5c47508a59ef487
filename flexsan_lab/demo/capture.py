"""Packet captures: N2 and N3 at the core, and F1 at each CU. tcpdump streams them from whichever host that is."""

import base64
import threading
from pathlib import Path

from flexsan_lab.errors import InputError
from flexsan_lab.files import append, make_folder
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.topology import Box
from flexsan_lab.probes.job import Job

_NG, _F1 = "port 38412 or port 2152", "port 38472 or port 2153"


class Capture:
    def __init__(self, lab: Lab, folder: Path) -> None:
        if lab.data_box.host.call("missing", programs=["tcpdump"]):
            raise InputError("--pcap needs tcpdump on the ground host. Run `apt install tcpdump`.")
        self._folder, self._lock = folder, threading.Lock()
        self._jobs: dict[Box, tuple[Job, Path]] = {}
        make_folder(folder, 0o700)  # signalling holds session keys
        for name in lab.core.sandboxes or [lab.data_box.name]:
            self._start(lab.boxes.get(name, lab.data_box), f"n2-n3-{name}", _NG)
        lab.box_hooks.append(self._follow)

    def _start(self, box: Box, name: str, ports: str) -> None:
        where = f"host {box.addresses['ground']} and ({ports})" if box.addresses else ports
        argv = ["tcpdump", "-Z", "root", "-n", "-p", "-U", "--immediate-mode", "-i", "any", "-w", "-", where]
        job = Job(box, ["sh", "-c", 'exec "$@" 2>/dev/null', "sh", *argv])
        box.host.call("read", name=job.name, offset=0, wait_s=0.3)  # time to open the device before a node speaks
        with self._lock:
            self._jobs[box] = job, self._folder / f"{name}.pcap"

    def _follow(self, box: Box, made: bool) -> None:
        if made and box.name.startswith("cu"):
            self._start(box, f"f1-{box.name}", _F1)
        elif not made and box in self._jobs:
            self.collect()
            with self._lock:
                del self._jobs[box]

    def collect(self) -> None:
        with self._lock:
            for job, path in self._jobs.values():
                while data := base64.b64decode(job.box.host.call("drain", name=job.name)):
                    append(path, data)
                    if len(data) < 1 << 20:
                        break
