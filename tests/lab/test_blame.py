"""A failed start quotes the node at fault, and is not tried again if that cannot help."""

import os
import time
from pathlib import Path

import pytest

from flexsan_lab.errors import LabError
from flexsan_lab.host.spec import Program
from flexsan_lab.lab.lab import Lab
from flexsan_lab.nodes import oai_logs
from flexsan_lab.nodes.base import Launch, Stage
from flexsan_lab.profile import Profile

FIXTURES = Path(__file__).parents[1] / "fixtures" / "oai-2025.w36"


@pytest.fixture
def running(lab):
    said = []
    with Lab(Profile(), "emulated", say=said.append) as started:
        yield started
    assert not any("Restarting" in line for line in said)


def replay(name, script, stages):
    """A node that prints what a real one has logged."""
    return Launch(Program(name, ["sh", "-c", f"cd {FIXTURES}; {script}"]), stages)


def refusal(action):
    """No such failure may wait for a stage's deadline."""
    began = time.monotonic()
    with pytest.raises(LabError) as failure:
        action()
    assert time.monotonic() - began < 15
    return failure.value


def test_what_oai_and_the_core_have_logged_ends_the_attach_at_once(running, lab):
    cell, asked = running.add_cell(0), lab.folder / "asked"
    running.nodes.diagnose = oai_logs.diagnose

    def attach(script):
        running.nodes.ue = lambda name, *_: replay(name, script, oai_logs.STAGES["ue"])
        return refusal(lambda: running.add_ue("ue1", cell))

    error = attach("sed '/successfully configured/d' ue_unknown_option.log; kill -SEGV $$")
    assert error.lasting and "unknown option: --sa" in str(error) and "segmentation" not in str(error)
    error = attach("cat ue_wrong_key.log; exec sleep 60")
    assert error.lasting and "cannot reach 'registration'" in str(error)

    script = f"echo up; until [ -e {asked} ]; do sleep 0.05; done; cat open5gs_amf_no_smf.log; exec sleep 60"
    running.launch(running.boxes["core"], replay("core-amf", script, (Stage("up", "up", ""),)), 5)
    error = attach(f"sed '/Registration Accept/q' ok_ue.log; touch {asked}; exec sleep 60")
    assert "Log of core-amf: " in str(error) and "No [nnssf-nsselection]" in str(error)
    assert not error.lasting  # a fresh core may know its SMF

    refused = replay("other-gnb", "cat gnb_other_tac.log ok_gnb.log; exec sleep 60", oai_logs.STAGES["gnb"])
    error = refusal(lambda: running.launch(cell.onboard, refused, 60))
    assert error.lasting and "cannot reach 'ng_setup'" in str(error)


def test_a_core_that_has_died_is_quoted_for_a_ue_and_for_a_cell(running):
    cell = running.add_cell(0)
    os.kill(cell.onboard.host.call("pids", names=["core"])["core"][0], 9)
    for action in (lambda: running.add_ue("ue1", cell), lambda: running.add_cell(2)):
        error = refusal(action)
        assert "core was killed by signal 9" in str(error) and not error.lasting


def test_a_database_that_rejects_its_options_is_quoted_and_lasts(lab):
    """The other programs only wait, as the subscribers' loader does for 45 s."""
    programs = lab.folder / "bin"
    programs.mkdir()
    functions = ("nrf", "upf", "udr", "udm", "ausf", "pcf", "bsf", "smf", "amf")
    for name in ("nr-softmodem", "nr-uesoftmodem", *(f"open5gs-{function}d" for function in functions)):
        (programs / name).write_text("#!/bin/sh\nexec sleep 60\n")
        (programs / name).chmod(0o755)
    library = next(word for word in Path("/proc/self/maps").read_text().split() if "/libm.so" in word)
    for target in ("params_yaml", "rfsimulator", "dfts", "ldpc"):
        (programs / f"lib{target}.so").symlink_to(library)
    database = ["sh", "-c", "echo no such option; exit 2"]
    profile = Profile(
        oai={"build_dir": str(programs), "env": {"LD_PRELOAD": ""}},
        core={"open5gs_dir": str(programs), "database_command": database},
    )
    error = refusal(Lab(profile, "native").__enter__)
    assert error.lasting and "core-db exited with status 2" in str(error) and "no such option" in str(error)
