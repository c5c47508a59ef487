"""What differs between releases of OAI: one record for each release that has been proven."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from flexsan_lab.nodes.base import Handover


@dataclass(frozen=True)
class Release:
    name: str
    commit: str
    marks: tuple[str, ...]  # one of these texts is in each of its programs, and none is in an earlier release's
    timing_advance: str  # the UE's log line that says by how many samples it sends early
    mac_settings: Mapping[str, int] = field(default_factory=dict)
    lists_radios: bool = False  # `rfsimulator` is a list with an entry for each radio. Earlier releases ignore a list.
    lists_pdu_sessions: bool = False  # without that list, such a UE sleeps for 3 s at its start
    handover: Handover | None = None
    moving_satellite: bool = False


RELEASES = (
    Release(
        name="2025.w36",
        commit="d372aa1b502e2a43389bdb6c933a80233315e669",
        marks=(),
        timing_advance=r"computed timing_advance = (\d+) samples",
    ),
    Release(
        name="2026.w11",
        commit="c1462838b2f8a007bbd33e34c2be61cb3846ad5b",
        marks=("stats_max_ue", "timing_advance_ntn: "),
        timing_advance=r"timing_advance_ntn: (\d+) samples",
        # Above this many UEs, counting those that have just left, the cell stops logging its clock for good.
        mac_settings={"stats_max_ue": 64},
        lists_radios=True,
        lists_pdu_sessions=True,
        handover=Handover(
            port=9090,
            command="ci trigger_n2_ho {pci},{ue_id}",
            joined=r"Create UE context: CU UE ID (\d+)",
            complete=r"handover for UE (\d+)/RNTI \w+ complete!",
            most_in_a_row=6,  # at the seventh, the UE's 3-bit key counter wraps and traffic never returns
        ),
        moving_satellite=True,
    ),
)


def weekly_tag(text: str | None) -> str | None:
    """The name of OAI's weekly release that a tag or label holds, such as 2026.w11."""
    found = re.search(r"(20\d\d)[._-]?w(\d\d?)(?!\d)", text or "", re.I)
    return f"{found[1]}.w{int(found[2]):02}" if found else None


def _week(tag: str) -> int:
    year, _, number = tag.partition(".w")
    return 52 * int(year) + int(number)


def as_of(release: Release, tag: str) -> Release:
    """The record for a release of that week. One that is older than the record may still lack its new features."""
    if _week(tag) >= _week(release.name):
        return release
    return replace(release, lists_radios=False, handover=None, moving_satellite=False)


def nearest_release(tag: str) -> Release:
    """The record of the proven release that is the fewest weeks from this weekly tag."""
    return as_of(min(RELEASES, key=lambda release: abs(_week(release.name) - _week(tag))), tag)
