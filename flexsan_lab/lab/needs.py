"""What a backend needs of each host, with the cure for each lack; and from that, the choice that `auto` makes."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from flexsan_lab import __version__, verbose
from flexsan_lab.errors import InputError, LabError
from flexsan_lab.lab.backends import Backend
from flexsan_lab.lab.images import pull_image
from flexsan_lab.lab.site import Site
from flexsan_lab.profile.software import OaiSettings

_PACKAGES = {"ip": "iproute2", "tc": "iproute2", "ping": "iputils-ping", "iperf3": "iperf3", "setpriv": "util-linux"}
# The build targets of the libraries that OAI's programs load only once they run.
_OAI_LIBRARIES = ("params_yaml", "rfsimulator", "dfts", "ldpc")


@dataclass(frozen=True)
class Finding:
    host: str
    check: str
    ok: bool
    detail: str
    cure: str = ""
    needed_for: str = "any lab"

    def __str__(self) -> str:
        return f"{self.host}: {self.check}: {self.detail}" + ("" if self.ok else f" ({self.cure})")


def basics(site: Site) -> Iterator[Finding]:
    for host, facts in site.facts.items():
        yield Finding(host, "root", facts["root"], "yes" if facts["root"] else "not root", "run with sudo")
        version = facts["flexsan_lab"]
        yield Finding(host, "flexsan-lab", version == __version__, version, f"install {__version__} there")
        yield Finding(host, "TUN", facts["tun"], "/dev/net/tun" if facts["tun"] else "missing", "modprobe tun")
        for tool, package in _PACKAGES.items():
            found = facts["tools"][tool]
            yield Finding(host, tool, bool(found), found or "missing", f"apt install {package}")


def _programs(site: Site, host: str, check: str, programs: list[str], cure: str) -> Finding:
    missing = site.hosts[host].call("missing", programs=programs)
    return Finding(host, check, not missing, f"{missing[0]} is missing" if missing else "found", cure)


def _preloads(site: Site, host: str, section: str, env: Mapping[str, str]) -> Iterator[Finding]:
    """The loader only warns of a library that it cannot preload, and the node then fails for no visible reason."""
    if libraries := re.findall(r"[^\s:]+", env.get("LD_PRELOAD", "")):
        missing = site.hosts[host].call("unloadable", libraries=libraries, library_path=env.get("LD_LIBRARY_PATH"))
        detail = f"{', '.join(missing)} cannot be loaded" if missing else "found"
        cure = f"give {section}.env.LD_PRELOAD the absolute path of a shared library on this host, or remove it"
        yield Finding(host, f"LD_PRELOAD of {section}.env", not missing, detail, cure)


def _build(site: Site, host: str, build_dir: str) -> Iterator[Finding]:
    from flexsan_lab.nodes.oai import BINARIES

    place, binaries = site.profile.placement, []
    if host in (place.satellite, place.ground):
        binaries.append(f"{build_dir}/{BINARIES['gnb']}")
    if host in place.ues:
        binaries.append(f"{build_dir}/{BINARIES['nr-ue']}")
    yield _programs(site, host, "OAI build", binaries, "build it, or correct oai.build_dir")
    env = {"LD_LIBRARY_PATH": build_dir, **site.profile.oai.env}
    search = f"{env['LD_LIBRARY_PATH']}:{build_dir}"  # OAI's programs look in their build folder by themselves
    only_a_cu = host != place.satellite and host not in place.ues
    targets = {f"lib{target}.so": target for target in (("params_yaml",) if only_a_cu else _OAI_LIBRARIES)}
    missing = site.hosts[host].call("unloadable", libraries=list(targets), library_path=search)
    cures = [f"build OAI's target {targets[name]}" if name in targets else f"install {name}" for name in missing]
    detail = f"{', '.join(missing)} cannot be loaded" if missing else "found"
    yield Finding(host, "OAI libraries", not missing, detail, ", ".join(cures))
    yield from _preloads(site, host, "oai", env)


def _processor(site: Site, host: str, backend: Backend) -> Finding:
    """Whether this host can run the RAN's images. A user's own images may be built for any processor."""
    facts, official = site.facts[host], OaiSettings()
    if facts["machine"] == "x86_64":
        return Finding(host, "AVX2", facts["avx2"], "yes" if facts["avx2"] else "missing", "use --backend native")
    if {official.gnb_image, official.ue_image} & set(backend.ran_images(host)):
        detail = f"this host is {facts['machine']}, and the default images are for x86-64 with AVX2"
        cure = "use --backend native, or set oai.gnb_image and oai.ue_image to images for this processor"
        return Finding(host, "AVX2", False, detail, cure)
    return Finding(host, "AVX2", True, f"not needed by your own images for {facts['machine']}")


def _oai(site: Site, backend: Backend) -> Iterator[Finding]:
    profile, place = site.profile, site.profile.placement
    if backend.name == "native" and not profile.oai.build_dir:
        cure = "set oai.build_dir in the profile to the folder that holds nr-softmodem"
        yield Finding(place.satellite, "OAI build", False, "none is named", cure)
    for host in dict.fromkeys((place.satellite, place.ground)):
        if "LD_PRELOAD" in profile.oai.env and not site.facts[host]["sctp"]:
            yield Finding(host, "SCTP", True, "not in the kernel; left to the library that oai.env preloads")
        else:
            has = site.facts[host]["sctp"]
            yield Finding(
                host, "SCTP", has, "yes" if has else "not in the kernel", "modprobe sctp, or use a stock kernel"
            )
    from flexsan_lab.nodes.cores import open5gs_programs

    for host in site.hosts:
        if backend.name == "docker":
            yield _processor(site, host, backend)
        elif profile.oai.build_dir:
            yield from _build(site, host, profile.oai.build_dir)
    if backend.core_kind == "open5gs":
        programs = list(open5gs_programs(profile).values())
        yield _programs(site, place.ground, "Open5GS", programs, "install Open5GS 2.7, or set core.open5gs_dir")
        yield from _preloads(site, place.ground, "core", profile.core.env)
        cure = "install MongoDB, or set core.database_command"
        yield _programs(site, place.ground, "subscriber database", [profile.core.database_command[0]], cure)


def _swarm(site: Site) -> Iterator[Finding]:
    swarms = {host: site.engine(host)["swarm"] for host in site.hosts}
    manager = next((host for host, swarm in swarms.items() if swarm["manager"]), None)
    for host, swarm in swarms.items():
        if manager is None:
            cure = "run `docker swarm init` on one host, and the `docker swarm join` that it prints on the others"
            yield Finding(host, "Swarm", False, "no host of this lab is a Swarm manager", cure)
        else:
            joined = swarm["active"] and bool(set(swarm["managers"]) & set(swarms[manager]["managers"]))
            cure = f"run here what `docker swarm join-token worker` prints on {manager}"
            yield Finding(host, "Swarm", joined, f"{'in' if joined else 'not in'} the swarm of {manager}", cure)


def _image(site: Site, host: str, image: str, pull: Callable[[str], None] | None) -> Finding:
    agent, check = site.hosts[host], f"image {image}"
    found, detail = agent.call("image_id", image=image), "not here"
    if not found and pull:
        try:
            pull_image(agent, image, pull)
            found = agent.call("image_id", image=image)
        except InputError as error:
            detail = str(error)
    if found:
        built_for, needed = agent.call("image_architecture", image=image), site.engine(host)["architecture"]
        if built_for and built_for != needed:
            cure = f"name an image for {needed} in the profile"
            return Finding(host, check, False, f"it is built for {built_for}, and this host is {needed}", cure)
    return Finding(host, check, bool(found), found or detail, f"docker pull {image}")


def _docker(site: Site, backend: Backend, pull: Callable[[str], None] | None) -> Iterator[Finding]:
    with_engine = []
    for host in site.hosts:
        try:
            engine = site.engine(host)
        except LabError as error:
            yield Finding(host, "Docker", False, str(error), "install and start Docker Engine: apt install docker.io")
            continue
        with_engine.append(host)
        detail = engine["version"] if engine["local"] else "it runs on another kernel (remote, or Docker Desktop)"
        yield Finding(host, "Docker", engine["local"], detail, "use a Docker Engine on this machine")
    if backend.fabric == "overlay" and len(with_engine) == len(site.hosts):
        yield from _swarm(site)
    # The RAN's tag is the likeliest to be wrong, so the core's large images are not pulled before it is known.
    for images_on in (backend.ran_images, backend.core_images):
        for host in with_engine:
            for image in dict.fromkeys(images_on(host)):
                yield _image(site, host, image, pull)


def needs(site: Site, backend: Backend, pull: Callable[[str], None] | None = None) -> Iterator[Finding]:
    """Cheap checks first, so a caller can stop at the first lack. With `pull`, missing images are fetched."""
    if backend.name != "emulated":
        yield from _oai(site, backend)
    if backend.fabric != "namespaces":
        yield from _docker(site, backend, pull)


def choose(site: Site, wanted: str, say: Callable[[str], None]) -> tuple[Backend, str]:
    """The backend and the reason for it. Raises if it cannot run."""
    if lacks := [str(finding) for finding in basics(site) if not finding.ok]:
        raise InputError("the lab cannot run: " + "; ".join(lacks))
    passed_over: list[str] = []
    for name in ("native", "docker", "emulated") if wanted == "auto" else (wanted,):
        backend = Backend(name, site.profile)
        lack = next((finding for finding in needs(site, backend, say) if not finding.ok), None)
        verbose.step(f"backend {name}: {lack or 'it can run'}")
        if lack is None:
            if wanted != "auto":
                return backend, "it was asked for"
            return backend, (
                "OAI cannot run. " + " ".join(passed_over)
            ) if name == "emulated" else "OAI can run with it"
        passed_over.append(f"{name}: {lack.check}: {lack.detail}.")
    kind = LabError if lack and lack.check in ("Docker", "Swarm") else InputError  # an engine may be restarting
    raise kind(f"backend {name} cannot run: {lack}. `flexsan-lab doctor` lists every lack.")
