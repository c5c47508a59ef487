"""`demo --pcap` where tcpdump is confined, and the CPU of a node whose helpers end."""

import os
import shutil

import pytest

from flexsan_lab.demo.capture import Capture
from flexsan_lab.errors import LabError
from flexsan_lab.host.spec import Program
from flexsan_lab.lab.lab import Lab
from flexsan_lab.nodes.base import Launch, Stage
from flexsan_lab.probes import cpu
from flexsan_lab.profile import Profile
from tests.rigs.hosts import sh
from tests.rigs.labs import eventually, needs


def test_a_confined_tcpdump_captures_and_one_that_fails_is_quoted(lab, monkeypatch):
    """Like AppArmor's profile for tcpdump, this wrapper lets it write to pipes, and not to a file of any name."""
    needs("tcpdump")
    wrapper, broken = lab.folder / "bin" / "tcpdump", lab.folder / "broken"
    wrapper.parent.mkdir()
    wrapper.write_text(
        f'#!/bin/sh\n[ -e {broken} ] && echo "tcpdump: any: no permission" >&2 && exit 1\n'
        f'[ -p /dev/stdout ] && [ -p /dev/stderr ] && exec {shutil.which("tcpdump")} "$@"\n'
    )
    wrapper.chmod(0o755)
    monkeypatch.setenv("PATH", f"{wrapper.parent}:{os.environ['PATH']}")
    said, file = [], lab.folder / "pcap" / "n2-n3-core.pcap"
    with Lab(Profile(), "emulated", say=said.append) as running:
        capture = Capture(running, file.parent)
        running.add_cell(0)
        eventually(lambda: capture.collect() or (file.exists() and file.stat().st_size > 24), 5, "a captured packet")
        assert ".38412" in sh(shutil.which("tcpdump", path=os.defpath), "-nr", file)
        for process in lab.processes("tcpdump -Z"):
            process.terminate()
        eventually(lambda: capture.collect() or any("n2-n3-core.pcap ends here" in line for line in said), 5)
        broken.touch()
        with pytest.raises(LabError, match="cannot capture in cu: tcpdump: any: no permission"):
            running.add_cell(2)


def test_a_node_keeps_its_cpu_figure_when_a_child_of_it_ends(lab):
    """MySQL's entry script still has such children when its processes are first listed."""
    program = Program("database", ["sh", "-c", "sleep 60 & echo ready; wait; echo alone; exec sleep 61"])
    with Lab(Profile(), "emulated") as running:
        box = running.boxes["core"]
        running.launch(box, Launch(program, (Stage("ready", "ready", ""),)), 5)
        before = cpu.read(running)
        os.kill(box.host.call("pids", names=["database"])["database"][1], 9)
        eventually(lambda: "alone" in box.host.call("read", name="database", offset=0)["text"])
        assert "database" in cpu.between(before, cpu.read(running)).nodes
