import json
import os
import pty
import re
import select
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from flexsan_lab.cli import app
from tests.support import cli

COMMANDS = get_command(app).commands


@pytest.mark.parametrize("width", [60, 80])
def test_no_line_of_help_is_cut_short(width):
    shown = " ".join(CliRunner().invoke(app, ["--help"], terminal_width=width).output.split())
    for name, command in COMMANDS.items():
        assert command.help.replace("-", "").replace(" ", "") in shown.replace("-", "").replace(" ", "")
        own = CliRunner().invoke(app, [name, "--help"], terminal_width=width).output
        assert not re.search(r"[a-z]\.\.\.$", own, re.MULTILINE)


def test_run_alone_lists_the_experiments():
    assert "load-sweep" in cli("run").stdout
    listed = json.loads(cli("run", "--json").stdout)["experiments"]
    assert len(listed) >= 8
    assert all(entry["description"] for entry in listed)


def test_bash_completes_commands_experiments_and_profiles():
    script = """
        eval "$(_FLEXSAN_LAB_COMPLETE=source_bash flexsan-lab)"
        for line in "cal" "run rtt" "run rtt-sweep --profile pa" "plan --model oai"; do
            COMP_WORDS=(flexsan-lab $line); COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
            _flexsan_lab_completion flexsan-lab; echo "${COMPREPLY[0]}"
        done
    """
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    words = subprocess.check_output(["bash", "-c", script], env=env, text=True, timeout=60).split()
    assert words == ["calibrate", "rtt-sweep", "paper", "oai-2025w36"]


def test_a_terminal_gets_a_bar_with_the_stage_and_json_stays_clean(lab):
    ours, theirs = pty.openpty()
    lab.env["TERM"] = "xterm"
    options = "--backend emulated --splits 0 --ues 1 --rates 1 --repeats 1 --duration 2.5 --json".split()
    process = lab.start("run", "rtt-sweep", *options, "--out", lab.folder / "run", stderr=theirs)
    shown = b""
    while process.poll() is None:
        if select.select([ours], [], [], 0.2)[0]:
            shown += os.read(ours, 65536)
    os.close(ours)
    os.close(theirs)
    assert json.loads(process.stdout.read())["status"] == "complete"
    assert re.search(r"0/1.*measure split-0", shown.decode(errors="replace"))
