"""A slowed lab against one in real time. tests/host/test_netem_kernel.py runs this on netem too."""

import os

import pytest

from flexsan_lab.experiment.design import Experiment, Point
from flexsan_lab.experiment.measure import measure_load
from flexsan_lab.lab.lab import Lab
from flexsan_lab.probes.link_check import check_feeder
from flexsan_lab.profile import Profile

# The service link is the narrow one, so its rate sets the goodput and its queue the RTT under load.
LINKS = {"feeder": {"delay_ms": 10}, "f1": {"delay_ms": 20}, "service": {"delay_ms": 8, "downlink": {"rate_mbps": 0.6}}}
EXPERIMENT = Experiment(name="test", warmup_s=1.5, duration_s=1)


def test_a_slowed_lab_gives_the_figures_of_real_time(lab):
    found = {}
    with Lab(Profile(links=LINKS, orbit={"altitude_km": 1500}), "emulated", time_scale="auto") as running:
        assert running.shapers["local"] == os.environ.get("EXPECT_SHAPER", running.shapers["local"])
        cell = running.add_cell(2)
        running.add_ues(cell, 1)
        for scale in (1, 0.4):
            running.set_time_scale(scale)
            idle = EXPERIMENT.model_copy(update={"warmup_s": 0})
            found[scale] = {
                "idle": measure_load(running, cell, idle, Point(1, 2, 1, 0, None, None), lambda *_: None)[0],
                "full": measure_load(running, cell, EXPERIMENT, Point(1, 2, 1, 1, None, None), lambda *_: None)[0],
                "check": check_feeder(running, cell),
            }
    real, slowed = found[1], found[0.4]
    own_delay_ms = 20 if "EXPECT_SHAPER" in os.environ else 4  # User-Mode Linux is slow to pass a packet on
    assert 76 < slowed["idle"]["rtt_min_ms"] < 82 + own_delay_ms / 2
    assert slowed["idle"]["rtt_min_ms"] == pytest.approx(real["idle"]["rtt_min_ms"], abs=own_delay_ms)
    assert slowed["full"]["goodput_mbps"] == pytest.approx(0.6 * 1200 / 1228, rel=0.08)
    assert 370 < slowed["full"]["rtt_ms"] < 510
    if "EXPECT_SHAPER" not in os.environ:  # on a slow machine, User-Mode Linux cannot fill the link in real time
        assert slowed["full"]["goodput_mbps"] == pytest.approx(real["full"]["goodput_mbps"], rel=0.1)
        assert slowed["full"]["rtt_ms"] == pytest.approx(real["full"]["rtt_ms"], rel=0.15)
    assert slowed["full"]["sim_speed"] == pytest.approx(1, abs=0.1)
    assert slowed["check"]["measured_rtt_ms"] == pytest.approx(60, abs=2)
