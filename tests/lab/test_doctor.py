"""`doctor`: what it finds, what `--attach` proves, and what a bundle and `--verbose` keep out."""

import ast
import json
import os
import shutil
import stat
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

import flexsan_lab.lab
from flexsan_lab.doctor import examine
from flexsan_lab.doctor.attach import prove_attach
from flexsan_lab.doctor.bundle import Bundle
from flexsan_lab.doctor.trial import trial
from flexsan_lab.errors import InputError
from flexsan_lab.lab.backends import Backend
from flexsan_lab.lab.needs import needs
from flexsan_lab.lab.site import Site
from flexsan_lab.profile import Profile
from tests.support import cli

KEY, OPC, TOKEN, PASSWORD = "5a" * 16, "c3" * 16, 'it\'s "my" token', "hunter'2"
SECRETIVE = {
    "network": {"key": KEY, "opc": OPC},
    "oai": {"env": {"LICENCE": TOKEN, "PIN": "q7z"}},
    "core": {"kind": "open5gs", "database_command": ["mongod", "--password", PASSWORD]},
}
SECRET_PARTS = (KEY, OPC, "token", "hunter", "q7z")


def checks(profile, backend):
    site = Site(profile, "checks")
    try:
        site.connect("local")
        return {finding.check: finding for finding in needs(site, Backend(backend, profile))}
    finally:
        site.close()


def test_a_build_without_its_libraries_and_a_preload_that_does_not_exist_are_found(lab):
    build = lab.folder / "build"
    build.mkdir()
    for program in ("nr-softmodem", "nr-uesoftmodem"):
        shutil.copy(shutil.which("true"), build / program)
    library = next(word for word in Path("/proc/self/maps").read_text().split() if "/libm.so" in word)
    for target in ("dfts", "ldpc"):
        shutil.copy(library, build / f"lib{target}.so")
    (build / "librfsimulator.so").write_text("cut short")
    profile = Profile(
        oai={"build_dir": str(build), "env": {"LD_PRELOAD": f"{library}:/no/such.so"}},
        core={"env": {"LD_PRELOAD": "./relative.so"}},
    )
    found = checks(profile, "native")
    assert found["OAI build"].ok and not found["OAI libraries"].ok
    assert found["OAI libraries"].cure == "build OAI's target params_yaml, build OAI's target rfsimulator"
    assert found["LD_PRELOAD of oai.env"].detail == "/no/such.so cannot be loaded"
    assert not found["LD_PRELOAD of core.env"].ok
    for target in ("params_yaml", "rfsimulator"):
        shutil.copy(library, build / f"lib{target}.so")
    found = checks(Profile(oai={"build_dir": str(build), "env": {"LD_PRELOAD": library}}), "native")
    assert found["OAI libraries"].ok and found["LD_PRELOAD of oai.env"].ok


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="setarch poses as i686")
def test_the_default_images_are_refused_on_another_processor(lab):
    lab.prefix = ["setarch", "i686"]
    found = {finding["check"]: finding for finding in lab.json("doctor", "--backend", "docker", ok=False)["findings"]}
    assert not found["AVX2"]["ok"] and "this host is i686" in found["AVX2"]["detail"]


def test_a_sender_that_spins_is_measured_and_an_external_core_is_told_of(lab, monkeypatch):
    """This iperf3 says that it is 3.16, and is made to send flat out wherever it would pace itself."""
    wrapper = lab.folder / "bin" / "iperf3"
    wrapper.parent.mkdir()
    wrapper.write_text(
        '#!/bin/sh\n[ "$1" = --version ] && echo "iperf 3.16" && exit\n'
        f'case "$*" in *"-b 500000"*) set -- "$@" -b 0;; esac\nexec {shutil.which("iperf3")} "$@"\n'
    )
    wrapper.chmod(0o755)
    monkeypatch.setenv("PATH", f"{wrapper.parent}:{os.environ['PATH']}")
    profile = Profile(
        core={"kind": "external", "amf_address": "10.45.0.1", "data_address": "10.45.0.1"},
        network={"key": KEY, "opc": OPC, "ground_subnet": "10.78.0.0/24"},
    )
    found = {finding.check: finding for finding in trial(profile, "trial")}
    downlink, uplink = (found[f"{way} load"] for way in ("downlink", "uplink"))
    assert downlink.ok and "paces its input" in downlink.detail
    assert not uplink.ok and "uplink UDP with an external core" in uplink.detail and "3.18" in uplink.cure
    assert float(uplink.detail.split("takes ")[1].split("%")[0]) > 5


def test_attach_reports_each_stage_and_the_bundle_and_the_steps_hold_no_secret(lab):
    file = lab.folder / "report.txt"
    done = lab("doctor", "--attach", "--bundle", file, "--profile", lab.profile(**SECRETIVE), "--json", "--verbose")
    report = json.loads(done.stdout)
    assert report["attach"] == {"backend": "emulated", "ok": True}
    passed = {(finding["needed_for"], finding["check"]) for finding in report["findings"] if finding["ok"]}
    assert passed >= {
        ("attach, core", "core listening"), ("attach, split 0", "gnb ng_setup"), ("attach, split 0", "ue1 ping"),
        ("attach, split 2", "du f1_setup"), ("attach, split 2", "ue2 pdu_session"), ("attach, split 2", "ue2 ping"),
    }  # fmt: skip
    assert {"downlink load", "uplink load"} <= {finding["check"] for finding in report["findings"]}
    bundle = file.read_text()
    assert all(part in bundle for part in ('"typer"', "ue2 ping", "absoluteFrequencySSB", "reached tunnel", "LICENCE"))
    assert "$ iperf3 -c" in done.stderr and "ip link add" in done.stderr
    assert [part for part in SECRET_PARTS if part in bundle + done.stderr] == []
    lab.assert_nothing_left()


