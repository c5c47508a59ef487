"""The radio statistics that OAI's cell prints for each UE, after every `Frame.Slot` line."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from flexsan_lab.nodes.base import stamp

_COUNTS = re.compile(r"UE (\w{4}): ([du]l)sch_rounds ([\d/]+),.* MCS \(\d+\) (\d+)")
_OWN_RNTI = re.compile(r"\bUE \d+ RNTI (\w{4}) stats")


@dataclass(frozen=True)
class Transmissions:
    """Of one UE in one direction, since it joined."""

    rounds: list[int]  # transport blocks that were sent a first time, a second time, and so on
    mcs: int


@dataclass(frozen=True)
class RadioReport:
    host_s: float
    ues: dict[tuple[str, str], Transmissions] = field(default_factory=dict)  # by RNTI, and "dl" or "ul"


def radio_reports(cell_log: Iterable[str]) -> list[RadioReport]:
    reports: list[RadioReport] = []
    for line in cell_log:
        if "Frame.Slot" in line and (at := stamp(line)):
            reports.append(RadioReport(at))
        elif reports and (found := _COUNTS.search(line)):
            rounds = [int(count) for count in found[3].split("/")]
            reports[-1].ues[found[1], found[2]] = Transmissions(rounds, int(found[4]))
    return reports


def own_rnti(line: str) -> str | None:
    """The cell's name for a UE, if this line of the UE's log gives it."""
    found = _OWN_RNTI.search(line)
    return found[1] if found else None
