"""Run lab commands as a user would, apart from any other lab or Docker engine on the machine."""

import contextlib
import json
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import psutil
import pytest
import yaml

from tests.support import CLI


def needs(*programs):
    """Skip without root or these programs. CI installs them all, so there a lack is a failure."""
    lacks = ["root"] * bool(os.geteuid()) + [program for program in programs if not shutil.which(program)]
    if lacks:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {', '.join(lacks)}")


def eventually(condition, within_s=30, what="the condition"):
    deadline = time.monotonic() + within_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"{what} did not hold within {within_s} s"
        time.sleep(0.05)
    return result


class Labs:
    def __init__(self, folder):
        self.folder, self.state = folder, folder / "state"
        self.env = {"FLEXSAN_LAB_STATE": str(self.state), "DOCKER_HOST": f"unix://{folder}/no-engine"}
        self.env["FLEXSAN_LAB_KNOWN_PROFILES"] = str(folder / "known-profiles")
        self.prefix = []  # such as nsenter, to run the controller on a test host
        self._started = []

    def start(self, *args, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL, **options}
        argv = [*self.prefix, *CLI, *map(str, args)]
        self._started.append(subprocess.Popen(argv, env={**os.environ, **self.env}, text=True, **options))
        return self._started[-1]

    def __call__(self, *args, ok=True, timeout=240):
        process = self.start(*args)
        out, err = process.communicate(timeout=timeout)
        assert "Traceback" not in err, err
        assert (process.returncode == 0) == ok, err + out
        return subprocess.CompletedProcess(args, process.returncode, out, err)

    def json(self, *args, **options):
        return json.loads(self(*args, "--json", **options).stdout)

    def profile(self, name="test", **sections):
        path = self.folder / f"{name}.yaml"
        path.write_text(yaml.safe_dump(sections))
        return path

    def processes(self, *words):
        """The running processes of these labs whose command line holds all the words."""
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                ours = process.environ().get("FLEXSAN_LAB_STATE") == str(self.state) and process.pid != os.getpid()
                if ours and all(word in " ".join(process.cmdline()) for word in words):
                    found.append(process)
        return found

    def pid(self, node):
        return next(entry["pids"][-1] for entry in self.json("status")["nodes"] if entry["name"] == node)

    def assert_nothing_left(self):
        eventually(lambda: not self.processes(), 40, "the end of every process")
        assert not list(self.state.glob("*"))

    def stop(self):
        for process in self._started:
            process.kill()
            process.wait()


@contextlib.contextmanager
def sandboxed_labs():
    needs("ip", "tc", "ping", "iperf3")
    with tempfile.TemporaryDirectory(prefix="fsl") as folder, pytest.MonkeyPatch.context() as patch:
        labs = Labs(Path(folder))  # a short path: it holds Unix sockets
        for name, value in labs.env.items():
            patch.setenv(name, value)
        patch.delenv("SUDO_UID", raising=False)  # the tests' files are root's, not those of whoever called sudo
        try:
            yield labs
        finally:
            labs.stop()
            if list(labs.state.glob("*")):
                labs("down", "--all")
        labs.assert_nothing_left()
