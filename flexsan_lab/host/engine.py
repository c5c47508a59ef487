"""The Docker engine of this host. Everything made here carries the lab's label, and only that is ever removed."""

import contextlib
import io
import re
import shutil
import subprocess
import tarfile
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import docker
import requests
import urllib3
from docker.errors import APIError, DockerException, ImageNotFound, NotFound
from docker.types import IPAMConfig, IPAMPool

from flexsan_lab import verbose
from flexsan_lab.errors import InputError, LabError
from flexsan_lab.host.spec import VXLAN_BYTES

LABEL = "flexsan-lab"
_TIMEOUT_S = 30
# Refusals that come from the image, the kernel or the engine's settings, and so would come again.
_LASTING = re.compile(
    r"executable file not found|exec format error|exec: .*(no such file|permission denied)"
    r"|error gathering device information|unknown gateway mode|error setting rlimit",
    re.I,
)


@contextlib.contextmanager
def engine_errors(doing: str) -> Iterator[None]:
    """Time-outs and refused connections are no DockerException."""
    try:
        yield
    except APIError as error:
        lasting = bool(_LASTING.search(str(error.explanation)))
        raise LabError(f"the Docker engine could not {doing}: {error.explanation}", lasting=lasting) from None
    except (DockerException, requests.RequestException, urllib3.exceptions.HTTPError) as error:
        reason = re.findall(r"\w+Error\(\d+, '([^']+)'", str(error))
        raise LabError(
            f"the Docker engine is not answering (asked to {doing}): {reason[-1] if reason else type(error).__name__}"
        ) from None


def archive(files: Mapping[str, bytes], mode: int) -> bytes:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as tar:
        for name, data in files.items():
            entry = tarfile.TarInfo(name.lstrip("/"))
            entry.size, entry.mode = len(data), mode
            tar.addfile(entry, io.BytesIO(data))
    return packed.getvalue()


def network_options(network: Mapping[str, Any], overlay: bool, engine_version: str) -> dict[str, str]:
    # The overlay driver takes the MTU of the link below, and subtracts VXLAN's headers itself.
    options = {"com.docker.network.driver.mtu": str(network["mtu"] + (VXLAN_BYTES if overlay else 0))}
    if network["routes"]:
        options["com.docker.network.bridge.enable_ip_masquerade"] = "false"  # GTP-U must keep its addresses
        # From 28 on, the engine drops what another interface sends to a container, which an external core must do.
        # 27 refuses this mode. A version that is no number is a development build, and so a recent one.
        major = re.match(r"v?(\d+)\.", engine_version)
        if major is None or int(major[1]) >= 28:
            options["com.docker.network.bridge.gateway_mode_ipv4"] = "nat-unprotected"
    return options


