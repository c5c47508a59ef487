"""A started program, as a container."""

import contextlib
import resource
import threading
import time
from collections.abc import Mapping
from pathlib import Path

import psutil
from docker.types import LogConfig, Ulimit

from flexsan_lab import verbose
from flexsan_lab.errors import InputError, LabError
from flexsan_lab.host.engine import Engine, archive, engine_errors
from flexsan_lab.host.running import Running
from flexsan_lab.host.spec import Program

# The engine's default keeps a log without limit, and some of its other drivers cannot be read back.
_LOG = LogConfig(type="json-file", config={"max-size": "2m", "max-file": "2"})
_MOST_OPEN_FILES = 65536
_NOTICE_S = 10


def _open_files() -> Ulimit:
    """OAI's AMF leaks a socket at each authentication, and an engine's default can be as low as 1,024."""
    most = min(_MOST_OPEN_FILES, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
    return Ulimit(name="nofile", soft=most, hard=most)


class Container(Running):
    """It shares the network of the container `holder`, or it is a holder and joins networks at `addresses`."""

    def __init__(
        self, program: Program, folder: Path, engine: Engine, holder: str = "", addresses: Mapping[str, str] = {}
    ) -> None:
        super().__init__(program, folder)
        self._engine = engine
        self._exit_code: int | None = None
        self._log_copy: threading.Thread | None = None
        with engine_errors(f"create {program.name}"):
            self.id = self._create(holder, dict(addresses))
        try:
            with engine_errors(f"start {program.name}"):
                self._start(copy_log=bool(holder))
        except BaseException:
            self.stop()
            raise

    def _create(self, holder: str, addresses: dict[str, str]) -> str:
        api, program = self._engine.api, self.program
        first = next(iter(addresses), None)
        host_config = api.create_host_config(
            network_mode=first or f"container:{holder}",
            cap_drop=None if program.capabilities is None else ["ALL"],
            cap_add=program.capabilities,
            devices=["/dev/net/tun:/dev/net/tun:rwm"] if "NET_ADMIN" in (program.capabilities or ()) else None,
            log_config=_LOG,
            ulimits=[_open_files()],
        )
        options = program.env.get("USE_ADDITIONAL_OPTIONS", "").split()
        command = verbose.command_line([str(program.image), *program.argv, *program.arguments, *options], program.env)
        verbose.step(f"docker: run {program.name}: {command}")
        endpoints = {first: api.create_endpoint_config(ipv4_address=addresses.pop(first))} if first else None
        container = api.create_container(
            program.image,
            name=f"flexsan-{self._engine.owner.split('@')[0]}-{program.name}",
            entrypoint=program.argv or None,
            command=program.arguments or None,
            healthcheck={"test": ["NONE"]},  # the lab reads no health status, and the checks would take CPU
            working_dir=program.files_dir if program.argv else None,
            environment=program.env,
            labels=self._engine.labels,
            host_config=host_config,
            networking_config=api.create_networking_config(endpoints) if endpoints else None,
        )["Id"]
        for network, address in addresses.items():
            api.connect_container_to_network(container, network, ipv4_address=address)
        return container

    def _start(self, copy_log: bool) -> None:
        api, program = self._engine.api, self.program
        if program.files:
            # Readable by any user of the container (MySQL drops root); Docker's own folder hides it from the host's.
            files = {f"{program.files_dir}/{name}": text.encode() for name, text in program.files.items()}
            api.put_archive(self.id, "/", archive(files, 0o644))
        api.start(self.id)
        self.pid = api.inspect_container(self.id)["State"]["Pid"]
        self._root = None
        with contextlib.suppress(psutil.NoSuchProcess):
            self._root = psutil.Process(self.pid) if self.pid else None
        if self._root is None and self._stays_running():
            raise InputError("the container's process is not visible here. Use a Docker Engine on this machine.")
        if copy_log:
            self._log_copy = threading.Thread(target=self._copy_log, daemon=True)
            self._log_copy.start()

    def _stays_running(self) -> bool:
        """The engine learns a moment late that a process has ended, as one does that fails at its start."""
        deadline = time.monotonic() + _NOTICE_S
        while self._engine.api.inspect_container(self.id)["State"]["Running"]:
            if time.monotonic() > deadline:
                return True
            time.sleep(0.05)
        return False

    def _copy_log(self) -> None:
        with contextlib.suppress(LabError, OSError), engine_errors("read a log"), open(self.log, "ab", 0) as log:
            for chunk in self._engine.api.logs(self.id, stream=True, follow=True):
                log.write(chunk)

    def exit_code(self) -> int | None:
        if self._exit_code is None and not (self._root and self._root.is_running()):
            with engine_errors(f"report on {self.program.name}"):
                self._exit_code = self._engine.api.wait(self.id, timeout=10)["StatusCode"]
            if self._log_copy:
                self._log_copy.join(2)
        return self._exit_code

    def stop(self, grace_s: float = 0) -> None:
        self._exit_code = self._exit_code or 137
        self._engine.remove_container(self.id)
