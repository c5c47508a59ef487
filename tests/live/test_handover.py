"""Changes of split with one SIM, on the built-in lab."""

import contextlib
import signal
import sys
from dataclasses import replace

import psutil
import pytest

from flexsan_lab import Lab
from flexsan_lab.live.handover import answers
from flexsan_lab.live.reconciler import Reconciler
from flexsan_lab.live.wants import Want
from flexsan_lab.profile import Profile
from tests.rigs.labs import eventually

SEND = """
import socket, sys
sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
for port, kind in ((2152, 254), (2152, 255), (2153, 254)):
    sender.sendto(bytes([0x30, kind, 0, 0, 0, 0, 0, 0]), (sys.argv[1], port))
"""


@contextlib.contextmanager
def serving(cells, **handover):
    with Lab(Profile(live={"change": "handover", "cells": cells}), "emulated") as running:
        running.nodes.handover = replace(running.nodes.handover, **handover)
        actions = []
        reconciler = Reconciler(running, actions.append, dwell_s=0)

        def apply(split):
            actions.clear()
            reconciler.apply([Want("a", split, 5), Want("b", 0, 5)])
            return list(actions), None if split is None else reconciler.users["a"].path

        yield running, apply
        reconciler.stop()


@pytest.mark.parametrize("cells", ["per_ue", "shared"])
def test_one_ue_moves_and_registers_anew_with_its_sim_before_its_limit(lab, cells):
    with serving(cells, most_in_a_row=2) as (running, apply):
        _, first = apply(0)
        assert len(running.cells) == (2 if cells == "shared" else 4)
        moves = [apply(split) for split in (2, 0, 2, 0)]
        changes = [change for (change,), _ in moves]
        assert [change["method"] for change in changes] == ["handover", "handover", "registration", "handover"]
        assert [path.ue is first.ue for _, path in moves] == [True, True, False, False]
        assert {path.ue.subscriber for _, path in moves} == {first.ue.subscriber}
        for change, step_ms in zip(changes, (90, -90, 90, -90), strict=True):
            assert change["rtt_after_ms"] - change["rtt_before_ms"] == pytest.approx(step_ms, abs=40)
        assert moves[-1][1].ue.granted_mbps == 5 and len(running.ues) == 2
        apply(None)
        assert len(running.cells) == 2 and len(running.ues) == 1


def test_a_handover_that_fails_says_so_and_the_user_is_served(lab):
    with serving("per_ue", command="no such command") as (running, apply):
        apply(0)
        (change,), path = apply(2)
        assert (change["action"], change["method"], path.split) == ("changed", "registration", 2)
        assert "its handover failed" in change["cause"] and answers(path, running.time)


def test_a_target_that_dies_in_a_handover_is_replaced(lab):
    with serving("per_ue") as (running, apply):
        _, old = apply(0)
        target = old.ue.cell.partner.onboard
        process = psutil.Process(target.host.call("pids", names=[target.name])[target.name][0])

        def kill_at_the_command(call):
            def calling(method, **arguments):
                if method == "command":
                    process.send_signal(signal.SIGKILL)
                return call(method, **arguments)

            return calling

        old.ue.cell.rrc.call = kill_at_the_command(old.ue.cell.rrc.call)
        actions, path = apply(2)
        assert [action["action"] for action in actions] == ["failed", "removed", "launched"]
        assert target.name in actions[0]["cause"] and path.split == 2 and answers(path, running.time)


def test_the_command_port_is_on_loopback_and_only_end_markers_are_dropped(lab):
    with Lab(Profile(live={"change": "handover"}), "emulated") as running:
        for cell in running.add_pair().values():
            node = cell.rrc
            assert node.run(["ss", "-Hltn"], 10)[1].split()[3] == "127.0.0.1:9090"
        # Nothing listens in this box, so its kernel counts what arrives.
        box = running.add_box("listener", "local", "ground")
        box.call("drop_end_markers", network="ground")

        def arrived():
            names, counts = (line.split() for line in box.run(["grep", "^Udp:", "/proc/net/snmp"], 10)[1].splitlines())
            return int(counts[names.index("NoPorts")])

        assert running.data_box.run([sys.executable, "-c", SEND, box.addresses["ground"]], 30)[0] == 0
        eventually(lambda: arrived() >= 2)
        assert arrived() == 2


def test_the_demo_hands_its_first_user_over(lab):
    profile = lab.profile(live={"change": "handover", "dwell_s": 1})
    options = "--ues 1 --scenario tidal --start 55 --speed 5 --duration 13 --port 0 --deadlines model".split()
    summary = lab.json("demo", "--profile", profile, *options, "--out", lab.folder / "demo")
    change = summary["changes"][0]
    assert (change["method"], change["split"], summary["failed_actions"]) == ("handover", 2, 0)
    assert change["handover_ms"] > 90 and "handover_ms" in (lab.folder / "demo/changes.csv").read_text()
