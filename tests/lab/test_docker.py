"""The container path, on a real engine with a locally made image."""

import contextlib
import csv
import re
import sys
from pathlib import Path

import docker
import pytest

from flexsan_lab.errors import LabError
from flexsan_lab.experiment.bench import Bench
from flexsan_lab.host.engine import network_options
from flexsan_lab.host.spec import Program
from flexsan_lab.lab.lab import Lab
from flexsan_lab.nodes.base import Launch, Stage
from flexsan_lab.profile import load_profile
from tests.rigs.hosts import end, sh
from tests.rigs.images import PYTHON
from tests.rigs.labs import eventually

QUICK = ("--rates", "2", "--repeats", "1", "--duration", "0.8")


def in_containers(two_hosts, lab, **sections):
    two_hosts.on_one_engine(lab)
    return lab.profile(emulated={"image": two_hosts.image(), "python": PYTHON}, **sections)


def test_a_sweep_with_every_node_in_a_container(two_hosts, lab):
    out = lab.folder / "run"
    with two_hosts.bystander():
        lab(
            "run",
            "rtt-sweep",
            "--backend",
            "emulated",
            "--profile",
            in_containers(two_hosts, lab),
            "--ues",
            "2",
            *QUICK,
            "--out",
            out,
        )
    gnb, du = csv.DictReader((out / "summary.csv").open())
    assert 80 < float(du["rtt_min_ms"]) - float(gnb["rtt_min_ms"]) < 100
    assert all(float(row["goodput_mbps"]) > 1.6 and float(row["onboard_cpu_pct"]) > 0 for row in (gnb, du))
    assert "reached tunnel" in (out / "logs" / "ue2.log").read_text()
    two_hosts.assert_engines_clean()


def test_down_all_finds_containers_by_label_alone(two_hosts, lab):
    with two_hosts.bystander():
        lab("up", "--backend", "emulated", "--profile", in_containers(two_hosts, lab))
        ue = two_hosts.ground.docker.containers.get("flexsan-default-ue1").attrs["HostConfig"]
        assert (ue["Privileged"], ue["CapDrop"], ue["CapAdd"]) == (False, ["ALL"], ["NET_ADMIN"])
        for process in lab.processes("flexsan_lab.host {") + lab.processes("live.service"):
            process.kill()
        eventually(lambda: not lab.processes())
        lab.state.rename(lab.folder / "lost in a reboot")
        assert two_hosts.ground.ours()
        lab("down", "--all")
    assert not two_hosts.ground.ours()


def test_a_subnet_in_use_is_avoided_or_if_pinned_refused(two_hosts, lab):
    ipam = docker.types.IPAMConfig(pool_configs=[docker.types.IPAMPool("10.77.0.0/24")])
    theirs = two_hosts.ground.docker.networks.create("theirs", internal=True, ipam=ipam)
    try:
        pinned = in_containers(two_hosts, lab, network={"ground_subnet": "10.77.0.0/22"})
        refusal = lab("up", "--backend", "emulated", "--profile", pinned, ok=False).stderr
        assert "network.ground_subnet 10.77.0.0/22 is in use" in refusal
        status = lab.json("up", "--backend", "emulated", "--profile", in_containers(two_hosts, lab), "--ues", "0")
        assert status["nodes"][0]["addresses"] == {"ground": "10.77.4.16"}
        lab("down")
    finally:
        theirs.remove()


def test_an_image_in_oais_layout_gets_its_config_and_options_and_its_death_is_explained(two_hosts, lab):
    two_hosts.on_one_engine(lab)
    image, key = two_hosts.image(), "ab" * 16
    profile = lab.profile(
        oai={"gnb_image": image, "ue_image": image, "env": {"LD_PRELOAD": ""}, "gnb_options": ["--extra", 3]},
        core={"kind": "external", "amf_address": "10.99.0.11", "data_address": "10.99.0.11"},
        network={"key": key, "opc": key, "ground_subnet": "10.78.0.0/24"},
    )
    out = lab.folder / "run"
    done = lab("run", "rtt-sweep", "--backend", "docker", "--profile", profile, "--splits", "0", "--out", out, ok=False)
    assert "gnb exited with status 132 before 'ng_setup'" in done.stderr and "AVX2" in done.stderr
    assert done.stderr.count("fault at") == 1  # no other attempt could do better
    log = (out / "logs" / "gnb.log").read_text()
    assert "absoluteFrequencySSB: 438970" in log and "options: --rfsim --extra 3 " in log
    assert not any(key.encode() in file.read_bytes() for file in out.rglob("*") if file.is_file())
    two_hosts.assert_engines_clean()


