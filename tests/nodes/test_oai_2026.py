"""The configs for OAI 2026.w11, and its logs."""

import re

import pytest
import yaml

from flexsan_lab.nodes.base import SimCard, Wiring
from flexsan_lab.nodes.oai import Oai
from flexsan_lab.nodes.oai_logs import STAGES
from flexsan_lab.nodes.oai_radio import radio_reports
from flexsan_lab.nodes.oai_releases import RELEASES
from flexsan_lab.profile import Profile
from flexsan_lab.profile.cell import CellSettings
from tests.support import FIXTURES

SIM, LOGS, RELEASE = SimCard("0" * 32, "1" * 32), FIXTURES / "oai-2026.w11", RELEASES[1]


def nodes(**sections):
    return Oai(Profile(oai={"build_dir": "/build"}, **sections), SIM, False, RELEASE)


def config(launch):
    (text,) = launch.program.files.values()
    return yaml.safe_load(text)


@pytest.mark.parametrize("role", ["gnb", "cu", "du", "ue"])
def test_each_stage_is_in_the_log_of_a_node_that_became_ready(role):
    log = (LOGS / f"ok_{role}.log").read_text()
    assert [stage.name for stage in STAGES[role] if not re.search(stage.pattern, log)] == []


def test_a_cell_logs_its_clock_and_statistics_with_more_than_eight_ues():
    reports = radio_reports((LOGS / "sixteen_ues_gnb.log").read_text().splitlines())
    assert len({rnti for rnti, _ in reports[-1].ues}) == 16


def test_the_logs_of_a_handover_give_the_ids():
    assert re.findall(RELEASE.handover.joined, (LOGS / "handover_gnb.log").read_text())[0] == "1"
    assert re.search(RELEASE.handover.complete, (LOGS / "handover_cu.log").read_text())


def test_a_pair_names_each_other_and_listens_for_commands_on_loopback_alone():
    oai = nodes(live={"change": "handover"})
    gnb, cu, du = (
        oai.ran(role, role, Wiring(number, "10.77.0.2", "10.77.0.1", "10.77.0.3", partner=3 - number))
        for role, number in (("gnb", 1), ("cu", 2), ("du", 2))
    )
    for source, target in ((gnb, du), (cu, gnb)):
        (neighbour,) = config(source)["gNBs"][0]["neighbour_list"][0]["neighbour_cell_configuration"]
        node = config(target)["gNBs"][0]
        cell = node["servingCellConfigCommon"][0]
        assert (neighbour["nr_cellid"], neighbour["physical_cellId"]) == (node["nr_cellid"], cell["physCellId"])
        assert neighbour["absoluteFrequencySSB"] == cell["absoluteFrequencySSB"]
        assert "--telnetsrv.listenaddr 127.0.0.1" in " ".join(source.program.argv)
    assert "--telnetsrv" not in du.program.argv + oai.ran("gnb", "alone", Wiring(1, "a", "b")).program.argv
    ue = config(oai.ue("ue", "1", "10.77.4.2", {0: "10.77.4.1", 2: "10.77.4.2"}))
    assert [radio["serveraddr"] for radio in ue["rfsimulator"]] == ["10.77.4.2", "10.77.4.1"]
    assert [cell["rf_freq"] for cell in ue["cells"]] == [2_183_000_000, 2_195_000_000]


@pytest.mark.parametrize("width", [5, 10])
def test_the_second_carrier_never_overlaps_the_first(width):
    for centre in range(21_700, 22_000, 7):
        try:
            cell = CellSettings(bandwidth_mhz=width, centre_mhz=centre / 10)
            second = cell.second_carrier()
        except ValueError as error:
            assert "centre_mhz" in str(error)
        else:
            assert abs(second.centre_khz - cell.carrier().centre_khz) >= 1000 * width
            assert 2_170_000 + 500 * width <= second.centre_khz <= 2_200_000 - 500 * width


def test_the_ue_is_told_its_cell_in_one_way_only():
    launch = nodes().ue("ue", "1", "10.77.4.1")
    assert config(launch)["rfsimulator"][0]["serveraddr"] == "10.77.4.1"
    assert not [word for word in launch.program.argv if "rfsimulator" in word]
    assert "pdu_sessions" in config(launch)["uicc0"]
    assert "pdu_sessions" not in config(nodes(network={"sst": 7}).ue("ue", "1", "10.77.4.1"))["uicc0"]
