"""What the controller can ask of a host. Each public method is one request; requests run concurrently."""

import base64
import contextlib
import os
import shutil
import threading
import time
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import psutil

from flexsan_lab import verbose
from flexsan_lab.errors import LabError
from flexsan_lab.host import cleanup, cpu_time, facts, shaping
from flexsan_lab.host.fabric import BridgeFabric, DockerFabric, Fabric, Networks, Sandbox
from flexsan_lab.host.namespace import SEARCH_PATH, Namespace
from flexsan_lab.host.piped import PipedProcess
from flexsan_lab.host.pulling import PullProgress
from flexsan_lab.host.running import Process, Running
from flexsan_lab.host.spec import Program, Shape
from flexsan_lab.host.state import OWNER_VARIABLE, Claim, running_labs, state_root

if TYPE_CHECKING:
    from flexsan_lab.host.engine import Engine

HOST = "host"  # as a sandbox: the machine's own namespace
_FLOOD_BYTES = 16 << 20  # unread; such a node takes a core and would fill /run
_PREDECESSOR_S = 45  # an agent that lost its controller needs this long at most to notice and clean up


def _eventually(condition: Callable[[], bool], timeout_s: float) -> bool:
    deadline = time.monotonic() + timeout_s
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.025)
    return met


class Agent:
    def __init__(self, lab: str, host: str, docker_host: str | None) -> None:
        self._lab, self._host, self._docker_host = lab, host, docker_host
        self._folder = state_root() / f"{lab}@{host}"
        self._claim: Claim | None = None
        self._fabric: Fabric
        self._sandboxes: dict[str, Sandbox] = {}
        self._programs: dict[str, tuple[str, Running]] = {}
        self._shaped: dict[tuple[str, str], shaping.ShapedDevice] = {}
        self._line: shaping.DelayLine | None = None
        self._pulls: dict[str, PullProgress] = {}
        self._lock = threading.Lock()

    @cached_property
    def _engine(self) -> "Engine":
        from flexsan_lab.host.engine import Engine

        return Engine(self._docker_host, self._folder.name)

    def keep_out(self, secrets: list[str]) -> None:
        """The log of steps must not show these texts."""
        verbose.keep_out(secrets)

    def now(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        """The clock that stamps the nodes' logs."""
        return time.monotonic()

    def iperf3_spins(self) -> bool:
        return facts.iperf3_spins()

    def facts(self) -> dict[str, Any]:
        return facts.describe()

    def missing(self, programs: list[str]) -> list[str]:
        return [program for program in programs if not shutil.which(program, path=SEARCH_PATH)]

    def absent(self, paths: list[str]) -> list[str]:
        return [path for path in paths if not os.path.exists(path)]

    def unloadable(self, libraries: list[str], library_path: str | None) -> list[str]:
        return facts.unloadable(libraries, library_path)

    def docker_facts(self) -> dict[str, Any]:
        return self._engine.facts()

    def check_engine(self) -> None:
        """Raise if the lab's engine takes no new connection. One that is stopping still serves those that it has."""
        if (self._folder / cleanup.ENGINE_NOTE).exists():
            from flexsan_lab.host.engine import Engine

            Engine(self._docker_host).api.close()

    def image_id(self, image: str) -> str | None:
        return self._engine.image_id(image)

    def image_architecture(self, image: str) -> str:
        return self._engine.image_architecture(image)

    def pull(self, image: str) -> None:
        self._pulls[image] = progress = PullProgress()
        self._engine.pull(image, progress.add)

    def pull_progress(self, image: str) -> dict[str, Any]:
        progress = self._pulls.get(image) or PullProgress()
        return {"events": progress.events, "text": str(progress)}

    def sweep(self) -> list[str]:
        return cleanup.sweep_agents(self._lab, self._host)

    def claim(self) -> str:
        """Take the lab's name on this host and remove what a killed predecessor left. Returns the shaper's name."""
        from flexsan_lab.host.netem import has_netem  # pyroute2 is slow to load, and `down` does without it

        self._claim = Claim(self._folder, _PREDECESSOR_S)
        os.environ[OWNER_VARIABLE] = str(self._folder)
        cleanup.empty_agent_folder(self._folder)
        self._sandboxes[HOST] = Sandbox(Namespace("/proc/self/ns/net"))
        scratch = Namespace()
        if not has_netem(scratch):
            self._line = shaping.DelayLine()
        scratch.close()
        return "delay-line" if self._line else "netem"

    def open_fabric(self, kind: str, networks: Networks, create: bool) -> None:
        """`kind` is namespaces, bridge or overlay. One host creates Docker's networks, and all join them."""
        if kind == "namespaces":
            self._fabric = BridgeFabric(networks, self._sandboxes[HOST].namespace)
            return
        (self._folder / cleanup.ENGINE_NOTE).write_text(self._docker_host or os.environ.get("DOCKER_HOST", ""))
        self._engine.sweep()  # containers survive a reboot; this folder does not
        for network in networks.values() if create else ():
            self._engine.create_network(network, overlay=kind == "overlay")
        self._fabric = DockerFabric(networks, self._engine, self._folder / "programs")

    def add_sandbox(self, name: str, addresses: dict[str, str]) -> int:
        """Without addresses, a bare namespace. Returns an id for `ip ... netns ID` and /proc/ID/ns/net."""
        if addresses:
            sandbox = self._fabric.add(name, addresses)
        else:
            sandbox = Sandbox(Namespace())
            sandbox.namespace.quieten()
        self._sandboxes[name] = sandbox
        return sandbox.namespace.thread_id

    def remove_sandbox(self, name: str) -> None:
        for program, (home, _) in list(self._programs.items()):
            if home == name:
                self.stop(program)
        for key in [key for key in list(self._shaped) if key[0] == name]:
            self.unshape(*key)
        if sandbox := self._sandboxes.pop(name, None):
            sandbox.namespace.close()
            if sandbox.holder:
                sandbox.holder.stop()
                shutil.rmtree(sandbox.holder.folder)

    def start(self, sandbox: str, program: dict[str, Any]) -> None:
        spec, home = Program(**program), self._sandboxes[sandbox]
        folder = self._folder / "programs" / spec.name
        try:
            if spec.image and home.holder:
                from flexsan_lab.host.containers import Container

                running: Running = Container(spec, folder, self._engine, holder=home.holder.id)
            elif spec.writes_data:
                running = PipedProcess(spec, folder, home.namespace)
            else:
                running = Process(spec, folder, home.namespace)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        self._programs[spec.name] = sandbox, running

    def stop(self, name: str, grace_s: float = 0) -> str:
        """End the program and forget it. Returns the part of its output that `poll` has not reported."""
        with self._lock:
            _, running = self._programs.pop(name, ("", None))
        if running is None:
            return ""
        running.stop(grace_s)
        parts, offset = [], running.reported
        while (chunk := running.read(offset))[0]:
            parts.append(chunk[0])
            offset = chunk[1]
        shutil.rmtree(running.folder)
        return "".join(parts)

    def read(self, name: str, offset: int, wait_s: float = 0) -> dict[str, Any]:
        """Output from `offset`, waiting up to `wait_s` for some. `exit_code` is set once all of it is read."""
        running, deadline = self._running(name), time.monotonic() + wait_s
        while True:
            code = running.exit_code()
            text, end = running.read(offset)
            if text or code is not None or time.monotonic() >= deadline:
                return {"text": text, "offset": end, "exit_code": None if text else code}
            time.sleep(0.01)

    def drain(self, name: str) -> str:
        return base64.b64encode(self._running(name).drain()).decode()

    def messages(self, name: str, until: str = "", timeout_s: float = 0) -> dict[str, Any]:
        """The last messages of a program that writes data, once one holds `until` or the program has ended."""
        running = self._running(name)
        assert isinstance(running, PipedProcess)
        _eventually(lambda: until in " ".join(running.messages.copy()) or running.exit_code() is not None, timeout_s)
        return {"exit_code": running.exit_code(), "text": " ".join(running.messages.copy())}

    def wait(self, name: str, timeout_s: float) -> int | None:
        running = self._running(name)
        _eventually(lambda: running.exit_code() is not None, timeout_s)
        return running.exit_code()

    def poll(self) -> dict[str, Any]:
        """New output of the nodes, and which of them, or of their supports, have ended or been suspended."""
        news: dict[str, Any] = {"logs": {}, "ended": {}, "suspended": [], "flooding": [], "broken": None}
        with self._lock:
            for name, (_, running) in list(self._programs.items()):
                if running.program.watched:
                    if (code := running.exit_code()) is not None:
                        news["ended"][name] = code
                    elif running.was_suspended():
                        news["suspended"].append(name)
                    if running.log.stat().st_size - running.reported > _FLOOD_BYTES:
                        news["flooding"].append(name)
                    news["logs"][name], running.reported = running.read(running.reported)
        for name, sandbox in list(self._sandboxes.items()):
            if sandbox.holder and sandbox.holder.exit_code() is not None and self._sandboxes.get(name) is sandbox:
                news["broken"] = f"the container that holds {name}'s network has stopped; was the engine restarted?"
        if self._line and self._line.process.poll() is not None:
            news["broken"] = "the delay line has ended"
        if shutil.disk_usage(self._folder).free < 1 << 20:
            news["broken"] = f"the disk that holds {self._folder} is full"
        return news

    def run(self, sandbox: str, argv: list[str], timeout_s: float) -> tuple[int, str, str]:
        return self._sandboxes[sandbox].namespace.run(argv, timeout_s)

    def ip(self, sandbox: str, lines: list[str]) -> None:
        self._sandboxes[sandbox].namespace.batch("ip", lines)

    def shape(self, links: list[dict[str, Any]], install: bool = False, time_scale: float = 1.0) -> None:
        """Each link: sandbox, device (or network), egress, ingress. `install` readies a link that has no work yet."""
        for link in links:
            key = link["sandbox"], link["device"]
            if (home := self._sandboxes.get(key[0])) is None:
                continue  # removed since the controller listed it
            if key not in self._shaped:
                self._shaped[key] = shaping.ShapedDevice(home.namespace, home.devices.get(key[1], key[1]), self._lane)
            self._shaped[key].set(Shape(**link["egress"]), Shape(**link["ingress"]), install, time_scale)

    def _lane(self, namespace: Namespace, device: str, hook: str) -> shaping.Lane:
        if self._line:
            return shaping.UserLane(namespace, device, hook, self._line)
        return shaping.netem_lane(namespace, device, hook)

    def exempt(self, sandbox: str, device: str, protocols: list[int]) -> None:
        self._shaped[sandbox, device].exempt(protocols)

    def unshape(self, sandbox: str, device: str) -> None:
        if shaped := self._shaped.pop((sandbox, device), None):
            shaped.close()

    def link_drops(self) -> int:
        return sum(shaped.drops() for shaped in list(self._shaped.values()))

    def limit_rate(self, sandbox: str, network: str, bits_per_s: float, burst_bytes: int) -> None:
        if home := self._sandboxes.get(sandbox):
            shaping.limit_rate(home.namespace, home.devices[network], bits_per_s, burst_bytes)

    def tell(self, sandboxes: list[str], port: int, text: str) -> None:
        """Send a datagram to the loopback address of each sandbox, and wait for its echo."""
        for name in sandboxes:
            if home := self._sandboxes.get(name):
                try:
                    home.namespace.echo(port, text)
                except OSError:
                    raise LabError(f"{name} did not answer on its control port") from None

    def command(self, sandbox: str, port: int, line: str) -> None:
        """Give a line to the program that listens on this TCP port of the sandbox's loopback address."""
        try:
            self._sandboxes[sandbox].namespace.command(port, line)
        except OSError as error:
            raise LabError(f"{sandbox} did not take a command on port {port}: {error.strerror or error}") from None

    def drop_end_markers(self, sandbox: str, network: str) -> None:
        home = self._sandboxes[sandbox]
        shaping.drop_end_markers(home.namespace, home.devices[network])

    def await_traffic(self, sandboxes: list[str], device: str, more_bytes: int, timeout_s: float) -> bool:
        """Wait until `device` has carried `more_bytes` further bytes in each sandbox."""
        spaces = [self._sandboxes[name].namespace for name in sandboxes]
        goals = {space: space.carried_bytes(device) + more_bytes for space in spaces}
        return _eventually(lambda: all(space.carried_bytes(device) >= goal for space, goal in goals.items()), timeout_s)

    def await_listening(self, sandbox: str, ports: list[int]) -> bool:
        return _eventually(lambda: self._sandboxes[sandbox].namespace.listening_ports() >= set(ports), 10)

    def digest(self, path: str) -> str:
        return facts.sha256(path)

    def search(self, path: str, image: str | None, patterns: list[str]) -> list[str]:
        """The patterns' matches in a file of this host, or of an image."""
        if image:
            return facts.search(self._engine.image_file(image, path), patterns)
        with open(path, "rb") as file:
            return facts.search(iter(lambda: file.read(1 << 20), b""), patterns)

    def pids(self, names: list[str]) -> dict[str, list[int]]:
        """The processes of each program, looked up afresh."""
        found = {}
        for name in names:
            self._running(name).rescan()
            with contextlib.suppress(psutil.Error):
                found[name] = [process.pid for process in self._running(name).tree]
        return found

    def cpu(self, by_thread: Sequence[str] = (), jobs: Sequence[str] = ()) -> dict[str, Any]:
        """CPU seconds so far of each node, of the threads of those in `by_thread`, and of these probes' jobs."""
        programs = {name: running for name, (_, running) in list(self._programs.items())}
        threads = {name: programs[name].threads() for name in by_thread if name in programs}
        return {
            "time": self.monotonic(),
            "nodes": {name: running.cpu_seconds() for name, running in programs.items() if running.program.watched},
            "host": cpu_time.host_seconds(),
            "threads": threads,
            "jobs": {name: programs[name].own_cpu_seconds() for name in jobs if name in programs},
        }

    def other_labs(self) -> list[str]:
        return [name for name in running_labs() if name != self._lab]

    def _running(self, name: str) -> Running:
        if name not in self._programs:
            raise LabError(f"{name} is not running")
        return self._programs[name][1]

    def _close(self) -> None:
        if self._claim:
            try:
                cleanup.empty_agent_folder(self._folder)
            finally:
                self._claim.release(keep_folder=(self._folder / cleanup.ENGINE_NOTE).exists())
