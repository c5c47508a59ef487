"""What OAI's logs say of the radio: each UE's statistics, the moving channel, and the round trip of a signal."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from flexsan_lab.nodes.base import stamp
from flexsan_lab.nodes.oai_releases import RELEASES
from flexsan_lab.nodes.overhead import PASS_S

_COUNTS = re.compile(r"UE (\w{4}): ([du]l)sch_rounds ([\d/]+),.* MCS \(\d+\) (\d+)")
_OWN_RNTI = re.compile(r"\bUE \d+ RNTI (\w{4}) stats")
_ORBIT = re.compile(r"Satellite orbit: time (-?[\d.]+) s")
_CHANNEL = re.compile(r"link delay ([\d.]+) ms, Doppler shift \S+ (-?[\d.]+) kHz")
_TIMING_OFFSET = re.compile(r"RA-Msg2 .*timing_offset = (\d+)")
_TIMING_STEP_MS = 16 / 30_720  # at a subcarrier spacing of 15 kHz (TS 38.213 4.2)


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


@dataclass(frozen=True)
class ChannelReport:
    """What the moving channel does at one moment, by the log of the node that receives."""

    host_s: float
    pass_s: float
    delay_ms: float
    doppler_khz: float


def channel_reports(log: Iterable[str]) -> list[ChannelReport]:
    """OAI logs the time from the satellite's closest approach, and on its next line what follows from that."""
    reports, pass_s = [], None
    for line in log:
        if found := _ORBIT.search(line):
            pass_s = float(found[1]) + PASS_S / 2
        elif pass_s is not None and (found := _CHANNEL.search(line)) and (at := stamp(line)):
            reports.append(ChannelReport(at, pass_s, float(found[1]), float(found[2])))
            pass_s = None
    return reports


def round_trip_at_access_ms(ue_log: Iterable[str], cell_log: Iterable[str], sample_rate: int) -> float | None:
    """How early the UE sent its first signal, plus how late the cell still found it. None if a log does not say."""
    patterns = [release.timing_advance for release in RELEASES]  # an unknown release may have any of them
    early = [int(found[1]) for line in ue_log for pattern in patterns if (found := re.search(pattern, line))]
    late = [int(found[1]) for line in cell_log if (found := _TIMING_OFFSET.search(line))]
    return 1000 * early[0] / sample_rate + late[-1] * _TIMING_STEP_MS if early and late else None
