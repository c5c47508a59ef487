"""The unmeasured load before a point and on a new path, on stand-ins that claim to need it."""

import json

from flexsan_lab.experiment.bench import Bench
from flexsan_lab.experiment.design import Experiment, Point
from flexsan_lab.lab.lab import Lab
from flexsan_lab.live.reconciler import Reconciler
from flexsan_lab.live.wants import Want
from flexsan_lab.nodes.standins import StandIns
from flexsan_lab.profile import load_profile
from flexsan_lab.readers.iperf3 import parse_iperf3
from tests.rigs.labs import eventually


def test_only_new_ues_and_those_that_idled_carry_a_load_first(lab, monkeypatch):
    monkeypatch.setattr(StandIns, "adaptation_s", 0.5)
    experiment = Experiment(name="test", warmup_s=0.1, duration_s=0.5, direction="uplink")
    bench = Bench(lambda: Lab(load_profile("physical"), "emulated"), lambda check: None)

    def loaded_first(ues, rate_mbps):
        raw = {}
        bench.measure(experiment, Point(1, 0, ues, rate_mbps, None, None), raw.__setitem__)
        servers = {name: text for name, text in raw.items() if name.startswith("adaptation") and "server" in name}
        assert all(parse_iperf3(text).mbps > 0 for text in servers.values())
        return [tuple(name.split("-")[2:4]) for name in sorted(servers)]

    try:
        assert loaded_first(1, 2) == [("ue1", "uplink")]
        assert loaded_first(1, 1) == []
        assert loaded_first(2, 1) == [("ue2", "uplink")]
        assert loaded_first(2, 0) == []
        assert loaded_first(2, 1) == [("ue1", "uplink"), ("ue2", "uplink")]
    finally:
        bench.close()


def test_new_paths_carry_a_load_side_by_side_before_they_serve_their_users(lab, monkeypatch):
    monkeypatch.setattr(StandIns, "adaptation_s", 6)
    with Lab(load_profile("physical"), "emulated", live=True) as running:
        reconciler, names = Reconciler(running, lambda action: None, dwell_s=0), "abc"
        reconciler.step([Want(name, 0, 1) for name in names])
        eventually(lambda: len(running.ues) == 3)
        assert [reconciler.users[name].split for name in names] == [None] * 3
        eventually(lambda: all(reconciler.users[name].split == 0 for name in names))
        for ue in running.ues:
            (device,) = json.loads(ue.box.run(["ip", "-j", "-s", "link", "show", running.nodes.tunnel], 10)[1])
            assert min(device["stats64"][way]["bytes"] for way in ("rx", "tx")) > 200_000  # of 375,000
        reconciler.stop()


def test_a_user_who_was_cut_off_comes_back_on_a_path_that_has_carried_a_load(lab, monkeypatch):
    monkeypatch.setattr(StandIns, "adaptation_s", 0.5)
    with Lab(load_profile("physical"), "emulated", live=True) as running:
        told = []
        reconciler = Reconciler(running, lambda action: told.append(action["action"]), dwell_s=1)
        reconciler.apply([Want("a", 0, 1)])
        reconciler.step([])
        eventually(lambda: reconciler.step([Want("a", 0, 1)]) or len(told) == 4)
        assert reconciler.users["a"].split == 0
        reconciler.stop()
    assert told == ["launched", "cut off", "removed", "launched"]
