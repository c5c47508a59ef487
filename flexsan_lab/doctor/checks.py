"""Check every host of a profile, and say what is missing and how to cure it."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from flexsan_lab.doctor.trial import trial
from flexsan_lab.errors import FlexsanError
from flexsan_lab.host.channel import Host
from flexsan_lab.lab.addressing import plan_networks
from flexsan_lab.lab.backends import Backend
from flexsan_lab.lab.needs import Finding, basics, needs
from flexsan_lab.lab.release_features import checked_release
from flexsan_lab.lab.site import Site
from flexsan_lab.profile import Profile

_MOST_OFFSET_MS = 100


def _clock(host: Host) -> Finding:
    """From the quickest of several exchanges, which bounds the error by half of its round trip."""
    samples = []
    for _ in range(8):
        sent = time.time()
        theirs = host.call("now")
        back = time.time()
        samples.append((back - sent, theirs - (sent + back) / 2))
    round_trip_s, offset_s = min(samples)
    detail = f"{offset_s * 1000:+.1f} ms from this machine's, within {round_trip_s * 500:.1f} ms"
    cure = "run chrony or systemd-timesyncd; results do not depend on it, but logs will not line up"
    return Finding(host.name, "clock", abs(offset_s) * 1000 <= _MOST_OFFSET_MS, detail, cure, needed_for="optional")


def _extras(site: Site) -> Iterator[Finding]:
    for name, host in site.hosts.items():
        missing = host.call("missing", programs=["pidstat", "tcpdump"])
        for tool, package, use in (("pidstat", "sysstat", "--cpu-tool pidstat"), ("tcpdump", "tcpdump", "demo --pcap")):
            detail = "missing" if tool in missing else "found"
            yield Finding(name, tool, tool not in missing, detail, f"apt install {package}", needed_for=use)
        if host.remote:
            yield _clock(host)


def _backend_findings(site: Site, backend: Backend, pull: Callable[[str], None] | None) -> list[Finding]:
    """Images are pulled only if the backend lacks nothing else."""
    findings = list(needs(site, backend))
    lacks = [finding for finding in findings if not finding.ok]
    if pull and lacks and all(lack.check.startswith("image ") for lack in lacks):
        pulled = {}
        for finding in needs(site, backend, pull):
            pulled[finding.host, finding.check] = finding
            if not finding.ok:
                break
        findings = [pulled.get((finding.host, finding.check), finding) for finding in findings]
    return findings


def _release(site: Site, backend: Backend) -> Finding:
    host = site.profile.placement.satellite
    try:
        identity = checked_release(site, backend)
    except FlexsanError as error:
        problem, _, cure = str(error).partition(". ")
        return Finding(host, "OAI release", False, problem, cure)
    return Finding(host, "OAI release", True, identity.caveat or f"{identity.name}, by {identity.source}")


def examine(
    profile: Profile, wanted: str, lab_name: str = "doctor", pull: Callable[[str], None] | None = None
) -> tuple[list[Finding], list[str]]:
    """The findings, and the backends that can run.

    With `pull`, which is told the progress, the images of the backend that a lab would take are fetched.
    """
    site, findings = Site(profile, lab_name), []
    usable: list[str] = []
    try:
        for name in profile.placement.hosts():
            try:
                site.connect(name).call("now")
            except FlexsanError as error:
                findings.append(Finding(name, "reachable", False, str(error), "check that `ssh` itself logs in"))
        if findings:
            return findings, []
        findings += basics(site)
        sound = all(finding.ok for finding in findings)
        for name in ("native", "docker", "emulated") if wanted == "auto" else (wanted,):
            backend = Backend(name, profile)
            own = _backend_findings(site, backend, pull if sound and not usable else None)
            if name != "emulated" and all(finding.ok for finding in own):
                own.append(_release(site, backend))
            if all(finding.ok for finding in own):
                try:
                    plan_networks(site, backend.fabric)
                    if sound:
                        usable.append(name)
                except FlexsanError as error:
                    own.append(Finding(profile.placement.ground, "subnets", False, str(error), "see the profile"))
            findings += [replace(finding, needed_for=f"backend {name}") for finding in own]
        findings += _extras(site)
    finally:
        site.close()
    if usable:
        try:
            findings += trial(profile, lab_name)
        except FlexsanError as error:
            cure = "the kernel needs veth, bridge, tun and tc's mirred action; between hosts, open UDP 4789 and 7946"
            return [*findings, Finding(profile.placement.ground, "trial lab", False, str(error), cure)], []
    return findings, usable
