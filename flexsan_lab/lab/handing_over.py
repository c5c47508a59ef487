"""Move a UE to the other cell of its pair, by N2 handover."""

import re

from flexsan_lab.errors import InputError, LabError
from flexsan_lab.lab.lab import Lab
from flexsan_lab.lab.stages import printable
from flexsan_lab.lab.topology import Ue
from flexsan_lab.nodes.base import PAIR_PCI, stamp

_PATIENCE_S = 3  # and some round trips of the feeder and F1
_ROUND_TRIPS = 6
_LOOK_EVERY_S = 0.05


def _first_match(pattern: str, lines: list[str]) -> re.Match[str] | None:
    return next((found for line in lines if (found := re.search(pattern, line))), None)


def hand_over_ue(lab: Lab, ue: Ue) -> float:
    """Returns the lab milliseconds from the command until the target completed it.

    Raises LabError if it does not complete. The UE may then be on either cell or on none, and must register anew.
    """
    source, target, handover = ue.cell, ue.cell.partner, lab.nodes.handover
    if not (target and handover):
        raise InputError(f"{ue.box.name} cannot be handed over, as its cell was not made by `add_pair`")
    if ue.handovers_left == 0:
        raise InputError(f"{ue.box.name} must register anew before its next handover; use `add_ue` with `replaces`")
    nodes = [ue.box.name, *(box.name for box in (*source.boxes, *target.boxes))]
    within_s = _PATIENCE_S + _ROUND_TRIPS * lab.links.feeder_rtt_ms(2) / 1000
    with source.joining, lab.watch.hearing(source.rrc.name, target.rrc.name) as heard:
        left, ue.handovers_left = ue.handovers_left, 0  # OAI takes no further command after one that failed
        asked_s, deadline = source.rrc.host.call("monotonic"), lab.time.deadline(within_s)
        line = handover.command.format(pci=PAIR_PCI[target.split], ue_id=ue.id_in_cell)
        source.rrc.call("command", port=handover.port, line=line)
        while not (found := _first_match(handover.complete, heard[target.rrc.name])):
            if deadline.passed:
                said = [text for text in heard[source.rrc.name] if re.search(r"\bHO\b|(?i:handover)", text)]
                quotation = f". Log of {source.rrc.name}: {printable(lab.sim.redact(said[-1]))[:200]}" if said else ""
                raise LabError(f"{target.rrc.name} did not complete it within {within_s:.1f} s{quotation}")
            lab.time.sleep(_LOOK_EVERY_S)
            lab.watch.check(fresh=True, only=nodes)
    ue.cell, ue.id_in_cell, ue.adapted = target, found[1], False
    ue.handovers_left = None if left is None else left - 1
    completed_s = stamp(found.string)
    if completed_s is None or source.rrc.host is not target.rrc.host:  # its stamp is on another clock
        completed_s = source.rrc.host.call("monotonic")
    return round(1000 * lab.time.to_lab(completed_s - asked_s), 1)
