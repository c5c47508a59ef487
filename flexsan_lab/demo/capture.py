"""Packet captures: N2 and N3 at the core, and F1 at each CU. tcpdump streams them from whichever host that is."""

import base64
import itertools
import threading
from pathlib import Path

from flexsan_lab.errors import InputError, LabError
from flexsan_lab.files import append, make_folder
from flexsan_lab.host.spec import Program
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.topology import Box

_NG, _F1 = "port 38412 or port 2152", "port 38472 or port 2153"
_LISTENING = "listening on"
_START_S = 10
_numbers = itertools.count(1)


class Capture:
    def __init__(self, lab: Lab, folder: Path) -> None:
        if lab.data_box.host.call("missing", programs=["tcpdump"]):
            raise InputError("--pcap needs tcpdump on the ground host. Run `apt install tcpdump`.")
        self._folder, self._lock = folder, threading.Lock()
        self._say = lab.say
        self._jobs: dict[Box, tuple[str, Path]] = {}  # each tcpdump's name, and its file
        make_folder(folder, 0o700)  # signalling holds session keys
        for name in lab.core.sandboxes or [lab.data_box.name]:
            self._start(lab.boxes.get(name, lab.data_box), f"n2-n3-{name}", _NG)
        lab.box_hooks.append(self._follow)

    def _start(self, box: Box, name: str, ports: str) -> None:
        where = f"host {box.addresses['ground']} and ({ports})" if box.addresses else ports
        argv = ["tcpdump", "-Z", "root", "-n", "-p", "-U", "--immediate-mode", "-i", "any", "-w", "-", where]
        program = Program(f"capture{next(_numbers)}", argv, watched=False, writes_data=True)
        box.call("start", program=program)
        said = box.host.call("messages", name=program.name, until=_LISTENING, timeout_s=_START_S)
        if said["exit_code"] is not None or _LISTENING not in said["text"]:
            box.host.call("stop", name=program.name)
            raise LabError(
                f"tcpdump cannot capture in {box.name}: {said['text'] or 'it said nothing'}. "
                "Look for AppArmor or SELinux denials in `dmesg`, or leave out --pcap.",
                lasting=said["exit_code"] is not None,
            )
        with self._lock:
            self._jobs[box] = program.name, self._folder / f"{name}.pcap"

    def _follow(self, box: Box, made: bool) -> None:
        if made and box.name.startswith("cu"):
            self._start(box, f"f1-{box.name}", _F1)
        elif not made and box in self._jobs:
            self.collect()
            with self._lock:
                self._jobs.pop(box, None)

    def collect(self) -> None:
        with self._lock:
            for box, (program, path) in list(self._jobs.items()):
                said = box.host.call("messages", name=program)
                while data := base64.b64decode(box.host.call("drain", name=program)):
                    append(path, data)
                    if len(data) < 1 << 20:
                        break
                if said["exit_code"] is not None:
                    self._say(f"{path.name} ends here, because tcpdump in {box.name} has ended: {said['text']}")
                    del self._jobs[box]
