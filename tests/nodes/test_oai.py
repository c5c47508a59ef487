import json
import stat

import pytest
import yaml

from flexsan_lab.nodes.base import SimCard, Wiring
from flexsan_lab.nodes.oai import Oai
from flexsan_lab.profile import Profile
from tests.support import cli

SIM = SimCard("00112233445566778899aabbccddeeff", "0f0e0d0c0b0a09080706050403020100")


def config(role, **sections):
    launch = Oai(Profile(**sections), SIM, containers=True).ran(
        role, role, Wiring(2, "10.77.0.11", "10.77.0.1", "10.77.0.12")
    )
    return yaml.safe_load(launch.program.files["gnb.yaml"])


def test_koffset_and_sib19_follow_the_altitude():
    cell = config("du", orbit={"altitude_km": 1200})["gNBs"][0]["servingCellConfigCommon"][0]
    assert cell["cellSpecificKoffset_r17"] == 10
    assert cell["positionZ-r17"] * 1.3 - 6_377_900 == pytest.approx(1_200_000, abs=1)


def test_the_cu_has_no_radio_and_the_du_no_core():
    cu, du = config("cu"), config("du")
    assert "RUs" not in cu and cu["gNBs"][0]["cu_sibs"] == [2]
    assert "amf_ip_address" not in du["gNBs"][0] and du["MACRLCs"][0]["remote_n_address"] == "10.77.0.12"


@pytest.mark.parametrize("role", ["gnb", "du"])
def test_the_cell_equals_one_that_is_known_to_attach(shared, role):
    known, ours = yaml.safe_load((shared / f"oai/config/{role}.yaml").read_text()), config(role)
    assert ours["gNBs"][0]["servingCellConfigCommon"] == known["gNBs"][0]["servingCellConfigCommon"]
    assert [ours[part] for part in ("L1s", "RUs", "rfsimulator")] == [
        known[part] for part in ("L1s", "RUs", "rfsimulator")
    ]


def test_the_clock_runs_on_when_the_frame_number_wraps():
    oai, seconds = Oai(Profile(), SIM, containers=True), 0.0
    for count in range(1, 30):
        seconds = oai.clock(f"1.000000 [NR_MAC] I Frame.Slot {count * 128 % 1024}.0", seconds)
    assert seconds == pytest.approx(29 * 1.28)


@pytest.mark.parametrize("backend, subscribers", [("docker", "core-mysql.sql"), ("native", "core-subscribers.json")])
def test_render_writes_private_configs_that_agree(tmp_path, backend, subscribers):
    out = tmp_path / "configs"
    assert len(json.loads(cli("render", "--backend", backend, "--ues", 2, "--out", out, "--json").stdout)["files"]) > 8
    assert {stat.S_IMODE(file.stat().st_mode) for file in out.iterdir()} == {0o600}
    configs = {file.stem: yaml.safe_load(file.read_text()) for file in out.glob("*.yaml")}
    sim = configs["ue2"]["uicc0"]
    assert all(sim[field] in (out / subscribers).read_text() for field in ("imsi", "key", "opc"))
    assert configs["gnb"]["gNBs"][0]["amf_ip_address"][0]["ipv4"] in (out / "core-amf.yaml").read_text()
    assert "not empty" in cli("render", "--out", out).stderr
