"""One element set of a file, in whichever format."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sgp4.alpha5 import from_alpha5


@dataclass(frozen=True)
class Entry:
    name: str
    number: str  # in digits, without leading zeros
    parse: Callable[[], Any]  # gives the sgp4 record; only the chosen satellite of a catalogue must be sound
    unfit: str | None  # why SGP4 cannot use this set


def catalogue_number(text: str) -> str:
    """A TLE has five columns for the number, so 100001 is written A0001 there. That form is called Alpha-5."""
    if re.fullmatch(r"[A-HJ-NP-Z][0-9]{4}", text.upper()):
        return str(from_alpha5(text.upper()))
    return text.lstrip("0")


def unfit_ephemeris(kind: str) -> str | None:
    """Types 0 to 3 all stand for elements of the SGP4 family."""
    if kind in ("", "0", "1", "2", "3"):
        return None
    return "ephemeris type 4 (SGP4-XP) is not for SGP4" if kind == "4" else f"ephemeris type {kind} is not for SGP4"