def test_a_split_that_cannot_attach_is_named_and_the_other_is_still_proved(lab):
    profile = Profile(links={"f1": {"loss_pct": 100}}, timeouts={"start_s": 2})
    findings = prove_attach(profile, "emulated", "proof", lambda _: None)
    (failure,) = (finding for finding in findings if not finding.ok)
    assert failure.needed_for == "attach, split 2" and "du did not reach 'f1_setup'" in failure.detail
    assert "ue1 ping" in [finding.check for finding in findings]
    lab.assert_nothing_left()


def test_verbose_before_the_command_reaches_the_background_service(lab):
    steps = lab("--verbose", "up", "--profile", lab.profile(**SECRETIVE)).stderr
    assert "-m flexsan_lab.standin" in steps and "ue1 reached 'tunnel'" in steps
    assert lab("exec", "ue1", "--", "echo", "--verbose").stdout == "--verbose\n"


def make_run(folder, logs):
    (folder / "logs").mkdir(parents=True)
    (folder / "run.json").write_text(json.dumps({"profile": {"core": {"env": {"OLD": "stored-by-0.1.0"}}}}))
    for name, text in logs.items():
        (folder / "logs" / name).write_text(text)
    return folder


@pytest.mark.parametrize("name", ["report.zip", "report.tar.gz"])
def test_a_bundle_takes_the_last_run_without_its_secrets_and_follows_no_link(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SUDO_UID", "4242")
    os.utime(make_run(tmp_path / "runs" / "z-older", {"old.log": "old\n"}) / "run.json", (0, 0))
    secrets = f"stored-by-0.1.0\n{TOKEN}\n- Password.....: s3cret\nkey {'e7' * 16}\nkausf:{'1f ' * 32}\n"
    run = make_run(tmp_path / "runs" / "last", {"amf.log": "early\n" + "filler\n" * 300 + secrets + "the end\n"})
    (tmp_path / "private").write_text("only for root")
    (run / "logs" / "soft.log").symlink_to(tmp_path / "private")
    os.link(tmp_path / "private", run / "logs" / "hard.log")
    os.mkfifo(run / "logs" / "pipe.log")
    Bundle(Path(name)).write(Profile(**SECRETIVE), "docker", {}, None)
    if name.endswith(".zip"):
        with zipfile.ZipFile(name) as archive:
            parts = {part: archive.read(part).decode() for part in archive.namelist()}
    else:
        with tarfile.open(name) as tar:
            parts = {part.name: tar.extractfile(part).read().decode() for part in tar}
    assert parts["run/logs/amf.log"].endswith("the end\n") and "run/logs/old.log" not in parts
    unwanted = (*SECRET_PARTS, "early\n", "stored-by", "s3cret", "e7e7", "1f 1f", "only for root")
    assert [text for text in unwanted if text in "".join(parts.values())] == []
    assert stat.S_IMODE(os.stat(name).st_mode) == 0o600
    assert os.stat(name).st_uid == (os.geteuid() or 4242)


def test_a_linked_run_record_or_log_folder_is_not_read(tmp_path):
    theirs, run = make_run(tmp_path / "theirs", {"gnb.log": "only for root"}), tmp_path / "run"
    run.mkdir()
    (run / "run.json").symlink_to(theirs / "run.json")
    with pytest.raises(InputError, match="is a link"):
        Bundle(tmp_path / "report.txt", run)
    (run / "run.json").unlink()
    (run / "run.json").write_text("{}")
    (run / "logs").symlink_to(theirs / "logs")
    Bundle(tmp_path / "report.txt", run).write(Profile(), "auto", {}, None)
    assert "only for root" not in (tmp_path / "report.txt").read_text()


def test_a_bundle_replaces_no_file_and_needs_its_folder(tmp_path):
    (tmp_path / "mine").write_text("mine")
    assert "already exists" in cli("doctor", "--bundle", tmp_path / "mine").stderr
    with pytest.raises(InputError, match="in a folder that exists"):
        Bundle(tmp_path / "absent" / "report.txt")


def test_the_lab_imports_no_probe_and_examine_keeps_its_old_name():
    for file in Path(flexsan_lab.lab.__file__).parent.glob("*.py"):
        imports = [node for node in ast.walk(ast.parse(file.read_text())) if isinstance(node, ast.ImportFrom)]
        assert not any("probes" in ast.unparse(node) for node in imports), file
    script = "import sys, flexsan_lab.lab.doctor; sys.exit('flexsan_lab.probes' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], timeout=60).returncode == 0
    from flexsan_lab.lab import doctor

    assert doctor.examine is examine
