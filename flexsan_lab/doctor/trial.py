"""What only a small real lab can show: the shaper, the speed between hosts, and what a load costs."""

from collections.abc import Iterator
from dataclasses import replace

from flexsan_lab.errors import LabError
from flexsan_lab.host.spec import PYTHON
from flexsan_lab.lab.addressing import tunnel_mtu
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.needs import Finding
from flexsan_lab.lab.topology import Box, Ue
from flexsan_lab.probes import cpu
from flexsan_lab.probes.job import Job
from flexsan_lab.probes.load import PAYLOAD_BYTES, Load, Stream
from flexsan_lab.profile import Profile
from flexsan_lab.profile.links import Links
from flexsan_lab.profile.software import CoreSettings, EmulatedSettings, Timeouts

_STREAM_PORT = 5201
_LOAD_MBPS = 0.5
_MOST_LOAD_PCT = 5  # of a core
_LOAD_START_S = 10
_LOAD_WINDOW_S = 0.8


def _stream_mbps(lab: Lab, ue_host: str, number: int) -> float:
    """TCP from the satellite's host to a UE's, over the network that will carry the samples."""
    satellite = lab.add_box(f"sender{number}", lab.profile.placement.satellite, "radio")
    ue = lab.add_box(f"receiver{number}", ue_host, "radio")
    argv = [PYTHON, "-m", "flexsan_lab.probes.stream_check"]
    where = [ue.addresses["radio"], str(_STREAM_PORT)]
    server = Job(ue, [*argv, "server", *where])
    if not ue.call("await_listening", ports=[_STREAM_PORT]):
        raise LabError(f"the iperf3 binding did not listen: {server.stop().strip()[-200:]}")
    said = Job(satellite, [*argv, "client", *where]).finish(20).strip()
    try:
        return float(said) / 1e6
    except ValueError:
        raise LabError(f"the iperf3 binding failed: {said[-200:]}") from None


def _sample_stream(lab: Lab, host: str, number: int) -> Finding:
    need_mbps = lab.profile.cell.carrier().stream_bits_per_s / 1e6
    cure = "use a faster link, a 5 MHz cell, or the satellite's host for the UEs; the binding needs libiperf0"
    try:
        mbps = _stream_mbps(lab, host, number)
        detail = f"{mbps:.0f} Mbit/s from the satellite; each UE takes {need_mbps:.0f} each way"
    except LabError as error:
        mbps, detail = 0, str(error)
    return Finding(host, "sample stream", mbps >= need_mbps * 1.05, detail, cure, needed_for="OAI")


def _sender_pct(lab: Lab, far_end: Box, ue: Ue, direction: str) -> float:
    """The CPU that the sending iperf3 of a UDP load takes, in per cent of a core."""
    stream = Stream(ue.box, ue.address, direction, _LOAD_MBPS)
    (jobs,) = Load(far_end, lab.core.data_address, [stream], _LOAD_START_S + _LOAD_WINDOW_S, lab.time).jobs
    try:
        sender = next(job for job in jobs if job.box is (far_end if direction == "downlink" else ue.box))
        flowing = ue.box.host.call(
            "await_traffic", sandboxes=[ue.box.name], device=lab.nodes.tunnel, more_bytes=4 * PAYLOAD_BYTES,
            timeout_s=lab.time.to_wall(_LOAD_START_S),
        )  # fmt: skip
        before = cpu.read(lab, jobs=[sender.name])
        lab.watch.pause(_LOAD_WINDOW_S)
        used = cpu.between(before, cpu.read(lab, jobs=[sender.name]), lab.time).jobs
    finally:
        said = " ".join(" ".join(job.stop() for job in jobs).split())
    if not flowing or sender.name not in used:
        raise LabError(f"iperf3 sent no load: {said[-200:] or 'it said nothing'}")
    return used[sender.name]


def _load_cost(lab: Lab, ue: Ue, direction: str, external_core: bool) -> Finding:
    # An external core's end has no address on the lab's networks, which is how a load tells that it is one.
    far_end = replace(lab.data_box, addresses={}) if external_core else lab.data_box
    host = (far_end if direction == "downlink" else ue.box).host
    check, cure = f"{direction} load", "install iperf3 3.18 or later, ahead of this one on root's PATH"
    try:
        pct = _sender_pct(lab, far_end, ue, direction)
    except LabError as error:
        return Finding(host.name, check, False, str(error), cure, needed_for="loads")
    detail = f"sending {_LOAD_MBPS:g} Mbit/s takes {pct:.1f}% of a core, and may take {_MOST_LOAD_PCT}%"
    if host.iperf3_spins and external_core and direction == "uplink":
        detail += "; this iperf3 spins, and flexsan-lab cannot pace it for uplink UDP with an external core"
        return Finding(host.name, check, False, detail, f"{cure}, or measure the uplink with TCP", needed_for="loads")
    if host.iperf3_spins:
        detail += "; this iperf3 would spin, so flexsan-lab paces its input"
    return Finding(host.name, check, pct <= _MOST_LOAD_PCT, detail, cure, needed_for="loads")


def trial(profile: Profile, name: str) -> Iterator[Finding]:
    """It runs stand-in nodes on the profile's hosts, over the default links."""
    defaults = {"core": CoreSettings(), "emulated": EmulatedSettings(), "links": Links(), "timeouts": Timeouts()}
    place = profile.placement
    with Lab(profile.model_copy(update=defaults), "emulated", name) as lab:
        for host, shaper in lab.shapers.items():
            detail = "yes" if shaper == "netem" else "not in the kernel; the user-space delay line will serve"
            cure = "modprobe sch_netem (on Ubuntu, from linux-modules-extra)"
            yield Finding(host, "netem", shaper == "netem", detail, cure, needed_for="optional")
        ground = lab.networks["ground"]
        yield Finding(place.ground, "MTU", True, f"{ground.mtu} on the feeder, {tunnel_mtu(ground)} for users")
        ue_hosts = list(dict.fromkeys(place.ues))
        for number, host in enumerate(ue_hosts):
            yield _sample_stream(lab, host, number)
        cell, external_core = lab.add_cell(0), profile.core.kind == "external"
        ues = [lab.add_ue(f"ue{number}", cell, place.ues.index(host)) for number, host in enumerate(ue_hosts, 1)]
        yield _load_cost(lab, ues[0], "downlink", external_core)
        for ue in ues:
            yield _load_cost(lab, ue, "uplink", external_core)
