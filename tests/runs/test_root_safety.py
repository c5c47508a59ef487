"""Root among files that colleagues can write."""

import csv
import json
import os
import shutil
import sys
from pathlib import Path

import pytest

from flexsan_lab.files import append, make_folder, write_atomic, write_csv
from flexsan_lab.host.running import KEPT_BYTES
from flexsan_lab.host.spec import PYTHON, Program
from flexsan_lab.lab.lab import Lab
from flexsan_lab.profile import Profile
from flexsan_lab.runs.holding import hold
from tests.rigs.labs import eventually, needs
from tests.support import RELEASED, cli

POINT = ["run", "rtt-sweep", *"--backend emulated --splits 0 --ues 1 --rates 1 --repeats 1".split()]
COLLEAGUE, CALLER = 65533, 65534


def test_nothing_is_imported_from_the_working_folder(lab, monkeypatch):
    for module in ("queue", "json", "random", "psutil"):
        (lab.folder / f"{module}.py").write_text(f"open({str(lab.folder / 'imported')!r}, 'w')")
    monkeypatch.chdir(lab.folder)
    lab.profile("mine", links={"feeder": {"delay_ms": 5}})
    assert lab.json("up", "--backend", "emulated", "--profile", "mine.yaml")["feeder_rtt_ms"] == 10
    assert not (lab.folder / "imported").exists()


def test_resume_takes_only_programs_that_its_user_has_named_and_no_secret_is_stored(lab):
    out, secret = lab.folder / "run", "correct horse"
    mine = lab.profile("mine", core={"env": {"DB_PASSWORD": secret, "LD_PRELOAD": "/lib/aid.so"}})
    lab(*POINT, "--profile", mine, "--out", out)
    assert not [file for file in out.rglob("*") if file.is_file() and secret.encode() in file.read_bytes()]
    meta = json.loads((out / "run.json").read_text())
    assert meta["profile"]["core"]["env"] == {"DB_PASSWORD": "[hidden]", "LD_PRELOAD": "/lib/aid.so"}
    assert "1 points measured" in lab("run", "rtt-sweep", "--resume", "--out", out).stdout

    theirs = lab.profile("theirs", core={"database_command": ["touch", str(lab.folder / "ran")]})
    private = lab.folder / "private.txt"
    private.write_text("only_root_may_read: this")
    for source in (theirs, private):
        (out / "run.json").write_text(json.dumps(meta | {"profile_source": str(source), "profile": {}}))
        said = lab("run", "rtt-sweep", "--resume", "--out", out, ok=False).stderr
        assert "name it yourself with --profile" in said and "only_root" not in said


def test_the_report_of_an_older_run_shows_no_secret(tmp_path):
    run = shutil.copytree(RELEASED / "run", tmp_path / "run")
    meta = json.loads((run / "run.json").read_text())
    meta["profile"]["oai"]["env"] = {"TOKEN": "correct horse"}
    (run / "run.json").write_text(json.dumps(meta))
    assert cli("report", run).returncode == 0
    assert "correct horse" not in (run / "report.html").read_text()


@pytest.mark.parametrize("link", ["logs", "logs/core.log"])
def test_a_link_out_of_the_run_folder_is_refused(lab, link):
    out, outside = lab.folder / "run", lab.folder / "outside"
    outside.mkdir()
    (out / link).parent.mkdir(parents=True)
    (out / link).symlink_to(outside if link == "logs" else outside / "file")
    assert "symbolic link" in lab(*POINT, "--out", out, ok=False).stderr
    assert not list(outside.iterdir())


def test_links_that_appear_while_root_writes_are_not_followed(tmp_path, monkeypatch):
    needs()
    monkeypatch.setenv("SUDO_UID", str(CALLER))
    out, outside = tmp_path / "run", tmp_path / "outside"
    outside.mkdir()
    (outside / "file").write_text("root's")
    with hold(out):
        (out / "raw").symlink_to(outside)
        os.lchown(out / "raw", COLLEAGUE, COLLEAGUE)
        (out / "soft.log").symlink_to(outside / "file")
        os.link(outside / "file", out / "hard.log")
        for write in (
            lambda: make_folder(out / "raw/point"),
            lambda: write_atomic(out / "raw/file", "x"),
            lambda: append(out / "soft.log", "x"),
            lambda: append(out / "hard.log", "x"),
        ):
            with pytest.raises(OSError, match="link"):
                write()
    assert [(file.read_text(), file.stat().st_uid) for file in outside.iterdir()] == [("root's", 0)]
    (own := tmp_path / "own").symlink_to(outside)
    os.lchown(own, CALLER, CALLER)
    write_atomic(own / "file", "the caller may keep runs on another disk")
    assert (outside / "file").read_text().startswith("the caller")


def test_a_talkative_node_holds_little_memory_and_its_log_on_disk_is_whole_without_secrets(lab):
    talk = """
import os, time
for _ in range(12):
    print((os.environ['KEY'] + 'x' * 990 + '\\n') * 1000, flush=True)
    time.sleep(0.1)
print('end', flush=True)
time.sleep(99)
"""
    env = {"KEY": "hunter-two"}
    with Lab(Profile(core={"env": env}), "emulated", log_dir=lab.folder / "logs") as running:
        running.data_box.call("start", program=Program("talker", [PYTHON, "-c", talk], env))
        log = lab.folder / "logs/talker.log"
        eventually(lambda: running.watch.look() or (log.exists() and log.read_text().endswith("end\n")))
        in_memory = next(Path(lab.state).glob("*/programs/talker/output.log")).stat()
        assert in_memory.st_size > 12e6 and in_memory.st_blocks * 512 < KEPT_BYTES + 5e6
        assert running.data_box.host.call("read", name="talker", offset=0)["text"].startswith("hunter-two")
    assert log.read_text().count("[hidden]x") == 12_000 and "hunter" not in log.read_text()


def test_a_flood_is_quoted_without_terminal_codes(lab):
    flood = "import sys, time; sys.stdout.write('\\x1b[31mred\\x1b[0m\\x07 alert\\n' * 4_000_000); time.sleep(99)"
    with Lab(Profile(), "emulated") as running:
        running.data_box.call("start", program=Program("flooder", [sys.executable, "-c", flood]))
        assert str(eventually(lambda: running.watch.broken)) == "flooder floods its log: red alert"


def test_a_heading_is_no_formula(tmp_path):
    write_csv(tmp_path / "table.csv", ["=1+1"], [{"=1+1": 2}])
    assert list(csv.reader((tmp_path / "table.csv").open())) == [["'=1+1"], ["2"]]
