"""Prove that OAI's radio carries its delay. Some releases accept the setting and ignore it."""

from collections.abc import Sequence
from typing import Any

from flexsan_lab.errors import LabError
from flexsan_lab.lab.release import Identity
from flexsan_lab.nodes.oai_radio import round_trip_at_access_ms
from flexsan_lab.nodes.overhead import Overhead
from flexsan_lab.profile import Profile

_TOLERANCE_MS = 0.2
_MOVING_TOLERANCE_MS = 2.0  # the round trip shortens by 0.046 ms a second while the UE looks for the cell
IF_UNPROVEN = (
    "This release of OAI has not been tested. If its RF simulator ignores prop_delay, no UE gets past random access."
)


def check_radio(
    identity: Identity, profile: Profile, ue_log: Sequence[str], cell_log: Sequence[str]
) -> dict[str, Any] | None:
    """A link check from the logs of one attach. Raises LabError if the delay is wrong, or unproven and not logged."""
    moving = profile.cell.channel == "leo"
    set_ms = 2 * (Overhead(0).delay_ms if moving else profile.radio_delay_ms)
    tolerance_ms = _MOVING_TOLERANCE_MS if moving else _TOLERANCE_MS
    measured_ms = round_trip_at_access_ms(ue_log, cell_log, profile.cell.carrier().sample_rate)
    if measured_ms is None and identity.proven:
        return None  # its logs were quietened
    if measured_ms is None:
        raise LabError(
            "this release of OAI has not been tested, and its logs do not show that the radio carries its delay. "
            f"Use OAI {identity.release.name}. Or check the delay yourself, and set oai.version to that name to go on.",
            lasting=True,
        )
    if abs(measured_ms - set_ms) > tolerance_ms:
        raise LabError(
            f"the radio's round trip is {measured_ms:.2f} ms, and the orbit gives {set_ms:.2f} ms. Remove any option "
            f"that sets a delay from oai.gnb_options and oai.ue_options, or use OAI {identity.release.name}.",
            lasting=True,
        )
    return {
        "link": "radio",
        "set_rtt_ms": round(set_ms, 3),
        "measured_rtt_ms": round(measured_ms, 3),
        "error_ms": round(measured_ms - set_ms, 3),
        "tolerance_ms": tolerance_ms,
        "ok": True,
        "method": "the UE's timing advance at random access, plus the offset that the cell still found",
    }
