"""`Lab` as a script uses it."""

import socket
import threading

import pytest

from flexsan_lab.errors import InputError, LabError
from flexsan_lab.lab.clock import CellClock
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.pacing import Pacer
from flexsan_lab.lab.parallel import each
from flexsan_lab.nodes.standins import StandIns
from flexsan_lab.probes.load import Load, Stream
from flexsan_lab.profile import Profile


def test_two_cells_of_one_split_each_keep_their_own_ues(lab):
    with Lab(Profile(), "emulated") as running:
        first, second = running.add_cell(0), running.add_cell(0)
        running.add_ues(first, 2)
        running.add_ues(second, 1)
        assert [len(running.ues_of(cell)) for cell in (first, second)] == [2, 1]
        assert running.boxes[first.onboard.name] is first.onboard and first.id != second.id
        with pytest.raises(InputError, match="use 0"):
            running.add_cell(1)
        with pytest.raises(InputError, match="already has a node named 'ue1'"):
            running.add_ue("ue1", second)
        running.remove_cell(second)
        for ue in running.ues:
            running.prove(ue, 10)


def test_the_first_failure_does_not_wait_for_earlier_work():
    release, finished = threading.Event(), []

    def work(number):
        if number == 1:
            raise LabError("the second")
        finished.append(release.wait(20))

    with pytest.raises(LabError, match="the second"):
        each(work, [0, 1])
    assert not finished
    release.set()


def test_the_pacer_holds_a_stream_to_lab_time(lab):
    """The simulator is a TCP stream that runs as fast as it may, so iperf3 can stand in for it."""
    with Lab(Profile(), "emulated", time_scale="auto") as running:
        cell, ue = (running.add_box(name, "local", "radio") for name in ("cell", "ue"))
        pacer = Pacer(CellClock(), 40e6, running.networks["radio"].mtu, running.time)
        pacer.add(ue)
        for scale in (1, 0.5):
            running.set_time_scale(scale)
            pacer.follow_time_scale()
            stream = Stream(ue, ue.addresses["radio"], "uplink", 60, "tcp")
            load = Load(cell, cell.addresses["radio"], [stream], 1, running.time)
            assert load.finish(20, 0.2, 1, lambda *_: None, lambda: None) == pytest.approx([40], rel=0.1)


def test_f1_signalling_is_shielded_only_until_the_ue_has_its_rrc(lab, monkeypatch):
    monkeypatch.setattr(StandIns, "longest_access_rtt_ms", 40)
    monkeypatch.setattr("flexsan_lab.lab.attaching.SIGNALLING", [socket.IPPROTO_UDP])  # the stand-ins' own
    with Lab(Profile(links={"f1": {"delay_ms": 200}}), "emulated") as running:
        ue = running.add_ue("ue1", running.add_cell(2))
        assert ue.shielded and ue.stages["rrc"] - ue.stages["random_access"] < 0.3
        code, out, _ = ue.box.run(["ping", "-c", "1", running.core.data_address], 10)
        assert code == 0 and float(out.partition("time=")[2].split()[0]) > 400