class Engine:
    def __init__(self, address: str | None, owner: str = "") -> None:
        self.owner = owner
        self.labels = {LABEL: owner}
        with engine_errors("connect"):
            options: dict[str, Any] = {"timeout": _TIMEOUT_S, "max_pool_size": 100}
            self.api: Any = (docker.DockerClient(address, **options) if address else docker.from_env(**options)).api

    def facts(self) -> dict[str, Any]:
        with engine_errors("describe itself"):
            info = self.api.info()
            swarm = info.get("Swarm") or {}
            return {
                "version": info["ServerVersion"],
                "architecture": self.api.version()["Arch"],
                # With a remote daemon or Docker Desktop, a container's process is not one of this kernel's.
                "local": self.api.base_url.startswith("http+docker://localhost")
                and "Docker Desktop" not in info.get("OperatingSystem", ""),
                "swarm": {
                    "active": swarm.get("LocalNodeState") == "active",
                    "manager": bool(swarm.get("ControlAvailable")),
                    "address": swarm.get("NodeAddr"),
                    "managers": sorted(peer["NodeID"] for peer in swarm.get("RemoteManagers") or []),
                },
                "subnets": [
                    pool["Subnet"]
                    for network in self.api.networks()
                    if (network.get("Labels") or {}).get(LABEL) != self.owner or network["Driver"] == "overlay"
                    for pool in (network.get("IPAM") or {}).get("Config") or []
                    if pool.get("Subnet")
                ],
            }

    def image_id(self, image: str) -> str | None:
        with engine_errors(f"look for {image}"):
            try:
                return self.api.inspect_image(image)["Id"]
            except ImageNotFound:
                return None

    def image_architecture(self, image: str) -> str:
        with engine_errors(f"look for {image}"):
            return self.api.inspect_image(image).get("Architecture", "")

    def image_file(self, image: str, path: str) -> Iterator[bytes]:
        """A tar archive of one file of an image, in blocks; nothing if the file is absent. Nothing of it is run."""
        with engine_errors(f"read {path} in {image}"):
            container = self.api.create_container(image, ["none"], labels=self.labels, network_disabled=True)["Id"]
            try:
                with contextlib.suppress(NotFound):
                    yield from self.api.get_archive(container, path)[0]
            finally:
                self.remove_container(container)

    def pull(self, image: str, on_event: Callable[[Mapping[str, Any]], None] = lambda _: None) -> None:
        try:
            with engine_errors(f"pull {image}"):
                for event in self.api.pull(image, stream=True, decode=True):
                    # The engine's API deprecates "error" in favour of "errorDetail".
                    if problem := (event.get("errorDetail") or {}).get("message") or event.get("error"):
                        raise LabError(f"the Docker engine could not pull {image}: {problem}")
                    on_event(event)
        except LabError as error:
            raise InputError(f"{error}. Load or build the image, or name another in the profile.") from None

    def make_holder_image(self) -> str:
        """An image of this host's `sleep`, whose containers hold network namespaces. It needs no registry."""
        sleep = shutil.which("sleep") or "/bin/sleep"
        listing = subprocess.run(["ldd", sleep], capture_output=True, text=True, timeout=10).stdout
        paths = {"/sleep": sleep} | {path: path for path in re.findall(r"(/\S+) \(0x", listing)}
        files = {}
        for name, path in paths.items():
            with open(path, "rb") as file:
                files[name] = file.read()
        tag = self.owner.replace("@", ".")
        with engine_errors("import an image"):
            self.api.import_image_from_data(
                archive(files, 0o755), "flexsan-lab-holder", tag, changes=[f"LABEL {LABEL}={self.owner}"]
            )
        return f"flexsan-lab-holder:{tag}"

    def create_network(self, network: Mapping[str, Any], overlay: bool) -> None:
        pool = IPAMPool(network["subnet"], iprange=network["engine_range"], gateway=network["gateway"])
        with engine_errors(f"create the network {network['subnet']}"):
            options = network_options(network, overlay, self.api.version()["Version"])
            verbose.step(f"docker: create the network {network['id']}, {network['subnet']}, with {options}")
            self.api.create_network(
                network["id"],
                driver="overlay" if overlay else "bridge",
                options=options,
                ipam=IPAMConfig(pool_configs=[pool]),
                internal=not network["routes"],
                attachable=overlay,
                labels=self.labels,
            )

    def remove_container(self, container: str) -> None:
        deadline = time.monotonic() + _TIMEOUT_S
        verbose.step(f"docker: remove the container {container[:12]}")
        with engine_errors("remove a container"):
            while True:
                try:
                    return self.api.remove_container(container, v=True, force=True)
                except NotFound:
                    return
                except APIError as error:
                    if error.status_code != 409 or time.monotonic() > deadline:  # 409: its removal is under way
                        raise
                    time.sleep(0.1)

    def sweep(self) -> int:
        """Remove what carries this owner's label; without an owner, what carries any lab's. Returns the count."""
        ours = {"label": f"{LABEL}={self.owner}" if self.owner else LABEL}
        with engine_errors("remove the lab"):
            containers, networks = self.api.containers(all=True, filters=ours), self.api.networks(filters=ours)
            for container in containers:
                self.remove_container(container["Id"])
            for image in self.api.images(filters=ours):
                for name in image.get("RepoTags") or [image["Id"]]:
                    self.api.remove_image(image["Id"] if name.startswith("<none>") else name, force=True)
            for network in networks:
                self._remove_network(network["Id"])
        return len(containers) + len(networks)

    def _remove_network(self, network: str) -> None:
        """An overlay is in use until every host has removed its containers, and only a manager may remove it."""
        deadline = time.monotonic() + _TIMEOUT_S
        while True:
            try:
                return self.api.remove_network(network)
            except NotFound:
                return
            except APIError as error:
                if "not a swarm manager" in str(error):
                    return
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.3)
