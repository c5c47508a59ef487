"""Talk to a running lab, start one in the background, or end one."""

import contextlib
import json
import os
import select
import socket
import subprocess
import sys
from collections.abc import Callable
from typing import Any

from flexsan_lab import progress, verbose
from flexsan_lab.errors import FlexsanError, InputError, LabError
from flexsan_lab.host.state import (
    CONTROL_SOCKET,
    HOSTS_NOTE,
    Claim,
    child_options,
    holder,
    lab_dir,
    require_root,
    state_root,
)

_QUIET_S = 3700  # the longest step of a start is an image pull, which has its own deadline


def _result(reply: dict[str, Any]) -> Any:
    if "error" in reply:
        if reply["input"]:
            raise InputError(reply["error"])
        raise LabError(reply["error"], lasting=reply.get("lasting", False))
    return reply["result"]


def ask(lab: str, command: str, /, deadline_s: float = 120, **arguments: Any) -> Any:
    require_root()
    verbose.step(f"ask the lab '{lab}': {command}")
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(deadline_s)
        try:
            connection.connect(str(lab_dir(lab) / CONTROL_SOCKET))
        except (FileNotFoundError, ConnectionRefusedError):
            if holder(lab_dir(lab)):
                raise LabError(f"the lab '{lab}' is starting or ending; try again in a moment") from None
            raise LabError(f"no lab '{lab}' is running. Start one with `flexsan-lab up`.") from None
        try:
            connection.sendall(json.dumps({"command": command, "arguments": arguments}).encode() + b"\n")
            line = connection.makefile("rb").readline()
        except TimeoutError:
            raise LabError(f"the lab '{lab}' did not answer within {deadline_s:g} s") from None
    if not line:
        raise LabError(f"the lab '{lab}' ended before it answered")
    return _result(json.loads(line))


def start(options: dict[str, Any], say: Callable[[str], None]) -> dict[str, Any]:
    """Run `flexsan_lab.live.service` with these options until it is ready. Returns its status."""
    require_root()
    options = {**options, "working_folder": os.getcwd(), "verbose": verbose.wanted()}
    argv = [sys.executable, "-m", "flexsan_lab.live.service", json.dumps(options)]
    verbose.step("start the lab's controller in the background")
    service: Any = subprocess.Popen(
        argv,
        0,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        **child_options(),
    )
    try:
        while select.select([service.stdout], [], [], _QUIET_S)[0] and (line := service.stdout.readline()):
            if "step" in (message := json.loads(line)):
                verbose.step(message["step"])
            elif "stage" in message:
                progress.tell_stage(message["stage"])
            elif "say" in message:
                say(message["say"])
            else:
                return _result(message)
        raise LabError("the lab's controller ended, or fell silent, before the lab was ready")
    except BaseException:
        service.terminate()
        service.wait(120)
        raise


def _sweep_remote(lab: str, hosts: dict[str, Any]) -> list[str]:
    from flexsan_lab.host.channel import Host
    from flexsan_lab.lab.parallel import each
    from flexsan_lab.profile.hosts import HostSettings

    def sweep(name: str) -> str | None:
        try:
            with contextlib.closing(Host(name, HostSettings(**hosts[name]), lab)) as host:
                host.call("sweep", deadline_s=180)
        except FlexsanError as error:
            return str(error)
        return None

    return [problem for problem in each(sweep, hosts) if problem]


def down(lab: str | None) -> list[str]:
    """End one lab, or all of them, and remove what they left here and on their other hosts. Returns their names."""
    require_root()
    from flexsan_lab.host import cleanup

    folders = [lab_dir(lab)] if lab else [path for path in state_root().glob("*") if "@" not in path.name]
    ended, problems = set(), []
    for folder in folders:
        if not (folder / "lock").exists():
            continue
        verbose.step(f"end the lab '{folder.name}'")
        ended.add(folder.name)
        cleanup.end_holder(folder)
        claim, note = Claim(folder, 5), folder / HOSTS_NOTE
        unreached = _sweep_remote(folder.name, json.loads(note.read_text())) if note.exists() else []
        claim.release(keep_folder=bool(unreached))
        problems += unreached
    ended |= {name.split("@")[0] for name in cleanup.sweep_agents(lab)}
    if lab is None and cleanup.sweep_default_engine():
        ended.add("(containers of a lab with no record)")
    if problems:
        raise LabError("; ".join(problems) + ". Run `flexsan-lab down --all` again when the host is back.")
    return sorted(ended)