def test_an_engine_that_is_stopping_is_blamed_while_its_containers_still_run(two_hosts, lab, monkeypatch):
    profile = load_profile(in_containers(two_hosts, lab))
    monkeypatch.setenv("DOCKER_HOST", two_hosts.ground.docker_host)
    socket, symptom = Path(two_hosts.ground.docker_host.removeprefix("unix://")), LabError("iperf3 hung")
    with contextlib.closing(Bench(lambda: Lab(profile, "emulated"), lambda check: None)) as bench:
        assert bench.lab.programs and bench.cause(symptom) == "iperf3 hung"
        hidden = socket.rename(socket.with_suffix(".hidden"))  # as on shutdown: old connections work, new ones fail
        try:
            assert "Docker engine is not answering" in bench.cause(symptom)
        finally:
            hidden.rename(socket)
    two_hosts.assert_engines_clean()


def test_a_pull_shows_progress_begins_with_the_ran_and_an_image_for_another_processor_is_refused(two_hosts, lab):
    two_hosts.on_one_engine(lab)
    ground, requests = two_hosts.ground, lab.folder / "registry.log"
    registry = ground.spawn(sys.executable, Path(__file__).with_name("registry.py"), 5000, "s390x", log=requests)
    try:
        eventually(lambda: ":5000" in sh(*ground.enter, "ss", "-ltn"), what="the registry's start")
        profile = lab.profile(
            oai={"env": {"LD_PRELOAD": ""}, **{f"{node}_image": f"127.0.0.1:5000/{node}:1" for node in ("gnb", "ue")}},
            core={f"{node}_image": f"127.0.0.1:5000/core-{node}:1" for node in ("mysql", "amf", "smf", "upf")},
        )
        said = lab("up", "--backend", "docker", "--profile", profile, ok=False).stderr
    finally:
        end(registry)
        with contextlib.suppress(docker.errors.ImageNotFound):
            ground.docker.images.remove("127.0.0.1:5000/gnb:1")
    assert re.search(r"pulling \S+/gnb:1: [01]\.\d of 2\.0 MB, 0 of 1 layers ready", said), said
    assert "/gnb:1: 2.0 of 2.0 MB, 1 of 1 layers ready" in said and "it is built for s390x" in said
    assert "core-" not in requests.read_text()


def test_a_container_has_a_bounded_log_its_arguments_and_many_files(two_hosts, lab, monkeypatch):
    profile = load_profile(in_containers(two_hosts, lab))
    monkeypatch.setenv("DOCKER_HOST", two_hosts.ground.docker_host)
    # Docker 20.10 can stop following a log that turns over several times a second. No node writes that much.
    chatter = "import time\nfor n in range(12):\n print(('x' * 9999 + '\\n') * 50, flush=True); time.sleep(0.3)\n"
    script = chatter + "print('all said', flush=True); time.sleep(60)"
    with Lab(profile, "emulated") as running:
        box = running.boxes["core"]
        talker = Program("talker", [PYTHON], image=two_hosts.image(), arguments=["-c", script])
        running.launch(box, Launch(talker, (Stage("done", "all said", "the log was lost when it turned over"),)), 30)
        container = two_hosts.ground.docker.containers.get("flexsan-default-talker").attrs
        log = Path(container["LogPath"])
        assert sum(file.stat().st_size for file in log.parent.glob(f"{log.name}*")) < 4.5e6
        (limit,) = container["HostConfig"]["Ulimits"]
        assert limit["Name"] == "nofile" and limit["Soft"] > 1024
        with pytest.raises(LabError, match="could not start absent") as refusal:
            running.launch(box, Launch(Program("absent", ["/absent"], image=two_hosts.image()), ()), 5)
        assert refusal.value.lasting
    two_hosts.assert_engines_clean()


@pytest.mark.parametrize(
    "version, mode",
    [("20.10.24+dfsg1", None), ("27.5.1", None), ("28.0.0", "nat-unprotected"), ("29.1.3", "nat-unprotected")],
)
def test_only_an_engine_that_would_drop_an_external_cores_packets_is_told_not_to(version, mode):
    option = "com.docker.network.bridge.gateway_mode_ipv4"
    assert network_options({"mtu": 1500, "routes": ["10.99.0.11/32"]}, False, version).get(option) == mode
    assert option not in network_options({"mtu": 1500, "routes": []}, False, version)
