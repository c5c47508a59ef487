"""Opt-in: FLEXSAN_LAB_OAI_PROFILE names a profile under which real OAI can run."""

import csv
import os

import pytest
import yaml

from flexsan_lab.lab.lab import Lab
from flexsan_lab.probes.link_check import echoes
from flexsan_lab.profile import load_profile
from flexsan_lab.profile.orbit import OrbitSettings

PROFILE = os.environ.get("FLEXSAN_LAB_OAI_PROFILE")
ENGINE = os.environ.get("DOCKER_HOST", "unix:///var/run/docker.sock")
pytestmark = pytest.mark.skipif(not PROFILE, reason="set FLEXSAN_LAB_OAI_PROFILE to a profile that runs real OAI")


@pytest.mark.parametrize("bandwidth_mhz", [5, 10])
def test_both_splits_carry_traffic_in_lab_time(lab, bandwidth_mhz):
    lab.env["DOCKER_HOST"] = ENGINE
    with open(PROFILE) as file:
        profile = lab.profile(**{**yaml.safe_load(file), "cell": {"bandwidth_mhz": bandwidth_mhz}})
    out = lab.folder / "run"
    lab("run", "rtt-sweep", "--profile", profile, *"--ues 2 --rates 1 --repeats 1 --duration 4".split(), "--out", out)
    gnb, du = csv.DictReader((out / "summary.csv").open())
    for row in (gnb, du):
        assert row["nodes"] == "oai"
        assert float(row["sim_speed"]) == pytest.approx(1, abs=0.02)
        assert float(row["goodput_mbps"]) == pytest.approx(1, rel=0.1)
    assert float(du["rtt_ms"]) - float(gnb["rtt_ms"]) == pytest.approx(90, abs=20)


def test_a_new_ues_first_point_holds_no_backlog(lab):
    lab.env["DOCKER_HOST"] = ENGINE
    out = lab.folder / "run"
    options = "--ues 1 --rates 10 --repeats 1 --warmup 0.9 --duration 3".split()
    lab("run", "rtt-sweep", "--profile", PROFILE, *options, "--out", out)
    goodputs = [float(row["goodput_mbps"]) for row in csv.DictReader((out / "summary.csv").open())]
    assert goodputs == pytest.approx([10, 10], rel=0.02)


# The ends of what a profile accepts, and one altitude for each round trip in whole slots between them.
@pytest.mark.parametrize("altitude_km", [160, 300, 500, 600, 780, 900, 1100, 1300, 1450, 1600, 1750, 1900, 2000])
def test_both_splits_attach_at_every_koffset(lab, monkeypatch, altitude_km):
    monkeypatch.setenv("DOCKER_HOST", ENGINE)
    profile = load_profile(PROFILE).model_copy(update={"orbit": OrbitSettings(altitude_km=altitude_km)})
    with Lab(profile) as running:
        assert running.nodes.kind == "oai"
        for split in (0, 2):
            ue = running.add_ue("ue1", cell := running.add_cell(split))
            least_ms = echoes(ue.box, running.core.data_address, 0.05, 5).least_ms
            assert least_ms > 4 * profile.radio_delay_ms + 45 * split
            print(f"{altitude_km} km, split {split}: {ue.restarts} restarts, least RTT {least_ms:.0f} ms")
            running.remove_cell(cell)


def test_a_handover_and_a_moving_satellite_work_where_the_release_has_them(lab):
    lab.env["DOCKER_HOST"] = ENGINE
    options = "--methods handover --repeats 1 --f1-rtt 90".split()
    changes = lab.start("run", "handover-time", "--profile", PROFILE, *options, "--out", lab.folder / "changes")
    if "needs OAI 2026.w11" in changes.communicate(timeout=280)[1]:
        pytest.skip("this release of OAI has no handover")
    rows = list(csv.DictReader((lab.folder / "changes/summary.csv").open()))
    assert [(row["status"], "handover_failed" in row["flags"]) for row in rows] == [("ok", False)] * 2
    lab("run", "pass", "--profile", PROFILE, "--splits", 0, "--duration", 15, "--out", lab.folder / "pass")
    assert all(50 < float(step["doppler_khz"]) < 51 for step in csv.DictReader((lab.folder / "pass/pass.csv").open()))
