"""Where a run's numbers came from."""

import platform
import shlex
import sys
from collections.abc import Iterator
from datetime import datetime, timezone
from importlib import metadata
from pathlib import PurePath
from typing import Any

from flexsan_lab import __version__
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.release import image_tag


def timestamp() -> str:
    return datetime.now(timezone.utc).isoformat(timespec="seconds")


def _command() -> str:
    """A script's or a notebook's own arguments say nothing about the run, and may be secret."""
    program = PurePath(sys.argv[0] if sys.argv else "")
    if program.name == "flexsan-lab" or program.parts[-2:] == ("flexsan_lab", "__main__.py"):
        return shlex.join(["flexsan-lab", *sys.argv[1:]])
    return f"Python, from {program.name}" if program.suffix == ".py" else "Python"


def _oai(lab: Lab) -> dict[str, Any]:
    """An image's tag can move and a build has no tag, so each is named by its digest."""
    oai = lab.profile.oai
    tag = image_tag(oai.gnb_image) if lab.backend.name == "docker" else None
    detected = lab.release.name if lab.release else None
    found: dict[str, Any] = {"version": oai.version or detected or tag or None, "core": lab.core.kind}
    for name, host in lab.site.hosts.items():
        found |= {image: host.call("image_id", image=image) for image in lab.backend.images(name)}
    if lab.backend.name == "native":
        satellite = lab.site.hosts[lab.profile.placement.satellite]
        found["nr-softmodem"] = "sha256:" + satellite.call("digest", path=f"{oai.build_dir}/nr-softmodem")
    return found


def _caveats(lab: Lab) -> list[str]:
    profile, caveats = lab.profile, []
    if f1_rtt_ms := lab.links.f1_rtt_ms():
        caveats.append(f"F1 delay is injected ({f1_rtt_ms:g} ms a round trip in the profile): an input, not a finding.")
    if "delay-line" in lab.shapers.values():
        caveats.append("The kernel has no netem, so the user-space delay line shaped the links.")
    if lab.can_slow:
        caveats.append("Figures are in lab time. Raw tool output and logs are in wall time.")
    if any(host.iperf3_spins for host in lab.site.hosts.values()):
        caveats.append("This iperf3 keeps a core busy when it paces itself, so flexsan-lab paced its input instead.")
    if lab.release and lab.release.caveat:
        caveats.append(lab.release.caveat)
    if lab.nodes.kind == "oai":
        caveats.append("On-board CPU includes OAI's RF simulator, which copies and mixes every UE's samples.")
        if preloaded := profile.oai.env.get("LD_PRELOAD"):
            names = " and ".join(PurePath(library).name for library in preloaded.replace(":", " ").split())
            caveats.append(f"The nodes ran with {names} preloaded.")
        if not all(facts["sctp"] for facts in lab.site.facts.values()):
            caveats.append("The kernel has no SCTP, so N2 and F1-C did not use real SCTP.")
        if not profile.oai.pacing:
            caveats.append("The RF simulator was not paced.")
    return caveats


def describe_lab(lab: Lab) -> dict[str, Any]:
    """The keys of run.json that depend on the lab."""
    oai, facts = lab.nodes.kind == "oai", lab.site.facts
    tools = {tool: version for tool, version in facts[lab.profile.placement.ground]["tools"].items() if version}
    return {
        "backend": lab.backend.name,
        "backend_reason": lab.backend_reason,
        "nodes": lab.nodes.kind,
        "notice": lab.notice,
        "provenance": {
            "flexsan_lab": __version__,
            "python": platform.python_version(),
            "command": _command(),
            "tools": tools | {library: metadata.version(library) for library in ("pyroute2", "psutil")},
            "oai": _oai(lab) if oai else None,
            "fabric": lab.backend.fabric,
            "hosts": {
                name: {key: host[key] for key in ("cpu", "cores", "memory_gb", "kernel")}
                | {"shaper": lab.shapers[name]}
                for name, host in facts.items()
            },
            "caveats": _caveats(lab),
        },
    }


def differences(then: Any, now: Any, name: str = "") -> Iterator[str]:
    """How the software and hardware of two `provenance` records differ."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key in sorted({*then, *now} - {"command", "caveats", "time"}):
            yield from differences(then.get(key), now.get(key), f"{name} {key}".strip())
    elif then != now:
        yield f"{name} was {then or 'absent'} and is {now or 'absent'}"
