import os

import pytest

from flexsan_lab.lab.lab import Lab
from flexsan_lab.probes.link_check import check_feeder, check_service, echoes
from flexsan_lab.profile import Profile


def test_each_leg_is_counted_once_and_measured_back(lab):
    links = {
        "feeder": {"delay_ms": 10, "downlink": {"delay_ms": 20}},
        "f1": {"delay_ms": 40},
        "service": {"delay_ms": 26.2},
    }
    scale = 0.25 if "EXPECT_SHAPER" in os.environ else 1  # User-Mode Linux may not keep real time
    with Lab(Profile(links=links), "emulated", time_scale=scale) as running:
        assert running.shapers["local"] == os.environ.get("EXPECT_SHAPER", running.shapers["local"])
        cell = running.add_cell(2)
        ue = running.add_ue("ue1", cell)
        feeder, service = check_feeder(running, cell), check_service(running, ue)
        rtt_ms = scale * echoes(ue.box, running.core.data_address, 0.2, 20).least_ms
    assert feeder["set_rtt_ms"] == 110
    assert feeder["measured_rtt_ms"] == pytest.approx(110, abs=3)
    assert service["set_rtt_ms"] == 50  # the radio itself carries 1.2 ms each way
    assert service["measured_rtt_ms"] == pytest.approx(50, abs=20)
    assert 110 + 52.4 <= rtt_ms < 110 + 52.4 + 15
