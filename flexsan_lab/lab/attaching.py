"""Take a UE from its start to a tunnel that carries traffic."""

import contextlib
from typing import TYPE_CHECKING

from flexsan_lab.errors import LabError
from flexsan_lab.lab.addressing import tunnel_mtu
from flexsan_lab.lab.links import SIGNALLING
from flexsan_lab.lab.peers import PeerError, core_programs
from flexsan_lab.lab.stages import names_lasting_cause
from flexsan_lab.lab.topology import Ue

if TYPE_CHECKING:
    from flexsan_lab.lab.lab import Lab


def attach(lab: "Lab", ue: Ue) -> None:
    while True:
        try:
            return _attach_once(lab, ue)
        except LabError as error:
            if error.lasting or isinstance(error, PeerError):
                raise
            lab.watch.check(fresh=True, only=[*core_programs(lab), *(box.name for box in ue.cell.boxes)])
            # A UE can end after its last stage, while its first ping is under way.
            if names_lasting_cause(fault := lab.watch.faults.get(ue.box.name, "")):
                raise LabError(fault, lasting=True) from None
            if ue.restarts == lab.profile.timeouts.ue_restarts:
                raise LabError(f"{error} It was started {ue.restarts + 1} times.") from None
            ue.restarts += 1
            lab.say(f"{error} Restarting it.")
            lab.links.remove(ue)
            ue.box.call("unshape", device=lab.nodes.tunnel)
            if ue.box.name in lab.programs:
                lab.stop(ue.box.name)


def _attach_once(lab: "Lab", ue: Ue) -> None:
    box, tunnel, stage_s = ue.box, lab.nodes.tunnel, lab.profile.timeouts.stage_s
    imsi = lab.profile.network.imsi(ue.subscriber)
    launch = lab.nodes.ue(box.name, imsi, ue.cell.onboard.addresses["radio"])
    ue.shielded = ue.cell.split == 2 and lab.links.feeder_rtt_ms(2) > lab.nodes.longest_access_rtt_ms
    with contextlib.ExitStack() as shield:
        if ue.shielded:
            shield.enter_context(lab.links.exempting(ue.cell, SIGNALLING))
        cell = [node.name for node in ue.cell.boxes]
        reached = lab.launch(box, launch, stage_s, lambda stage: shield.close() if stage == "rrc" else None, cell)
    ue.stages = {stage: at for stage, (at, _) in reached.items() if at is not None}
    ue.address = reached["tunnel"][1]
    box.ip(
        f"link set dev {tunnel} mtu {tunnel_mtu(lab.networks['ground'])}",
        f"route replace {lab.core.data_address} dev {tunnel}",
    )
    lab.links.add(ue)
    lab.prove(ue, stage_s)
