"""Take a UE from its start to a tunnel that carries traffic."""

import contextlib
import re
from typing import TYPE_CHECKING

from flexsan_lab.errors import LabError
from flexsan_lab.lab.addressing import tunnel_mtu
from flexsan_lab.lab.links import SIGNALLING
from flexsan_lab.lab.peers import PeerError, core_programs
from flexsan_lab.lab.radio_check import IF_UNPROVEN, check_radio
from flexsan_lab.lab.stages import names_lasting_cause
from flexsan_lab.lab.topology import Ue

if TYPE_CHECKING:
    from flexsan_lab.lab.lab import Lab


def attach(lab: "Lab", ue: Ue, replaces: Ue | None = None) -> None:
    while True:
        try:
            return _attach_and_read_logs(lab, ue, replaces)
        except LabError as error:
            if error.lasting or isinstance(error, PeerError):
                raise
            lab.watch.check(fresh=True, only=[*core_programs(lab), *(box.name for box in ue.cell.boxes)])
            # A UE can end after its last stage, while its first ping is under way.
            if names_lasting_cause(fault := lab.watch.faults.get(ue.box.name, "")):
                raise LabError(fault, lasting=True) from None
            hint = f" {IF_UNPROVEN}" if lab.release and not (lab.release.proven or lab.radio_check) else ""
            if ue.cell.satellite:  # its channel serves one connection
                raise LabError(f"{error}{hint}") from None
            if ue.restarts == lab.profile.timeouts.ue_restarts:
                raise LabError(f"{error} It was started {ue.restarts + 1} times.{hint}") from None
            ue.restarts += 1
            lab.say(f"{error} Restarting it.")
            lab.links.remove(ue)
            ue.box.call("unshape", device=lab.nodes.tunnel)
            if ue.box.name in lab.programs:
                lab.stop(ue.box.name)


def _attach_and_read_logs(lab: "Lab", ue: Ue, replaces: Ue | None) -> None:
    cell, handover = ue.cell, lab.nodes.handover
    unchecked = lab.release if lab.radio_check is None else None
    if not (unchecked or cell.partner):
        return _attach_once(lab, ue, replaces)
    with lab.watch.hearing(ue.box.name, cell.onboard.name, cell.rrc.name) as heard:
        _attach_once(lab, ue, replaces)
        lab.watch.look()
    if unchecked:
        lab.radio_check = check_radio(unchecked, lab.profile, heard[ue.box.name], heard[cell.onboard.name])
    if cell.partner and handover:
        if not (ids := re.findall(handover.joined, "\n".join(heard[cell.rrc.name]))):
            raise LabError(f"the log of {cell.rrc.name} gives no id for {ue.box.name}, and a handover needs one.")
        ue.id_in_cell, ue.handovers_left = ids[-1], handover.most_in_a_row


def _attach_once(lab: "Lab", ue: Ue, replaces: Ue | None) -> None:
    box, tunnel, stage_s = ue.box, lab.nodes.tunnel, lab.profile.timeouts.stage_s
    imsi = lab.profile.network.imsi(ue.subscriber)
    radios = {cell.split: cell.onboard.addresses["radio"] for cell in ue.cell.with_partner}
    launch = lab.nodes.ue(box.name, imsi, radios[ue.cell.split], radios if ue.cell.partner else None)
    ue.shielded = ue.cell.split == 2 and lab.links.feeder_rtt_ms(2) > lab.nodes.longest_access_rtt_ms
    with contextlib.ExitStack() as shield:

        def on_stage(stage: str) -> None:
            if stage == "rrc":
                shield.close()
            # Once the core let it go, the old UE would register again and push the new one out.
            if stage == "random_access" and replaces and replaces.box.name in lab.programs:
                lab.stop(replaces.box.name)

        if ue.shielded:
            shield.enter_context(lab.links.exempting(ue.cell, SIGNALLING))
        cell = [node.name for member in ue.cell.with_partner for node in member.boxes]
        reached = lab.launch(box, launch, stage_s, on_stage, cell)
    ue.stages = {stage: at for stage, (at, _) in reached.items() if at is not None}
    ue.address = reached["tunnel"][1]
    box.ip(
        f"link set dev {tunnel} mtu {tunnel_mtu(lab.networks['ground'])}",
        f"route replace {lab.core.data_address} dev {tunnel}",
    )
    lab.links.add(ue)
    lab.prove(ue, stage_s)
