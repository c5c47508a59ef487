"""A lab across two hosts: real sshd, real engines, a Swarm overlay."""

import csv
import json
import subprocess

import pytest

from tests.rigs.hosts import end, sh
from tests.rigs.labs import eventually


def test_a_sweep_across_two_hosts(two_hosts, lab):
    profile, out = lab.profile(**two_hosts.sections(lab)), lab.folder / "run"
    options = "--ues 2 --rates 2 --repeats 1 --duration 1 --direction both --cpu-tool pidstat".split()
    with two_hosts.bystander():
        lab("run", "rtt-sweep", "--profile", profile, *options, "--out", out)
    gnb, du = csv.DictReader((out / "summary.csv").open())
    assert 75 < float(du["rtt_min_ms"]) - float(gnb["rtt_min_ms"]) < 105
    assert all(float(row["goodput_mbps"]) > 1.5 and float(row["onboard_cpu_pct"]) > 0 for row in (gnb, du))
    provenance = json.loads((out / "run.json").read_text())["provenance"]
    assert (provenance["fabric"], set(provenance["hosts"])) == ("overlay", {"ground", "space"})
    assert list(out.glob("raw/*/*/pidstat-space.txt"))
    two_hosts.assert_engines_clean()


def test_full_size_packets_cross_unfragmented_and_all_ends_with_the_controller(two_hosts, lab):
    lab("up", "--profile", lab.profile(**two_hosts.sections(lab)), "--split", "2")
    mtu = int(lab("exec", "ue1", "--", "ip", "-o", "link", "show", "tunnel0").stdout.split("mtu ")[1].split()[0])
    assert mtu == 1500 - 50 - 52
    lab("exec", "ue1", "--", "ping", "-c", "1", "-M", "do", "-s", mtu - 28, "10.45.0.1")
    for node in ("cu", "core"):
        names, values = lab("exec", node, "--", "grep", "^Ip:", "/proc/net/snmp").stdout.splitlines()
        assert dict(zip(names.split(), values.split(), strict=True))["FragCreates"] == "0"
    (controller,) = lab.processes("live.service")
    controller.kill()
    eventually(lambda: not lab.processes(), 60, "the end of the remote processes")
    two_hosts.assert_engines_clean()


def test_the_demo_runs_unchanged(two_hosts, lab):
    profile, out = lab.profile(**two_hosts.sections(lab)), lab.folder / "demo"
    options = "--ues 2 --scenario tidal --duration 15 --port 0 --pcap".split()
    summary = lab.json("demo", "--profile", profile, *options, "--out", out)
    assert summary["failed_actions"] == 0
    assert all(user["replies"] for user in summary["users"])
    assert ".2152" in sh("tcpdump", "-nr", out / "pcap" / "n2-n3-core.pcap")


def test_doctor_checks_clocks_and_the_sample_stream(two_hosts, lab):
    findings = lab.json("doctor", "--profile", lab.profile(**two_hosts.sections(lab)))["findings"]
    found = {(finding["host"], finding["check"]): finding for finding in findings}
    assert found["space", "clock"]["ok"] and found["space", "Swarm"]["ok"]
    assert "Mbit/s from the satellite" in found["ground", "sample stream"]["detail"]


@pytest.mark.parametrize("change, cause", [("unknown", "is not in known_hosts"), ("changed", "has changed")])
def test_a_host_key_that_is_not_the_known_one_is_refused(two_hosts, lab, change, cause):
    config, known = two_hosts.write_ssh_files(lab.folder), lab.folder / "known_hosts"
    lines = known.read_text().splitlines()
    others = [lines[1].replace(two_hosts.ground.address, two_hosts.space.address)] if change == "changed" else []
    known.write_text("\n".join(lines[:2] + others))
    message = lab("up", "--profile", lab.profile(**two_hosts.sections(lab, config)), ok=False).stderr
    assert "host space" in message and cause in message


def test_a_key_in_the_agent_of_whoever_called_sudo_serves(two_hosts, lab):
    lab.env["SUDO_UID"] = "65534"
    lab.folder.chmod(0o755)
    config = two_hosts.write_ssh_files(lab.folder)
    config.write_text(config.read_text().replace(f"{two_hosts.folder}/key", f"{lab.folder}/absent"))
    sections = two_hosts.sections(lab, config)
    profile = lab.profile(hosts=sections["hosts"], placement=dict.fromkeys(("satellite", "ground", "ues"), "space"))
    lab.env["SSH_AUTH_SOCK"] = socket = str(lab.folder / "agent")
    assert "accepts none of the keys" in lab("up", "--profile", profile, ok=False).stderr
    agent = subprocess.Popen(["env", "-i", "ssh-agent", "-D", "-a", socket], stdout=subprocess.DEVNULL)
    try:
        eventually((lab.folder / "agent").exists)
        sh("env", f"SSH_AUTH_SOCK={socket}", "ssh-add", two_hosts.folder / "key")
        assert {node["host"] for node in lab.json("up", "--profile", profile)["nodes"]} == {"space"}
        lab("down")
    finally:
        end(agent)


def test_a_host_without_the_package_is_told_how_to_get_it(two_hosts, lab):
    sections = two_hosts.sections(lab)
    sections["hosts"]["space"]["python"] = "/no such/python; echo"
    assert "set hosts.space.python" in lab("doctor", "--profile", lab.profile(**sections), "--json", ok=False).stdout
